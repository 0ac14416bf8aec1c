"""The evolution loop. It runs a batch of problems, each with step sizes of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._checkpoints.journal import Journal
from ..._runtime import interrupts
from ..._runtime.checks import Array
from ...backends.base import System
from ...errors import SolverError
from ..integrators import SAME_TIME, Stepping, Tableau
from .mclachlan import Flow, Stage

# The columns of a point's readings.
ENERGY, SLOPE, RESIDUAL, SPEED, ERROR, SPREAD = range(6)
# Step errors are distances between states. A little of the distance between parameters is added,
# because directions that leave the state alone now may not do so one step later.
_PARAMETER_WEIGHT = 1e-4


class Point(NamedTuple):
    """Where a batch stands after a step."""

    params: Array
    velocity: Array
    readings: Array

    def take(self, rows: Array) -> "Point":
        return Point(*(array[rows] for array in self))


class Step(NamedTuple):
    """A step that some rows of the batch took."""

    rows: Array
    size: Array
    last: Array
    point: Point
    stages: list[Stage]  # All after the first; the final one is at ``point``.


class Evolution(NamedTuple):
    """A finished run. ``steps[0]`` has size zero and holds the start.

    ``rests`` is the time that was left when each row stopped moving.
    """

    flow: Flow
    tableau: Tableau
    coeffs: Array
    params: Array
    steps: list[Step]
    rests: Array

    def final_readings(self, row: int) -> Array:
        step = next(step for step in reversed(self.steps) if row in step.rows)
        return step.point.readings[step.rows == row][0]

    def until(self, time: float) -> "Evolution":
        """A batch of one, as it stood at one of its stops."""
        ends = np.cumsum([step.size[0] for step in self.steps])
        count = np.searchsorted(ends, time + SAME_TIME * ends[-1], "right")
        rest = time - ends[-1] if count == len(ends) and self.rests[0] else 0.0
        steps, rests = self.steps[:count], np.array([max(rest, 0.0)])
        return self._replace(params=steps[-1].point.params, steps=steps, rests=rests)


def evolve(
    flow: Flow,
    stepping: Stepping,
    initial: Array,
    coeffs: Array,
    time: float,
    *,
    keep_stages: bool = False,
    journal: Journal | None = None,
    watch: Callable[[Evolution, float], None] | None = None,
) -> Evolution:
    """Integrate from ``initial`` for each row of ``coeffs``.

    The reverse pass needs ``keep_stages``. Steps that are read from a journal have no stages.
    ``watch`` gets the run so far, and the share of its time that all rows have passed.
    """
    stages: list[Stage] = []

    def evaluate(params: Array, coeffs: Array) -> tuple[Array, System]:
        stage, system = flow.evaluate(params, coeffs)
        if keep_stages:
            stages.append(stage)
        return stage.solution.velocity, system

    def begin() -> Point:
        velocity, system = evaluate(params, coeffs)
        return Point(params, velocity, _readings(system, velocity, np.zeros_like(velocity)))

    def advance() -> Point:
        velocities = np.empty((tableau.stages + 1, *point.params.shape))
        velocities[0], column = point.velocity, size[:, None]
        for k, weights in enumerate(tableau.rows, start=1):
            moved = point.params + column * combine(weights, velocities)
            velocities[k], system = evaluate(moved, active)
        error = column * combine(tableau.error, velocities)
        return Point(moved, velocities[-1], _readings(system, velocities[-1], error))

    def recall(inputs: Array, compute: Callable[[], Sequence[Array]]) -> Point:
        if journal is None:
            return Point(*compute())
        shapes = [(len(inputs), size) for size in (initial.size, initial.size, 6)]
        return Point(*journal.recall(inputs, compute, shapes))

    def stored_step(longest: Array) -> Array | None:
        """The size of the journal's next step. It holds, whichever release has chosen it."""
        size = ((journal and journal.upcoming()) or [np.zeros(0)])[0]
        fits = size.shape == longest.shape and ((size > 0) & (size <= longest * (1 + 1e-9))).all()
        return size if fits else None

    tableau, active = stepping.tableau, coeffs
    rows, remaining = np.arange(len(coeffs)), np.full(len(coeffs), time)
    params = np.tile(initial, (len(coeffs), 1))
    point = recall(remaining, begin)
    steps = [Step(rows, 0 * remaining, remaining == 0, point, stages)]
    result = Evolution(flow, tableau, coeffs, params.copy(), steps, np.zeros(len(coeffs)))
    if time == 0:
        return result

    size = stepping.first(time, point.readings[:, SPEED])
    for count in range(1, stepping.most_steps + 1):
        if watch:
            watch(result, 1 - remaining.max() / time)
        interrupts.check()
        stored = stored_step(remaining)
        size, lands, last = stepping.fit(size if stored is None else stored, remaining, time)
        stages = []
        tried = recall(size, advance)
        good, following = stepping.judge(size, tried.readings[:, ERROR])
        if stepping.looks_for_rest(count) and stored_step(remaining - size) is None:
            speed, spread = tried.readings[:, SPEED], tried.readings[:, SPREAD]
            resting = good & ~lands & stepping.rests(count, size, speed, spread, remaining - size)
            result.rests[rows[resting]], last = (remaining - size)[resting], last | resting
        if good.all():
            steps.append(Step(rows, size, last, tried, stages))
            point, remaining = tried, remaining - size
        elif good.any():
            kept = [stage.take(good) for stage in stages]
            steps.append(Step(rows[good], size[good], last[good], tried.take(good), kept))
            point = Point(*(np.where(good[:, None], *p) for p in zip(tried, point, strict=True)))
            remaining = remaining - good * size
        size, done = stepping.calmed(count, size, following), good & last
        if done.any():
            result.params[rows[done]] = point.params[done]
            if done.all():
                return result
            rows, remaining, size, active = (a[~done] for a in (rows, remaining, size, active))
            point = point.take(~done)
    raise SolverError(
        f"The evolution covered only {1 - remaining.max() / time:.1%} of its time in "
        f"{stepping.max_steps} steps. Raise max_steps or tolerance, strengthen the regularization, "
        f"or lower β (the largest coefficient of βH is {2 * time * np.abs(active).max():.3g})."
    )


def in_units(entry: list[Array], unit: float) -> list[Array]:
    """The journal's entry for a step under H, as that for the same step under ``unit`` H."""
    size, params, velocity, readings = entry
    powers = {ENERGY: 1, SLOPE: 2, RESIDUAL: 1, SPEED: 1, ERROR: 0, SPREAD: 1}
    factors = [unit ** powers[column] for column in sorted(powers)]
    return [size / unit, params, velocity * unit, readings * factors]


def combine(weights: Array, velocities: Array) -> Array:
    """The weighted sum of the first velocities."""
    return weights.dot(velocities[: len(weights)].reshape(len(weights), -1)).reshape(
        velocities.shape[1:]
    )


def _readings(system: System, velocity: Array, error: Array) -> Array:
    """Energy, its slope, McLachlan's residual, the state's speed, the step's error, and ΔH."""
    both = np.array([velocity, error]).transpose(1, 0, 2)
    speed, distance = np.vecdot(both @ system.metric, both).T
    slope = -2 * np.vecdot(system.force, velocity)
    distance = distance + _PARAMETER_WEIGHT * np.vecdot(error, error)
    squares = [system.variance + slope + speed, speed, distance, system.variance]
    return np.array([system.energy, slope, *np.sqrt(np.maximum(squares, 0))]).T
