"""Judge results by their scatter, and add levels or random vectors until they are in the table."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ...operators.estimates import Estimate
from ..accuracy.cures import cure_of_lanczos
from ..accuracy.findings import Cause, Finding
from ..accuracy.readings import Reading, Referee
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import CURVES, Column, Tolerances
from ..accuracy.verdict import enforce
from .space import COLUMNS, Space
from .trace import Effort, Trace

Judge = Callable[[Any], tuple[Finding, Any]]
_SIGMAS, _REDRAWS = 3.0, 64
# While the limit of work allows, it refines to this share of a limit. A sweep has many results, and
# the scatter of a few vectors is itself uncertain.
_AIM = 0.5
_MOST_GROWTH = 8  # Of the random vectors in one attempt. The earlier ones are kept.
_WHOLE = 256  # So few states are summed without chance.
_FIRST_LEVELS, _MOST_LEVELS = 32, 256
_LEVEL_COST = 6  # In random vectors.
MOST_SAMPLES, _MOST_ENTRIES = 1 << 14, 1 << 32  # Of random vectors, and of all their entries.
_PRECISION = 1e-4  # What the recurrence and its rounding leave, as a share of a reading's size.


def first_effort(space: Space, samples: int | None) -> Effort:
    """One block of random vectors, or as many as the user has named."""
    return _or_whole(Effort(0, samples or COLUMNS), space, max(_WHOLE, samples or 0))


def _or_whole(effort: Effort, space: Space, affordable: int) -> Effort:
    """The whole basis in place of an effort that is no cheaper."""
    return Effort(space.size, 0) if space.size <= affordable else effort


def finding_of(state: Any, reading: Reading) -> tuple[Finding, Estimate[Any]]:
    """A result with three of its standard errors, and any known error of rounding."""
    found, wires = reading.read(state), len(state.wires)
    value, tolerances = np.array([found.value]), Tolerances(Column.STATE_VECTORS, wires)
    if reading.quantity == "distribution" and found.redraw:
        rng = np.random.default_rng(0)
        redrawn = np.array([found.redraw(rng) for _ in range(_REDRAWS)]).reshape(_REDRAWS, -1)
        entropies, (allowed, *_) = tolerances.compared(
            "distribution", redrawn, np.broadcast_to(value.ravel(), redrawn.shape)
        )
        error, cause = entropies.mean() + _SIGMAS * entropies.std(), Cause.RANDOM_VECTORS
    else:
        scatter = _SIGMAS * found.stderr(_REDRAWS)
        (error,), (allowed,) = tolerances.compared(
            reading.quantity, value + scatter + found.truncation, value, reading.scale
        )
        cause = Cause.ROUNDING if found.truncation > np.max(scatter) else Cause.RANDOM_VECTORS
    return Finding(reading.quantity, error, allowed, cause, state.beta, wires), found


class LanczosReferee(Referee):
    """Finds the finer states of one sweep.

    Args:
        trace: What they share.
        is_promised: Whether the user has left the number of random vectors open.
    """

    def __init__(self, trace: Trace, is_promised: bool) -> None:
        self._trace, self.is_promised = trace, is_promised

    def read(self, state: Any, reading: Reading) -> Estimate[Any]:
        return self.accepted(state, lambda each: finding_of(each, reading))[1]

    def error(self, state: Any, reading: Reading) -> float:
        found = self.settled(state, lambda each: finding_of(each, reading)).result[1]
        size = 1.0 if reading.quantity in CURVES else reading.size
        return float(np.max(found.stderr()) + found.truncation + _PRECISION * size)

    def accepted(self, state: Any, judge: Judge) -> tuple[Any, Any]:
        """The result of :meth:`settled`, after the verdict on it."""
        best = self.settled(state, judge)
        self.enforce(best.finding, best.result[0])
        return best.result

    def enforce(self, finding: Finding, best: Any) -> None:
        """Warn of a finding outside the table, or refuse it."""
        if finding.excess > 1:
            cure = cure_of_lanczos(finding, self.is_promised)
            enforce(finding, lambda _: cure, self.is_promised, best.without_promise())

    def settled(self, state: Any, judge: Judge) -> Attempt[Effort]:
        """The first attempt within the table, or the best. Its result is a state and a value."""

        def attempt(effort: Effort) -> tuple[Finding, Any]:
            finding, found = judge(finer := state.with_effort(effort))
            return finding, (finer, found)

        return refine(state.effort, attempt, self.finer)

    def finer(self, attempts: list[Attempt[Effort]]) -> Effort | None:
        """More levels while the noise rests on few states, and otherwise more random vectors."""
        (effort, finding, _), space = attempts[-1], self._trace.space
        if attempts[-1].has_failed or finding.excess <= _AIM or not effort.samples:
            return None
        if finding.cause is not Cause.RANDOM_VECTORS:
            return None
        # A relative entropy falls as the number of vectors, and all else as its root.
        growth = 1.2 * (finding.excess / _AIM) ** (1 if finding.quantity == "distribution" else 2)
        levels = max(_FIRST_LEVELS, 2 * effort.levels)
        are_cheaper = (growth - 1) * effort.samples > _LEVEL_COST * levels
        are_wanted = are_cheaper or not (effort.levels and self.is_promised)
        is_possible = levels <= _MOST_LEVELS and self._trace.has_room_for(levels + effort.levels)
        if are_wanted and is_possible and self._noisy_states(effort, finding.beta) < 2 * levels:
            following = effort._replace(levels=levels)
        elif self.is_promised:
            wanted = COLUMNS * math.ceil(min(growth, _MOST_GROWTH) * effort.samples / COLUMNS)
            most = max(COLUMNS, min(MOST_SAMPLES, _MOST_ENTRIES // space.rows))
            following = effort._replace(samples=min(wanted, most))
        else:
            return None
        if following == effort:
            return None
        return _or_whole(following, space, _LEVEL_COST * following.levels + following.samples)

    def _noisy_states(self, effort: Effort, beta: float) -> float:
        """How many states the noise rests on. Each adds its squared weight: Z(2β)² / Z(4β)."""
        self._trace.prepare(effort, beta)
        once, twice = (
            logsumexp(self._trace.rough_members(effort, each).log_weights[effort.levels :])
            for each in (2 * beta, 4 * beta)
        )
        return math.exp(min(2 * once - twice, 600)) / effort.samples
