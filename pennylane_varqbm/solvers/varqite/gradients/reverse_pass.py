"""The paper's analytic gradient, as a reverse pass through the steps of an evolution.

It holds the step sizes and any chosen regularisation strengths fixed.
"""

import numpy as np

from ...._runtime.checks import Array
from ..evolution import Evolution


def reverse_pass(evolution: Evolution, cotangent: Array) -> Array:
    """The exact gradient of ``cotangent · final params``, for each row of the batch."""
    flow, tableau, coeffs, _, steps, _ = evolution
    params_bar, coeffs_bar = cotangent.copy(), np.zeros_like(coeffs)
    velocity_bar = np.zeros_like(cotangent)  # Of the velocity at which the later step began.
    for step in reversed(steps):
        rows = step.rows if len(step.rows) < len(coeffs) else slice(None)
        # The velocity at the end of a row's last step moved nothing.
        if not step.last.all():
            inner, end = rows, step.stages[-1]
            if step.last.any():
                inner, end = step.rows[~step.last], end.take(~step.last)
            moved, direct = flow.pullback(end, coeffs[inner], velocity_bar[inner])
            params_bar[inner] += moved
            coeffs_bar[inner] += direct
        if step is steps[0]:
            break

        size, total = step.size[:, None], params_bar[rows]
        velocities_bar = tableau.rows[-1][:, None, None] * (size * total)
        for k in range(tableau.stages - 1, 0, -1):
            moved, direct = flow.pullback(step.stages[k - 1], coeffs[rows], velocities_bar[k])
            velocities_bar[:k] += tableau.rows[k - 1][:, None, None] * (size * moved)
            total += moved
            coeffs_bar[rows] += direct
        params_bar[rows], velocity_bar[rows] = total, velocities_bar[0]
    return coeffs_bar
