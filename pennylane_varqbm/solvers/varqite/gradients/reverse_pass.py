"""The paper's analytic gradient, as a reverse pass through the steps of an evolution.

It holds the step sizes and any chosen regularisation strengths fixed.
"""

import numpy as np

from ...._runtime import interrupts
from ...._runtime.checks import Array
from ...._runtime.resources import Resources
from ..evolution import Evolution
from ..run import Run
from ..run_setup import Cost, Setup
from .base import Gradient


class ReversePass(Gradient):
    """``gradient="analytic"``."""

    def obstacle(self, setup: Setup) -> str | None:
        return None if setup.backend.differentiates else "This method has no analytic gradient."

    def is_quick_to_price(self, setup: Setup) -> bool:
        return setup.backend.counts_quickly("pullback")

    def repeats_work(self, setup: Setup) -> bool:
        return not setup.backend.keeps_derivatives

    def cost(self, cost: Cost, wires: tuple[int, ...], directions: int, passes: int) -> Resources:
        once = cost.of("pullback") * cost.stages
        if wires:
            once += cost.of("probs_pullback", wires)
        return cost.probs(wires) + once * (passes if self.repeats_work(cost.setup) else 1)

    def pullback(self, run: Run, wires: tuple[int, ...], cotangent: Array) -> Array:
        assert run.directions is not None
        if wires:
            angles_bar = run.setup.backend.probs_pullback(run.angles, wires, cotangent)
            cotangent = run.setup.layout.program.angles_pullback(angles_bar)
        return reverse_pass(run.evolution, cotangent) @ run.directions.T


def reverse_pass(evolution: Evolution, cotangent: Array) -> Array:
    """The exact gradient of ``cotangent · final params``, for each row of the batch."""
    flow, tableau, coeffs, _, steps, _ = evolution
    params_bar, coeffs_bar = cotangent.copy(), np.zeros_like(coeffs)
    velocity_bar = np.zeros_like(cotangent)  # Of the velocity at which the later step began.
    for step in reversed(steps):
        interrupts.check()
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
