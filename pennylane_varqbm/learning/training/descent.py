"""One run of an optimizer from one start: the loop's bookkeeping, which all optimizers share."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any, Protocol, runtime_checkable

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


class Stop(Exception):
    """Ends an optimizer's loop. Its argument is the :class:`Status`."""


@runtime_checkable
class Rule(Protocol):
    """An optimizer. If it has a mapping ``settings``, that joins ``Fit.settings``.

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
        journal: Journal | None,
        callback: Callback,
        most_evaluations: float,
    ) -> None:
        self.objective, self._journal, self._callback = objective, journal, callback
        self.evaluations_left, self._chosen = most_evaluations, False
        self._last: tuple[Array, Evaluation] | None = None
        self.best: tuple[Array, Evaluation] | None = None
        self.spent, self.failure, self.halts = Resources(), "", False
        self.thetas: list[Array] = []
        self.history: list[float] = []

    def run(self, rule: Rule, start: Array, max_iter: int, tol: float) -> Status:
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

    def take_over(self, entries: list[list[Array]], only_gains: bool) -> Array:
        """Make evaluations of an earlier release the iterations so far, and give the last one's θ.

        With ``only_gains``, those that did not lower the loss were trials, and no iterations.
        """
        points: list[tuple[Array, Evaluation]] = []
        for theta, *entry in entries:
            found = self._restore(entry)
            if not (only_gains and points and found.loss >= points[-1][1].loss):
                points.append((theta, found))
        self._last, self.best = points[-1], min(points, key=lambda point: point[1].loss)
        self.thetas = [theta for theta, _ in points[:-1]]
        self.history = [found.loss for _, found in points[:-1]]
        self.evaluations_left -= len(entries)
        return points[-1][0]

    def choose(self, theta: Array, evaluation: Evaluation) -> None:
        """Make this point the result, whatever its loss, until another is chosen."""
        self.best, self._chosen = (theta.copy(), evaluation), True

    def record(self, theta: Array, loss: float) -> None:
        """End an iteration, or note the start."""
        self.thetas.append(theta.copy())
        self.history.append(loss)
        iteration = len(self.history) - 1
        answer = iteration and self._callback(iteration, theta.copy(), loss)
        if answer is True or answer is np.True_:
            raise Stop(Status.CALLBACK)

    def evaluate(self, theta: Array, order: int) -> Evaluation:
        """The objective at θ: from the last call, from the checkpoint, or anew."""
        last = self._last
        if last and np.array_equal(theta, last[0]) and last[1].order >= order:
            return last[1]
        interrupts.check()
        if not np.isfinite(theta).all():
            raise SolverError("The optimizer made θ infinite or NaN. Lower its step size.")
        if self.evaluations_left < 1:
            raise Stop(Status.MAX_CIRCUITS)
        self.evaluations_left -= 1
        if self._journal:
            # Always with the gradient, so that a finished run can be resumed with more iterations.
            order = max(order, 1)
            entry = self._journal.recall(
                theta, lambda: self._entry(theta, order), [(), theta.shape]
            )
            result = self._restore(entry)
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
            return [*self.objective.evaluate(theta, order), astuple(meter.spent)]

    def _restore(self, entry: list[Array]) -> Evaluation:
        assert self._journal
        try:
            return self._evaluation(entry)
        except (TypeError, ValueError, OverflowError):
            raise self._journal.damaged() from None

    def _evaluation(self, entry: list[Array]) -> Evaluation:
        loss, gradient, quality, *rest = entry
        evaluation = Evaluation(float(loss), gradient, Quality(*quality.tolist()))
        if not rest:  # Version 1 kept no more.
            self.spent += self.objective.cost(1)
            return evaluation
        curvature, scatter, variance, spent = rest
        if curvature.shape not in [(0,), gradient.shape * 2]:
            raise ValueError
        kinds = map(type, astuple(Resources()))
        self.spent += Resources(*(kind(n) for kind, n in zip(kinds, spent, strict=True)))
        return Evaluation(*evaluation[:3], curvature, float(scatter), float(variance))
