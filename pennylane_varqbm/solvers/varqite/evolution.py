"""The evolution loop, and the path that it records. Each problem of a batch has its own steps."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..._runtime import interrupts
from ..._runtime.checks import Array
from ...backends.base import System
from ...errors import SolverError
from ...storage.journal import Journal
from ..integrators import Stepping, Tableau
from .mclachlan import Flow, FlowStage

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

    def where(self, chosen: Array, other: "Point") -> "Point":
        """This point in the chosen rows, and the other one elsewhere."""
        return Point(*(np.where(chosen[:, None], a, b) for a, b in zip(self, other, strict=True)))


class Step(NamedTuple):
    """A step that some rows of the batch took."""

    rows: Array
    size: Array
    last: Array
    point: Point
    stages: list[FlowStage]  # All after the first; the final one is at ``point``.

    def take(self, chosen: Array) -> "Step":
        stages = [stage.take(chosen) for stage in self.stages]
        point = self.point.take(chosen)
        return Step(self.rows[chosen], self.size[chosen], self.last[chosen], point, stages)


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

    def until(self, count: int, rest: float) -> "Evolution":
        """A batch of one after ``count`` steps, the start included, and then ``rest`` at rest."""
        steps = self.steps[:count]
        return self._replace(params=steps[-1].point.params, steps=steps, rests=np.array([rest]))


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
    """Integrate ω̇ = A⁻¹ C from ``initial``, for each row of ``coeffs``. Each may have its own.

    The reverse pass needs ``keep_stages``. Steps that are read from a journal have no stages.
    ``watch`` gets the run so far, and the share of its time that all rows have passed.
    """
    stepper = _Stepper(flow, stepping.tableau, keep_stages, journal)
    # These four shrink to the rows that have not yet finished.
    rows, remaining, active = np.arange(len(coeffs)), np.full(len(coeffs), time), coeffs
    initial = np.broadcast_to(initial, (len(coeffs), initial.shape[-1]))
    point, stages = stepper.start(initial.copy(), coeffs, remaining)
    steps = [Step(rows, np.zeros(len(rows)), remaining == 0, point, stages)]
    params, rests = initial.copy(), np.zeros(len(coeffs))
    result = Evolution(flow, stepping.tableau, coeffs, params, steps, rests)
    if time == 0:
        return result
    size = stepping.first(time, point.readings[:, SPEED])
    may_rest = not flow.is_real_time
    landed = 0  # The last try that ended at a stop.
    for count in range(1, stepping.most_steps + 1):
        if watch:
            watch(result, 1 - remaining.max() / time)
        interrupts.check()
        recorded = stepper.recorded_size(remaining)
        size, lands, last = stepping.fit(size if recorded is None else recorded, remaining, time)
        tried, stages = stepper.step(point, active, size)
        accepted, next_size = stepping.judge(size, tried.readings[:, ERROR])
        if (lands & ~last).any():
            landed = count

        looks_for_rest = may_rest and stepping.looks_for_rest(count)
        if looks_for_rest and stepper.recorded_size(remaining - size) is None:
            speed, spread = tried.readings[:, SPEED], tried.readings[:, SPREAD]
            left = remaining - size
            resting = accepted & ~lands & stepping.rests(count, landed, size, speed, spread, left)
            rests[rows[resting]] = left[resting]
            last = last | resting

        step = Step(rows, size, last, tried, stages)
        if accepted.any():
            steps.append(step if accepted.all() else step.take(accepted))
            point = tried if accepted.all() else tried.where(accepted, point)
            remaining = np.where(accepted, remaining - size, remaining)
        size = stepping.calmed(count, size, next_size) if may_rest else next_size

        finished = accepted & last
        if finished.any():
            params[rows[finished]] = point.params[finished]
            if finished.all():
                return result
            rows, remaining, size, active = (a[~finished] for a in (rows, remaining, size, active))
            point = point.take(~finished)
    less = f"lower β (the largest coefficient of βH is {2 * time * np.abs(active).max():.3g})"
    error = SolverError(
        f"The evolution covered only {1 - remaining.max() / time:.1%} of its time in "
        f"{stepping.max_steps} steps. Raise max_steps or tolerance, strengthen the regularization, "
        f"or {'shorten the time' if flow.is_real_time else less}."
    )
    error.rows = rows.tolist()
    raise error


class _Stepper(NamedTuple):
    """Takes Runge-Kutta steps, or reads them from the journal. Each comes with its kept stages."""

    flow: Flow
    tableau: Tableau
    keep_stages: bool
    journal: Journal | None

    def start(self, params: Array, coeffs: Array, time: Array) -> tuple[Point, list[FlowStage]]:
        stages: list[FlowStage] = []

        def compute() -> Point:
            velocity, system = self._velocity(params, coeffs, stages)
            return Point(params, velocity, _readings(self.flow, system, velocity, 0 * velocity))

        return self._recall(time, compute, params.shape), stages

    def step(self, point: Point, coeffs: Array, size: Array) -> tuple[Point, list[FlowStage]]:
        stages: list[FlowStage] = []

        def compute() -> Point:
            velocities = np.empty((self.tableau.stages + 1, *point.params.shape))
            velocities[0] = point.velocity
            for k, weights in enumerate(self.tableau.rows, start=1):
                params = point.params + size[:, None] * combine(weights, velocities)
                velocities[k], system = self._velocity(params, coeffs, stages)
            error = size[:, None] * combine(self.tableau.error, velocities)
            return Point(
                params, velocities[-1], _readings(self.flow, system, velocities[-1], error)
            )

        return self._recall(size, compute, point.params.shape), stages

    def recorded_size(self, longest: Array) -> Array | None:
        """The size of the journal's next step, which a resumed run repeats."""
        entry = self.journal.upcoming() if self.journal else None
        if entry is None or entry[0].shape != longest.shape:
            return None
        size = entry[0]
        return size if ((size > 0) & (size <= longest * (1 + 1e-9))).all() else None

    def _velocity(
        self, params: Array, coeffs: Array, stages: list[FlowStage]
    ) -> tuple[Array, System]:
        stage, system = self.flow.evaluate(params, coeffs)
        if self.keep_stages:
            stages.append(stage)
        return stage.solution.velocity, system

    def _recall(self, inputs: Array, compute: Callable[[], Point], shape: tuple[int, ...]) -> Point:
        if self.journal is None:
            return compute()
        return Point(*self.journal.recall(inputs, compute, [shape, shape, (len(inputs), 6)]))


def combine(weights: Array, velocities: Array) -> Array:
    """The weighted sum of the first velocities."""
    return weights.dot(velocities[: len(weights)].reshape(len(weights), -1)).reshape(
        velocities.shape[1:]
    )


def _readings(flow: Flow, system: System, velocity: Array, error: Array) -> Array:
    """Energy, its slope, McLachlan's residual, the state's speed, the step's error, and ΔH."""
    both = np.array([velocity, error]).transpose(1, 0, 2)
    speed, distance = np.vecdot(both @ system.metric, both).T
    slope = -2 * np.vecdot(system.force, velocity)
    distance = distance + _PARAMETER_WEIGHT * np.vecdot(error, error)
    squares = [system.variance + slope + speed, speed, distance, system.variance]
    slope = 0 * slope if flow.is_real_time else slope
    return np.array([system.energy, slope, *np.sqrt(np.maximum(squares, 0))]).T


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The start and the end of every step. The point at τ is the Gibbs state at β = 2τ.

    After :class:`VarQRTE`, τ stands for the real time, and i(H - E) for H - E.

    Attributes:
        times: τ, from 0 to the end.
        params: ω(τ), one row for each time.
        energies: ⟨H⟩.
        residuals: McLachlan's residual ‖(d/dτ + H - E)ψ‖: the motion that the ansatz cannot follow.
        step_errors: The estimated error of the step that ended here, as a distance between states.
        log_norms: -2 ∫ E dτ, which is ln Z - n ln 2 for a Gibbs state.

    Example:
        >>> vq.VarQITE(steps=5).gibbs({"Z": 0.5}).trajectory.times.round(1)
        array([0. , 0.1, 0.2, 0.3, 0.4, 0.5])
    """

    times: Array
    params: Array
    energies: Array
    residuals: Array
    step_errors: Array
    log_norms: Array

    def __len__(self) -> int:
        return len(self.times)

    def until(self, count: int) -> "Trajectory":
        """The first ``count`` points."""
        return Trajectory(*(getattr(self, field.name)[:count] for field in fields(self)))


def trajectory(evolution: Evolution, time: float | None, unit: float, row: int = 0) -> Trajectory:
    """The path of a row that evolved ``unit`` H, to ``time`` or as far as it has come."""
    taken = ((step, step.rows == row) for step in evolution.steps)
    parts = [
        (s.size[is_taken], s.point.params[is_taken], s.point.readings[is_taken])
        for s, is_taken in taken
    ]
    parts, rest = [part for part in parts if len(part[0])], evolution.rests[row : row + 1]
    if rest:
        parts.append((rest, parts[-1][1], _at_rest(parts[-1][2])))
    sizes, params, readings = map(np.concatenate, zip(*parts, strict=True))
    times = sizes.cumsum() * unit
    times[-1] = times[-1] if time is None else time
    gains = _gains(sizes[1:], readings[:-1], readings[1:])
    if rest:
        gains[-1] = -2 * sizes[-1] * readings[-1, ENERGY]
    energies, residuals = readings[:, [ENERGY, RESIDUAL]].T / unit
    log_norms = np.append(0, gains).cumsum()
    return Trajectory(times, params, energies, residuals, readings[:, ERROR], log_norms)


def totals(evolution: Evolution) -> Array:
    """For each row at its end: the integrated residual and the summed step errors."""
    taken = ((step.rows, step.size, step.point.readings) for step in evolution.steps)
    rows, sizes, readings = map(np.concatenate, zip(*taken, strict=True))
    order = rows.argsort(kind="stable")
    rows, sizes, residuals = rows[order], sizes[order], readings[order, RESIDUAL]
    # Each row begins with a step of size zero, which parts it from the row before.
    areas = np.bincount(rows[1:], sizes[1:] * (residuals[1:] + residuals[:-1]) / 2, rows[-1] + 1)
    final = residuals[np.bincount(rows).cumsum() - 1]
    return np.array([areas + evolution.rests * final, np.bincount(rows, readings[order, ERROR])])


def _at_rest(readings: Array) -> Array:
    readings = readings.copy()
    readings[:, [SLOPE, ERROR]] = 0
    return readings


def _gains(size: Array, before: Array, after: Array) -> Array:
    """What steps add to -2 ∫ E dτ. The energy's slopes make that exact for cubics."""
    bend = size * (before[:, SLOPE] - after[:, SLOPE]) / 6
    return -size * (before[:, ENERGY] + after[:, ENERGY] + bend)
