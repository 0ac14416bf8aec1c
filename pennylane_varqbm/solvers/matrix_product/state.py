"""The state that MatrixProduct returns. Each reading is checked against further states."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ...errors import AccuracyWarning, warn
from ...estimate import Estimate
from ...tensors.cutting import Truncation
from ...tensors.readings import Readings, require_few
from ...terms import Terms, Word, without_identities
from ..exact import Spectra
from ..state import CircuitFreeState, fidelity
from .purification import Purification
from .responses import susceptibility_of
from .runs import Accuracy, solve

DOUBTFUL = 0.01  # The distance from the check at which a reading of the size 1 gets a warning.
_NATS = 1.8  # The size that ln Z and the entropy count as.
_WIRES_PER_UNIT = 12  # A sum over the system may be that far off for each so many wires.
_DOUBTFUL_SHARE = 2e-3  # Or by this share of itself, in a longer chain.
_DOUBTFUL_HEAT, _DOUBTFUL_SUSCEPTIBILITY = 0.02, 0.008  # The same shares for those readings.
CURE = "Use a lower cutoff, and if you have set max_bond_dim, a higher one."


class MatrixProductGibbsState(CircuitFreeState):
    """A Gibbs state as a matrix product.

    Attributes:
        bond_dim: The largest bond dimension.
        purification: The state of the system with its ancillas.
    """

    def __init__(
        self, terms: Terms, result: Purification, accuracy: Accuracy, check: Purification | None
    ) -> None:
        super().__init__(terms, result.hamiltonian.coeffs, result.beta)
        self.purification, self._accuracy, self._known_check = result, accuracy, check
        self.bond_dim = result.bond

    @property
    def truncation_error(self) -> float:
        """An estimate of the largest error in the mean of a term, from the step and the cuts."""
        return self._distance(self.purification.term_means, lambda own: own.term_means, DOUBTFUL)

    @property
    def energy(self) -> float:
        sizes = np.abs(self.purification.hamiltonian.on_sites().coeffs)
        return self._extensive("energy", lambda own: own.energy, sizes.mean() if sizes.size else 1)

    @property
    def log_partition(self) -> float:
        return self._extensive("ln Z", lambda own: own.log_partition, _NATS)

    @property
    def entropy(self) -> float:
        return self._extensive("entropy", lambda own: own.entropy, _NATS)

    def matrix_product(self) -> Readings:
        return self.purification.readings

    @property
    def _check(self) -> Purification:
        if self._known_check is None:
            problem = self._accuracy.of_check().problem(self.purification.hamiltonian, self.beta)
            (self._known_check,) = solve([problem])
        return self._known_check

    @property
    def _finer_accuracy(self) -> Accuracy:
        return Accuracy(
            None, Truncation(self._accuracy.truncation.cutoff / 10, 2 * self.bond_dim), False
        )

    @functools.cached_property
    def _finer(self) -> Purification:
        return solve([self._finer_accuracy.problem(self.purification.hamiltonian, self.beta)])[0]

    def _distance(self, value: Any, read: Callable[[Purification], Any], allowed: float) -> float:
        """An estimate of a reading's error.

        The quick check has several times the error of the result. Where that is more than is
        allowed, and the bond has room, a finer state settles it, which has at most half the error.
        """
        distance = float(np.abs(value - read(self._check)).max())
        cutoff, max_bond = self._accuracy.truncation
        if (
            distance > allowed
            and self.bond_dim < max_bond
            and self._accuracy.of_check().truncation.cutoff > cutoff
        ):
            return 2 * float(np.abs(value - read(self._finer)).max())
        return distance

    def _checked(
        self, name: str, read: Callable[[Purification], Any], limit: Any = DOUBTFUL
    ) -> Any:
        """``limit`` is the distance from the check that is allowed, or gives it for the value."""
        value = read(self.purification)
        allowed = limit(value) if callable(limit) else limit
        if (distance := self._distance(value, read, allowed)) > allowed:
            warn(
                f"This {name} at β = {self.beta:.3g} may be off by {distance:.1g}: it moves that "
                f"far with the step and the cuts. {CURE}",
                AccuracyWarning,
            )
        return value

    def _extensive(
        self,
        name: str,
        read: Callable[[Purification], float],
        unit: float = 1.0,
        share: float = _DOUBTFUL_SHARE,
    ) -> float:
        allowed = DOUBTFUL * unit * max(1, len(self.wires) / _WIRES_PER_UNIT)
        if len(self.wires) <= _WIRES_PER_UNIT:
            return self._checked(name, read, allowed)
        return self._checked(name, read, lambda value: max(allowed, share * abs(value)))

    def _heat_capacity(self) -> Estimate[float]:
        words, coeffs, _ = self.purification.hamiltonian

        def read(own: Purification) -> float:
            return own.variance(words, self.beta * coeffs)

        return Estimate(self._extensive("heat capacity", read, share=_DOUBTFUL_HEAT))

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        if not (self.beta and coeffs.any()):
            return Estimate(0.0)
        observable = dict(zip(words, coeffs.tolist(), strict=True))

        def read(own: Purification) -> float:
            if own is self.purification:
                return susceptibility_of(own, self._accuracy, self._terms, observable)
            accuracy = self._accuracy.of_check() if own is self._check else self._finer_accuracy
            # A stronger field makes a check show a response that is not linear too.
            return susceptibility_of(own, accuracy, self._terms, observable, 1.5)

        rounding = 1e-5 * self.beta * coeffs @ coeffs
        found = self._checked(
            "susceptibility", read, lambda x: _DOUBTFUL_SUSCEPTIBILITY * abs(x) + rounding
        )
        return Estimate(max(float(found), 0.0))

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        short = [without_identities(word) for word in words]
        return Estimate(self._checked("mean", lambda own: own.readings.means(short)))

    def _pair_means(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        covariances = self._checked(
            "correlation", lambda own: own.readings.covariances(first, second)
        )
        means = self.purification.readings.means
        return Estimate((covariances, means(first), means(second)))

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        require_few(1, positions, self.bond_dim)
        return Estimate(self._checked("distribution", lambda own: own.readings.probs(positions)))

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        require_few(2, positions, self.bond_dim)
        return Estimate(self._checked("state", lambda own: own.readings.density_matrix(positions)))

    def _measure_density_matrix(self) -> Estimate[Array]:
        return self._reduced_state(tuple(range(len(self.wires))))

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        require_memory(
            10 * shots * len(self.wires), f"Drawing {shots:,} rows", "Draw fewer at once."
        )
        return self.purification.readings.samples(positions, shots, rng)

    def _fidelity(self) -> Estimate[float]:
        exact = Spectra(self._terms, self._coeffs[None], self.beta).amplitudes()[0]
        return Estimate(fidelity(self._density_matrix.value, exact))
