"""The training loop: restarts under a budget, of which the best becomes the fit."""

import difflib
import inspect
import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks, interrupts
from ..._runtime.checks import Array
from ..._runtime.parallel import parallel_map
from ..._runtime.resources import Budget, Resources
from ...defaults import current
from ...storage import files
from ...storage.journal import defaults_of
from ..objectives.base import Evaluation, Objective
from .descent import Callback, Status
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
    plan = plan_fit(model, data, options, defaults)
    limits = _allowance(plan), deadline
    all_restarts = Restarts(plan, options, defaults, *limits, checkpoint, callback, progress)

    with interrupts.deferred():
        results, interrupted = _run_all(all_restarts, n_jobs)
        best = min(results, key=lambda result: np.nan_to_num(result.evaluation.loss, nan=math.inf))
        decisive = results[-1] if results[-1].halts else best
        status = decisive.status
        if interrupted:
            status = Status.MAX_SECONDS if time.time() > deadline else Status.INTERRUPTED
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
            plan.settings["warm_up"],
            status,
            plan.settings,
            plan.objective.evidence,
        )
        warn_of_result(plan, fit, best.evaluation)
    return fit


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
