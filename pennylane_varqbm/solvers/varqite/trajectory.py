"""What an evolution records on its way."""

from dataclasses import dataclass, fields

import numpy as np

from ..._runtime.checks import Array
from .evolution import ENERGY, ERROR, RESIDUAL, SLOPE, Evolution


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The start and the end of every step. The point at τ is the Gibbs state at β = 2τ.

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
    parts = [(s.size[own], s.point.params[own], s.point.readings[own]) for s, own in taken]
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
