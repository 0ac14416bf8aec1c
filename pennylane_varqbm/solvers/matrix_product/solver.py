"""The public solver."""

import functools
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import AccuracyWarning, SizeError, SolverError, warn
from ...operators.effects import Effects
from ...operators.hamiltonian import read_hamiltonian
from ...operators.sector import Sector
from ...operators.terms import Terms, without_identities
from ...tensors.operators import Truncation
from ...tensors.readings import require_few
from .. import linear_response
from ..base import SOLVERS, Likelihood, Quality, Response, Sensitivity, Solver, read_betas
from ..exact import Exact
from ..prepared import DOUBTFUL_ROW
from ..state import State
from ..trust import warn_if_seldom_kept
from . import responses
from .likelihood import ChainLikelihood
from .potentials import with_potentials
from .problems import Accuracy, Interrupted, solve
from .purification import ChainHamiltonian, Purification
from .state import CURE, DOUBTFUL, MatrixProductGibbsState

_MAX_BOND = 128
_SELDOM = 100  # A part of the state that is fewer cutoffs in weight is spoilt by truncation.
MOST_COUPLINGS = 6  # Between the halves of a model, as in a Heisenberg ladder.
_SHORT = 12  # A model of so few wires may have any couplings.
_EXACT_IS_QUICKER = 8  # Wires.
_MOST_OVERLAPS = 100_000  # Pairs of words that share a site. Each is contracted on its own.
_ROUGH_RESPONSE = 0.05  # The relative error of the two-point response that error bars can bear.


@dataclass(frozen=True, repr=False)
class MatrixProduct(Solver):
    """The Gibbs state of a chain or ladder of any length, as a matrix product. It is classical.

    It takes any Hamiltonian of Pauli words, and finds its own order of the wires. Each state is
    computed a second time with other settings, and a result that differs there gets a warning.

    Args:
        step: The most that β grows in one product of operators. By default it is a quarter of β.
            Each factor is itself computed to the accuracy of ``cutoff``.
        cutoff: The share of the state's squared norm that the truncation of one bond may drop.
        max_bond_dim: The largest bond dimension. By default it is 128, and a state that does not
            fit is refused. If you set it, such a state comes with warnings instead.

    Example:
        >>> state = vq.MatrixProduct().gibbs(qp.spin.heisenberg("chain", [30]), beta=0.5)
        >>> round(state.energy / 29, 2)
        -1.38
    """

    step: float | None = None
    cutoff: float = 1e-6
    max_bond_dim: int | None = None

    evolves = True
    reads_rows = reads_any_basis = True

    def __post_init__(self) -> None:
        store = functools.partial(object.__setattr__, self)
        if self.step is not None:
            store("step", checks.number(self.step, "step", positive=True))
        if self.max_bond_dim is not None:
            store("max_bond_dim", checks.integer(self.max_bond_dim, "max_bond_dim"))
        store("cutoff", checks.number(self.cutoff, "cutoff"))
        if self.cutoff >= 1:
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
            SolverError: If the state is too entangled. The message names a β that can be reached.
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
        if sector := Sector.of(particles, terms, coeffs):
            sectors = [with_potentials(sector, terms, coeffs, beta) for beta in betas]
            shifted = [each.shifted(terms, coeffs) for each in sectors]
            chains = [
                ChainHamiltonian.of(*h, each) for h, each in zip(shifted, sectors, strict=True)
            ]
            terms = shifted[0][0]
        try:
            states = self._states(terms, list(zip(chains, betas, strict=True)), progress)
        except Interrupted as interrupt:
            if interrupt.reached:
                state = MatrixProductGibbsState(terms, interrupt.reached, self.accuracy, None)
                vars(interrupt)["state"] = state
                interrupt.add_note(f"Its attribute state is the state at β = {state.beta:.3g}.")
            raise
        self.warn_if_poor(Quality(truncation=max(state.truncation_error for state in states)))
        if sector:
            warn_if_seldom_kept(min(state.acceptance for state in states), _SELDOM * self.cutoff)
        return [states[place] for place in places]

    @property
    def accuracy(self) -> Accuracy:
        """The settings with their defaults filled in.

        :meta private:
        """
        truncation = Truncation(self.cutoff, self.max_bond_dim or _MAX_BOND)
        return Accuracy(self.step, truncation, refuses=self.max_bond_dim is None)

    @property
    def truncates(self) -> bool:
        return True

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> "Purifications":
        problems = [(ChainHamiltonian.of(terms, row), beta) for row in coeffs]
        return Purifications(terms, self._states(terms, problems, False), self.accuracy, directions)

    def likelihood(
        self, terms: Terms, coeffs: Array, beta: float, effects: Effects, directions: Array | None
    ) -> Likelihood:
        return ChainLikelihood(
            ChainHamiltonian.of(terms, coeffs), beta, self.accuracy, effects, directions
        )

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
        slopes, error = prepared.word_slopes(result) if self.has_curvature(terms) else (None, 1.0)
        if slopes is None or error > _ROUGH_RESPONSE:
            problem = self.accuracy.problem(result.hamiltonian, beta)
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
        return self.cutoff

    def has_curvature(self, terms: Terms) -> bool:
        """Many long couplings make the Fisher matrix too dear."""
        covering = np.zeros(len(terms.wires))
        for _, sites in ChainHamiltonian.of(terms, np.ones(len(terms.words))).on_sites().words:
            covering[sites[0] : sites[-1] + 1] += 1
        return bool(covering @ covering <= _MOST_OVERLAPS)

    def warn_if_poor(self, quality: Quality) -> None:
        if quality.truncation > DOUBTFUL:
            warn(
                f"Step and truncation move the mean of a term by about {quality.truncation:.1g}. "
                + CURE,
                AccuracyWarning,
            )
        if quality.row_error > DOUBTFUL_ROW:
            warn(
                "Some rows are so unlikely that truncation moves their ln p, by about "
                f"{quality.row_error:.1g}. {CURE} If bits may be misread, say so in readout.",
                AccuracyWarning,
            )
        if quality.gradient_error:
            warn(
                "βθ is so large that the gradient of the likelihood may be far off, since its "
                "integral has too few nodes. Use a lower β or smaller θ, or vq.Exact().",
                AccuracyWarning,
            )

    def settings(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int
    ) -> dict[str, Any]:
        return {"solver": type(self).__name__, **vars(self)}

    def _states(
        self, terms: Terms, pairs: list[tuple[ChainHamiltonian, float]], progress: bool | None
    ) -> list[MatrixProductGibbsState]:
        both = self.accuracy, self.accuracy.of_check()
        found = solve([accuracy.problem(*pair) for pair in pairs for accuracy in both], progress)
        return [
            MatrixProductGibbsState(terms, result, self.accuracy, check)
            for result, check in zip(found[::2], found[1::2], strict=True)
        ]


SOLVERS["matrix-product"] = MatrixProduct


def reference_of_chain(terms: Terms, coeffs: Array, sector: Sector | None = None) -> State:
    """exp(-H) / Z, to judge others by. Its smaller bond gives up on a lattice sooner."""
    accuracy = Accuracy(None, Truncation(cutoff=1e-6, max_bond=_MAX_BOND // 2), refuses=True)
    (found,) = solve([accuracy.problem(ChainHamiltonian.of(terms, coeffs, sector), 1.0)])
    if found.has_lost_a_phase:
        raise SolverError("The matrix product has lost a phase.")
    return MatrixProductGibbsState(terms, found, accuracy, None, warns=False)


class Purifications:
    """Implements ``Prepared``."""

    def __init__(
        self,
        terms: Terms,
        states: list[MatrixProductGibbsState],
        accuracy: Accuracy,
        directions: Array | None,
    ) -> None:
        self._terms, self._states, self._accuracy = terms, states, accuracy
        self._directions, self.results = directions, [state.purification for state in states]
        self._jacobians: dict[tuple[int, ...], Array] = {}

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
        pairs = zip(self.results, cotangent, strict=True)
        slopes = [responses.of_terms(result, self._accuracy, short, row) for result, row in pairs]
        return np.array(slopes) @ self._directions.T

    def response(self, wires: tuple[int, ...] | None) -> Response:
        if wires is None:
            slopes = [self.word_slopes(result)[0] for result in self.results]
            return Response(self.expval(self._terms.words), np.array(slopes))
        probs, directions = self.probs(wires), self._directions
        assert directions is not None
        if wires not in self._jacobians:
            problems = (
                self._accuracy.problem(result.hamiltonian, result.beta) for result in self.results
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
        return Quality(truncation=max(state.truncation_error for state in self._states))

    def state(self) -> State:
        return self._states[0]
