"""One restart of a fit: its checkpoint, its progress bar and its search."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import interrupts, progress
from ..._runtime.checks import Array
from ...defaults import Defaults
from ...errors import SolverError
from ...solvers.base import JACOBIAN
from ...storage import files
from ...storage.journal import Departure, Inherited, Journal, opened
from ..objectives.base import NOTHING, Evaluation, Objective
from .descent import ENDED_ITSELF, Callback, Descent, Evaluated, Status, Stop
from .fit import has_run_away
from .optimizers.adapters import FixedSteps
from .policy import FitPlan, Options
from .search import Search

_GRACE = 1.0  # Seconds that the model's own solver gets for a point, after a fit was stopped.
_QUICKEST_CIRCUIT = 1e-3  # Seconds, for one that is not broadcast.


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
        display = FitProgress(self.plan, warns=not restart)
        plan = display.plan

        def report(iteration: int, theta: Array, loss: float) -> Any:
            display.loss = f", loss {loss:.6g}"
            answer = self.callback and self.callback(iteration, theta, loss)
            if self.options.optimizer is None and has_run_away(plan.objective, start, theta):
                raise Stop(Status.RUNAWAY)
            return answer

        def search(descent: Descent, start: Array, is_guided: bool) -> Status:
            guide = plan.guides(restart) if is_guided else None
            rule = Search(plan.rule, guide, lambda phase: setattr(display, "phase", phase))
            try:
                with interrupts.until(self.deadline):
                    return descent.run(rule, start, plan.max_iter, plan.tol)
            except KeyboardInterrupt:
                if not rule.best_start and time.time() < self.deadline:
                    raise
            self._judge(descent, rule.best_start[0] if rule.best_start else start)
            return Status.INTERRUPTED

        with opened(path, self.defaults) as journal, display.shown(self.progress):

            def new_descent() -> Descent:
                return Descent(plan.objective, journal, report, self.allowance)

            if journal is None:
                return (descent := new_descent()), search(descent, start, True)
            problem = self._problem(restart)
            journal.claim(problem, plan=plan, options=self.options, restart=restart)
            inherited = journal.inherited(plan, self.options)
            start = journal.recall(np.zeros(0), lambda: [start], [start.shape])[0]
            if inherited:
                return _go_on_from(inherited, journal, plan, search, new_descent, start)
            descent = new_descent()
            if plan.skips_guide:
                descent.leave_checkpoint()
            return descent, search(descent, start, True)

    def _problem(self, restart: int) -> dict[str, Any]:
        """What a checkpoint stores of a restart. An unseeded start is read back, and is no part."""
        options, plan = self.options, self.plan
        is_fixed = options.seed is not None or (options.theta is not None and not restart)
        return {
            "kind": "fit",
            "objective": plan.objective.identity(),
            "optimizer": plan.rule.identity(),
            "start": plan.starts[restart].tolist() if is_fixed else None,
            "tol": plan.tol,
            "warm_up": int(options.warm_up),
            "guide": None if options.guide is None else bool(options.guide),
        }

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


def _go_on_from(
    inherited: Inherited,
    journal: Journal,
    plan: FitPlan,
    search: Callable[[Descent, Array, bool], Status],
    new_descent: Callable[[], Descent],
    start: Array,
) -> tuple[Descent, Status]:
    """Finish, without a guide, a fit whose checkpoint another optimizer has begun.

    Its evaluations are read back for as long as this optimizer asks for the same points. Where the
    paths part, they become the history, and the optimizer starts anew from the last of them.
    """
    if not plan.settings["warm_up"]:
        plan.settings.update(guide=None, guide_starts=0)
    entries, end = inherited.entries, inherited.entries.stop
    journal.position, descent = entries.start, new_descent()
    try:
        status = search(descent, start if inherited.start is None else inherited.start, False)
        has_ended = status in (*ENDED_ITSELF, Status.STALLED, Status.MAYBE_SADDLE)
        if journal.position >= end or not has_ended:
            return descent, status
    except Departure:
        if journal.position >= end:
            raise
    journal.position, descent = end, new_descent()
    stored = (journal.arrays(journal.entries[k]) for k in entries)
    trials = [(theta, descent.restore(entry)) for theta, *entry in stored]
    points = _iterations(trials, plan)
    descent.go_on_from(points, trials)
    descent.evaluations_left -= len(trials)
    return descent, search(descent, points[-1][0], False)


def _iterations(trials: list[Evaluated], plan: FitPlan) -> list[Evaluated]:
    """The point at which each iteration has ended, given all points that were evaluated."""
    counts_every_step = isinstance(plan.rule, FixedSteps) or plan.objective.shots
    points: list[Evaluated] = []
    for theta, found in trials:
        if counts_every_step or not points or found.loss < points[-1][1].loss:
            points.append((theta, found))
        elif plan.rule.order == JACOBIAN:  # A rejected natural step is an iteration too.
            points.append(points[-1])
    return points


class FitProgress:
    """Shows what one restart is doing, and warns once if the whole fit may take hours.

    Attributes:
        plan: The plan to run, whose objectives are timed.
        phase: What the fit is doing.
        loss: Its latest loss, as text for the bar.
    """

    def __init__(self, plan: FitPlan, warns: bool) -> None:
        guide, self.phase, self.loss, self._warns = plan.guide, "Training", "", warns
        iterations = 15 if plan.rule.stops_itself else 1000
        if guide and guide.is_other:
            iterations = 2 if guide.corrects else 4
        self._expected = 1 + min(plan.max_iter, iterations)  # Evaluations on the model's solver.
        circuits = plan.objective.cost(plan.rule.order).circuits
        self._on_solver, self._on_guide = progress.Forecast(_advice(circuits)), progress.Forecast()
        if guide:
            guide = guide._replace(sample=self._timed(guide.sample, self._on_guide))
        objective = self._timed(plan.objective, self._on_solver)
        self.plan = plan._replace(objective=objective, guide=guide)
        self._warn_if_long(circuits * _QUICKEST_CIRCUIT)

    @contextlib.contextmanager
    def shown(self, show: bool | None) -> Iterator[None]:
        """A thread of its own moves the bar, since one evaluation may take minutes."""
        is_done = threading.Event()
        with progress.bar(self.phase, show, "{l_bar}{bar}| {elapsed}{postfix}") as bar:
            if bar.disable:
                yield
                return
            mover = threading.Thread(target=self._move, args=(bar, is_done), daemon=True)
            mover.start()
            try:
                yield
            finally:
                is_done.set()
                mover.join()

    def _move(self, bar: Any, is_done: threading.Event) -> None:
        while not is_done.wait(0.3):
            spent, left = bar.format_dict["elapsed"], self._seconds_left()
            bar.set_description_str(self.phase, refresh=False)
            bar.set_postfix_str(f"about {bar.format_interval(left)} left{self.loss}", refresh=False)
            bar.update(spent / (spent + left) - bar.n)

    def _seconds_left(self) -> float:
        guide, on_solver, on_guide = self.plan.guide, self._on_solver, self._on_guide
        if on_solver.done or on_solver.begun or not guide:
            return on_solver.seconds_for(max(self._expected - on_solver.done - on_solver.begun, 1))
        starts_left = max(guide.starts * guide.max_iter // 2 - on_guide.done, 0)
        # Until one has been timed, an evolution is taken to cost this many states of the guide.
        ratio = 10 if guide.sample.solver and guide.sample.solver.evolves else 200
        return on_guide.seconds_for(starts_left + ratio * self._expected)

    def _timed(self, objective: Objective, forecast: progress.Forecast) -> Objective:
        def evaluate(theta: Array, order: int) -> Evaluation:
            with forecast.timing():
                found = objective.evaluate(theta, order)
            self._warn_if_long()
            return found

        return objective._replace(evaluate=evaluate)

    def _warn_if_long(self, least_seconds_each: float = 0.0) -> None:
        left = self._expected * len(self.plan.starts) - self._on_solver.done
        if self._warns:
            self._on_solver.warn_if_long("This fit", left, left * least_seconds_each)


def _advice(circuits: int) -> str:
    """How to shorten a fit whose evaluations each run this many circuits."""
    way = "solver=vq.Exact(), or ansatz='compact' with the default optimizer"
    if circuits:
        way = (
            "ansatz='compact' with gradient='thermofield' and optimizer='natural', or guide=True, "
            "which first trains without the device"
        )
    return (
        f"The cheaper way is {way}. Ctrl-C or max_seconds returns the best result so far, and "
        "checkpoint=... keeps the work."
    )
