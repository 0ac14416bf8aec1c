"""One restart of a fit: its checkpoint, its progress bar and its descents."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from ... import files
from ..._checkpoints.journal import Journal, opened
from ..._runtime import interrupts, progress
from ..._runtime.checks import Array
from ...defaults import Defaults
from ...errors import SolverError
from . import earlier_checkpoints
from .descent import Callback, Descent
from .policy import FitPlan, Options, Stage
from .saddles import PastSaddles
from .status import Status


class Restarts(NamedTuple):
    """What the restarts of a fit share. ``allowance`` is the evaluations that each may make."""

    plan: FitPlan
    options: Options
    defaults: Defaults
    allowance: float
    checkpoint: files.FilePath | None
    callback: Callback | None
    progress: bool | None

    def run(self, restart: int) -> tuple[Descent, Status]:
        """The last descent of a restart, and why it has ended."""
        path, main = self.checkpoint, self.plan.main
        if restart and path is not None:
            path = f"{path}.{restart}"
        with (
            opened(path, self.defaults) as journal,
            progress.bar("Training", self.progress, total=main.max_iter) as bar,
        ):

            def report(iteration: int, theta: Array, loss: float) -> Any:
                bar.set_postfix_str(f"loss {loss:.6g}", refresh=False)
                bar.update(iteration - bar.n)
                return self.callback and self.callback(iteration, theta, loss)

            def report_start(iteration: int, theta: Array, loss: float) -> None:
                bar.set_postfix_str(f"finding a start, loss {loss:.4g}")

            def new_descent() -> Descent:
                return Descent(main.objective, journal, report, self.allowance)

            def descend(preludes: list[Stage]) -> tuple[Descent, Status]:
                improved, prelude = _improved(start, preludes, journal, report_start)
                if not (prelude and prelude.halts):
                    try:
                        descent, rule = new_descent(), PastSaddles(main.rule)
                        return descent, descent.run(rule, improved, main.max_iter, main.tol)
                    except KeyboardInterrupt:
                        if not prelude:
                            raise
                return self._interrupted(prelude, report), Status.INTERRUPTED

            start = self.plan.starts[restart]
            if journal is None:
                return descend(self.plan.preludes[restart])
            resumed = earlier_checkpoints.Resumed(journal, self.plan, self.options, restart)
            problem = self._problem(restart)
            resumed.convert(problem)
            journal.claim(problem)
            start = journal.recall(np.zeros(0), lambda: [start], [start.shape])[0]
            return resumed.run(descend, new_descent)

    def _problem(self, restart: int) -> list[Any]:
        """JSON that identifies a restart. An unseeded start is read back, and is no part of it."""
        options, main = self.options, self.plan.main
        is_given = options.theta is not None and not restart
        is_repeatable = is_given or options.seed is not None
        start = self.plan.starts[restart].tolist() if is_repeatable else False
        problem = [main.objective.identity(), main.rule.identity(), start, main.tol]
        return [*problem, options.warm_up] if options.warm_up else problem

    def _interrupted(self, prelude: Descent, report: Callback) -> Descent:
        """After Ctrl-C in a rough stage, the model's own solver evaluates the point so far.

        A second Ctrl-C forbids that. The checkpoint leaves it out, and goes on from the prelude.
        """
        main = self.plan.main
        assert prelude.best
        judged = Descent(main.objective, None, report, self.allowance)
        if not self.options.warm_up:
            with interrupts.postponed():
                judged.run(main.rule, prelude.best[0], 0, main.tol)
        ended = judged if judged.history else prelude
        ended.halts = True
        return ended


def _improved(
    start: Array, preludes: list[Stage], journal: Journal | None, report: Callback
) -> tuple[Array, Descent | None]:
    """The start after the preludes, and the last of them that gave a point."""
    last = None
    for stage in preludes:
        descent = Descent(stage.objective, journal, report, math.inf)
        try:
            with contextlib.suppress(SolverError):  # It is left to the next, finer solver.
                descent.run(stage.rule, start, stage.max_iter, stage.tol)
        except KeyboardInterrupt:
            if not last:
                raise
            last.halts = True
        if descent.best:
            last, start = descent, descent.best[0]
        if last and last.halts:
            break
    return start, last
