"""Natural-gradient steps: Newton's method with the Fisher matrix in place of the Hessian.

All lengths are in units of βH. One iteration is one evaluation, whether its step stands or not.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ....solvers.base import JACOBIAN
from ...objectives.base import Evaluation, Objective
from ..descent import TOL, Descent, Needs, Status

_DAMPING = 0.3  # The first damping, as a multiple of the gradient's length.
_NOISY_DAMPING = 0.002  # With shots, no less: it keeps noise out of the flat directions.
_LONGEST = 1.0  # The most that one step changes any coefficient.
_SIGMAS = 3.0  # A rise in the loss counts if it is this many standard errors.
_MOST_AVERAGED = 6
_MOST_REJECTIONS = 3  # In a row.
_LAST_STEP = 1e-4  # A step that predicts this share of tol is still taken, as the last.
_NOISY_TOL = 3e-4  # With shots, a gain that is not worth another preparation.
_COARSEST_TOL = 2e-3  # A larger gain is taken, however small the data.
_STALL = 1e-2  # A predicted gain above this that no step delivers is a stall.


class NaturalGradient:
    """Damped steps that are taken back if the loss rises, after Levenberg and Marquardt.

    With shots, the steps shrink as 1/2, 1/3, … once the predicted gain is within the noise. That
    averages the last estimates of the minimum. The result is the last point and not the lowest.
    """

    order = JACOBIAN
    stops_itself = True

    def identity(self) -> Any:
        return "natural"

    def needs(self, objective: Objective) -> Needs:
        """It does not pursue a gain that fitting the noise of the data would give too."""
        least = _NOISY_TOL if objective.shots else TOL
        return Needs(max(least, min(objective.noise_gain, _COARSEST_TOL)))

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        search = _TrustRegion(descent, start, tol)
        while True:
            descent.choose(search.theta, search.here)
            descent.record(search.theta, search.here.loss)
            proposal = search.propose()
            if status := search.reason_to_stop(proposal):
                return status
            if len(descent.history) > max_iter:
                return Status.MAX_ITER
            search.attempt(proposal)


def newton_step(here: Evaluation, scales: Array, radius: float) -> tuple[Array, float]:
    """The first step of :class:`NaturalGradient` in θ, within a radius, and its predicted gain."""
    model = _Quadratic.at(here, scales)
    step = model.step(TOL + _DAMPING * float(np.linalg.norm(model.slopes)), radius)
    return step / scales, model.gain(step)


class _Quadratic(NamedTuple):
    """The quadratic model of the loss at one point, in the eigenbasis of its curvature."""

    values: Array
    vectors: Array
    slopes: Array

    @classmethod
    def at(cls, here: Evaluation, scales: Array) -> "_Quadratic":
        values, vectors = np.linalg.eigh(here.curvature / np.outer(scales, scales))
        return cls(np.abs(values), vectors, here.gradient / scales @ vectors)

    def step(self, damping: float, radius: float) -> Array:
        """The damped Newton step, with more damping if it would move a coefficient too far.

        To shorten it as a whole would not do. Where the best value of a coefficient is 0, its
        Fisher information vanishes, and its long step would leave no room for the others.
        """
        while True:
            step = self.vectors @ (-self.slopes / (self.values + damping))
            if not np.abs(step).max() > radius:
                return step
            damping *= 1.5

    def gain(self, step: Array) -> float:
        along = step @ self.vectors
        return float(-along @ (self.slopes + self.values * along / 2))

    def slopes_after(self, step: Array) -> Array:
        return self.slopes + self.values * (step @ self.vectors)

    def dimension(self, damping: float) -> float:
        """The number of directions that a step follows."""
        return float((self.values / (self.values + damping)).sum())


class _Proposal(NamedTuple):
    """The next step.

    Attributes:
        gain: The fall of the loss that the model predicts for it.
        noise: The part of that gain which shot noise in the gradient would give by itself.
        is_far: Whether a lightly damped step predicts a large gain, so that to stop is to stall.
    """

    model: _Quadratic
    step: Array
    gain: float
    noise: float
    is_far: bool


class _TrustRegion:
    """The point that the steps have reached, and how far the quadratic model is trusted there."""

    def __init__(self, descent: Descent, start: Array, tol: float) -> None:
        self._descent, self._scales, self._tol = descent, descent.objective.scales, tol
        self.theta, self.here = start, descent.evaluate(start, JACOBIAN)
        self._lowest = self.here
        self._is_noisy = self.here.scatter > 0
        self._negligible = min(tol, _NOISY_TOL if self._is_noisy else max(tol * _LAST_STEP, TOL))
        self._damping_factor = _DAMPING
        self._radius = _LONGEST
        self._rejections = 0  # In a row.
        self._averaged = 0  # With shots, the steps whose gain was within the noise.
        self._met_tol = False  # Whether the last step gained less than tol.
        self._gained_nothing = False  # Whether it changed the loss only within the noise.

    def propose(self) -> _Proposal:
        model = _Quadratic.at(self.here, self._scales)
        least = _NOISY_DAMPING if self._is_noisy else 1e-10
        slope = float(np.linalg.norm(model.slopes))
        damping = least + self._damping_factor * slope
        step, noise = (
            model.step(damping, self._radius),
            self.here.scatter * model.dimension(damping) / 2,
        )
        is_far = model.gain(model.step(least + _DAMPING * slope, _LONGEST)) > max(
            _STALL, 10 * noise
        )
        gain = model.gain(step)
        is_within_noise = gain < max(3 * noise, self._negligible)
        if self._is_noisy and (is_within_noise or self._gained_nothing or self._met_tol):
            self._averaged += 1
        return _Proposal(model, step, gain, noise, is_far)

    def reason_to_stop(self, proposal: _Proposal) -> Status | None:
        gain, noise, is_far = proposal.gain, proposal.noise, proposal.is_far
        if self._is_noisy:
            # The mean of k estimates keeps 1 / k of the noise, which should fall below tol.
            if self._averaged > _MOST_AVERAGED or self._averaged * self._tol > max(2 * noise, gain):
                return Status.STALLED if is_far else Status.WITHIN_NOISE
        elif self._met_tol or gain <= self._negligible or (self._rejections and gain < self._tol):
            return Status.CONVERGED
        if self._rejections == _MOST_REJECTIONS:
            return Status.STALLED if is_far else Status.NO_DESCENT
        return None

    def attempt(self, proposal: _Proposal) -> None:
        """Evaluate the step, take it unless the loss rises, and adapt the damping."""
        step = proposal.step / (1 + self._averaged)
        theta = self.theta + step / self._scales
        there = self._descent.evaluate(theta, JACOBIAN)
        predicted = proposal.model.gain(step)
        fall, is_stuck = self._progress(proposal.model, step, there)
        variance = self._lowest.variance + min(self.here.variance, there.variance)
        slack = _SIGMAS * (np.sqrt(variance) + proposal.noise)
        self._gained_nothing = -slack <= fall and (is_stuck or fall < min(predicted / 4, slack))
        if fall < -slack:
            self._radius = float(np.abs(proposal.step).max()) / 4
            self._damping_factor *= 4
            self._rejections += 1
            return
        if self._is_noisy:
            self._met_tol = predicted < self._tol
        else:  # A small gain says little, unless it was predicted or a longer step has just failed.
            was_predicted = np.abs(step).max() < self._radius / 2 and predicted < 4 * fall
            self._met_tol = fall < self._tol and (was_predicted or self._rejections > 0)
        if fall < predicted / 4:
            self._damping_factor *= 3
        elif fall - slack > predicted * 3 / 4:
            self._damping_factor /= 2
        self.theta, self.here = theta, there
        if fall > 0:
            self._lowest = there
        self._radius, self._rejections = min(_LONGEST, 3 * self._radius), 0

    def _progress(self, model: _Quadratic, step: Array, there: Evaluation) -> tuple[float, bool]:
        """The fall of the loss, and whether the mismatch of moments has failed to shrink."""
        if not self._descent.objective.matches_moments:
            # Against the lowest loss so far, so that rises within the noise cannot add up.
            return self._lowest.loss - there.loss, False
        fall = float(-(self.here.gradient + there.gradient) / self._scales @ step / 2)
        # A noisy device may not reach the moments at any θ, while that loss falls for ever.
        mismatches = [model.slopes, model.slopes_after(step), there.gradient / self._scales]
        before, predicted, after = np.linalg.norm(mismatches, axis=1)
        return fall, before - after < (before - predicted) / 3
