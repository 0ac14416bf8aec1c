"""One restart of a fit: its checkpoint, its progress bar and its search."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import interrupts, progress
from ..._runtime.checks import Array
from ...defaults import Defaults
from ...errors import SolverError, warn
from ...storage import files
from ...storage.journal import opened
from ..objectives.base import NOTHING, Evaluation, Objective
from . import earlier_checkpoints
from .descent import Callback, Descent, Status, Stop
from .fit import has_run_away
from .policy import FitPlan, Options
from .search import Search

_GRACE = 1.0  # Seconds that the model's own solver gets for a point, after a fit was stopped.
_LONG = 7200.0  # Seconds.
_COMPILING = 60.0  # Seconds that a first evaluation may spend on work that is done once.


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


class Forecast:
    """Times the evaluations of one restart. It warns once if the whole fit may take hours.

    Attributes:
        plan: The plan to run, whose objectives are timed.
        phase: What the fit is doing.
        loss: Its latest loss.
    """

    def __init__(self, plan: FitPlan, warns: bool) -> None:
        guide, self.phase, self.loss = plan.guide, "Training", ""
        iterations = 15 if plan.rule.stops_itself else 1000
        if guide and guide.is_other:
            iterations = 4
        self._own = _Clock(plan.objective, 1 + min(plan.max_iter, iterations))
        self._cheap = _Clock(guide.sample, guide.starts * guide.max_iter // 2) if guide else None
        self._restarts, self._warns = len(plan.starts), warns
        self.plan = plan._replace(objective=plan.objective._replace(evaluate=self._evaluate))
        if guide and self._cheap:
            sample = guide.sample._replace(evaluate=self._cheap.evaluate)
            self.plan = self.plan._replace(guide=guide._replace(sample=sample))
            # Before its first evaluation, an evolution is taken to cost this many exact states.
            self._dearer = 10 if guide.sample.solver and guide.sample.solver.evolves else 200
        self._circuits = plan.objective.cost(plan.rule.order).circuits
        self._judge(self._circuits * 1e-3)  # No circuit is quicker, unless it is broadcast.

    @contextlib.contextmanager
    def shown(self, show: bool | None) -> Iterator[None]:
        """A thread of its own moves the bar, since one evaluation may take minutes."""
        layout, is_done = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}", threading.Event()
        with progress.bar(self.phase, show, total=1, bar_format=layout) as bar:
            mover = threading.Thread(target=self._move, args=(bar, is_done), daemon=True)
            mover.start()
            try:
                yield
            finally:
                is_done.set()
                mover.join()

    def _move(self, bar: Any, is_done: threading.Event) -> None:
        began = time.monotonic()
        while not (bar.disable or is_done.wait(0.3)):
            spent, left = time.monotonic() - began, self._own.left()
            if self._cheap and not self._own.count:
                guessed = self._dearer * self._cheap.each * self._own.expected - self._own.running
                left = max(left, guessed) + (0 if self._own.running else self._cheap.left())
            bar.n = spent / (spent + left)
            bar.set_description_str(self.phase, refresh=False)
            bar.set_postfix_str(f"about {bar.format_interval(left)} left{self.loss}")

    def _evaluate(self, theta: Array, order: int) -> Evaluation:
        found = self._own.evaluate(theta, order)
        if self._own.count <= 2:
            self._judge(self._own.each - (_COMPILING if self._own.count == 1 else 0))
        return found

    def _judge(self, each: float) -> None:
        seconds = each * self._own.expected * self._restarts
        if seconds < _LONG or not self._warns:
            return
        self._warns = False
        cheaper = "solver=vq.Exact(), or ansatz='compact' with the default optimizer"
        if self._circuits:
            cheaper = (
                "ansatz='compact' with gradient='thermofield' and optimizer='natural', or "
                "guide=True, which first trains without the device"
            )
        warn(
            f"This fit may take {seconds / 3600:,.0f} hours. The cheaper way is {cheaper}. Ctrl-C "
            "or max_seconds returns the best result so far, and checkpoint=... keeps the work."
        )


class _Clock:
    """The evaluations of one objective: how many are ``expected``, and the seconds of ``each``."""

    def __init__(self, objective: Objective, expected: int) -> None:
        self._objective, self.expected, self.count, self.each = objective, expected, 0, 0.0
        self._began: float | None = None

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        self._began = time.monotonic()
        found = self._objective.evaluate(theta, order)
        self.each, self.count, self._began = self.running, self.count + 1, None
        return found

    @property
    def running(self) -> float:
        """The seconds of the evaluation that is under way."""
        began = self._began
        return 0.0 if began is None else time.monotonic() - began

    def left(self) -> float:
        return max(self.expected - self.count, 2) * max(self.each, self.running) - self.running
