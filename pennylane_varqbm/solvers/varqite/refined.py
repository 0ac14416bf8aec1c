"""A model's states, each on the first rung at which what is read of it is within the table."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...errors import SolverError
from ...operators.effects import Effects
from ..accuracy.findings import Cause, Finding
from ..accuracy.refine import Attempt, refine_each
from ..accuracy.table import PLAIN
from ..base import Likelihood, Prepared, Quality, Response, Scale
from ..prepared import RefinedLikelihood
from ..reference import reference_batch, reference_likelihood
from .batch import EvolvedBatch
from .ladder import Ladder, Rung
from .referee import Extent, cause_of, tolerances_of
from .run import Run
from .run_setup import Cost, Setup
from .state import VariationalState

# It takes some states and their places in the whole batch, and gives a result for each.
Read = Callable[[Any, Array], Any]
Judge = Callable[[EvolvedBatch, Array], Sequence[tuple[Finding, Any]]]
_SIGMAS = 3.0


class RefinedBatch:
    """Implements ``Prepared``. Each row climbs by itself, so no result depends on the others.

    Where a device runs a circuit that may be refined, the kernel sizes it first.

    Args:
        ladder: The solver's rungs.
        coeffs: One row for each state.
        beta: The inverse temperature.
        directions: The rows of coefficients to differentiate along, if any.
        evolved: Gives the run of some rows, if that is not simply a new one.

    Attributes:
        rungs: Where each row stands.
        tolerances: The column of the table that they are held to.
    """

    def __init__(
        self,
        ladder: Ladder[Any],
        coeffs: Array,
        beta: float,
        directions: Array | None,
        evolved: Callable[[Setup], Run] | None = None,
    ) -> None:
        self.ladder, self._coeffs, self._beta = ladder, coeffs, beta
        self.directions, self._evolved = directions, evolved
        self._climbs = ladder.climbs and not ladder.settings.shots
        self._is_sized_apart = self._climbs and ladder.settings.device is not None
        self.tolerances = tolerances_of(ladder.setup(ladder.first))
        self.rungs = [ladder.first] * len(coeffs)
        self._findings = [Finding()] * len(coeffs)
        self._infidelities: list[float] = []
        self._wholes: set[Extent] = set()
        self._parts: dict[tuple[Rung, bool], list[tuple[Array, EvolvedBatch]]] = defaultdict(list)

    @property
    def log_partition(self) -> Array:
        return self.joined(lambda states, _: states.log_partition)

    def probs(self, wires: tuple[int, ...]) -> Array:
        return self.joined(lambda states, _: states.probs(wires))

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        return self.joined(lambda states, rows: states.probs_pullback(wires, cotangent[rows]))

    def expval(self, words: tuple[str, ...]) -> Array:
        return self.joined(lambda states, _: states.expval(words))

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        return self.joined(lambda states, rows: states.expval_pullback(words, cotangent[rows]))

    def response(self, wires: tuple[int, ...] | None) -> Response:
        found = self._each(
            self.rungs, lambda states, _: [*zip(*states.response(wires), strict=True)]
        )
        return Response(*map(np.array, zip(*found, strict=True)))

    def noise(self) -> Array:
        return self.joined(lambda states, _: states.noise())

    def state(self) -> VariationalState:
        settings = self.ladder.settings
        self.refine_whole(Extent.ALL if settings.is_promised or settings.shots else Extent.FIDELITY)
        return self.states_of(0).state()

    def states_of(self, row: int) -> EvolvedBatch:
        """The run that holds one row."""
        return self._each_on(self.rungs[row], [row], lambda states, rows: [states] * len(rows))[0]

    def joined(self, read: Read) -> Array:
        """A result of each row where it stands."""
        return np.asarray(self._each(self.rungs, read))

    def quality(self) -> Quality:
        used = {id(states): states for states in self._each(self.rungs, lambda s, r: [s] * len(r))}
        quality = Quality.worst(states.quality() for states in used.values())
        worst = max(range(len(self.rungs)), key=lambda row: self._findings[row].excess)
        missed = tuple(row for row, finding in enumerate(self._findings) if finding.excess > 1)
        is_shared = self._climbs and len(set(self.rungs)) == 1
        return quality._replace(
            infidelity=max(self._infidelities, default=quality.infidelity),
            finding=self._findings[worst] if missed else quality.finding,
            rung=self.rungs[0].to_numbers() if is_shared else (),
            state=self._state_at(self.rungs[worst], worst).without_promise() if missed else None,
            missed=missed,
        )

    def refine_whole(self, extent: Extent = Extent.ALL) -> None:
        """Climb until each state as a whole is within the table, or has the requested fidelity."""
        settings = self.ladder.settings
        if self._climbs and not settings.is_promised:
            extent = Extent.FIDELITY
        if self._wholes & {Extent.ALL, extent}:
            return
        self._wholes.add(extent)
        if extent is Extent.ALL and self.rungs == [self.ladder.first] * len(self.rungs):
            self.rungs = [self.ladder.start_of_whole(self._beta * row) for row in self._coeffs]

        def judge(states: EvolvedBatch, rows: Array) -> list[tuple[Finding, float]]:
            return [states.run.state(place).judged(extent) for place in range(len(rows))]

        best = self._climbed(judge, True)
        for row, (rung, finding, infidelity) in enumerate(best):
            if finding.quantity == "heat_capacity" and finding.excess > 1:
                finding = self._state_at(rung, row).judged(Extent.ALL_BUT_HEAT)[0]
                best[row] = Attempt(rung, finding, infidelity)
        self._infidelities = [each.result for each in self._moved(best)]
        if self._is_sized_apart:
            self._note_noise()

    def refine_for(
        self,
        quantity: str,
        read: Read,
        scale: Scale = PLAIN,
        wanted: Callable[[Prepared], Array] | None = None,
    ) -> None:
        """As ``Solver.refine_for``. ``wanted`` reads the reference, if ``read`` cannot."""
        settings = self.ladder.settings
        if settings.infidelity and self._climbs:
            self.refine_whole(Extent.FIDELITY)
        if settings.shots or self.reference is None:  # Only the state as a whole can be judged.
            is_quick = self._climbs and settings.is_training
            return self.refine_whole(Extent.FIDELITY if is_quick else Extent.ALL)
        if not self.tolerances.covers(quantity):
            return None
        everyone = np.arange(len(self.rungs))
        exact = wanted(self.reference) if wanted else read(self.reference, everyone)

        def judge(states: EvolvedBatch, rows: Array) -> list[tuple[Finding, Any]]:
            is_plain = states.run.setup.provenance.device is None
            if (ideal := states if is_plain else states.without_noise()) is None:
                return [(Finding(), None)] * len(rows)
            found = self._compared(
                quantity, read(ideal, rows), exact[rows], scale.of_rows(rows), states
            )
            return [(finding, None) for finding in found]

        self._moved(self._climbed(judge, settings.is_promised))
        self._note_noise()
        return None

    def checked_gradient(
        self, read: Read, size: Array, wanted: Callable[[Prepared], Array] | None = None
    ) -> tuple[Array, Quality]:
        """The gradient that ``read`` gives, from as deep a rung as it needs, and its quality.

        The rows stay where they stand, so that no value depends on the gradients that were taken.
        """
        ladder = self.ladder
        if (
            ladder.settings.is_training
            or not self.tolerances.covers("gradient")
            or not self.reference
        ):
            return self.joined(read), Quality()
        everyone = np.arange(len(self.rungs))
        units = self.units
        exact = (wanted(self.reference) if wanted else read(self.reference, everyone)) / units

        def judge(states: EvolvedBatch, rows: Array) -> list[tuple[Finding, Array]]:
            gradient, scale = read(states, rows), Scale(size[rows])
            findings = self._compared("gradient", gradient / units, exact[rows], scale, states)
            scatter = _SIGMAS * size[rows] * np.sqrt(len(units) * states.noise())
            return [
                (finding._replace(allowed=finding.allowed + slack), row)
                for finding, slack, row in zip(findings, scatter, gradient, strict=True)
            ]

        best = self._climbed(judge, ladder.settings.is_promised)
        worst = max(everyone.tolist(), key=lambda row: best[row].finding.excess)
        quality = Quality(finding=best[worst].finding)
        if quality.finding.excess > 1:
            quality = quality._replace(
                state=self._state_at(best[worst].rung, worst).without_promise()
            )
        if self._is_sized_apart:
            return np.asarray(self._each([each.rung for each in best], read)), quality
        return np.array([each.result for each in best]), quality

    @functools.cached_property
    def units(self) -> Array:
        """How far each direction moves βH, which is the unit that a gradient is judged in."""
        assert self.directions is not None
        sizes = self._beta * np.abs(self.directions).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @functools.cached_property
    def reference(self) -> Prepared | None:
        """The Gibbs states, if a classical solver holds them."""
        setup = self.ladder.setup(self.ladder.first, is_classical=self._is_sized_apart)
        needs = setup.backend.evolver.holds_state, self.ladder.settings.reads_rows
        return reference_batch(self.ladder.terms, self._coeffs, self._beta, self.directions, *needs)

    def _note_noise(self) -> None:
        """Where a device's noise has moved an evolution, that is the finding of its row."""
        if self.ladder.setup(self.ladder.first).backend.evolver.noisy:
            judged = self._each(
                self.rungs,
                lambda states, rows: [
                    states.run.state(k).judged(Extent.FIDELITY) for k in range(len(rows))
                ],
            )
            for row, (finding, _) in enumerate(judged):
                if finding.cause is Cause.NOISE:
                    self._findings[row] = finding

    def _compared(
        self, quantity: str, found: Array, wanted: Array, scale: Scale, states: EvolvedBatch
    ) -> list[Finding]:
        setup, tolerances, findings = states.run.setup, self.tolerances, []
        if is_rough := quantity == "gradient" and setup.gradient == "thermofield":
            tolerances = tolerances._replace(
                infidelity=None
            )  # No circuit makes that formula exact.
        errors, limits = tolerances.compared(quantity, found, wanted, scale)
        for place, (error, allowed) in enumerate(
            zip(errors.tolist(), limits.tolist(), strict=True)
        ):
            cause = Cause.THERMOFIELD if is_rough else Cause.CIRCUIT
            if error > allowed and not is_rough:
                cause = cause_of(setup, states.run.state(place).trajectory, error)
            findings.append(
                Finding(quantity, error, allowed, cause, self._beta, self.tolerances.wires)
            )
        return findings

    def _climbed(self, judge: Judge, may_climb: bool) -> list[Attempt[Rung]]:
        def attempt(rung: Rung, rows: list[int]) -> Sequence[tuple[Finding, Any]]:
            return self._each_on(rung, rows, judge, self._is_sized_apart)

        finer = self.ladder.finer if self._climbs and may_climb else lambda _: None
        return refine_each(self.rungs, attempt, finer)

    def _moved(self, best: list[Attempt[Rung]]) -> list[Attempt[Rung]]:
        self.rungs = [each.rung for each in best]
        pairs = zip(self._findings, best, strict=True)
        self._findings = [Finding.worst([before, each.finding]) for before, each in pairs]
        return best

    def _state_at(self, rung: Rung, row: int) -> VariationalState:
        def read(states: EvolvedBatch, rows: Array) -> list[Any]:
            return [functools.partial(states.run.state, place) for place in range(len(rows))]

        return self._each_on(rung, [row], read, self._is_sized_apart)[0]()

    def _each(self, rungs: list[Rung], read: Read) -> Sequence[Any]:
        """A result of each row on its rung, from the solver's own backend."""
        if len(set(rungs)) == 1:
            return self._each_on(rungs[0], list(range(len(rungs))), read)
        found: dict[int, Any] = {}
        for rung in dict.fromkeys(rungs):
            rows = [row for row, own in enumerate(rungs) if own == rung]
            found.update(zip(rows, self._each_on(rung, rows, read), strict=True))
        return [found[row] for row in range(len(rungs))]

    def _each_on(
        self, rung: Rung, rows: list[int], read: Read, is_classical: bool = False
    ) -> Sequence[Any]:
        """A result of some rows on one rung. Those that are not yet there are evolved."""
        parts, asked = self._parts[rung, is_classical], set(rows)
        if missing := sorted(asked.difference(*(held.tolist() for held, _ in parts))):
            try:
                parts.append((np.array(missing), self._evolve(rung, missing, is_classical)))
            except SolverError as error:
                error.rows = error.rows and [rows.index(missing[place]) for place in error.rows]
                raise
        found: dict[int, Any] = {}
        for held, states in parts:
            if held.tolist() == rows:
                return read(states, held)
            if not asked.isdisjoint(held.tolist()):
                found.update(zip(held.tolist(), read(states, held), strict=True))
        return [found[row] for row in rows]

    def _evolve(self, rung: Rung, rows: list[int], is_classical: bool) -> EvolvedBatch:
        ladder, time = self.ladder, self._beta / 2
        setup, is_deeper = ladder.setup(rung, is_classical), rung != ladder.first
        if is_deeper and not is_classical:  # The caller has priced only the first rung.
            ladder.settings.check_budget(Cost(setup, time, len(rows)).evolution)
        if self._evolved:
            return EvolvedBatch(self._evolved(setup))
        title = f"Refining, {setup.layout.initial.size:,} parameters"
        show = None if is_deeper and not ladder.settings.is_training else False
        coeffs = self._coeffs[rows]
        return EvolvedBatch(
            Run(VariationalState, setup, coeffs, time, self.directions, None, title, show)
        )


class RefinedCircuitLikelihood(RefinedLikelihood):
    """The likelihood in a :class:`RefinedBatch` of one.

    Args:
        batch: The state.
        effects: The rows.
        in_states: Gives their likelihood in the states of one run.
        judge: Passes the verdict on the quality of a gradient.
    """

    def __init__(
        self,
        batch: RefinedBatch,
        effects: Effects,
        in_states: Callable[[EvolvedBatch], Likelihood],
        judge: Callable[[Quality], None],
    ) -> None:
        self._batch, self._in_states, self._judge = batch, functools.cache(in_states), judge
        super().__init__(self._in_states(batch.states_of(0)))

    def refine_for(self, quantity: str, reading: Callable[[Likelihood], Array]) -> None:
        def read(states: EvolvedBatch, _: Array) -> Array:
            return np.array([reading(self._in_states(states))])

        self._batch.refine_for(quantity, read, wanted=lambda _: np.array([reading(self._exact)]))
        self.move_to(self._in_states(self._batch.states_of(0)))

    def checked_pullback(self, cotangent: Array) -> Array:
        (gradient,), quality = self._batch.checked_gradient(
            lambda states, _: self._in_states(states).pullback(cotangent)[None],
            np.abs(cotangent).sum()[None],
            lambda _: self._exact.pullback(cotangent)[None],
        )
        self._judge(quality)
        return gradient

    def quality(self) -> Quality:
        return self._batch.quality()

    @functools.cached_property
    def _exact(self) -> Likelihood:
        assert self._batch.reference
        return reference_likelihood(self._batch.reference, self._here, self._batch.directions)
