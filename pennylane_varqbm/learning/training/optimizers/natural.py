"""Natural-gradient steps: Newton's method with the Fisher matrix in place of the Hessian.

All lengths are in units of βH. One iteration is one evaluation, whether its step stands or not.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ....solvers.base import JACOBIAN
from ...objectives.base import Evaluation
from ..descent import Descent
from ..status import Status

_DAMPING = 0.3  # The first damping, as a multiple of the gradient's length.
_NOISY_DAMPING = 0.002  # With shots, no less: it keeps noise out of the flat directions.
_LONGEST = 1.0  # The most that one step changes any coefficient.
_SIGMAS = 3.0  # A rise in the loss counts if it is this many standard errors.
_MOST_AVERAGED = 6
_MOST_REFUSALS = 3  # In a row.
TOL = 1e-9  # In nats.
_LAST_STEP = 1e-4  # A step that promises this share of tol is still taken, as the last.
NOISY_TOL = 3e-4  # With shots, a gain that is not worth another preparation.
_STALL = 1e-2  # A promised gain above this that no step delivers is a stall.


class _Model(NamedTuple):
    """The quadratic model of the loss at one point, in the eigenbasis of its curvature."""

    values: Array
    vectors: Array
    slopes: Array

    @classmethod
    def at(cls, here: Evaluation, scales: Array) -> "_Model":
        values, vectors = np.linalg.eigh(here.curvature / np.outer(scales, scales))
        return cls(np.abs(values), vectors, here.gradient / scales @ vectors)

    def step(self, damping: float) -> Array:
        step = self.vectors @ (-self.slopes / (self.values + damping))
        return step * _LONGEST / max(_LONGEST, np.abs(step).max())

    def gain(self, step: Array) -> float:
        along = step @ self.vectors
        return float(-along @ (self.slopes + self.values * along / 2))

    def slopes_after(self, step: Array) -> Array:
        return self.slopes + self.values * (step @ self.vectors)

    def dimension(self, damping: float) -> float:
        """The number of directions that a step follows."""
        return float((self.values / (self.values + damping)).sum())


class NaturalGradient:
    """Damped steps that are taken back if the loss rises.

    With shots, the steps shrink as 1/2, 1/3, … once the promised gain is within the noise. That
    averages the last estimates of the minimum. The result is the last point and not the lowest.
    """

    order = JACOBIAN
    stops_itself = True

    def identity(self) -> Any:
        return "natural"

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        theta, here = start, descent.evaluate(start, JACOBIAN)
        scales, noisy, lowest = descent.objective.scales, here.scatter > 0, here
        caution, reach, refusals, quiet, idle = _DAMPING, 1.0, 0, 0, False
        ended = is_stuck = False
        negligible = min(tol, NOISY_TOL if noisy else max(tol * _LAST_STEP, TOL))
        while True:
            descent.choose(theta, here)
            descent.record(theta, here.loss)
            model = _Model.at(here, scales)
            least = _NOISY_DAMPING if noisy else 1e-10
            damping = least + caution * float(np.linalg.norm(model.slopes))
            step = model.step(damping)
            promise, noise = model.gain(step), here.scatter * model.dimension(damping) / 2
            bold = model.step(least + _DAMPING * float(np.linalg.norm(model.slopes)))
            stalled = model.gain(bold) > max(_STALL, 10 * noise)
            if noisy:
                quiet += bool(idle or ended or promise < max(3 * noise, negligible))
                # The mean of k estimates keeps 1 / k of the noise, which should fall below tol.
                if quiet > _MOST_AVERAGED or quiet * tol > max(2 * noise, promise):
                    return Status.STALLED if stalled else Status.WITHIN_NOISE
            elif ended or promise <= negligible or (refusals and model.gain(reach * step) < tol):
                return Status.CONVERGED
            if refusals == _MOST_REFUSALS:
                return Status.STALLED if stalled else Status.NO_DESCENT
            if len(descent.history) > max_iter:
                return Status.MAX_ITER

            step *= reach / (1 + quiet)
            there = descent.evaluate(theta + step / scales, JACOBIAN)
            # Against the lowest loss so far, so that rises within the noise cannot add up.
            fall, gain = lowest.loss - there.loss, model.gain(step)
            if descent.objective.matches_moments:
                fall = float(-(here.gradient + there.gradient) / scales @ step / 2)
                # A noisy device may not reach the moments at any θ, while that loss falls for ever.
                misses = [model.slopes, model.slopes_after(step), there.gradient / scales]
                before, foreseen, after = np.linalg.norm(misses, axis=1)
                is_stuck = before - after < (before - foreseen) / 3
            slack = _SIGMAS * (
                np.sqrt(lowest.variance + min(here.variance, there.variance)) + noise
            )
            idle = -slack <= fall and (is_stuck or fall < min(gain / 4, slack))
            if fall < -slack:
                reach, caution, refusals = reach / 4, caution * 4, refusals + 1
                continue
            # A small gain says little, unless it was foreseen or a longer step has just failed.
            telling = refusals > 0 or (reach == 1 and gain < 4 * fall)
            ended = gain < tol if noisy else telling and fall < tol
            if fall < gain / 4:
                caution *= 3
            elif fall - slack > gain * 3 / 4:
                caution /= 2
            theta, here, lowest = theta + step / scales, there, there if fall > 0 else lowest
            reach, refusals = min(1.0, 2 * reach), 0
