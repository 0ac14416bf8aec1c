"""One run of an optimizer from one start."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp
from scipy.optimize import minimize

from .. import checks
from ..checks import Array
from ..errors import SolverError
from ..journal import Journal
from ..solvers.base import Quality
from . import autodiff
from .objectives import Evaluation, Objective
from .optimizers import AMSGrad, VarQBMOptimizer

Callback = Callable[[int, Array, float], Any]
INTERRUPTED, FAILED = "interrupted", "failed"


class _Stop(Exception):
    """Ends the optimizer's loop. Its text says why."""


def choose_optimizer(optimizer: Any, stepsize: float | None, usual: float) -> Any:
    """The name of a SciPy method, or an optimizer with PennyLane's ``step``."""
    if isinstance(optimizer, str):
        optimizer = checks.choice(optimizer, ["l-bfgs-b", "tnc", "amsgrad", "adam"], "optimizer")
        rate = usual if stepsize is None else checks.number(stepsize, "stepsize", positive=True)
        if optimizer in ("amsgrad", "adam"):
            return AMSGrad(rate) if optimizer == "amsgrad" else qp.AdamOptimizer(rate, 0.7, 0.99)
    elif isinstance(optimizer, type) or not hasattr(optimizer, "step"):
        raise TypeError(
            f"optimizer must be a name or an object like qp.AdamOptimizer(), not {optimizer!r:.60}."
        )
    elif hasattr(optimizer, "zero_grad"):
        raise TypeError("A Torch optimizer needs a loop of your own, on model.loss(theta, data).")
    if stepsize is not None:
        raise ValueError("stepsize applies only to 'amsgrad' and 'adam'. Leave it out.")
    return optimizer.rule if isinstance(optimizer, VarQBMOptimizer) else optimizer


class Descent:
    """Runs an optimizer, and records its iterates and the best point that it evaluated."""

    def __init__(
        self,
        objective: Objective,
        journal: Journal | None,
        callback: Callback,
        most_evaluations: float,
    ) -> None:
        self._objective, self._journal, self._callback = objective, journal, callback
        self._allowance = most_evaluations
        self._last: tuple[Array, Evaluation] | None = None
        self.best: tuple[Array, Evaluation] | None = None
        self.thetas: list[Array] = []
        self.history: list[float] = []

    def run(self, optimizer: Any, start: Array, max_iter: int, tol: float) -> str:
        """Descend, and say why that ended. An error at the start is raised; later ones end it."""
        try:
            if isinstance(optimizer, str):
                return self._run_scipy(optimizer, start, max_iter, tol)
            return self._run_steps(copy.deepcopy(optimizer), start, max_iter)
        except _Stop as stop:
            return str(stop)
        except (KeyboardInterrupt, SolverError) as error:
            if not self.history:
                raise
            return INTERRUPTED if isinstance(error, KeyboardInterrupt) else f"{FAILED}. {error}"

    def _run_scipy(self, method: str, start: Array, max_iter: int, tol: float) -> str:
        def record(theta: Array) -> None:
            self._record(theta, True)
            if len(self.history) > max_iter:
                raise _Stop("reached max_iter")

        record(start)
        options = {"ftol": tol, "gtol": tol, "maxfun": 50 * max_iter}
        if method == "l-bfgs-b":
            options |= {"maxiter": max_iter, "maxcor": 30}
        result = minimize(
            lambda theta: self._evaluate(theta, True)[:2],
            start,
            method=method,
            jac=True,
            callback=record,
            options=options,
        )
        return "converged" if result.success else "found no further descent"

    def _run_steps(self, optimizer: Any, start: Array, max_iter: int) -> str:
        def loss(theta: Array, traced: bool) -> tuple[float, autodiff.Pullback]:
            value, gradient, _ = self._evaluate(theta, traced)
            return value, lambda cotangent: cotangent * gradient

        theta = qp.numpy.array(start, requires_grad=True)
        for _ in range(max_iter):
            self._record(theta, isinstance(optimizer, qp.GradientDescentOptimizer))
            theta = optimizer.step(lambda theta: autodiff.apply(loss, theta, ()), theta)
        self._record(theta, False)
        return "reached max_iter"

    def _record(self, theta: Any, gradient: bool) -> None:
        theta = np.array(checks.to_numpy(theta), dtype=float)
        self.history.append(self._evaluate(theta, gradient).loss)
        self.thetas.append(theta)
        iteration = len(self.history) - 1
        answer = iteration and self._callback(iteration, theta.copy(), self.history[-1])
        if answer is True or answer is np.True_:
            raise _Stop("stopped by the callback")

    def _evaluate(self, theta: Array, gradient: bool) -> Evaluation:
        last = self._last
        if last and np.array_equal(theta, last[0]) and (last[1].gradient.size or not gradient):
            return last[1]
        if not np.isfinite(theta).all():
            raise SolverError("The optimizer made θ infinite or NaN. Lower its step size.")
        if self._allowance < 1:
            raise _Stop("reached max_circuits")
        self._allowance -= 1
        if self._journal:
            # Always with the gradient, so that a finished run can be resumed with more iterations.
            loss, slopes, quality = self._journal.recall(
                theta, lambda: self._objective.evaluate(theta, True)
            )
            result = Evaluation(float(loss), slopes, Quality(*quality.tolist()))
        else:
            result = self._objective.evaluate(theta, gradient)
        self._last = (theta.copy(), result)
        if not self.best or result.loss < self.best[1].loss:
            self.best = self._last
        return result
