"""One restart of a fit: its checkpoint, its progress bar and its one or two descents."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import files
from ..._checkpoints.journal import Departure, Journal, opened
from ..._checkpoints.migration import Respelled
from ..._runtime.checks import Array
from ..._runtime.progress import bar as progress_bar
from ...defaults import Defaults
from ..optimizers.adapters import Steps
from .descent import Callback, Descent
from .policy import SAMPLE_TOL, TOL, Options, Plan, Stage
from .status import Status


class Restarts(NamedTuple):
    """What the restarts of a fit share. ``allowance`` is the evaluations that each may make."""

    plan: Plan
    options: Options
    defaults: Defaults
    allowance: float
    checkpoint: files.FilePath | None
    callback: Callback | None
    progress: bool | None

    def run(self, restart: int) -> tuple[Descent, Status]:
        """The last descent of a restart, and why it has ended."""
        path, main = self.checkpoint, self.plan.main
        path = f"{path}.{restart}" if restart and path is not None else path
        with (
            opened(path, self.defaults) as journal,
            progress_bar("Training", self.progress, total=main.max_iter) as bar,
        ):

            def report(iteration: int, theta: Array, loss: float) -> Any:
                bar.set_postfix_str(f"loss {loss:.6g}", refresh=False)
                bar.update(iteration - bar.n)
                return self.callback and self.callback(iteration, theta, loss)

            start = self._claim(journal, restart) if journal else self.plan.starts[restart]
            prelude = self.plan.preludes[restart]
            try:
                descent, status = self._descend(start, prelude, journal, report)
                if not (journal and journal.amid_inherited and status in _ENDED_ITSELF):
                    return descent, status
            except Departure:
                if not (journal and journal.amid_inherited):
                    raise
            assert journal
            return self._take_over(prelude, journal, report)

    def _descend(
        self, start: Array, prelude: Stage | None, journal: Journal | None, report: Callback
    ) -> tuple[Descent, Status]:
        main, descent = (
            self.plan.main,
            Descent(self.plan.main.objective, journal, report, self.allowance),
        )
        if prelude is None:
            return descent, descent.run(main.rule, start, main.max_iter, main.tol)
        first = Descent(prelude.objective, journal, lambda *_: None, math.inf)
        status = first.run(prelude.rule, start, prelude.max_iter, prelude.tol)
        if first.halts:
            return first, status
        assert first.best
        try:
            return descent, descent.run(main.rule, first.best[0], main.max_iter, main.tol)
        except KeyboardInterrupt:
            return first, Status.INTERRUPTED

    def _take_over(
        self, prelude: Stage | None, journal: Journal, report: Callback
    ) -> tuple[Descent, Status]:
        """Go on from the last point of an earlier release, whose path today's optimizer leaves."""
        main, entries = self.plan.main, journal.take_inherited()[1:]
        descent, start = Descent(main.objective, journal, report, self.allowance), entries[-1][0]
        if prelude:  # The main descent began by evaluating a point of the prelude again.
            keys = [entry[0].tobytes() for entry in entries]
            entries = entries[next((k for k, x in enumerate(keys) if x in keys[:k]), len(keys)) :]
        if entries:
            only_gains = not (isinstance(main.rule, Steps) or main.objective.shots)
            start = descent.take_over(entries, only_gains)
        return descent, descent.run(main.rule, start, main.max_iter, main.tol)

    def _claim(self, journal: Journal, restart: int) -> Array:
        """Tie the checkpoint to this problem, and give the start that it holds."""
        options, main, start = self.options, self.plan.main, self.plan.starts[restart]
        is_given = options.theta is not None and not restart
        stored = (journal.upcoming() or [start])[-1]
        # Earlier releases drew the same random numbers, and scaled them otherwise.
        is_same_draw = not is_given and np.array_equal(np.sign(stored), np.sign(start))
        begin = Respelled(start.tolist(), lambda: [stored.tolist()] * is_same_draw)
        tol = Respelled(main.tol, lambda: [TOL, SAMPLE_TOL] * (options.tol is None))
        # An unseeded start is no part of the problem: it is read back from the journal.
        is_chosen = is_given or options.seed is not None
        problem = [main.objective.identity(), main.rule.identity(), is_chosen and begin, tol]
        journal.claim([*problem, options.warm_up] if options.warm_up else problem)
        return journal.recall(np.zeros(0), lambda: [start], [start.shape])[0]


_ENDED_ITSELF = (Status.CONVERGED, Status.WITHIN_NOISE, Status.NO_DESCENT, Status.STALLED)
