"""The training loop: restarts under a budget, of which the best becomes the fit."""

import difflib
import inspect
import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks, interrupts
from ..._runtime.checks import Array
from ..._runtime.parallel import parallel_map
from ..._runtime.resources import Budget, Resources
from ...defaults import Defaults, current
from ...solvers.base import Solver
from ...storage import files
from ...storage.journal import defaults_of
from ..objectives.base import Evaluation, Objective
from .descent import Callback, Status
from .finishing import Trained, judge, with_finer_solvers
from .fit import Fit, message_of, warn_of_result
from .model import Model
from .optimizers.choice import rule_for
from .policy import FitPlan, Options, chosen_optimizer, plan_fit
from .restart import Restarts


class _Result(NamedTuple):
    """What one restart has reached."""

    theta: Array
    evaluation: Evaluation
    history: Array
    thetas: Array
    spent: Resources
    status: Status
    failure: str
    halts: bool


def train(
    model: Model,
    data: Any,
    optimizer: Any = None,
    max_iter: int = 100,
    seed: Any = None,
    *,
    theta: Any = None,
    restarts: int = 1,
    warm_up: int = 0,
    stepsize: float | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: files.FilePath | None = None,
    n_jobs: int | None = None,
    guide: bool | None = None,
    max_seconds: float | None = None,
    **unknown: Any,
) -> Fit:
    """Minimise any model's objective. The options are documented on ``QBM.fit``."""
    _refuse_unknown(unknown)
    seconds = math.inf if max_seconds is None else checks.number(max_seconds, "max_seconds")
    deadline = time.time() + seconds
    defaults = defaults_of(checkpoint, current())
    model = model.with_defaults(defaults) if checkpoint is not None else model
    options = Options(optimizer, max_iter, seed, theta, restarts, warm_up, stepsize, tol, guide)
    job = _Job(data, options, defaults, deadline, checkpoint, callback, progress, n_jobs)
    with interrupts.deferred():
        trained = with_finer_solvers(job.trained(model), job.continued, deadline)
        warn_of_result(*trained)
        judge(trained)
    return trained.fit


class _Job(NamedTuple):
    """The arguments of one call of ``fit``."""

    data: Any
    options: Options
    defaults: Defaults
    deadline: float
    checkpoint: files.FilePath | None
    callback: Callback | None
    progress: bool | None
    n_jobs: int | None

    def trained(self, model: Model) -> Trained:
        """The best of all restarts."""
        plan = plan_fit(model.for_training(), self.data, self.options, self.defaults)
        rest = self.deadline, self.checkpoint, self.callback, self.progress
        all_restarts = Restarts(plan, self.options, self.defaults, _allowance(plan), *rest)
        results, interrupted = _run_all(all_restarts, self.n_jobs)
        best = min(results, key=lambda result: np.nan_to_num(result.evaluation.loss, nan=math.inf))
        decisive = results[-1] if results[-1].halts else best
        status, objective, settings = decisive.status, plan.objective, plan.settings
        if interrupted:
            status = Status.MAX_SECONDS if time.time() > self.deadline else Status.INTERRUPTED
        if (solver := objective.solver) and objective.terms and solver.refines_fits:
            solver = solver.starting_at(objective.terms, best.evaluation.quality)
            model, settings = model.solved_by(solver), settings | solver.chosen(objective.terms)
        fit = Fit(
            model,
            best.theta,
            best.evaluation.loss,
            best.history,
            best.thetas,
            tuple(result.history for result in results),
            best.evaluation.quality.residual,
            message_of(plan, best.theta, status, decisive.failure),
            sum((result.spent for result in results), Resources()),
            settings["warm_up"],
            status,
            settings,
            objective.evidence,
        )
        return Trained(plan, fit, best.evaluation)

    def continued(self, before: Fit, solver: Solver, number: int) -> Trained:
        """A finished fit that goes on with another solver. It has a checkpoint of its own."""
        done, callback = len(before.history) - 1, self.callback
        max_iter = max(1, self.options.max_iter - done)
        job = self._replace(
            options=self.options._replace(
                theta=before.theta, max_iter=max_iter, restarts=1, warm_up=0
            ),
            checkpoint=self.checkpoint and f"{self.checkpoint}.refined{number}",
            callback=callback and (lambda iteration, *rest: callback(done + iteration, *rest)),
        )
        plan, after, evaluation = job.trained(before.model.solved_by(solver))
        history = np.concatenate([before.history[:-1], after.history])
        fit = replace(
            after,
            history=history,
            thetas=np.concatenate([before.thetas[:-1], after.thetas]),
            histories=tuple(
                history if each is before.history else each for each in before.histories
            ),
            resources=before.resources and after.resources and before.resources + after.resources,
            warm_up=before.warm_up,
            settings=before.settings | after.model.solver.chosen(plan.objective.terms),
        )
        return Trained(plan, fit, evaluation)


def predicted(
    objective: Objective, gradient: bool, max_iter: int | None, optimizer: Any, restarts: int
) -> Resources:
    """The resources of one loss, or with ``max_iter`` of a whole fit."""
    if max_iter is None:
        if optimizer is not None or restarts != 1:
            raise ValueError("To predict a whole fit, give its max_iter too.")
        return objective.cost(int(gradient))
    evaluations, defaults = 1 + checks.integer(max_iter, "max_iter", minimum=0), current()
    rule = rule_for(chosen_optimizer(objective, optimizer, None, defaults), None, defaults.stepsize)
    return objective.cost(rule.order) * (evaluations * checks.integer(restarts, "restarts"))


def _run_all(all_restarts: Restarts, n_jobs: int | None) -> tuple[list[_Result], bool]:
    """The restarts that have finished, and whether Ctrl-C has ended them."""
    finished: dict[int, _Result] = {}

    def run(restart: int) -> _Result:
        with interrupts.exposed(False):
            descent, status = all_restarts.run(restart)
            path = np.array(descent.history), np.array(descent.thetas)
            finished[restart] = _Result(
                *descent.reached, *path, descent.spent, status, descent.failure, descent.halts
            )
        return finished[restart]

    solver, interrupted = all_restarts.plan.objective.solver, False
    numbers, portable = range(len(all_restarts.plan.starts)), solver is None or solver.portable
    try:
        with interrupts.exposed():
            for restart, result in enumerate(parallel_map(run, numbers, n_jobs, portable)):
                finished[restart] = result
                interrupted = result.status is Status.INTERRUPTED
                if result.halts:
                    break
    except KeyboardInterrupt:
        if not finished:
            raise
        interrupted = True
    return [finished[restart] for restart in sorted(finished)], interrupted


def _allowance(plan: FitPlan) -> float:
    """The evaluations that each restart may make. A line search may want several an iteration."""
    objective, rule, max_iter, restarts = plan.objective, plan.rule, plan.max_iter, len(plan.starts)
    if objective.solver is None:
        return math.inf
    least = 1 + (min(max_iter, 1) if rule.stops_itself else max_iter)
    objective.solver.check_budget(lambda: objective.cost(rule.order) * (restarts * least))
    budget = Budget(objective.solver.max_circuits, objective.solver.max_qpu_seconds)
    return budget.times(objective.cost(rule.order) * restarts) if any(budget) else math.inf


def _refuse_unknown(options: dict[str, Any]) -> None:
    if options:
        known = list(inspect.signature(train).parameters)[2:-1]
        name = next(iter(options))
        close = difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its options are {', '.join(known)}."
        raise TypeError(f"fit() has no option {name!r}. {hint}")
