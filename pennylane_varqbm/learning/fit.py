"""Training: restarts, progress, checkpoints and the result."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks, files
from ..checks import Array
from ..errors import warn
from ..journal import Journal
from ..parallel import parallel_map
from ..solvers.base import Quality
from .descent import FAILED, INTERRUPTED, Callback, Descent, choose_optimizer
from .losses import Objective


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A trained model.

    Attributes:
        model: The model that was trained.
        theta: The parameters with the lowest loss that was seen.
        loss: That loss.
        history: The loss at the start and after each iteration, for the best restart.
        thetas: θ at those points.
        histories: The history of every restart.
        residual: The integrated McLachlan residual at ``theta``; zero with :class:`Exact`.
        message: Why training ended.
    """

    model: Any
    theta: Array
    loss: float
    history: Array
    thetas: Array
    histories: tuple[Array, ...]
    residual: float
    message: str

    def save(self, path: files.FilePath) -> None:
        """Write the fit and its model as JSON, for :func:`load`. No device is stored."""
        from .storage import save

        save(self, path)

    def __repr__(self) -> str:
        return (
            f"<Fit: loss {self.loss:.6g} after {len(self.history) - 1} iterations "
            f"({self.message}), residual {self.residual:.2g}>"
        )


def train(
    model: Any,
    objective: Objective,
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

    solver = model.solver
    if optimizer is None:
        optimizer = "amsgrad" if solver._shots else "l-bfgs-b"
    optimizer, tol = choose_optimizer(optimizer, stepsize), checks.number(tol, "tol")
    if solver._shots and isinstance(optimizer, str):
        warn(f"The line search of {optimizer!r} stalls on shot noise. Use optimizer='amsgrad'.")
    max_iter = checks.integer(max_iter, "max_iter", minimum=0)
    rng, restarts = np.random.default_rng(seed), checks.integer(restarts, "restarts")
    starts = [model.initial_params(rng) for _ in range(restarts)]
    if theta is not None:
        starts[0] = checks.vector(theta, model.n_params, "theta")

    solver._afford(lambda: objective.cost(True) * (restarts * (max_iter + 1)))
    allowance = math.inf  # Of evaluations: a line search may want more than one an iteration.
    if solver._budget and (each := objective.cost(True).circuits):
        allowance = solver._budget // (each * restarts)

    def descend(restart: int) -> tuple[Fit, Quality]:
        start, journal = starts[restart], None
        if checkpoint is not None:
            # An unseeded start is no part of the problem: it is read back from the journal.
            chosen = seed is not None or (theta is not None and not restart)
            problem = [objective.identity(), _describe(optimizer), chosen and start.tolist(), tol]
            journal = Journal(f"{checkpoint}.{restart}" if restart else checkpoint, problem)
            (start,) = journal.recall(np.zeros(0), lambda: [starts[restart]])
        hidden = None if progress is None else not progress
        with tqdm(total=max_iter, desc="Training", leave=False, disable=hidden) as bar:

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
    solver._vouch(quality)
    histories = tuple(result[0].history for result in results)
    return replace(fit, histories=histories, message=message)


def _describe(optimizer: Any) -> Any:
    if isinstance(optimizer, str):
        return optimizer
    numbers = {key: v for key, v in vars(optimizer).items() if isinstance(v, int | float)}
    return [type(optimizer).__name__, numbers]
