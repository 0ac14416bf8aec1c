"""One restart of a fit: its checkpoint, its progress bar and its search."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np

from ... import files
from ..._checkpoints.journal import opened
from ..._runtime import interrupts
from ..._runtime.checks import Array
from ...defaults import Defaults
from ...errors import SolverError
from ..objectives.base import NOTHING, Evaluation
from . import earlier_checkpoints
from .descent import Callback, Descent, Stop
from .diagnostics import has_run_away
from .forecast import Forecast
from .policy import FitPlan, Options
from .search import Search
from .status import Status

_GRACE = 1.0  # Seconds that the model's own solver gets for a point, after a fit was stopped.


class Restarts(NamedTuple):
    """What the restarts of a fit share.

    Attributes:
        allowance: The evaluations that each may make.
        deadline: The ``time.time()`` at which all must end.
    """

    plan: FitPlan
    options: Options
    defaults: Defaults
    allowance: float
    deadline: float
    checkpoint: files.FilePath | None
    callback: Callback | None
    progress: bool | None

    def run(self, restart: int) -> tuple[Descent, Status]:
        """The descent of a restart, and why it has ended."""
        path, start = self.checkpoint, self.plan.starts[restart]
        if restart and path is not None:
            path = f"{path}.{restart}"
        forecast = Forecast(self.plan, warns=not restart)
        plan = forecast.plan

        def report(iteration: int, theta: Array, loss: float) -> Any:
            forecast.loss = f", loss {loss:.6g}"
            answer = self.callback and self.callback(iteration, theta, loss)
            if self.options.optimizer is None and has_run_away(plan.objective, start, theta):
                raise Stop(Status.RUNAWAY)
            return answer

        def search(descent: Descent, start: Array, is_guided: bool) -> Status:
            guide = plan.guides(restart) if is_guided else None
            rule = Search(plan.rule, guide, lambda phase: setattr(forecast, "phase", phase))
            try:
                with interrupts.until(self.deadline):
                    return descent.run(rule, start, plan.max_iter, plan.tol)
            except KeyboardInterrupt:
                if not rule.best_start and time.time() < self.deadline:
                    raise
            self._judge(descent, rule.best_start[0] if rule.best_start else start)
            return Status.INTERRUPTED

        with opened(path, self.defaults) as journal, forecast.shown(self.progress):

            def new_descent() -> Descent:
                return Descent(plan.objective, journal, report, self.allowance)

            if journal is None:
                return (descent := new_descent()), search(descent, start, True)
            resumed = earlier_checkpoints.Resumed(journal, plan, self.options, restart)
            problem = self._problem(restart)
            resumed.convert(problem)
            journal.claim(problem)
            start = journal.recall(np.zeros(0), lambda: [start], [start.shape])[0]
            return resumed.run(search, new_descent, start)

    def _problem(self, restart: int) -> list[Any]:
        """JSON that identifies a restart. An unseeded start is read back, and is no part of it."""
        options, plan = self.options, self.plan
        is_given = options.theta is not None and not restart
        start = plan.starts[restart].tolist() if is_given or options.seed is not None else False
        problem = [plan.objective.identity(), plan.rule.identity(), start, plan.tol]
        problem += [options.warm_up] if options.warm_up else []
        return problem if options.guide is None else [*problem, options.guide]

    def _judge(self, descent: Descent, theta: Array) -> None:
        """End a descent that was stopped before the model's own solver had seen any point.

        The loss stays unknown if it would take long or buy circuits. The checkpoint leaves it out.
        """
        found, objective = Evaluation(math.nan, NOTHING), descent.objective
        if not objective.cost(0).circuits:
            with (
                contextlib.suppress(SolverError),
                interrupts.postponed(),
                interrupts.until(time.time() + _GRACE),
                interrupts.exposed(),
            ):
                found = objective.evaluate(theta, 0)
        descent.choose(theta, found)
        descent.record(theta, found.loss)
        descent.halts = True
