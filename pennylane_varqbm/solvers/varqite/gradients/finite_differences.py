"""The paper's finite differences: evolve again with shifted coefficients.

The replays keep the step sizes and any chosen regularisation strengths.
"""

import functools

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.parallel import parallel_map
from ...._runtime.resources import Resources
from ....backends.base import Reader
from ..evolution import Evolution, combine
from ..run import Run
from ..run_setup import Cost
from .base import Gradient

_DIRECTIONS_PER_BATCH = 4  # It is fixed, so results do not depend on n_jobs.


class FiniteDifferences(Gradient):
    """``gradient="finite-diff"``."""

    def cost(self, cost: Cost, wires: tuple[int, ...], directions: int, passes: int) -> Resources:
        total = cost.probs(wires)
        for start in range(0, directions, _DIRECTIONS_PER_BATCH):
            rows = 2 * cost.rows * min(_DIRECTIONS_PER_BATCH, directions - start)
            shifted = cost._replace(rows=rows)
            total += shifted.of("system") * cost.stages + shifted.probs(wires)
        return total

    def pullback(self, run: Run, wires: tuple[int, ...], cotangent: Array) -> Array:
        return np.einsum("bod,bo->bd", self.jacobian(run, wires), cotangent)

    def jacobian(self, run: Run, wires: tuple[int, ...]) -> Array:
        return run.once(("differences", wires), lambda: _differences(run, wires))


def _differences(run: Run, wires: tuple[int, ...]) -> Array:
    assert run.directions is not None
    setup, starts = run.setup, range(0, len(run.directions), _DIRECTIONS_PER_BATCH)
    batches = [run.directions[k : k + _DIRECTIONS_PER_BATCH] for k in starts]
    # Noise grows as 1 / step and the bias as step², which sets the step in βH.
    step = (
        setup.shots ** (-1 / 6) if setup.shots else max(1e-5, setup.backend.resolution ** (1 / 3))
    )
    work = functools.partial(_central, run.evolution, setup.backend, run.time, step, wires)
    slopes = parallel_map(work, batches, setup.n_jobs, setup.backend.portable)
    return np.concatenate([*slopes]).transpose(1, 2, 0)


def _central(
    evolution: Evolution,
    reader: Reader,
    time: float,
    step: float,
    wires: tuple[int, ...],
    directions: Array,
) -> Array:
    sizes = np.abs(directions).max(axis=1, keepdims=True) * 2 * time
    steps = step / np.where(sizes > 0, sizes, 1)
    shifts = np.concatenate([steps * directions, -steps * directions])
    values = _replay(evolution, evolution.coeffs + shifts[:, None])
    if wires:
        angles = evolution.flow.program.angles(np.concatenate(values))
        values = reader.probs(angles, wires).value.reshape(*values.shape[:2], -1)
    above, below = np.split(values, 2)
    return (above - below) / (2 * steps[:, :, None])


def _replay(evolution: Evolution, coeffs: Array) -> Array:
    """The final parameters for other coefficients, on the same steps.

    ``coeffs`` stacks several variants of the evolution's batch, and so does the result.
    """
    flow, tableau, (start, *steps) = evolution.flow, evolution.tableau, evolution.steps
    copies = len(coeffs)
    params = np.tile(start.point.params, (copies, 1, 1))
    strength = start.stages[0].solution.strength.copy()
    for step in steps:
        origin = moved = np.concatenate(params[:, step.rows])
        active, size = np.concatenate(coeffs[:, step.rows]), np.tile(step.size, copies)
        strengths = [strength[step.rows], *(stage.solution.strength for stage in step.stages)]
        velocities = np.empty((tableau.stages, *origin.shape))
        for k, weights in enumerate(tableau.rows):
            stage, _ = flow.evaluate(moved, active, np.tile(strengths[k], copies))
            velocities[k] = stage.solution.velocity
            moved = origin + size[:, None] * combine(weights, velocities)
        params[:, step.rows], strength[step.rows] = np.split(moved, copies), strengths[-1]
    return params
