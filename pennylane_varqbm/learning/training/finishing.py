"""Hold the result of training to the accuracy that its solver has promised."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..._runtime import interrupts
from ...errors import AccuracyWarning, SolverError, warn
from ...solvers.accuracy.findings import Finding
from ...solvers.accuracy.refine import Attempt, refine
from ...solvers.accuracy.table import Column, Tolerances
from ...solvers.base import Solver
from ..objectives.base import Evaluation
from .descent import ENDED_ITSELF, Status
from .fit import Fit
from .policy import FitPlan


class Trained(NamedTuple):
    """A finished fit, with its plan and its evaluation at the best θ."""

    plan: FitPlan
    fit: Fit
    evaluation: Evaluation


# It takes a fit, a finer solver and the number of that solver, and trains on.
Continuation = Callable[[Fit, Solver, int], Trained]


def with_finer_solvers(first: Trained, continued: Continuation, deadline: float) -> Trained:
    """Go on with finer circuits until they shift θ by well under its standard errors.

    Where the data leaves signs open, θ is only one of many that give the same distribution. Such a
    fit takes only circuits that are quick. Any shift that stays is part of ``Fit.stderr``.
    """
    objective = first.plan.objective
    solver, terms, evidence = objective.solver, objective.terms, objective.evidence
    if not (solver and terms and evidence and solver.refines_fits) or solver.max_circuits:
        return first

    def is_worth_it(solver: Solver) -> bool:
        return solver.is_quick(terms) or not first.fit.ambiguous_signs

    def finer(attempts: list[Attempt[Solver]]) -> Solver | None:
        following = solver.finer(terms, attempts)
        return following if following and is_worth_it(following) else None

    if not is_worth_it(first.fit.model.solver):
        return first
    wires, stages = len(terms.wires), [first]
    allowed = float(Tolerances(Column.STATE_VECTORS, wires).allowed("coefficients"))

    def attempt(solver: Solver) -> tuple[Finding, Trained]:
        if solver is not first.fit.model.solver:
            stages.append(continued(stages[-1].fit, solver, len(stages)))
        fit, shift = stages[-1].fit, 0.0
        if fit.status in ENDED_ITSELF and stages[-1].evaluation.quality.finding.excess <= 1:
            with interrupts.exposed(), interrupts.until(deadline):
                shift = fit.model.for_training().shift_by_solver(fit.theta, evidence)
        return Finding("coefficients", shift, allowed), stages[-1]

    try:
        return refine(first.fit.model.solver, attempt, finer).result
    except KeyboardInterrupt:
        return _interrupted(stages[-1], deadline)


def _interrupted(trained: Trained, deadline: float) -> Trained:
    status = Status.MAX_SECONDS if time.time() > deadline else Status.INTERRUPTED
    return trained._replace(fit=replace(trained.fit, status=status, message=str(status)))


def judge(trained: Trained) -> None:
    """Pass the solver's verdict on the result. A fit that the user has stopped is never refused."""
    solver, fit = trained.plan.objective.solver, trained.fit
    try:
        if solver:
            solver.warn_if_poor(trained.evaluation.quality)
    except SolverError as error:
        if fit.status in (Status.INTERRUPTED, Status.MAX_SECONDS):
            return warn(str(error), AccuracyWarning)
        error.fit = fit
        error.add_note("Its attribute fit is the result of training.")
        raise
    return None
