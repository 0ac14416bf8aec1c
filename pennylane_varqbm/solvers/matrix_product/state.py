"""The state that MatrixProduct returns."""

import copy
import functools
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.dynamics import Dynamics
from ...operators.estimates import Estimate
from ...operators.terms import Terms, Word, without_identities
from ...storage import files
from ...storage.specs import read_tensors_spec, tensors_spec
from ...tensors.correlators import correlators
from ...tensors.operators import MatrixProductOperator, Truncation
from ...tensors.readings import Readings, require_few
from ..accuracy.findings import Cause, Finding
from ..accuracy.readings import Reading
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Column, Tolerances
from ..accuracy.verdict import enforce
from ..exact import spectra_of
from ..state import STATES, CircuitFreeState, fidelity, read_problem
from .problems import RESOLVED, UNRESOLVED, Accuracy, solve
from .purification import ChainHamiltonian, Purification
from .referee import TERM_MEANS, ChainReferee
from .responses import susceptibility_of

_FOR_A_CONDITION = 1e4  # Each further state for a rare condition divides the cutoff by this.
_CHECKED_FIELD = 1.5  # A stronger field makes a check show a response that is not linear too.


class MatrixProductGibbsState(CircuitFreeState):
    """A Gibbs state as a matrix product.

    Attributes:
        bond_dim: The largest bond dimension.
        purification: The state of the system with its ancillas.
        accuracy: The settings that it was found with.
    """

    _DESCRIBED = ("purification", "bond_dim", "accuracy", "_field", "unsplit")
    _referee: ChainReferee

    def __init__(
        self,
        terms: Terms,
        result: Purification,
        accuracy: Accuracy,
        referee: ChainReferee | None = None,
        is_check: bool = False,
    ) -> None:
        super().__init__(terms, result.hamiltonian.coeffs, result.beta, result.hamiltonian.sector)
        self.purification, self.accuracy, self.bond_dim = result, accuracy, result.bond
        self._referee = referee or ChainReferee(is_promised=False)
        self._field = _CHECKED_FIELD if is_check else 1.0

    @property
    def truncation_error(self) -> float:
        """An estimate of the largest error in a term's mean, from the step and the truncation."""
        return min(self._referee.settled(self, TERM_MEANS).finding.error, 2.0)

    def settled(self, reading: Reading) -> tuple["MatrixProductGibbsState", Finding]:
        """This state or a finer one in which a result is within the table, and that finding.

        :meta private:
        """
        best = self._referee.settled(self, reading)
        state = copy.copy(best.result[0])
        state._referee = self._referee  # noqa: SLF001
        return state, best.finding

    def without_promise(self) -> "MatrixProductGibbsState":
        """This state with results that are its own, and warn where they are poor.

        :meta private:
        """
        return MatrixProductGibbsState(self._terms, self.purification, self.accuracy)

    def solved_with(self, accuracy: Accuracy, is_check: bool = False) -> "MatrixProductGibbsState":
        """The same problem with other settings.

        :meta private:
        """
        (result,) = solve([accuracy.problem(self.purification.hamiltonian, self.beta)], None)
        return MatrixProductGibbsState(self._terms, result, accuracy, is_check=is_check)

    @functools.cached_property
    def unsplit(self) -> "MatrixProductGibbsState | None":
        """In extreme cold, the state if nothing changed after the last β that is resolved.

        Beyond that β, rounding splits degenerate levels, and two states can fall into the same one.

        :meta private:
        """
        hamiltonian = self.purification.hamiltonian
        size = self.beta * hamiltonian.on_sites().local_size
        if size < UNRESOLVED:
            return None
        accuracy = self.accuracy._replace(step=None, refuses=False)
        (warmer,) = solve([accuracy.problem(hamiltonian, self.beta * RESOLVED / size)])
        gain = (warmer.beta - self.beta) / 2 * (warmer.energy - hamiltonian.constant)
        root = warmer.root._replace(log_norm=warmer.root.log_norm + gain)
        result = Purification(hamiltonian, self.beta, root)
        return MatrixProductGibbsState(self._terms, result, accuracy, is_check=True)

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
        accuracy = Accuracy(step, Truncation(*truncation), refuses)
        return cls(terms, result, accuracy, ChainReferee(spec["is_promised"]))

    def _pickled_spec(self) -> dict[str, Any]:
        root, accuracy = self.purification.root, self.accuracy
        return super()._pickled_spec() | {
            **tensors_spec(root.tensors),
            "order": self.purification.hamiltonian.order,
            "log_norm": root.log_norm,
            "is_reversed": root.is_reversed,
            "accuracy": (accuracy.step, accuracy.truncation[:2], accuracy.refuses),
            "is_promised": self._referee.is_promised,
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return vars(cls.from_spec(spec))

    def matrix_product(self) -> Readings:
        return self.purification.readings

    def given(self, bits: dict[int, int]) -> Readings | None:
        """A rare condition rests on small weights, so finer states are taken until two agree."""
        singles = [(letter, (k,)) for letter in "ZX" for k in range(len(self.wires))]
        allowed = float(Tolerances(Column.MATRIX_PRODUCT, len(self.wires)).allowed("mean"))
        states = [self.purification.readings.given(bits)]

        def attempt(accuracy: Accuracy) -> tuple[Finding, Any]:
            rougher, state = (
                states[-1],
                self.solved_with(accuracy).purification.readings.given(bits),
            )
            states.append(state)
            moved = (
                np.abs(state.means(singles) - rougher.means(singles)) if state and rougher else 1
            )
            where = self.beta, len(self.wires)
            return Finding("mean", float(np.max(moved)), allowed, Cause.TRUNCATION, *where), state

        def finer(attempts: list[Attempt[Accuracy]]) -> Accuracy | None:
            accuracy, finding, _ = attempts[-1]
            goes_on = finding.excess > 1 and accuracy.can_be_finer
            return accuracy.finer(self.bond_dim, _FOR_A_CONDITION) if goes_on else None

        best = refine(self.accuracy.finer(self.bond_dim, _FOR_A_CONDITION), attempt, finer)
        if states[-1]:
            enforce(best.finding, lambda _: "The condition is too rare.", self._referee.is_promised)
        return states[-1]

    def _energy(self) -> Estimate[float]:
        return Estimate(self.purification.energy)

    def _log_partition(self) -> float:
        return self.purification.log_partition

    def _entropy(self) -> float:
        return self.purification.entropy

    def _heat_capacity(self) -> Estimate[float]:
        return Estimate(self.purification.heat_capacity)

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        if not (self.beta and coeffs.any()):
            return Estimate(0.0)
        observable = dict(zip(words, coeffs.tolist(), strict=True))
        problem = self.purification, self.accuracy, self._terms
        return Estimate(max(float(susceptibility_of(*problem, observable, self._field)), 0.0))

    def _dynamics(self, dynamics: Dynamics) -> Estimate[Array]:
        if dynamics not in self._answers:
            readings = self.purification.readings
            self._answers[dynamics] = correlators(readings, dynamics, self.accuracy.in_real_time())
        return Estimate(self._answers[dynamics])

    @functools.cached_property
    def _answers(self) -> WeakKeyDictionary[Dynamics, Array]:
        """A referee asks more than once."""
        return WeakKeyDictionary()

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        return Estimate(self.purification.readings.means([*map(without_identities, words)]))

    def _pair_means(self, first: Sequence[Word], second: Sequence[Word]) -> Estimate[Any]:
        whole = self.purification.readings
        return Estimate((whole.covariances(first, second), whole.means(first), whole.means(second)))

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        require_few(1, positions, self.bond_dim)
        return Estimate(self.purification.readings.probs(positions))

    def _reduced_state(self, positions: tuple[int, ...]) -> Estimate[Array]:
        require_few(2, positions, self.bond_dim)
        return Estimate(self.purification.readings.density_matrix(positions))

    def _measure_density_matrix(self) -> Estimate[Array]:
        return self._reduced_state(tuple(range(len(self.wires))))

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        return self.purification.readings.samples(positions, shots, rng)

    def _fidelity(self) -> Estimate[float]:
        exact = spectra_of(self._terms, self._coeffs, self.beta, self._sector).amplitudes()[0]
        return Estimate(fidelity(self._density_matrix.value, exact))


STATES["matrix-product"] = MatrixProductGibbsState
