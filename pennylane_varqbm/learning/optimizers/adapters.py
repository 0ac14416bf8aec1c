"""SciPy's and PennyLane's optimizers as rules."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp
from scipy.optimize import minimize

from ... import checks
from ...checks import Array
from .. import autodiff
from ..descent import Descent, Stop


@dataclass
class LineSearch:
    """A method of ``scipy.optimize.minimize``."""

    method: str
    order: int = 1
    stops_itself: bool = False

    def identity(self) -> Any:
        return self.method

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> str:
        def record(theta: Array) -> None:
            descent.record(theta, descent.evaluate(theta, 1).loss)
            if len(descent.history) > max_iter:
                raise Stop("reached max_iter")

        record(start)
        options = {"ftol": tol, "gtol": tol, "maxfun": 50 * max_iter}
        if self.method == "l-bfgs-b":
            options |= {"maxiter": max_iter, "maxcor": 30}
        result = minimize(
            lambda theta: descent.evaluate(theta, 1)[:2],
            start,
            method=self.method,
            jac=True,
            callback=record,
            options=options,
        )
        return "converged" if result.success else "found no further descent"


@dataclass
class Steps:
    """An optimizer with PennyLane's ``step``. Each run takes a copy of it."""

    optimizer: Any
    order: int = 1
    stops_itself: bool = False

    def identity(self) -> Any:
        numbers = {key: v for key, v in vars(self.optimizer).items() if isinstance(v, int | float)}
        return [type(self.optimizer).__name__, numbers]

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> str:
        def loss(theta: Array, traced: bool) -> tuple[float, autodiff.Pullback]:
            value, gradient = descent.evaluate(theta, traced)[:2]
            return value, lambda cotangent: cotangent * gradient

        def record(theta: Any, order: int) -> None:
            plain = np.array(checks.to_numpy(theta), dtype=float)
            descent.record(plain, descent.evaluate(plain, order).loss)

        optimizer, theta = copy.deepcopy(self.optimizer), qp.numpy.array(start, requires_grad=True)
        for _ in range(max_iter):
            record(theta, isinstance(optimizer, qp.GradientDescentOptimizer))
            theta = optimizer.step(lambda theta: autodiff.apply(loss, theta, ()), theta)
        record(theta, 0)
        return "reached max_iter"
