"""A Gibbs state as a weighted set of pure states, some of which were drawn at random."""

# ruff: noqa: SLF001

import copy
import functools
from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from scipy.special import logsumexp

from .._runtime.checks import Array
from ..errors import SizeError
from ..operators.bases import LETTERS
from ..operators.estimates import Estimate
from ..operators.sector import Sector
from ..operators.terms import Terms
from .accuracy.readings import Reading
from .exact import spectra_of
from .state import State, fidelity

_MOST_BITS = 16  # Of the number of entries that each member adds to one result.


class Members(NamedTuple):
    """Of each pure state: the logarithm of its weight, ⟨H⟩ and Var H, without H's constant."""

    log_weights: Array
    energies: Array
    variances: Array


class MemberReader(Protocol):
    """Reads pure states. Each result has a row for each of them."""

    def means(self, words: tuple[str, ...]) -> Array:
        """The means of some Pauli words."""

    def probs(self, positions: tuple[int, ...]) -> Array:
        """The distribution of some wires."""

    def density_matrices(self, positions: tuple[int, ...]) -> Array:
        """The state of some wires."""

    def samples(self, drawn: Array, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        """For each of the ``drawn`` members, one row of bits by a row of the recipes."""


class SampledState(State):
    """ρ is the sum of count × weight × |ψ⟩⟨ψ| over its members, normalised.

    The counts can be redrawn, as another run would have drawn its members. Every result then
    follows from the same members, and its scatter is its standard error.
    """

    _DESCRIBED: ClassVar[tuple[str, ...]] = ("_members", "_counts", "_last_read")
    _members: Members

    def __init__(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        sector: Sector | None,
        counts: Estimate[Array],
    ) -> None:
        super().__init__(terms, coeffs, beta, sector)
        self._counts = counts
        self._last_read: dict[Hashable, Array] = {}

    def resampled(self, rng: np.random.Generator) -> Self:
        """This state with its counts redrawn.

        :meta private:
        """
        return self.with_counts(self._counts.redraw(rng)) if self._counts.redraw else self

    def with_counts(self, counts: Array) -> Self:
        """This state with other counts, which have no scatter.

        :meta private:
        """
        other = copy.copy(self)
        for cached in ("_shares", "_heat", "_accurate_heat", "_density_matrix"):
            vars(other).pop(cached, None)
        other._counts = Estimate(counts)
        return other

    @property
    @abstractmethod
    def reader(self) -> MemberReader:
        """What reads the members.

        :meta private:
        """

    @functools.cached_property
    def _shares(self) -> Estimate[Array]:
        """The part of ρ that each member has."""
        log_weights = self._members.log_weights
        weights = np.exp(log_weights - log_weights.max())
        return self._counts.map(lambda counts: counts * weights / (counts @ weights))

    @property
    def _constant(self) -> float:
        return float(self._coeffs @ [not word.strip("I") for word in self._terms.words])

    def _averaged(self, read: Callable[[Any], Array], subject: Hashable) -> Estimate[Any]:
        """The mean of a result over the members. Resampled states find it again at no cost."""
        if (key := (read.__name__, subject)) not in self._last_read:
            if len(self._last_read) > 1:
                del self._last_read[next(iter(self._last_read))]
            self._last_read[key] = read(subject)
        values = self._last_read[key]
        return self._shares.map(lambda shares: np.tensordot(shares, values, 1))

    def _reading_of(self, name: str) -> Reading:
        """ln Z and the entropy scatter too."""
        reading = super()._reading_of(name)
        if name == "log_partition":
            return reading._replace(read=lambda state: state._sampled_log_partition())
        if name == "entropy":
            return reading._replace(read=lambda state: state._sampled_entropy())
        return reading

    def _sampled_log_partition(self) -> Estimate[float]:
        log_weights, shift = self._members.log_weights, self.beta * self._constant
        return self._counts.map(lambda counts: float(logsumexp(log_weights, b=counts)) - shift)

    def _sampled_entropy(self) -> Estimate[float]:
        log_weights, energies, _ = self._members
        weights = np.exp(log_weights - (top := log_weights.max()))

        def entropy(counts: Array) -> float:
            total = counts @ weights
            energy = (counts * weights) @ energies / total
            return max(0.0, float(self.beta * energy + top + np.log(total)))

        return self._counts.map(entropy)

    def _log_partition(self) -> float:
        return self._sampled_log_partition().value

    def _entropy(self) -> float:
        return self._sampled_entropy().value

    def _energy(self) -> Estimate[float]:
        energies, constant = self._members.energies, self._constant
        return self._shares.map(lambda shares: float(shares @ energies) + constant)

    def _heat_capacity(self) -> Estimate[float]:
        """Var H is that among the members, and that within each."""
        _, energies, variances = self._members

        def heat_capacity(shares: Array) -> float:
            return float(self.beta**2 * shares @ ((energies - shares @ energies) ** 2 + variances))

        return self._shares.map(heat_capacity)

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        return self._averaged(self.reader.means, words)

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        _require_few(1, positions)
        return self._averaged(self.reader.probs, positions)

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        _require_few(2, positions)
        return self._averaged(self.reader.density_matrices, positions)

    def _measure_density_matrix(self) -> Estimate[Array]:
        return self._reduced_state(tuple(range(len(self.wires))))

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        in_z = np.broadcast_to(LETTERS.index("Z"), (shots, len(positions)))
        return self._samples_in(positions, in_z, rng)

    def _samples_in(self, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        shares = self._shares.value
        drawn = rng.choice(len(shares), len(recipes), p=shares)
        return self.reader.samples(drawn, positions, recipes, rng)

    def _fidelity(self) -> Estimate[float]:
        rho = self._density_matrix.value
        (exact,) = spectra_of(self._terms, self._coeffs, self.beta, self._sector).amplitudes()
        return Estimate(fidelity(rho, exact))


def _require_few(bits_per_wire: int, positions: tuple[int, ...]) -> None:
    if (bits := bits_per_wire * len(positions)) > _MOST_BITS:
        raise SizeError(
            f"A result on {len(positions)} wires has 2^{bits} entries.",
            f"Name up to {_MOST_BITS // bits_per_wire} wires with wires=[...], or use expval, "
            "correlations or sample.",
        )
