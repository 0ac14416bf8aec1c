"""Go on from the checkpoint of a fit that an earlier release wrote.

Its evaluations are read back for as long as today's optimizer asks for the same points. Where the
paths part, they become the history, and the optimizer starts anew from the last of them.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from ..._checkpoints import migration
from ..._checkpoints.journal import Departure, Journal
from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN
from ...solvers.varqite import VarQITE
from ...solvers.varqite.earlier_checkpoints import descriptions
from ..objectives.base import Evaluation
from .descent import Descent, needs_of
from .optimizers.adapters import FixedSteps
from .policy import FitPlan, Options, Stage
from .saddles import PastSaddles
from .status import ENDED_ITSELF, Status

Outcome = tuple[Descent, Status]
_THINNING = 1500  # From these inputs on, the natural steps of 0.2.0 began on a part of them.
_ENDED_ITSELF = (*ENDED_ITSELF, Status.STALLED, Status.MAYBE_SADDLE)


class Resumed(NamedTuple):
    """One restart with its checkpoint. A checkpoint of today passes through unchanged."""

    journal: Journal
    plan: FitPlan
    options: Options
    restart: int

    def convert(self, problem: list[Any]) -> None:
        """Give an outdated checkpoint of this problem today's header, and entries today's form."""
        journal = self.journal
        if migration.is_outdated(journal):
            migration.adopt(journal, problem, self._spellings(problem))
        if journal.log.header is None:
            return
        for k in range(migration.origin_of(journal).inherited):
            with journal.reading():
                if len(journal.entries[k]) == 4:  # Version 1 kept no curvature, noise or cost.
                    cost = astuple(self.plan.main.objective.cost(1))
                    journal.entries[k] = [*journal.entries[k], [], 0.0, 0.0, cost]

    def run(
        self, descend: Callable[[list[Stage]], Outcome], new_descent: Callable[[], Descent]
    ) -> Outcome:
        """The restart's last descent. ``descend`` takes the preludes, and runs it as planned."""
        journal, preludes = self.journal, self.plan.preludes[self.restart]
        version, inherited = migration.origin_of(journal)
        if inherited and version < 3 and not self.options.warm_up:
            preludes = []  # Those releases knew no rough stages.
            if self._was_thinned():
                return self._take_over(new_descent(), stages=1)
        try:
            descent, status = descend(preludes)
            if journal.position >= inherited or status not in _ENDED_ITSELF:
                return descent, status
        except Departure:
            if journal.position >= inherited:
                raise
        return self._take_over(new_descent(), len(preludes))

    def _take_over(self, descent: Descent, stages: int) -> Outcome:
        """Go on from the last stored point, which followed this many preludes."""
        journal, main = self.journal, self.plan.main
        journal.position = migration.origin_of(journal).inherited
        (_, drawn), *entries = map(journal.arrays, journal.entries[: journal.position])
        start = entries[-1][0] if entries else drawn
        entries = _after_preludes(entries, stages)
        counts_every_step = isinstance(main.rule, FixedSteps) or main.objective.shots
        points: list[tuple[Array, Evaluation]] = []
        trials = [(theta, descent.restore(entry)) for theta, *entry in entries]
        for theta, found in trials:
            if counts_every_step or not points or found.loss < points[-1][1].loss:
                points.append((theta, found))
            elif main.rule.order == JACOBIAN:  # A rejected natural step is an iteration too.
                points.append(points[-1])
        if points:
            descent.go_on_from(points, trials)
            descent.evaluations_left -= len(entries)
            start = points[-1][0]
        return descent, descent.run(PastSaddles(main.rule), start, main.max_iter, main.tol)

    def _was_thinned(self) -> bool:
        """Whether 0.2.0 began this restart on a part of the inputs."""
        objective, rule, *_ = self.plan.main
        if not objective.sample or objective.sample.inputs < _THINNING:
            return False
        is_drawn = self.restart > 0 or self.options.theta is None
        return is_drawn and not objective.cost(0).circuits and needs_of(rule, objective).rough_start

    def _spellings(self, problem: list[Any]) -> Iterator[Any]:
        """All that earlier releases may have written for this problem."""
        identity, rule, start, tol, *rest = problem
        objective, options = self.plan.main.objective, self.options
        identities, rules, starts, tols = [identity], [rule], [start], [tol]
        if isinstance(solver := objective.solver, VarQITE) and objective.terms:
            setup = solver.setup(objective.terms)
            today, earlier = solver.describe(setup), descriptions(solver, setup)
            identities += migration.respelled(identity, today, earlier)
        if options.optimizer is None and not objective.shots:
            rules += ["l-bfgs-b", "natural"]
        is_given = options.theta is not None and not self.restart
        stored = (self.journal.upcoming() or [np.zeros(0)])[-1]
        # They drew the same random numbers, and scaled them otherwise.
        if start and not is_given and np.array_equal(np.sign(stored), np.sign(start)):
            starts.append(stored.tolist())
        if options.tol is None:
            rows = objective.sample.rows if objective.sample else 1
            tols += [1e-9, 1e-6, 3e-4, min(2 / rows, 2e-4), min(2 / rows, 5e-3)]
            tols.append(min(len(objective.scales) / (8 * rows), 2e-3))
        return ([*parts, *rest] for parts in itertools.product(identities, rules, starts, tols))


def _after_preludes(entries: list[list[Array]], stages: int) -> list[list[Array]]:
    """The entries of the main descent. Each descent began at a point of the one before it."""
    for _ in range(stages):
        points = [entry[0].tobytes() for entry in entries]
        repeats = (k for k, point in enumerate(points) if point in points[:k])
        entries = entries[next(repeats, len(points)) :]
    return entries
