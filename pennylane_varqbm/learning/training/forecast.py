"""Tell the user at the start that a fit will take hours."""

import time

from ..._runtime.checks import Array
from ...errors import warn
from ..objectives.base import Evaluation, Objective
from .descent import Rule

_LONG = 7200.0  # Seconds.
_CIRCUIT = 1e-3  # Seconds that a circuit takes at least, unless it is one of a broadcast batch.
_COMPILING = 60.0  # Seconds that a first evaluation may spend on work that is done once.
_USUAL_ITERATIONS = 15  # Of an optimizer that stops itself.


class Forecast:
    """Warns once: before the fit by its circuits, or else by the time of its first evaluations.

    Attributes:
        timed: The objective to evaluate.
    """

    def __init__(self, objective: Objective, rule: Rule, max_iter: int, restarts: int) -> None:
        iterations = min(max_iter, _USUAL_ITERATIONS if rule.stops_itself else 1000)
        self._objective, self._count, self._calls = objective, restarts * (1 + iterations), 0
        self.timed = objective._replace(evaluate=self._evaluate)
        self._circuits = objective.cost(rule.order).circuits * self._count
        self._judge(self._circuits * _CIRCUIT)

    def _evaluate(self, theta: Array, order: int) -> Evaluation:
        began, self._calls = time.monotonic(), self._calls + 1
        found = self._objective.evaluate(theta, order)
        if self._calls <= 2:
            seconds = time.monotonic() - began - (_COMPILING if self._calls == 1 else 0)
            self._judge(seconds * self._count)
        return found

    def _judge(self, seconds: float) -> None:
        if seconds < _LONG:
            return
        self._calls = 2  # No later evaluation is timed.
        cheaper = "solver=vq.Exact(), or ansatz='compact' with the default optimizer"
        if self._circuits:
            cheaper = (
                "ansatz='compact' with gradient='thermofield' and optimizer='natural', or to train "
                "without a device first"
            )
        warn(
            f"This fit may take {seconds / 3600:,.0f} hours. The cheaper way is {cheaper}. Ctrl-C "
            "returns the best result so far, and checkpoint=... keeps the work."
        )
