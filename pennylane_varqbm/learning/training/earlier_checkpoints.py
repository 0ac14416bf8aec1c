"""Go on from the checkpoint of a fit that an earlier release wrote.

Its evaluations are read back for as long as today's optimizer asks for the same points. Where the
paths part, they become the history, and the optimizer starts anew from the last of them. No
guide takes part in that.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN
from ...solvers.varqite import VarQITE
from ...solvers.varqite.earlier_checkpoints import descriptions
from ...storage import migration
from ...storage.journal import Departure, Journal
from ..objectives.base import Evaluation
from .descent import ENDED_ITSELF, Descent, Status
from .optimizers.adapters import FixedSteps
from .policy import FitPlan, Options

Outcome = tuple[Descent, Status]
_ENDED_ITSELF = (*ENDED_ITSELF, Status.STALLED, Status.MAYBE_SADDLE)
_TRUNCATION = 1e-5  # The share of a loss by which two releases that truncate otherwise may differ.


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
                    cost = astuple(self.plan.objective.cost(1))
                    journal.entries[k] = [*journal.entries[k], [], 0.0, 0.0, cost]

    def run(
        self,
        search: Callable[[Descent, Array, bool], Status],
        new_descent: Callable[[], Descent],
        start: Array,
    ) -> Outcome:
        """The restart's descent. ``search`` takes a start, and whether the guide may serve."""
        journal, inherited = self.journal, migration.origin_of(self.journal).inherited
        if inherited <= 1:
            return (descent := new_descent()), search(descent, start, True)
        self.plan.settings.update(
            {} if self.options.warm_up else {"guide": None, "guide_starts": 0}
        )
        entries = [*map(journal.arrays, journal.entries[1:inherited])]
        if self.options.warm_up or self._may_be_rough():
            entries, start = self._on_own_solver(entries)
        journal.position = inherited - len(entries)
        try:
            status = search(descent := new_descent(), start, False)
            if journal.position >= inherited or status not in _ENDED_ITSELF:
                return descent, status
        except Departure:
            if journal.position >= inherited:
                raise
        journal.position = inherited
        start = self._take_over(descent := new_descent(), entries)
        return descent, search(descent, start, False)

    def _may_be_rough(self) -> bool:
        """Whether its release may have begun on cheaper solvers, or 0.2.0 on fewer inputs."""
        objective, version = self.plan.objective, migration.origin_of(self.journal).version
        is_natural = self.plan.rule.order == JACOBIAN and not objective.cost(0).circuits
        return is_natural and (version > 2 or objective.sample is not None)

    def _on_own_solver(self, entries: list[list[Array]]) -> tuple[list[list[Array]], Array]:
        """The entries after those of a warm-up or of rough stages, and the point they begin at.

        Each descent began at a point of the one before it. Whether the last was still a rough one
        shows only in its loss, which no device had to be paid for.
        """
        last = entries
        while last is entries or not self.options.warm_up:
            points = [entry[0].tobytes() for entry in last]
            repeat = next((k for k, point in enumerate(points) if point in points[:k]), None)
            if repeat is None:
                break
            last = last[repeat:]
        theta, loss, *_ = last[0]
        is_own = last is not entries
        if not self.options.warm_up:
            objective = self.plan.objective
            share = _TRUNCATION if objective.solver and objective.solver.truncates else 0.0
            today = objective.evaluate(theta, 0).loss
            is_own = math.isclose(today, loss, rel_tol=share, abs_tol=1e-7)
        return (last, theta) if is_own else ([], min(last, key=lambda entry: entry[1])[0])

    def _take_over(self, descent: Descent, entries: list[list[Array]]) -> Array:
        """Make the entries the descent's history, and return its last point."""
        rule = self.plan.rule
        counts_every_step = isinstance(rule, FixedSteps) or self.plan.objective.shots
        points: list[tuple[Array, Evaluation]] = []
        trials = [(theta, descent.restore(entry)) for theta, *entry in entries]
        for theta, found in trials:
            if counts_every_step or not points or found.loss < points[-1][1].loss:
                points.append((theta, found))
            elif rule.order == JACOBIAN:  # A rejected natural step is an iteration too.
                points.append(points[-1])
        descent.go_on_from(points, trials)
        descent.evaluations_left -= len(entries)
        return points[-1][0]

    def _spellings(self, problem: list[Any]) -> Iterator[Any]:
        """All that earlier releases may have written for this problem."""
        identity, rule, start, tol, *rest = problem
        objective, options = self.plan.objective, self.options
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
        rest = rest[: bool(options.warm_up)]
        return ([*parts, *rest] for parts in itertools.product(identities, rules, starts, tols))
