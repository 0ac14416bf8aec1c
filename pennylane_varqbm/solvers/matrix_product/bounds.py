"""Bounds on a chain's Gibbs state, which hold where its readings lose their accuracy."""

import numpy as np

from ...tensors.cutting import Truncation
from ...tensors.operators import MatrixProductOperator
from ...tensors.pauli_sums import PauliSum

_WIDEST = 10  # The most sites that a word of a classical sum may span.
_MANY_COUPLINGS = 20  # Across the middle. Fewer may still leave a simple state, by ordering.


def least_log_partition(hamiltonian: PauliSum, beta: float) -> float:
    """A lower bound on ln Z, which no cut can spoil: that of the words of one letter alone.

    Those words are the diagonal of H in that letter's basis, so this is Peierls' inequality. It
    shows a phase that was dropped while the state was hot and it was light.
    """
    return max(_classical(hamiltonian, beta, letter) for letter in "XYZ")


def _classical(hamiltonian: PauliSum, beta: float, letter: str) -> float:
    """By the transfer matrix, in logarithms. Its index holds the last few sites as bits."""
    ending: dict[int, list[tuple[int, float]]] = {}
    for (letters, sites), coeff in zip(hamiltonian.words, hamiltonian.coeffs, strict=True):
        if not letters.strip(letter):
            if sites[-1] - sites[0] >= _WIDEST:
                return -np.inf
            mask = sum(1 << sites[-1] - site for site in sites)
            ending.setdefault(sites[-1], []).append((mask, coeff))
    if not ending:
        return hamiltonian.sites * float(np.log(2))
    width = max(mask.bit_length() for own in ending.values() for mask, _ in own)
    states, logs = np.arange(1 << width), np.full(1 << width, -width * np.log(2))
    for site in range(hamiltonian.sites):
        logs = np.repeat(np.logaddexp(*np.split(logs, 2)), 2)
        for mask, coeff in ending.get(site, ()):
            logs -= beta * coeff * (1.0 - 2 * (np.bitwise_count(states & mask) & 1))
    return float(np.logaddexp.reduce(logs))


def entropy_bounds(root: MatrixProductOperator) -> tuple[float, float]:
    """Rényi's entropies of the orders 2 and ½, from √ρ. They meet in the cold, and need no ⟨H⟩."""
    root = root._replace(log_norm=0.0)
    least = -2 * root.times(root, Truncation(1e-10, 4 * root.bond)).log_norm
    carried, most = np.ones(1), 0.0
    for tensor in root.tensors:
        carried = carried @ tensor.trace(axis1=1, axis2=2)
        most += 2 * np.log(size := np.linalg.norm(carried))
        carried = carried / size
    return max(least, 0.0), max(most, least, 0.0)


def is_hopeless(hamiltonian: PauliSum, beta: float, bond: int) -> bool:
    """Whether so many couplings cross the middle that this bond would drop most of the state.

    Each independent coupling doubles the channels, and gives the new ones a weight by its size.
    """
    sizes = beta / 2 * hamiltonian.couplings_at_middle
    if len(sizes) < _MANY_COUPLINGS:
        return False
    weights = np.ones(1)
    for odds in np.tanh(sizes) ** 2:
        weights = np.sort(np.append(weights, odds * weights))[-bond:] / (1 + odds)
    return bool(weights.sum() < 0.9)
