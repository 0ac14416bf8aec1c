"""One run of an optimizer from one start: the loop's bookkeeping, which all optimizers share."""

import math
from collections.abc import Callable
from dataclasses import astuple
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..._checkpoints.journal import Journal
from ..._runtime import interrupts
from ..._runtime.checks import Array
from ...errors import JobError, SolverError
from ...resources import Resources, metering
from ...solvers.base import Quality
from ..objectives.base import Evaluation, Objective
from .status import Status

Callback = Callable[[int, Array, float], Any]
Evaluated = tuple[Array, Evaluation]  # θ, and the objective there.
TOL = 1e-9  # In nats.


class Stop(Exception):
    """Ends an optimizer's loop. Its argument is the :class:`Status`."""


@runtime_checkable
class Rule(Protocol):
    """An optimizer.

    It may also have a method ``needs(objective)``, which gives its :class:`Needs`, and a mapping
    ``settings``, which joins ``Fit.settings``.

    Attributes:
        order: Of the evaluations that it asks for.
        stops_itself: Whether it usually ends long before ``max_iter``, even under noise.
    """

    order: int
    stops_itself: bool

    def run(self, descent: "Descent", start: Array, max_iter: int, tol: float) -> Status:
        """Evaluate and record through ``descent``, and say why that ended.

        The iterations are used up once ``descent.history`` has more than ``max_iter`` entries.
        """

    def identity(self) -> Any:
        """JSON that differs between optimizers, for checkpoints."""


class Needs(NamedTuple):
    """What an optimizer asks of a fit on one objective.

    Attributes:
        tol: Its ``tol``, in nats, where the user gives none.
        rough_start: It is accepted, and has no effect. A named optimizer is never guided.
        warning: Why it does not suit the objective, if it does not.
    """

    tol: float
    rough_start: bool = False
    warning: str | None = None


def needs_of(rule: Rule, objective: Objective) -> Needs:
    """What the rule states, or else the needs of a plain descent."""
    if hasattr(rule, "needs"):
        return rule.needs(objective)
    return Needs(finest_tol(objective))


def finest_tol(objective: Objective) -> float:
    """The smallest change of the loss that has a meaning. Labelled rows fix it less finely."""
    return 1e-6 if objective.sample else TOL


class Descent:
    """Evaluates for an optimizer, and records its iterates.

    Attributes:
        best: The point with the lowest loss, or the one that the optimizer has chosen.
        spent: What the evaluations ran, those read from a checkpoint included.
        failure: The solver's message, if it has ended the descent.
        halts: Whether what has ended it must also end the other restarts.
    """

    def __init__(
        self,
        objective: Objective,
        journal: Journal | None = None,
        callback: Callback | None = None,
        most_evaluations: float = math.inf,
    ) -> None:
        self.objective, self._journal, self._callback = objective, journal, callback
        self.evaluations_left, self._chosen = most_evaluations, False
        self._last: Evaluated | None = None
        self._trials: list[Evaluated] = []
        self.best: Evaluated | None = None
        self.spent, self.failure, self.halts = Resources(), "", False
        self.thetas: list[Array] = []
        self.history: list[float] = []

    def run(self, rule: Any, start: Array, max_iter: int, tol: float) -> Status:
        """Descend, and say why that ended. An error at the start is raised; later ones end it."""
        try:
            with interrupts.exposed():
                return Status(rule.run(self, start, max_iter, tol))
        except Stop as stop:
            return Status(stop.args[0])
        except (KeyboardInterrupt, SolverError) as error:
            if not self.best:
                raise
            if not self.history:
                self.history, self.thetas = [self.best[1].loss], [self.best[0]]
            del self.thetas[len(self.history) :]
            self.failure = str(error)
            self.halts = isinstance(error, KeyboardInterrupt | JobError)
            return Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.FAILED

    def go_on_from(self, points: list[Evaluated], trials: list[Evaluated]) -> None:
        """Count these points as the iterations so far. :meth:`run` must start at the last one.

        ``trials`` were evaluated too, and are not evaluated again.
        """
        self._last, self.best = points[-1], min(points, key=lambda point: point[1].loss)
        self._trials = trials
        self.thetas = [theta for theta, _ in points[:-1]]
        self.history = [found.loss for _, found in points[:-1]]

    @property
    def reached(self) -> Evaluated:
        """``best``, once there is one."""
        assert self.best
        return self.best

    def choose(self, theta: Array, evaluation: Evaluation) -> None:
        """Make this point the result, whatever its loss, until another is chosen."""
        self.best, self._chosen = (theta.copy(), evaluation), True

    def record(self, theta: Array, loss: float) -> None:
        """End an iteration, or note the start."""
        self.thetas.append(theta.copy())
        self.history.append(loss)
        iteration = len(self.history) - 1
        answer = iteration and self._callback and self._callback(iteration, theta.copy(), loss)
        if answer is True or answer is np.True_:
            raise Stop(Status.CALLBACK)

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        """The objective at θ: from the last call, from the checkpoint, or anew."""
        for known in filter(None, [self._last, self.best, *self._trials]):
            if np.array_equal(theta, known[0]) and known[1].order >= order:
                return known[1]
        interrupts.check()
        if not np.isfinite(theta).all():
            raise SolverError("The optimizer made θ infinite or NaN. Lower its step size.")
        if self.evaluations_left < 1:
            raise Stop(Status.MAX_CIRCUITS)
        self.evaluations_left -= 1
        if self._journal:
            # Always with the gradient, so that a finished run can be resumed with more iterations.
            order, is_stored = max(order, 1), self._journal.upcoming() is not None
            entry = self._journal.recall(
                theta, lambda: self._entry(theta, order), [(), theta.shape]
            )
            result = self.restore(entry)
            if is_stored and result.order < order:
                raise self._journal.damaged()
        else:
            with metering() as meter:
                try:
                    result = self.objective.evaluate(theta, order)
                finally:
                    self.spent += meter.spent
        if result.order < order:
            raise ValueError(
                "This model's objective lacks a derivative that the optimizer needs. Use "
                f"{'another optimizer, such as the default' if result.order else 'one like SPSA'}."
            )
        self._last = (theta.copy(), result)
        if not self._chosen and (not self.best or result.loss < self.best[1].loss):
            self.best = self._last
        return result

    def beside(self) -> "Descent":
        """A descent with a history of its own, which shares the checkpoint."""
        return Descent(self.objective, self._journal)

    def advance(
        self, compute: Callable[[], list[Any]], shapes: list[tuple[int, ...]]
    ) -> list[Array]:
        """The results of an iteration that a rule computes itself: from the checkpoint, or anew."""
        interrupts.check()
        if self._journal:
            return self._journal.recall(np.array([len(self.history)]), compute, shapes)
        return [np.asarray(part, dtype=float) for part in compute()]

    def _entry(self, theta: Array, order: int) -> list[Any]:
        with metering() as meter:
            *parts, probs = self.objective.evaluate(theta, order)
            return [*parts, astuple(meter.spent), probs]

    def restore(self, entry: list[Array]) -> Evaluation:
        """The inverse of :meth:`_entry`. What the evaluation has run is added to ``spent``."""
        assert self._journal
        with self._journal.reading():
            loss, gradient, quality, curvature, scatter, variance, spent, *probs = entry
            if curvature.shape not in [(0,), gradient.shape * 2]:
                raise self._journal.damaged()
            kinds = map(type, astuple(Resources()))
            self.spent += Resources(*(kind(n) for kind, n in zip(kinds, spent, strict=True)))
            quality_figures = Quality(*quality.tolist())
            noise = float(scatter), float(variance)
            return Evaluation(float(loss), gradient, quality_figures, curvature, *noise, *probs)
