"""SciPy's and PennyLane's optimizers as rules."""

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
from ..descent import Descent, Needs, Stop, finest_tol
from ..status import Status


@dataclass
class LineSearch:
    """A method of ``scipy.optimize.minimize``."""

    method: str
    order: int = 1
    stops_itself: bool = False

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
            callback=lambda point: record(_unscaled(point, start, units)),
            options=options,
        )
        return Status.CONVERGED if result.success else Status.NO_DESCENT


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
