"""Training: restarts, progress and checkpoints around the descents."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks, files
from ..checks import Array
from ..errors import warn
from ..journal import defaults_of, opened
from ..parallel import parallel_map
from ..solvers.base import Quality
from .descent import FAILED, INTERRUPTED, Callback, Descent, choose_optimizer
from .fit import Fit
from .machine import Machine


def train(
    model: Machine,
    data: Any,
    optimizer: Any = None,
    max_iter: int = 100,
    seed: Any = None,
    *,
    theta: Any = None,
    restarts: int = 1,
    stepsize: float | None = None,
    tol: float = 1e-9,
    callback: Callback | None = None,
    progress: bool | None = None,
    checkpoint: files.FilePath | None = None,
    n_jobs: int | None = None,
) -> Fit:
    """The options are documented on ``QBM.fit``."""
    from tqdm.auto import tqdm

    defaults = defaults_of(checkpoint, model.solver.defaults)
    if (solver := model.solver.with_defaults(defaults)) is not model.solver:
        model = model.with_solver(solver)
    objective = model.objective(data)
    if optimizer is None:
        optimizer = defaults.noisy_optimizer if solver.shots else defaults.optimizer
    optimizer = choose_optimizer(optimizer, stepsize, defaults.stepsize)
    tol = checks.number(tol, "tol")
    if solver.shots and isinstance(optimizer, str):
        warn(f"The line search of {optimizer!r} stalls on shot noise. Use optimizer='amsgrad'.")
    max_iter = checks.integer(max_iter, "max_iter", minimum=0)
    rng, restarts = np.random.default_rng(seed), checks.integer(restarts, "restarts")
    starts = [model.initial_params(rng, defaults.start_scale) for _ in range(restarts)]
    if theta is not None:
        starts[0] = checks.vector(theta, model.n_params, "theta")

    solver.afford(lambda: objective.cost(True) * (restarts * (max_iter + 1)))
    allowance = math.inf  # Of evaluations: a line search may want more than one an iteration.
    if solver.max_circuits and (each := objective.cost(True).circuits):
        allowance = solver.max_circuits // (each * restarts)

    def descend(restart: int) -> tuple[Fit, Quality]:
        path = f"{checkpoint}.{restart}" if restart and checkpoint is not None else checkpoint
        start, hidden = starts[restart], None if progress is None else not progress
        with (
            opened(path, defaults) as journal,
            tqdm(total=max_iter, desc="Training", leave=False, disable=hidden) as bar,
        ):
            if journal:
                # An unseeded start is no part of the problem: it is read back from the journal.
                chosen = seed is not None or (theta is not None and not restart)
                rule = _describe(optimizer)
                journal.claim([objective.identity(), rule, chosen and start.tolist(), tol])
                (start,) = journal.recall(np.zeros(0), lambda: [starts[restart]])

            def report(iteration: int, theta: Array, loss: float) -> Any:
                bar.set_postfix_str(f"loss {loss:.6g}", refresh=False)
                bar.update()
                return callback and callback(iteration, theta, loss)

            descent = Descent(objective, journal, report, allowance)
            message = descent.run(optimizer, start, max_iter, tol)
        assert descent.best
        best, (loss, _, quality) = descent.best
        history, thetas = np.array(descent.history), np.array(descent.thetas)
        return Fit(model, best, loss, history, thetas, (), quality.residual, message), quality

    results, interrupted = [], False
    try:
        for result in parallel_map(descend, range(restarts), n_jobs):
            results.append(result)
            if interrupted := result[0].message == INTERRUPTED:
                break
    except KeyboardInterrupt:
        if not results:
            raise
        interrupted = True

    fit, quality = min(results, key=lambda result: result[0].loss)
    message = INTERRUPTED if interrupted else fit.message
    if message.startswith((INTERRUPTED, FAILED)):
        warn(f"Training ended early, with the best result so far: {message}")
    solver.vouch(quality)
    histories = tuple(result[0].history for result in results)
    return replace(fit, histories=histories, message=message)


def _describe(optimizer: Any) -> Any:
    if isinstance(optimizer, str):
        return optimizer
    numbers = {key: v for key, v in vars(optimizer).items() if isinstance(v, int | float)}
    return [type(optimizer).__name__, numbers]
