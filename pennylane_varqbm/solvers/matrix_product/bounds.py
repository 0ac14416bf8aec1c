"""Lower bounds on ln Z, which no truncation can spoil.

They show a phase that a matrix product has dropped while the state was hot and that phase light.
"""

import numpy as np
from scipy import sparse
from scipy.special import entr

from ..._runtime.checks import Array
from ...tensors.pauli_sums import PauliSum

_WIDEST = 10  # The most sites that a word of a classical sum may span.
_ITERATIONS = 30  # Of a mean field. Each halves the distance from a stable solution at best.


def least_log_partition(hamiltonian: PauliSum, beta: float, spins: Array) -> float:
    """The best of several bounds. ``spins`` has the Bloch vector of each site in the state.

    The words of one letter are the diagonal of H in that letter's basis, and bound ln Z by
    Peierls' inequality. Any product state bounds it by Bogoliubov's, whatever its basis.
    """
    along_axes = np.repeat(np.vstack([np.eye(3), -np.eye(3)])[:, None], len(spins), axis=1)
    starts = np.concatenate([along_axes, -spins[None]])
    classical = (_classical(hamiltonian, beta, letter) for letter in "XYZ")
    return max(*classical, _mean_field(hamiltonian, beta, starts))


def _mean_field(hamiltonian: PauliSum, beta: float, starts: Array) -> float:
    """The highest S - β⟨H⟩ of the product states to which these Bloch vectors relax."""
    size, weight = 3 * hamiltonian.sites, max([1, *(len(sites) for _, sites in hamiltonian.words)])
    # Each letter's place among the components of all spins. One more place holds the identity.
    places = np.full((len(hamiltonian.words), weight), size)
    for row, (letters, sites) in zip(places, hamiltonian.words, strict=True):
        row[: len(sites)] = [3 * k + "XYZ".index(p) for p, k in zip(letters, sites, strict=True)]
    entries = np.repeat(hamiltonian.coeffs, weight), (places.ravel(), np.arange(places.size))
    onto_spins = sparse.csr_array(entries, (size + 1, places.size))[:size]

    def means_of_letters(spins: Array) -> Array:
        return np.column_stack([spins.reshape(len(spins), -1), np.ones(len(spins))])[:, places]

    spins = starts
    for _ in range(_ITERATIONS):
        others = _products_of_others(means_of_letters(spins)).reshape(len(spins), -1)
        fields = (onto_spins @ others.T).T.reshape(spins.shape)
        strengths = np.linalg.norm(fields, axis=2, keepdims=True).clip(1e-300)
        spins = (spins - np.tanh(beta * strengths) * (fields / strengths)) / 2
    up = (1 + np.linalg.norm(spins, axis=2).clip(max=1)) / 2
    energies = means_of_letters(spins).prod(axis=2) @ hamiltonian.coeffs
    return float(((entr(up) + entr(1 - up)).sum(axis=1) - beta * energies).max())


def _products_of_others(factors: Array) -> Array:
    """For each entry of the last axis, the product of all the others."""
    products = np.ones_like(factors)
    products[..., 1:] = factors[..., :-1].cumprod(axis=-1)
    products[..., :-1] *= factors[..., :0:-1].cumprod(axis=-1)[..., ::-1]
    return products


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
    width = max(mask.bit_length() for endings in ending.values() for mask, _ in endings)
    states, logs = np.arange(1 << width), np.full(1 << width, -width * np.log(2))
    for site in range(hamiltonian.sites):
        logs = np.repeat(np.logaddexp(*np.split(logs, 2)), 2)
        for mask, coeff in ending.get(site, ()):
            logs -= beta * coeff * (1.0 - 2 * (np.bitwise_count(states & mask) & 1))
    return float(np.logaddexp.reduce(logs))
