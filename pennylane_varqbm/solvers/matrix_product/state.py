"""The state that MatrixProduct returns. Each result is checked against further states."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.estimates import Estimate
from ...operators.terms import Terms, Word, without_identities
from ...storage import files
from ...storage.specs import read_tensors_spec, tensors_spec
from ...tensors.operators import MatrixProductOperator, Truncation
from ...tensors.readings import Readings, require_few
from ..exact import spectra_of
from ..state import STATES, CircuitFreeState, fidelity, read_problem
from ..trust import Reading, Tolerance, judge
from .problems import RESOLVED, UNRESOLVED, Accuracy, solve
from .purification import ChainHamiltonian, Purification
from .responses import susceptibility_of

DOUBTFUL = 0.01  # The error at which a result of the size 1 gets a warning.
_OF_SIZE_ONE = Tolerance(DOUBTFUL, 0.0)
# A sum over a long chain may be off by a share of itself.
_TOLERANCES = {
    "heat_capacity": Tolerance(DOUBTFUL, 0.02),
    "observable": Tolerance(DOUBTFUL, 0.01),
}
_OF_OTHER_SUMS, _OF_SUSCEPTIBILITY = Tolerance(DOUBTFUL, 2e-3), 0.008
_NEGLIGIBLE = 3e-4  # An error that is not worth a finer state, even when it is asked for.
CURE = "Use a far lower cutoff, and if you have set max_bond_dim, a higher one."
Read = Callable[[Purification], Any]


class MatrixProductGibbsState(CircuitFreeState):
    """A Gibbs state as a matrix product.

    Attributes:
        bond_dim: The largest bond dimension.
        purification: The state of the system with its ancillas.
    """

    _DESCRIBED = ("purification", "bond_dim", "_accuracy", "_known_check", "_warns")

    def __init__(
        self,
        terms: Terms,
        result: Purification,
        accuracy: Accuracy,
        check: Purification | None,
        warns: bool = True,
    ) -> None:
        super().__init__(terms, result.hamiltonian.coeffs, result.beta, result.hamiltonian.sector)
        self.purification, self._accuracy, self._known_check = result, accuracy, check
        self.bond_dim, self._warns = result.bond, warns

    @property
    def truncation_error(self) -> float:
        """An estimate of the largest error in a term's mean, from the step and the truncation."""
        error = self._distance(
            self.purification.term_means, lambda state: state.term_means, DOUBTFUL
        )
        return min(error, 2.0)

    @property
    def energy(self) -> float:
        return self._judged(Reading("energy"))

    @property
    def log_partition(self) -> float:
        return self._judged(Reading("log_partition"))

    @property
    def entropy(self) -> float:
        return self._judged(Reading("entropy"))

    @property
    def acceptance(self) -> float:
        return self.purification.readings.acceptance

    def save(self, path: files.FilePath) -> None:
        """Write the tensors and H as JSON, for :func:`load`."""
        files.write(path, "state", self._pickled_spec() | {"kind": "matrix-product"})

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "MatrixProductGibbsState":
        """The state that a file or a pickle describes."""
        (terms, coeffs, sector), tensors = read_problem(spec), read_tensors_spec(spec)
        if sorted(spec["order"]) != list(range(len(tensors))) or len(tensors) != len(terms.wires):
            raise ValueError("The words, the order and the tensors are not of one chain.")
        root = MatrixProductOperator(tensors, float(spec["log_norm"]), bool(spec["is_reversed"]))
        words = tuple(map(without_identities, terms.words))
        chain = ChainHamiltonian(words, coeffs, spec["order"], sector)
        step, truncation, refuses = spec["accuracy"]
        result = Purification(chain, checks.number(spec["beta"], "beta"), root)
        return cls(terms, result, Accuracy(step, Truncation(*truncation), refuses), None)

    def _pickled_spec(self) -> dict[str, Any]:
        root, accuracy = self.purification.root, self._accuracy
        return super()._pickled_spec() | {
            **tensors_spec(root.tensors),
            "order": self.purification.hamiltonian.order,
            "log_norm": root.log_norm,
            "is_reversed": root.is_reversed,
            "accuracy": (accuracy.step, accuracy.truncation[:2], accuracy.refuses),
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return vars(cls.from_spec(spec))

    def matrix_product(self) -> Readings:
        return self.purification.readings

    def given(self, bits: dict[int, int]) -> Readings | None:
        """A rare condition rests on small weights, so finer states are taken until two agree."""
        singles = [(letter, (k,)) for letter in "ZX" for k in range(len(self.wires))]
        state, accuracy, error = self.purification.readings.given(bits), self._accuracy, 1.0
        while error > DOUBTFUL and accuracy.can_be_finer:
            accuracy, rougher = accuracy.finer(self.bond_dim, 1e4), state
            state = self._solved(accuracy).readings.given(bits)
            if state and rougher:
                error = float(np.abs(state.means(singles) - rougher.means(singles)).max())
        if state:
            judge(
                "conditional mean", self.beta, error, DOUBTFUL, lambda: "The condition is too rare."
            )
        return state

    def _read(self, reading: Reading) -> Read:
        if reading.name != "observable":
            return lambda state: getattr(state, reading.name)
        short = [without_identities(word) for word in reading.words]
        return lambda state: (state.readings.means(short) @ reading.coeffs).item()

    def _error(self, reading: Reading) -> float:
        read = self._read(reading)
        return self._distance(read(self.purification), read, _NEGLIGIBLE)

    def _judged(self, reading: Reading) -> Any:
        tolerance = _TOLERANCES.get(reading.name, _OF_OTHER_SUMS)
        unit = reading.unit(self._terms, self._coeffs)
        return self._checked(reading.title, self._read(reading), tolerance, unit)

    def _checked(
        self, title: str, read: Read, tolerance: Tolerance = _OF_SIZE_ONE, unit: float = 1.0
    ) -> Any:
        value = read(self.purification)
        if self._warns:
            allowed = tolerance.of(value, unit)
            error = min(self._distance(value, read, allowed), np.finfo(float).max)
            judge(title, self.beta, error, allowed, lambda: CURE)
        return value

    def _distance(self, value: Any, read: Read, allowed: float) -> float:
        """An estimate of a result's error, which is infinite if a whole phase was lost.

        The quick check has several times the error of the result. Where that is more than is
        allowed, and the bond has room, a finer state settles it, which has at most half the error.
        """
        if self.purification.has_lost_a_phase:
            return np.inf
        distance = float(np.abs(value - read(self._check)).max())
        if distance > allowed and self._accuracy.has_room(self.bond_dim):
            distance = 2 * float(np.abs(value - read(self._finer)).max())
        if self._unsplit:
            distance = max(distance, float(np.abs(value - read(self._unsplit)).max()))
        return distance

    def _solved(self, accuracy: Accuracy) -> Purification:
        return solve([accuracy.problem(self.purification.hamiltonian, self.beta)])[0]

    @property
    def _check(self) -> Purification:
        self._known_check = self._known_check or self._solved(self._accuracy.of_check())
        return self._known_check

    @functools.cached_property
    def _finer(self) -> Purification:
        return self._solved(self._accuracy.finer(self.bond_dim))

    @functools.cached_property
    def _unsplit(self) -> Purification | None:
        """In extreme cold, the state if nothing changed after the last β that is resolved.

        Beyond that β, rounding splits degenerate levels, and two states can fall into the same one.
        """
        hamiltonian = self.purification.hamiltonian
        size = self.beta * hamiltonian.on_sites().local_size
        if size < UNRESOLVED:
            return None
        accuracy = self._accuracy._replace(step=None, refuses=False)
        (warmer,) = solve([accuracy.problem(hamiltonian, self.beta * RESOLVED / size)])
        gain = (warmer.beta - self.beta) / 2 * (warmer.energy - hamiltonian.constant)
        root = warmer.root._replace(log_norm=warmer.root.log_norm + gain)
        return Purification(hamiltonian, self.beta, root)

    def _heat_capacity(self) -> Estimate[float]:
        return Estimate(self._judged(Reading("heat_capacity")))

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        if not (self.beta and coeffs.any()):
            return Estimate(0.0)
        observable, accuracy = dict(zip(words, coeffs.tolist(), strict=True)), self._accuracy

        def read(state: Purification) -> float:
            if state is self.purification:
                return susceptibility_of(state, accuracy, self._terms, observable)
            other = accuracy.of_check() if state is self._check else accuracy.finer(self.bond_dim)
            # A stronger field makes a check show a response that is not linear too.
            return susceptibility_of(state, other, self._terms, observable, 1.5)

        rounding = min(DOUBTFUL, 1e-5 * self.beta * float(coeffs @ coeffs))
        found = self._checked("susceptibility", read, Tolerance(rounding, _OF_SUSCEPTIBILITY))
        return Estimate(max(float(found), 0.0))

    def _observable(self, words: tuple[str, ...], coeffs: Array) -> Estimate[Any]:
        return Estimate(self._judged(Reading("observable", words, tuple(coeffs.tolist()))))

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        short = [without_identities(word) for word in words]
        return Estimate(self._checked("mean", lambda state: state.readings.means(short)))

    def _pair_means(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        covariances = self._checked(
            "correlation", lambda state: state.readings.covariances(first, second)
        )
        means = self.purification.readings.means
        return Estimate((covariances, means(first), means(second)))

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        require_few(1, positions, self.bond_dim)
        return Estimate(
            self._checked("distribution", lambda state: state.readings.probs(positions))
        )

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        require_few(2, positions, self.bond_dim)
        return Estimate(
            self._checked("state", lambda state: state.readings.density_matrix(positions))
        )

    def _measure_density_matrix(self) -> Estimate[Array]:
        return self._reduced_state(tuple(range(len(self.wires))))

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        return self.purification.readings.samples(positions, shots, rng)

    def _fidelity(self) -> Estimate[float]:
        exact = spectra_of(self._terms, self._coeffs, self.beta, self._sector).amplitudes()[0]
        return Estimate(fidelity(self._density_matrix.value, exact))


STATES["matrix-product"] = MatrixProductGibbsState
