"""A Hamiltonian laid along a chain, and its purified Gibbs state."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.graphs import chain_order
from ...backends.base import Correlations
from ...operators.sector import Sector
from ...operators.terms import Terms, Word, mirror_images, on_sites, without_identities
from ...tensors.operators import MatrixProductOperator, Truncation
from ...tensors.pauli_sums import PauliSum, on_whole_sites, squared_norm
from ...tensors.readings import CountedReadings, Readings
from .bounds import least_log_partition

_CANCELS = 30  # A β⟨H⟩ of so many times the largest entropy leaves few digits of that.
_LOST, _LOST_SHARE = 0.02, 1e-5  # In nats, and of ln Z.
_MANY_COUPLINGS = 20  # Across the middle. Fewer may still leave a simple state, by ordering.


class ChainHamiltonian(NamedTuple):
    """Words on the positions of the system's wires, and the wire on each site of the chain."""

    words: tuple[Word, ...]
    coeffs: Array
    order: tuple[int, ...]
    sector: Sector | None = None  # That on which its states are projected.

    @classmethod
    def of(cls, terms: Terms, coeffs: Array, sector: Sector | None = None) -> "ChainHamiltonian":
        words = tuple(map(without_identities, terms.words))
        order = chain_order(len(terms.wires), [positions for _, positions in words], coeffs)
        return cls(words, coeffs, tuple(order), sector)

    @classmethod
    def generic(cls, terms: Terms, directions: Array) -> "ChainHamiltonian":
        """A model's H at a θ that has no special form."""
        return cls.of(
            terms, np.random.default_rng(0).uniform(0.5, 1.5, len(directions)) @ directions
        )

    @property
    def constant(self) -> float:
        """The coefficient of the identity."""
        return float(self.coeffs @ [not letters for letters, _ in self.words])

    def plus(self, words: Sequence[Word], coeffs: Array) -> "ChainHamiltonian":
        """With further terms, on the same chain."""
        return self._replace(words=(*self.words, *words), coeffs=np.append(self.coeffs, coeffs))

    def on_sites(self) -> PauliSum:
        """Without the constant, and with sites in place of wires."""
        site_of = np.argsort(self.order).tolist()
        acting = [k for k, (letters, _) in enumerate(self.words) if letters and self.coeffs[k]]
        words = [on_sites(self.words[k], site_of) for k in acting]
        return PauliSum(words, self.coeffs[acting], len(self.order))


class Purification:
    """The state |M⟩ of the system and its ancillas, for M = exp(-βH / 2).

    Attributes:
        root: M.
        powers: The powers of one factor that lead to M, as far as they were kept.
        readings: The ancilla of wire k is wire n + k.
        bond: The largest bond dimension.
    """

    def __init__(
        self, hamiltonian: ChainHamiltonian, beta: float, *powers: MatrixProductOperator
    ) -> None:
        root = powers[-1]
        self.powers, self.root = powers, root
        self.hamiltonian, self.beta, self.bond = hamiltonian, beta, root.bond
        self._log_norm, n = root.log_norm, len(hamiltonian.order)
        self._order = hamiltonian.order[::-1] if root.is_reversed else hamiltonian.order
        tensors = [tensor.reshape(len(tensor), 4, -1) for tensor in root.tensors]
        self.readings = self._unprojected = Readings(
            tensors, [(wire, n + wire) for wire in self._order]
        )
        if hamiltonian.sector:
            self.readings = CountedReadings(self.readings, hamiltonian.sector.on(range(n, 2 * n)))
            self._log_norm += math.log(self.readings.acceptance) / 2

    @functools.cached_property
    def term_means(self) -> Array:
        """The mean of each word of H."""
        return self.readings.means(self.hamiltonian.words)

    @property
    def energy(self) -> float:
        return float(self.term_means @ self.hamiltonian.coeffs)

    @property
    def log_partition(self) -> float:
        """Z is the squared Frobenius norm of M."""
        return 2 * self._log_norm - self.beta * self.hamiltonian.constant

    @functools.cached_property
    def entropy(self) -> float:
        """β⟨H⟩ + ln Z. In the cold that is a small difference, so bounds keep it in place."""
        found, bounds = self._entropy_and_bounds
        return float(np.clip(found, *bounds))

    @property
    def entropy_doubt(self) -> float:
        """Where a bound has moved the entropy, how far; but no more than the bounds are apart."""
        found, (least, most) = self._entropy_and_bounds
        return min(abs(found - self.entropy), most - least)

    @functools.cached_property
    def _entropy_and_bounds(self) -> tuple[float, tuple[float, float]]:
        acting = [bool(letters) for letters, _ in self.hamiltonian.words]
        energy = self.beta * (self.term_means * self.hamiltonian.coeffs) @ acting
        found, most = energy + 2 * self._log_norm, len(self._order) * math.log(2)
        if abs(energy) > _CANCELS * most and not self.hamiltonian.sector:
            return found, entropy_bounds(self.root)
        return found, (0.0, most)

    @property
    def heat_capacity(self) -> float:
        return self.variance(self.hamiltonian.words, self.beta * self.hamiltonian.coeffs)

    @functools.cached_property
    def has_lost_a_phase(self) -> bool:
        """Whether ln Z is below a bound, by more than small errors within its phase explain."""
        singles = [(letter, (wire,)) for wire in self.hamiltonian.order for letter in "XYZ"]
        spins = self._unprojected.means(singles).reshape(-1, 3)
        least = least_log_partition(self.hamiltonian.on_sites(), self.beta, spins)
        return least - 2 * self.root.log_norm > _LOST + _LOST_SHARE * abs(least)

    def variance(self, words: Sequence[Word], coeffs: Array) -> float:
        """The variance of a sum of words. Its mean is taken off site by site, to keep digits."""
        if self.hamiltonian.sector:
            return max(0.0, float(coeffs @ self.readings.covariances(words, words) @ coeffs))
        operator = ChainHamiltonian(tuple(words), coeffs, self._order)
        mean = self.readings.means(words) @ coeffs - operator.constant
        tensors = operator.on_sites().tensors()
        for tensor in tensors:
            tensor[0, :, :, -1] -= mean / len(tensors) * np.eye(2)
        return max(0.0, squared_norm(on_whole_sites(tensors, 4), self.readings.tensors))

    def correlations(self) -> Correlations:
        """The correlations between the words of H, as a batch of one.

        No word may act on counted ancillas. So in a sector, the gap between the two kinds is that
        of the whole state. It is local, and hardly depends on the ensemble.
        """
        words, n = self.hamiltonian.words, len(self._order)
        mirrored, signs = mirror_images(words, range(n, 2 * n))
        within = self._unprojected.covariances(words, words)
        gap = within - self._unprojected.covariances(words, mirrored) * signs
        if self.hamiltonian.sector:
            within = self.readings.covariances(words, words)
        return Correlations(self.term_means[None], within[None], (within - gap)[None])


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
