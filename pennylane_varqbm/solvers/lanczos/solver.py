"""The public solver, and the states that it hands to a model."""

# ruff: noqa: SLF001

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.conservation import read_particles
from ...operators.estimates import Estimate
from ...operators.hamiltonian import read_hamiltonian
from ...operators.terms import Terms
from .. import linear_response
from ..accuracy.findings import Finding
from ..accuracy.readings import Reading
from ..accuracy.refine import refine_each
from ..accuracy.table import PLAIN
from ..base import SOLVERS, Prepared, Quality, Response, Scale, Sensitivity, Solver, read_betas
from ..state import State
from .referee import MOST_SAMPLES, LanczosReferee, finding_of, first_effort
from .space import COLUMNS
from .state import LanczosState
from .trace import Effort, Trace

_OF_A_STATE = ("energy", "log_partition", "entropy", "heat_capacity")
_STEP = 0.01  # In βH, for a difference of means.
_NO_ROWS = (
    "vq.Lanczos() gives no likelihood of rows, since random vectors would bias it. Fit "
    "vq.Snapshots(bits, bases).moments(terms) instead, or use vq.Exact() for up to 14 wires, or "
    "vq.MatrixProduct() for a chain."
)


@dataclass(frozen=True, repr=False)
class Lanczos(Solver):
    """The Gibbs state of any Hamiltonian on up to about 24 wires. It is classical.

    It sums the lowest levels, and samples the rest of the trace with random vectors. It adds either
    kind until three standard errors of each result are within :doc:`the table </accuracy>`, or
    else raises a :class:`SolverError`.

    Args:
        samples: A fixed number of random vectors, from 8 to 16,384. A result outside the table then
            gets a warning.
        seed: It decides the vectors, and so the result, on any number of threads.

    Example:
        >>> H = qp.spin.heisenberg("square", [3, 4]) / 4
        >>> round(vq.Lanczos().gibbs(H, beta=2.0).energy, 1)
        -5.6
    """

    samples: int | None = None
    seed: int = 0

    evolves = trains_in_sectors = True

    def __post_init__(self) -> None:
        store = functools.partial(object.__setattr__, self)
        store("seed", checks.integer(self.seed, "seed", minimum=0))
        if self.samples is not None:
            store("samples", checks.integer(self.samples, "samples", minimum=8))
        if (self.samples or 0) > MOST_SAMPLES:
            raise ValueError(f"samples must be at most {MOST_SAMPLES:,}. Average several seeds.")

    def __repr__(self) -> str:
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"Lanczos({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    def gibbs(
        self,
        hamiltonian: Any,
        beta: float = 1.0,
        wires: Any = None,
        *,
        particles: Any = None,
        progress: bool | None = None,
    ) -> State:
        """The state exp(-βH) / Z. It also has the numbers of its ``levels`` and its ``samples``.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the system wires, with any idle ones.
            particles: A fixed number of ones, or a dict with one for each group of wires.
            progress: Show a bar. By default a long run shows one in terminals and notebooks.

        Raises:
            SolverError: If it stays outside the table. Its attribute ``state`` is the best state.
            MemoryError: If it would not fit into memory.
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
        """The state of :meth:`gibbs` at each β, in their order. They share their vectors."""
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        distinct, places = np.unique(-read_betas(betas), return_inverse=True)  # The coldest first.
        distinct = np.abs(distinct)
        terms = terms._replace(sector=read_particles(particles, terms, coeffs))
        trace = Trace(terms, coeffs, self.seed, float(distinct[0]), progress)
        states, findings = self._refined(trace, distinct)
        for state, finding in zip(states, findings, strict=True):
            state._referee.enforce(finding, state)
        return [states[place] for place in places]

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> "CooledBatch":
        states = []
        for row in coeffs:
            trace = Trace(terms, row, self.seed, beta)
            effort = first_effort(trace.space, self.samples)
            states.append(LanczosState(trace, beta, effort, self.samples is None))
        return CooledBatch(states, directions)

    def refine_for(
        self,
        prepared: Prepared,
        quantity: str,
        reading: Callable[[Prepared], Array],
        scale: Scale = PLAIN,
    ) -> None:
        def read(state: LanczosState) -> Estimate[Array]:
            def of(each: LanczosState) -> Array:
                return reading(CooledBatch([each], None))[0]

            return Estimate(of(state), lambda rng: of(state.resampled(rng)))

        assert isinstance(prepared, CooledBatch)
        for row in range(len(prepared.states)):
            prepared.settle(row, Reading(quantity, read, scale=scale.of_rows([row])))

    def check_size(self, terms: Terms, directions: Array) -> None:
        """Only a likelihood asks for this."""
        raise ValueError(_NO_ROWS)

    @property
    def reads_any_basis(self) -> bool:
        return True  # So that no other reason is given for refusing shots.

    def sensitivity(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: Array,
    ) -> Sensitivity:
        """The slopes are differences, in which the noise of the vectors cancels."""
        if wires is not None:
            raise ValueError(_NO_ROWS)
        prepared = self.prepare(terms, coeffs[None], beta)
        self.refine_for(prepared, "mean", lambda states: states.expval(terms.words))
        self.warn_if_poor(prepared.quality())
        (state,) = prepared.states
        found, rng = state._expval(terms.words), np.random.default_rng(0)
        slopes = [_slopes(state, terms.words, direction, False) for direction in directions]
        redrawn = [found.redraw(rng) if found.redraw else found.value for _ in range(300)]
        scatter = np.atleast_2d(np.cov(np.transpose(redrawn)))
        return Sensitivity(found.value, np.transpose(slopes), 1e-3, 0 * found.value, scatter)

    def has_curvature(self, terms: Terms) -> bool:
        return True

    def most_states(self, terms: Terms) -> int:
        return max(1, (1 << 18) >> len(terms.wires))

    def warn_if_poor(self, quality: Quality) -> None:
        if quality.state:
            quality.state._referee.enforce(quality.finding, quality.state)

    def settings(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int
    ) -> dict[str, Any]:
        return {"solver": type(self).__name__, "samples": self.samples}

    def _refined(self, trace: Trace, betas: Array) -> tuple[list[LanczosState], list[Finding]]:
        """Each state with as many vectors as its thermodynamics need, and its worst finding."""
        referee = LanczosReferee(trace, self.samples is None)

        def attempt(effort: Effort, rows: list[int]) -> Sequence[tuple[Finding, LanczosState]]:
            trace.prepare(effort, betas[rows].max())
            states = [
                LanczosState(trace, float(betas[k]), effort, referee.is_promised) for k in rows
            ]
            return [(_worst_finding(state), state) for state in states]

        starts = [first_effort(trace.space, self.samples)] * len(betas)
        best = refine_each(starts, attempt, referee.finer)
        return [each.result for each in best], [each.finding for each in best]


SOLVERS["lanczos"] = Lanczos


def reference_of_lattice(terms: Terms, coeffs: Array, beta: float) -> LanczosState:
    """The Gibbs state, to judge others by."""
    (state,), (finding,) = Lanczos()._refined(Trace(terms, coeffs, 0, beta), np.array([beta]))
    state._referee.enforce(finding, state)
    return state


def _worst_finding(state: LanczosState) -> Finding:
    return Finding.worst(finding_of(state, state._reading_of(name))[0] for name in _OF_A_STATE)


def _slopes(state: LanczosState, words: tuple[str, ...], coeffs: Array, is_central: bool) -> Array:
    """The derivative of the mean of each word of H, as a sum of words is added to it."""
    own = state._terms.words
    if not (size := state.beta * np.linalg.norm(coeffs)):
        return np.zeros(len(own))
    above = state.in_field(words, _STEP / size * coeffs)
    below = state.in_field(words, -_STEP / size * coeffs) if is_central else state
    return (above.means(own) - below.means(own)) * size / (_STEP * (1 + is_central))


class CooledBatch:
    """Implements ``Prepared``."""

    def __init__(self, states: list[LanczosState], directions: Array | None) -> None:
        self.states, self._directions = states, directions
        self._findings = [Finding()] * len(states)

    def settle(self, row: int, reading: Reading) -> None:
        """Replace one state by a finer one, if a result needs that."""
        state = self.states[row]
        best = state._referee.settled(state, lambda each: finding_of(each, reading))
        self.states[row] = best.result[0]
        self._findings[row] = Finding.worst([self._findings[row], best.finding])

    @property
    def log_partition(self) -> Array:
        return np.array([state._log_partition() for state in self.states])

    def expval(self, words: tuple[str, ...]) -> Array:
        return np.array([state.means(words) for state in self.states])

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        """The response is symmetric, so two states in a field on the words give all of it."""
        assert self._directions is not None
        pairs = zip(self.states, cotangent, strict=True)
        return np.array([_slopes(s, words, row, True) for s, row in pairs]) @ self._directions.T

    def probs(self, wires: tuple[int, ...]) -> Array:
        return np.array([state._probs(wires).value for state in self.states])

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        raise ValueError(
            "vq.Lanczos() gives no gradient of a distribution. Use model.expval of its Pauli "
            "words, or vq.Exact()."
        )

    def response(self, wires: tuple[int, ...] | None) -> Response:
        """The slopes only size a step, so one block of random vectors is enough for them."""
        if wires is not None:
            raise ValueError(_NO_ROWS)
        words, slopes = self.states[0]._terms.words, []
        for state in self.states:
            rough = state.with_effort(Effort(state.levels, min(state.samples, COLUMNS)))
            slopes.append(linear_response.from_means(rough.means, words, state._coeffs, state.beta))
        return Response(self.expval(words), np.array(slopes))

    def noise(self) -> Array:
        return np.zeros(len(self.states))  # One seed gives one result.

    def quality(self) -> Quality:
        row = max(range(len(self.states)), key=lambda row: self._findings[row].excess)
        missed = tuple(k for k, finding in enumerate(self._findings) if finding.excess > 1)
        best = self.states[row] if missed else None
        return Quality(finding=self._findings[row], state=best, missed=missed)

    def state(self) -> State:
        for name in _OF_A_STATE:
            self.settle(0, self.states[0]._reading_of(name))
        return self.states[0]
