"""One restart of a fit: its checkpoint, its progress bar and its descents."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from ... import files
from ..._checkpoints.journal import Departure, Journal, opened
from ..._checkpoints.migration import EARLIER_THINNING, Respelled, earlier_tols
from ..._runtime import interrupts
from ..._runtime.checks import Array
from ..._runtime.progress import bar as progress_bar
from ...defaults import Defaults
from ...errors import SolverError
from .descent import Callback, Descent
from .optimizers.adapters import Steps
from .optimizers.natural import NaturalGradient
from .policy import Options, Plan, Stage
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

            def report_start(iteration: int, theta: Array, loss: float) -> None:
                bar.set_postfix_str(f"finding a start, loss {loss:.4g}")

            start = self._claim(journal, restart) if journal else self.plan.starts[restart]
            preludes, had_prelude = self.plan.preludes[restart], bool(self.options.warm_up)
            if journal and journal.inherited and not had_prelude:
                preludes = []  # An earlier release began this run, and knew no rough stages.
                if self._was_thinned(restart):
                    return self._take_over(True, journal, report)
            try:
                descent, status = self._descend(start, preludes, journal, report, report_start)
                if not (journal and journal.amid_inherited and status in _ENDED_ITSELF):
                    return descent, status
            except Departure:
                if not (journal and journal.amid_inherited):
                    raise
            assert journal
            return self._take_over(had_prelude, journal, report)

    def _descend(
        self,
        start: Array,
        preludes: list[Stage],
        journal: Journal | None,
        report: Callback,
        report_start: Callback,
    ) -> tuple[Descent, Status]:
        """The model's own solver judges the result, unless a second Ctrl-C forbids that."""
        main, last, is_interrupted = self.plan.main, None, False
        descent = Descent(main.objective, journal, report, self.allowance)
        try:
            for prelude in preludes:
                first = Descent(prelude.objective, journal, report_start, math.inf)
                # What a rough solver cannot evolve is left to the next one.
                with contextlib.suppress(SolverError):
                    first.run(prelude.rule, start, prelude.max_iter, prelude.tol)
                if first.best:
                    last, start = first, first.best[0]
                if is_interrupted := first.halts:
                    break
            if not is_interrupted:
                return descent, descent.run(main.rule, start, main.max_iter, main.tol)
        except KeyboardInterrupt:
            if not last:
                raise
        assert last
        # The checkpoint goes on from the prelude, so this evaluation is no part of it.
        judged = Descent(main.objective, None, report, self.allowance)
        if not self.options.warm_up:
            with interrupts.postponed():
                judged.run(main.rule, start, 0, main.tol)
        ended = judged if judged.history else last
        ended.halts = True
        return ended, Status.INTERRUPTED

    def _was_thinned(self, restart: int) -> bool:
        """Whether the earlier release began this restart on a part of the inputs."""
        objective, rule, *_ = self.plan.main
        has_many = objective.sample and objective.sample.inputs >= EARLIER_THINNING
        is_drawn = restart or self.options.theta is None
        is_free = not objective.cost(0).circuits
        return bool(has_many and is_drawn and is_free and isinstance(rule, NaturalGradient))

    def _take_over(
        self, had_prelude: bool, journal: Journal, report: Callback
    ) -> tuple[Descent, Status]:
        """Go on from the last point of an earlier release, whose path today's optimizer leaves."""
        main, ((_, drawn), *entries) = self.plan.main, journal.take_inherited()
        descent = Descent(main.objective, journal, report, self.allowance)
        start = entries[-1][0] if entries else drawn
        if had_prelude:  # The main descent began by evaluating a point of the prelude again.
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
        rows = main.objective.sample.rows if main.objective.sample else 1
        tol = Respelled(main.tol, lambda: earlier_tols(rows, len(start)) * (options.tol is None))
        is_open = options.optimizer is None and not main.objective.shots
        rule = Respelled(main.rule.identity(), lambda: ["l-bfgs-b", "natural"] * is_open)
        # An unseeded start is no part of the problem: it is read back from the journal.
        is_chosen = is_given or options.seed is not None
        problem = [main.objective.identity(), rule, is_chosen and begin, tol]
        journal.claim([*problem, options.warm_up] if options.warm_up else problem)
        return journal.recall(np.zeros(0), lambda: [start], [start.shape])[0]


_ENDED_ITSELF = (Status.CONVERGED, Status.WITHIN_NOISE, Status.NO_DESCENT, Status.STALLED)
