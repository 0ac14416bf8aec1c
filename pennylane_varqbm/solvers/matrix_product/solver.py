"""The public solver."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import SizeError, SolverError
from ...operators.conservation import (
    read_particles,
    with_shift_words,
)
from ...operators.effects import Effects
from ...operators.estimates import Estimate
from ...operators.hamiltonian import read_hamiltonian
from ...operators.sector import Sector
from ...operators.terms import Terms, without_identities
from ...tensors.operators import Truncation
from ...tensors.readings import require_few
from .. import linear_response
from ..accuracy.findings import Finding
from ..accuracy.readings import Reading
from ..accuracy.table import PLAIN
from ..base import (
    SOLVERS,
    Likelihood,
    Prepared,
    Quality,
    Response,
    Scale,
    Sensitivity,
    Solver,
    read_betas,
)
from ..exact import Exact
from ..state import State
from . import responses
from .likelihood import ChainLikelihood, RefinedChainLikelihood
from .potentials import chain_at
from .problems import Accuracy, Interrupted, solve
from .purification import ChainHamiltonian, Purification
from .referee import TERM_MEANS, ChainReferee, judge
from .state import MatrixProductGibbsState

_CUTOFF, _MAX_BOND = 1e-6, 128
MOST_COUPLINGS = 6  # Between the halves of a model, as in a Heisenberg ladder.
_SHORT = 12  # A model of so few wires may have any couplings.
_EXACT_IS_QUICKER = 8  # Wires.
_MOST_OVERLAPS = 100_000  # Pairs of words that share a site. Each is contracted on its own.
_ROUGH_RESPONSE = 0.05  # The relative error of the two-point response that error bars can bear.


@dataclass(frozen=True, repr=False)
class MatrixProduct(Solver):
    """The Gibbs state of a chain or ladder of any length, as a matrix product. It is classical.

    It takes any Hamiltonian of Pauli words, and finds its own order of the wires. Each state is
    computed a second time with other settings. A result that differs there is taken from finer
    states, or is refused. If you set ``cutoff`` or ``max_bond_dim``, it gets a warning instead.

    Args:
        step: The most that β grows in one product of operators. By default it is a quarter of β.
            Each factor is itself computed to the accuracy of ``cutoff``.
        cutoff: The share of the state's squared norm that the truncation of one bond may drop.
            By default it begins at 1e-6.
        max_bond_dim: The largest bond dimension. By default it begins at 128, and a state that is
            far from fitting is refused.

    Example:
        >>> state = vq.MatrixProduct().gibbs(qp.spin.heisenberg("chain", [30]), beta=0.5)
        >>> round(state.energy / 29, 2)
        -1.38
    """

    step: float | None = None
    cutoff: float | None = None
    max_bond_dim: int | None = None

    evolves = True
    reads_rows = reads_any_basis = trains_in_sectors = True

    def __post_init__(self) -> None:
        store = functools.partial(object.__setattr__, self)
        if self.step is not None:
            store("step", checks.number(self.step, "step", positive=True))
        if self.max_bond_dim is not None:
            store("max_bond_dim", checks.integer(self.max_bond_dim, "max_bond_dim"))
        if self.cutoff is not None:
            store("cutoff", checks.number(self.cutoff, "cutoff"))
        if (self.cutoff or 0) >= 1:
            raise ValueError(f"cutoff must be below 1, as in cutoff=1e-6, not {self.cutoff}.")

    def __repr__(self) -> str:
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"MatrixProduct({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    def gibbs(
        self,
        hamiltonian: Any,
        beta: float = 1.0,
        wires: Any = None,
        *,
        particles: Any = None,
        progress: bool | None = None,
    ) -> State:
        """The state exp(-βH) / Z. It also has a ``bond_dim`` and a ``truncation_error``.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the system wires in results, with any idle ones.
            particles: A fixed number of ones, or a dict with one for each group of wires.
            progress: Show a bar. By default a long run shows one in terminals and notebooks.

        Raises:
            SolverError: If the state is too entangled, with a β that can be reached; or if it stays
                outside the table.
            MemoryError: If it would not fit into memory.
            KeyboardInterrupt: After Ctrl-C. Its attribute ``state`` is the warmer state so far.
        """
        betas = [checks.number(beta, "beta")]
        return self.sweep(hamiltonian, betas, wires, particles=particles, progress=progress)[0]

    def sweep(
        self,
        hamiltonian: Any,
        betas: Any,
        wires: Any = None,
        *,
        particles: Any = None,
        progress: bool | None = None,
    ) -> list[State]:
        """The state of :meth:`gibbs` at each β, in their order. The cores share the work."""
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        distinct, places = np.unique(-read_betas(betas), return_inverse=True)  # The coldest first.
        betas, chain = np.abs(distinct).tolist(), ChainHamiltonian.of(terms, coeffs)
        chains = [chain] * len(betas)
        if sector := read_particles(particles, terms, coeffs):
            chains = [chain_at(terms._replace(sector=sector), coeffs, beta) for beta in betas]
            terms = with_shift_words(sector, terms)
        try:
            found = self._states(terms, list(zip(chains, betas, strict=True)), None, progress)
        except Interrupted as interrupt:
            if interrupt.reached:
                state = MatrixProductGibbsState(terms, interrupt.reached, self.accuracy)
                vars(interrupt)["state"] = state
                interrupt.add_note(f"Its attribute state is the state at β = {state.beta:.3g}.")
            raise
        self.warn_if_poor(found.quality())
        return [found.states[place] for place in places]

    @property
    def accuracy(self) -> Accuracy:
        """The settings with their defaults filled in.

        :meta private:
        """
        cutoff = _CUTOFF if self.cutoff is None else self.cutoff
        truncation = Truncation(cutoff, self.max_bond_dim or _MAX_BOND)
        return Accuracy(self.step, truncation, refuses=self.max_bond_dim is None)

    @property
    def _is_promised(self) -> bool:
        return self.cutoff is None and self.max_bond_dim is None

    @property
    def truncates(self) -> bool:
        return True

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> "Purifications":
        problems = [(chain_at(terms, row, beta), beta) for row in coeffs]
        return self._states(terms, problems, directions, False)

    def likelihood(
        self, terms: Terms, coeffs: Array, beta: float, effects: Effects, directions: Array | None
    ) -> Likelihood:
        chain = chain_at(terms, coeffs, beta)

        def solved(accuracy: Accuracy) -> ChainLikelihood:
            return ChainLikelihood(chain, beta, accuracy, effects, directions)

        return RefinedChainLikelihood(solved, self.accuracy, self._is_promised)

    def refine_for(
        self,
        prepared: Prepared,
        quantity: str,
        reading: Callable[[Prepared], Array],
        scale: Scale = PLAIN,
    ) -> None:
        assert isinstance(prepared, Purifications)
        prepared.refine_for(quantity, reading, scale)

    def check_size(self, terms: Terms, directions: Array) -> None:
        rank = ChainHamiltonian.generic(terms, directions).on_sites().rank_at_middle
        if rank > MOST_COUPLINGS and len(terms.wires) > _SHORT and self.max_bond_dim is None:
            raise SizeError(
                f"{rank} independent couplings join the two halves of this model, and a matrix "
                f"product holds about {MOST_COUPLINGS}.",
                "Use a chain or a ladder, or set a max_bond_dim to try anyway.",
            )

    def sensitivity(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: Array,
    ) -> Sensitivity:
        """The slopes come from two correlations, or from differences where those are too rough."""
        prepared = self.prepare(terms, coeffs[None], beta, directions)
        self.warn_if_poor(prepared.quality())
        if wires is not None:
            (means,), (slopes,) = prepared.response(wires)
            return Sensitivity(means, slopes, 1e-3, np.zeros_like(means))
        (result,) = prepared.results
        may_correlate = self.has_curvature(terms) and not terms.sector
        slopes, error = prepared.word_slopes(result) if may_correlate else (None, 1.0)
        if slopes is None or error > _ROUGH_RESPONSE:
            problem = prepared.states[0].accuracy.problem(result.hamiltonian, beta)
            slopes = responses.slopes(
                problem, directions, lambda result: result.term_means[: len(coeffs)]
            )
        else:
            slopes = slopes @ directions.T
        return Sensitivity(result.term_means, slopes, 1e-3, np.zeros(len(coeffs)))

    def reference(self, terms: Terms) -> Self:
        return self

    def guide(self, terms: Terms) -> Solver:
        return Exact() if len(terms.wires) <= _EXACT_IS_QUICKER else self

    def least_probability(self, terms: Terms) -> float:
        return 0.0  # Rare results are checked against further states.

    def has_curvature(self, terms: Terms) -> bool:
        """Many long couplings make the Fisher matrix too dear."""
        covering = np.zeros(len(terms.wires))
        for _, sites in ChainHamiltonian.of(terms, np.ones(len(terms.words))).on_sites().words:
            covering[sites[0] : sites[-1] + 1] += 1
        return bool(covering @ covering <= _MOST_OVERLAPS)

    def warn_if_poor(self, quality: Quality) -> None:
        judge(quality.finding, self._is_promised, quality.state)

    def settings(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int
    ) -> dict[str, Any]:
        return {
            "solver": type(self).__name__,
            **vars(self),
            "cutoff": self.accuracy.truncation.cutoff,
        }

    def _states(
        self,
        terms: Terms,
        pairs: list[tuple[ChainHamiltonian, float]],
        directions: Array | None,
        progress: bool | None,
    ) -> "Purifications":
        """The states, each as fine as the means of H's terms need."""
        own, of_check = self.accuracy, self.accuracy.of_check()
        found = solve([each.problem(*pair) for pair in pairs for each in (own, of_check)], progress)
        states = []
        for result, checked in zip(found[::2], found[1::2], strict=True):
            check = MatrixProductGibbsState(terms, checked, of_check, is_check=True)
            referee = ChainReferee(self._is_promised, check)
            states.append(MatrixProductGibbsState(terms, result, own, referee))
        prepared = Purifications(terms, states, directions)
        for row in range(len(states)):
            prepared.settle(row, TERM_MEANS)
        return prepared


SOLVERS["matrix-product"] = MatrixProduct


# For a state that judges others. Its smaller bond gives up on a lattice sooner.
_OF_A_REFERENCE = Accuracy(None, Truncation(_CUTOFF, _MAX_BOND // 2), refuses=True)


def reference_of_chain(
    terms: Terms, coeffs: Array, beta: float, sector: Sector | None
) -> MatrixProductGibbsState:
    """The Gibbs state, to judge others by."""
    accuracy = _OF_A_REFERENCE
    (found,) = solve([accuracy.problem(ChainHamiltonian.of(terms, coeffs, sector), beta)])
    if found.has_lost_a_phase:
        raise SolverError("The matrix product has lost a phase.")
    return MatrixProductGibbsState(terms, found, accuracy)


class Purifications:
    """Implements ``Prepared``."""

    def __init__(
        self, terms: Terms, states: list[MatrixProductGibbsState], directions: Array | None
    ) -> None:
        self._terms, self.states, self._directions = terms, states, directions
        self._findings = [Finding()] * len(states)
        self._jacobians: dict[tuple[int, ...], Array] = {}

    @property
    def results(self) -> list[Purification]:
        return [state.purification for state in self.states]

    def refine_for(self, quantity: str, reading: Callable[[Prepared], Array], scale: Scale) -> None:
        """As ``Solver.refine_for``."""

        def read(state: MatrixProductGibbsState) -> Estimate[Array]:
            return Estimate(reading(Purifications(self._terms, [state], None))[0])

        for row in range(len(self.states)):
            self.settle(row, Reading(quantity, read, scale=scale.of_rows([row])))

    def settle(self, row: int, reading: Reading) -> None:
        """Replace one state by a finer one, if a result needs that."""
        self.states[row], finding = self.states[row].settled(reading)
        self._findings[row] = Finding.worst([self._findings[row], finding])

    @property
    def log_partition(self) -> Array:
        return np.array([result.log_partition for result in self.results])

    def expval(self, words: tuple[str, ...]) -> Array:
        if words == self._terms.words:
            return np.array([result.term_means for result in self.results])
        short = [without_identities(word) for word in words]
        return np.array([result.readings.means(short) for result in self.results])

    def probs(self, wires: tuple[int, ...]) -> Array:
        require_few(1, wires, max(result.bond for result in self.results))
        return np.array([result.readings.probs(wires) for result in self.results])

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        return np.einsum("bod,bo->bd", self.response(wires).slopes, cotangent)

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        """The response is symmetric, so two states in a field on the words give all of it."""
        assert self._directions is not None
        short = [without_identities(word) for word in words]
        slopes = [
            responses.of_terms(state.purification, state.accuracy, short, row)
            for state, row in zip(self.states, cotangent, strict=True)
        ]
        return np.array(slopes) @ self._directions.T

    def response(self, wires: tuple[int, ...] | None) -> Response:
        if wires is None:
            slopes = [self.word_slopes(result)[0] for result in self.results]
            return Response(self.expval(self._terms.words), np.array(slopes))
        probs, directions = self.probs(wires), self._directions
        assert directions is not None
        if wires not in self._jacobians:
            problems = (
                state.accuracy.problem(state.purification.hamiltonian, state.beta)
                for state in self.states
            )
            self._jacobians[wires] = np.array(
                [
                    responses.slopes(p, directions, lambda result: result.readings.probs(wires))
                    for p in problems
                ]
            )
        return Response(probs, self._jacobians[wires])

    def word_slopes(self, result: Purification) -> tuple[Array, float]:
        """The derivatives of the words' means from two correlations, and their relative error."""
        coeffs = result.hamiltonian.coeffs[None]
        found = linear_response.slopes(
            result.correlations(), self._terms.words, coeffs, result.beta
        )
        (slopes,), (errors,) = found
        return slopes, float(np.linalg.norm(errors) / (np.linalg.norm(slopes) or 1))

    def noise(self) -> Array:
        return np.zeros(len(self.results))

    def quality(self) -> Quality:
        row = max(range(len(self.states)), key=lambda row: self._findings[row].excess)
        missed = tuple(k for k, finding in enumerate(self._findings) if finding.excess > 1)
        best = self.states[row].without_promise() if missed else None
        return Quality(finding=self._findings[row], state=best, missed=missed)

    def state(self) -> State:
        return self.states[0]
