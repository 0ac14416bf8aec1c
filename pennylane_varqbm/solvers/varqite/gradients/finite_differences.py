"""The paper's finite differences: evolve again with shifted coefficients.

The replays keep the step sizes and any chosen regularisation strengths.
"""

import functools

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.parallel import parallel_map
from ..evolution import Evolution, combine
from ..setup import Setup

DIRECTIONS_PER_BATCH = 4  # It is fixed, so results do not depend on n_jobs.


def differences(
    setup: Setup, evolution: Evolution, time: float, directions: Array, wires: tuple[int, ...]
) -> Array:
    """The slopes of ``probs(wires)``, or with no wires of the parameters, along each direction."""
    starts = range(0, len(directions), DIRECTIONS_PER_BATCH)
    batches = [directions[k : k + DIRECTIONS_PER_BATCH] for k in starts]
    # Noise grows as 1 / step and the bias as step², which sets the step in βH.
    step = (
        setup.shots ** (-1 / 6) if setup.shots else max(1e-5, setup.backend.resolution ** (1 / 3))
    )
    work = functools.partial(_central, evolution, time, step, wires)
    return np.concatenate([*parallel_map(work, batches, setup.n_jobs, setup.backend.portable)])


def _central(
    evolution: Evolution, time: float, step: float, wires: tuple[int, ...], directions: Array
) -> Array:
    sizes = np.abs(directions).max(axis=1, keepdims=True) * 2 * time
    steps = step / np.where(sizes > 0, sizes, 1)
    shifts = np.concatenate([steps * directions, -steps * directions])
    values = _replay(evolution, evolution.coeffs + shifts[:, None])
    if wires:
        angles = evolution.flow.program.angles(np.concatenate(values))
        values = evolution.flow.backend.probs(angles, wires).value.reshape(*values.shape[:2], -1)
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
