"""SciPy's and PennyLane's optimizers as rules, and the paper's AMSGrad, which PennyLane lacks."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp
from scipy.optimize import minimize

from ...._runtime import checks
from ...._runtime.checks import Array
from ... import autodiff
from ...objectives.base import Objective
from ..descent import Descent, Needs, Status, Stop, finest_tol

_WINDOW = 10  # Iterations.


@dataclass
class LineSearch:
    """A method of ``scipy.optimize.minimize``.

    It also ends where ten iterations have together gained less than ``least_gain``.
    """

    method: str
    order: int = 1
    stops_itself: bool = False
    least_gain: float = -np.inf

    def identity(self) -> Any:
        return self.method

    def needs(self, objective: Objective) -> Needs:
        warning = None
        if objective.shots:
            warning = (
                f"The line search of {self.method!r} stalls on shot noise. Use "
                "optimizer='natural' or 'amsgrad'."
            )
        return Needs(finest_tol(objective), warning=warning)

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        def record(theta: Array) -> None:
            descent.record(theta, descent.evaluate(theta, 1).loss)
            if len(descent.history) > max_iter:
                raise Stop(Status.MAX_ITER)

        def end_iteration(point: Array) -> None:
            record(_unscaled(point, start, units))
            if has_levelled_off():
                raise StopIteration

        def has_levelled_off() -> bool:
            losses = descent.history[first:]
            return len(losses) > _WINDOW and losses[-1 - _WINDOW] - losses[-1] < self.least_gain

        first = len(descent.history)
        record(start)
        options = {"ftol": tol, "gtol": tol, "maxfun": 50 * max_iter}
        if self.method == "l-bfgs-b":
            options |= {"maxiter": max_iter, "maxcor": 30}
        units = descent.objective.units

        def scaled_loss(point: Array) -> tuple[float, Array]:
            loss, gradient = descent.evaluate(_unscaled(point, start, units), 1)[:2]
            return loss, gradient * units

        result = minimize(
            scaled_loss,
            start / units,
            method=self.method,
            jac=True,
            callback=end_iteration,
            options=options,
        )
        return Status.CONVERGED if result.success or has_levelled_off() else Status.NO_DESCENT


@dataclass
class FixedSteps:
    """An optimizer with PennyLane's ``step``. Each run takes a copy of it.

    If it is ``unitless``, it moves βθ instead of θ.
    """

    optimizer: Any
    unitless: bool = False
    order: int = 1
    stops_itself: bool = False

    def identity(self) -> Any:
        numbers = {key: v for key, v in vars(self.optimizer).items() if isinstance(v, int | float)}
        return [type(self.optimizer).__name__, numbers]

    @property
    def settings(self) -> dict[str, Any]:
        """For ``Fit.settings``."""
        rate = getattr(self.optimizer, "stepsize", None)
        return {"stepsize": None if rate is None else float(rate)}

    def needs(self, objective: Objective) -> Needs:
        return Needs(tol=0.0)  # A step of fixed size can change the loss little by chance.

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        def loss(theta: Array, traced: bool) -> tuple[Any, autodiff.Pullback]:
            value, gradient = descent.evaluate(_unscaled(theta, start, units), traced)[:2]
            return value, lambda cotangent: cotangent * gradient * units

        def record(theta: Any, order: int) -> None:
            plain = _unscaled(np.array(checks.to_numpy(theta), dtype=float), start, units)
            descent.record(plain, descent.evaluate(plain, order).loss)

        units: Any = descent.objective.units if self.unitless else 1.0
        optimizer = copy.deepcopy(self.optimizer)
        theta = qp.numpy.array(start / units, requires_grad=True)
        while len(descent.history) < max_iter:
            record(theta, isinstance(optimizer, qp.GradientDescentOptimizer))
            if len(descent.history) > 1 and abs(descent.history[-1] - descent.history[-2]) < tol:
                return Status.CONVERGED
            theta = optimizer.step(
                lambda theta: autodiff.apply(autodiff.row_by_row(loss), theta, ()), theta
            )
        record(theta, 0)
        return Status.MAX_ITER


def _unscaled(point: Array, start: Array, units: Any) -> Array:
    """θ for an optimizer's point. The start comes back exactly, so that it is evaluated once."""
    return start if np.array_equal(point, start / units) else point * units


class AMSGrad(qp.GradientDescentOptimizer):
    """Adam whose second moment never falls."""

    def __init__(
        self, stepsize: float = 0.1, beta1: float = 0.7, beta2: float = 0.99, eps: float = 1e-8
    ) -> None:
        super().__init__(checks.number(stepsize, "stepsize", positive=True))
        self.beta1, self.beta2 = checks.number(beta1, "beta1"), checks.number(beta2, "beta2")
        self.eps = checks.number(eps, "eps", positive=True)
        if max(self.beta1, self.beta2) >= 1:
            raise ValueError(f"beta1 and beta2 must be below 1, not {beta1} and {beta2}.")
        self.reset()

    def reset(self) -> None:
        """Forget the moments."""
        self._time = 0
        self._mean: Any = 0.0
        self._square: Any = 0.0
        self._largest: Any = 0.0

    def to_spec(self) -> dict[str, Any]:
        """The rates and the moments."""
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "AMSGrad":
        """The optimizer that :meth:`to_spec` has described."""
        rule = cls(spec["stepsize"], spec["beta1"], spec["beta2"], spec["eps"])
        rule._time, rule._mean = spec["time"], spec["mean"]
        rule._square, rule._largest = spec["square"], spec["largest"]
        return rule

    def apply_grad(self, grad: Any, args: Any) -> list[Any]:
        (gradient,), (theta,) = grad, args
        self._time += 1
        self._mean = self.beta1 * self._mean + (1 - self.beta1) * gradient
        self._square = self.beta2 * self._square + (1 - self.beta2) * gradient**2
        self._largest = np.maximum(self._largest, self._square)
        rate = self.stepsize * (1 - self.beta2**self._time) ** 0.5 / (1 - self.beta1**self._time)
        return [theta - rate * self._mean / (np.sqrt(self._largest) + self.eps)]
