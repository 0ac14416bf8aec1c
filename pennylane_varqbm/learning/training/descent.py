"""One run of an optimizer from one start: the bookkeeping that all share, and why a run ends."""

import math
from collections.abc import Callable
from dataclasses import astuple
from enum import StrEnum
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..._runtime import interrupts
from ..._runtime.checks import Array
from ..._runtime.resources import Resources, metering
from ...errors import JobError, SolverError
from ...solvers.base import Quality
from ...storage.journal import Journal
from ..objectives.base import Evaluation, Objective

Callback = Callable[[int, Array, float], Any]
Evaluated = tuple[Array, Evaluation]  # θ, and the objective there.
TOL = 1e-9  # In nats.


class Status(StrEnum):
    """The value of ``Fit.status``. Each is also the text that ``Fit.message`` begins with.

    Attributes:
        CONVERGED: The loss or its gradient has met ``tol``, at a point that is no saddle. It is a
            local minimum, and ``restarts`` may find a lower one.
        WITHIN_NOISE: With shots, what is left to gain is smaller than their noise.
        NO_DESCENT: No step lowers the loss, although ``tol`` is not met.
        MAYBE_SADDLE: On a device, the steps have ended on a flat stretch above the least possible
            loss. To tell it from a minimum would take more circuits. A warning says what to do.
        MAX_ITER: The iterations are used up.
        MAX_CIRCUITS: The solver's budget, of circuits or of QPU seconds, is used up.
        MAX_SECONDS: The time is used up.
        RUNAWAY: The loss keeps falling as θ grows, so no finite θ is best. A warning says more.
        OUT_OF_REACH: The loss falls further only where no circuit within the limit of work is
            accurate. The result is the last θ at which one is. A warning says how to go on.
        CALLBACK: The callback has returned ``True``.
        STALLED: The gradient promises a large gain that no step delivers. A warning says why.
        INTERRUPTED: By Ctrl-C.
        FAILED: The solver has raised an error, which ``Fit.message`` holds.

    Example:
        >>> vq.QBM(["Z"]).fit([0.2, 0.8], max_iter=1, theta=[0.0]).status is vq.Status.MAX_ITER
        True
    """

    CONVERGED = "converged"
    WITHIN_NOISE = "converged within the noise"
    NO_DESCENT = "found no further descent"
    MAYBE_SADDLE = "may be on a saddle"
    MAX_ITER = "reached max_iter"
    MAX_CIRCUITS = "reached max_circuits"
    MAX_SECONDS = "reached max_seconds"
    RUNAWAY = "no finite θ fits best"
    OUT_OF_REACH = "reached the coldest state that the circuit can follow"
    CALLBACK = "stopped by the callback"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


# An optimizer gives these where it takes its point for a minimum.
ENDED_ITSELF = (Status.CONVERGED, Status.WITHIN_NOISE, Status.NO_DESCENT)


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
        warning: Why it does not suit the objective, if it does not.
    """

    tol: float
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

    def leave_checkpoint(self) -> None:
        """Use the checkpoint no more, since a run with a higher ``max_iter`` goes on otherwise."""
        self._journal = None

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
            loss, gradient, quality, *parts, probs = self.objective.evaluate(theta, order)
            return [loss, gradient, quality.to_numbers(), *parts, astuple(meter.spent), probs]

    def restore(self, entry: list[Array]) -> Evaluation:
        """The evaluation that a checkpoint's entry holds. What it has run is added to ``spent``."""
        assert self._journal
        with self._journal.reading():
            loss, gradient, quality, curvature, scatter, variance, spent, *probs = entry
            if curvature.shape not in [(0,), gradient.shape * 2]:
                raise self._journal.damaged()
            kinds = map(type, astuple(Resources()))
            self.spent += Resources(*(kind(n) for kind, n in zip(kinds, spent, strict=True)))
            quality_figures = Quality.from_numbers(self._journal.quality_numbers(quality))
            noise = float(scatter), float(variance)
            return Evaluation(float(loss), gradient, quality_figures, curvature, *noise, *probs)
