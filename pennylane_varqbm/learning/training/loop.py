"""Training: restarts, the budget, progress and checkpoints around the descents."""

import difflib
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ... import files
from ..._checkpoints.journal import defaults_of, opened
from ..._runtime import checks, interrupts
from ..._runtime.checks import Array
from ..._runtime.parallel import parallel_map
from ..._runtime.progress import bar as progress_bar
from ...resources import Resources
from ...solvers.base import Quality
from ...solvers.exact import Exact
from ..fit import Fit
from ..machine import Machine
from ..objectives import Objective
from ..optimizers.choice import choose_rule
from ..optimizers.natural import NaturalGradient
from .descent import INTERRUPTED, Callback, Descent, Rule
from .diagnostics import warn_if_classical, warn_of_ending, warn_of_mismatch
from .forecast import Forecast

_COARSE_ITERATIONS = 30


def train(
    model: Machine,
    data: Any,
    optimizer: Any = None,
    max_iter: int = 100,
    seed: Any = None,
    *,
    theta: Any = None,
    restarts: int = 1,
    warm_up: int = 0,
    stepsize: float | None = None,
    tol: float = 1e-9,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: files.FilePath | None = None,
    n_jobs: int | None = None,
    **unknown: Any,
) -> Fit:
    """The options are documented on ``QBM.fit``."""
    _refuse_unknown(unknown)
    defaults = defaults_of(checkpoint, model.solver.defaults)
    if (solver := model.solver.with_defaults(defaults)) is not model.solver:
        model = model.with_solver(solver)
    objective = model.objective(data)
    if optimizer is None and stepsize is None:
        optimizer = objective.optimizer
    rule, tol = choose_rule(optimizer, stepsize, solver), checks.number(tol, "tol")
    max_iter = checks.integer(max_iter, "max_iter", minimum=0)
    rng, restarts = np.random.default_rng(seed), checks.integer(restarts, "restarts")
    starts = [_start(model, objective, rng, restart) for restart in range(restarts)]
    if theta is not None:
        starts[0] = checks.vector(theta, model.n_params, "theta")
    allowance = _allowance(objective, rule, max_iter, restarts)
    forecast = Forecast(objective, rule, max_iter, restarts)
    warm_up = checks.integer(warm_up, "warm_up", minimum=0)
    exact = model.with_solver(Exact()).objective(data) if warm_up else None

    def descend(restart: int) -> tuple[Fit, Quality]:
        path = f"{checkpoint}.{restart}" if restart and checkpoint is not None else checkpoint
        start = starts[restart]
        with (
            interrupts.exposed(False),
            opened(path, defaults) as journal,
            progress_bar("Training", progress, total=max_iter) as bar,
        ):
            if journal:
                # An unseeded start is no part of the problem: it is read back from the journal.
                chosen = seed is not None or (theta is not None and not restart)
                problem = [objective.identity(), rule.identity(), chosen and start.tolist(), tol]
                journal.claim([*problem, warm_up] if warm_up else problem)
                (start,) = journal.recall(np.zeros(0), lambda: [starts[restart]], [start.shape])

            def report(iteration: int, theta: Array, loss: float) -> Any:
                bar.set_postfix_str(f"loss {loss:.6g}", refresh=False)
                bar.update()
                return callback and callback(iteration, theta, loss)

            message = ""
            coarse = rule.stops_itself and max_iter and (restart or theta is None)
            if cheaper := exact or (objective.coarse if coarse else None):
                descent = Descent(cheaper, journal, lambda *_: None, math.inf)
                first = NaturalGradient() if warm_up else rule
                message = descent.run(first, start, warm_up or _COARSE_ITERATIONS, tol)
                start = descent.best[0] if descent.best else start
            try:
                if message != INTERRUPTED:
                    whole = Descent(forecast.timed, journal, report, allowance)
                    message, descent = whole.run(rule, start, max_iter, tol), whole
            except KeyboardInterrupt:
                if not message:
                    raise
                message = INTERRUPTED
            assert descent.best
            best, (loss, _, quality, *_) = descent.best
            path_taken = np.array(descent.history), np.array(descent.thetas), ()
            fit = Fit(model, best, loss, *path_taken, quality.residual, message, descent.spent)
            finished[restart] = fit, quality
            if objective.by_slopes and message != INTERRUPTED and max_iter:
                warn_of_mismatch(descent.best[1].gradient / objective.scales)
        return fit, quality

    finished: dict[int, tuple[Fit, Quality]] = {}
    with interrupts.deferred():
        interrupted = False
        try:
            with interrupts.exposed():
                runs = parallel_map(descend, range(restarts), n_jobs, solver.portable)
                for restart, result in enumerate(runs):
                    finished[restart] = result
                    if interrupted := result[0].message == INTERRUPTED:
                        break
        except KeyboardInterrupt:
            if not finished:
                raise
            interrupted = True

        results = [finished[restart] for restart in sorted(finished)]
        fit, quality = min(results, key=lambda result: result[0].loss)
        message = INTERRUPTED if interrupted else fit.message
        warn_of_ending(message, quality)
        if not interrupted and warn_if_classical(objective, fit):
            message += ", at the classical solution"
        solver.warn_if_poor(quality)
        histories = tuple(result[0].history for result in results)
        spent = sum((result[0].resources or Resources() for result in results), Resources())
        return replace(fit, histories=histories, message=message, resources=spent, warm_up=warm_up)


def _start(model: Machine, objective: Objective, rng: np.random.Generator, restart: int) -> Array:
    """Strong couplings lead away from the classical solution, and strong fields lead back to it."""
    defaults, couplings = model.solver.defaults, objective.couplings
    if restart and couplings is not None and couplings.any():
        widths = np.where(couplings, defaults.coupling_scale / defaults.start_scale, 1.0)
        return model.initial_params(rng, defaults.start_scale) * widths * objective.units
    scale = defaults.restart_scale if restart else defaults.start_scale
    return model.initial_params(rng, scale) * objective.units


def _refuse_unknown(options: dict[str, Any]) -> None:
    if options:
        known = list(inspect.signature(train).parameters)[2:-1]
        name = next(iter(options))
        close = difflib.get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its options are {', '.join(known)}."
        raise TypeError(f"fit() has no option {name!r}. {hint}")


def predicted(
    model: Machine,
    cost: Callable[[int], Resources],
    gradient: bool,
    max_iter: int | None,
    optimizer: Any,
    restarts: int,
) -> Resources:
    """See ``QBM.resources``. ``cost`` is that of one evaluation of an order."""
    if max_iter is None:
        if optimizer is not None or restarts != 1:
            raise ValueError("To predict a whole fit, give its max_iter too.")
        return cost(int(gradient))
    evaluations = 1 + checks.integer(max_iter, "max_iter", minimum=0)
    each = cost(choose_rule(optimizer, None, model.solver).order)
    return each * (evaluations * checks.integer(restarts, "restarts"))


def _allowance(objective: Objective, rule: Rule, max_iter: int, restarts: int) -> float:
    """The evaluations that each restart may make. A line search may want several an iteration."""
    least = 1 + (min(max_iter, 1) if rule.stops_itself else max_iter)
    objective.solver.check_budget(lambda: objective.cost(rule.order) * (restarts * least))
    budget = objective.solver.max_circuits
    if budget and (each := objective.cost(rule.order).circuits):
        return budget // (each * restarts)
    return math.inf
