"""Explicit Runge-Kutta methods as Butcher tableaus, and the choice of step sizes."""

from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array


class Tableau:
    """An explicit method.

    Args:
        rows: The weights of the earlier stages in each later one; the last row gives the step's
            end. The velocity there is the next step's first stage, so it costs nothing.
        error: Weights of all stages, the end's included, in the estimate of the local error.
        error_order: The power of the step size in that estimate.
    """

    def __init__(self, rows: list[list[float]], error: list[float], error_order: int) -> None:
        self.rows = [np.array(row) for row in rows]
        self.error = np.array(error)
        self.error_order = error_order
        self.stages = len(rows)


TABLEAUS = {
    "euler": Tableau([[1.0]], [-1 / 2, 1 / 2], 2),
    "heun": Tableau([[1.0], [1 / 2, 1 / 2]], [-1 / 2, 1 / 2, 0], 2),
    # Bogacki and Shampine's pair of orders 3 and 2.
    "rk23": Tableau(
        [[1 / 2], [0, 3 / 4], [2 / 9, 1 / 3, 4 / 9]], [-5 / 72, 1 / 12, 1 / 9, -1 / 8], 3
    ),
    "rk4": Tableau(
        [[1 / 2], [0, 1 / 2], [0, 0, 1.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
        [0, 0, 0, 1 / 6, -1 / 6],
        4,
    ),
}


# A long evolution is stiff, and its steps oscillate at the edge of stability. So the last steps of
# every cycle are shorter. That damps the oscillation, and shows whether the state still moves.
_CYCLE, _CALM, _CALM_SIZE = 50, 10, 0.35
SAME_TIME = 1e-12  # Shares of the time that lie nearer than this are one.
_STUCK = 1e-3  # A state rests if it follows less than this share of the exact motion.
_NO_STOPS = np.zeros(0)


def _count(steps: Array) -> Array:
    return np.maximum(np.ceil(steps - 0.05), 1)


class Stepping(NamedTuple):
    """``steps`` equal steps, or, if that is ``None``, steps whose error is within ``tolerance``.

    ``stops`` are ascending shares of the time. Steps are shortened so that one ends at each.
    """

    tableau: Tableau
    steps: int | None
    tolerance: float
    max_steps: int
    stops: Array = _NO_STOPS

    @property
    def most_steps(self) -> int:
        """An upper bound on the steps tried."""
        if not self.steps:
            return self.max_steps + len(self.stops)
        return int(_count(np.diff([0, *self.stops, 1]) * self.steps).sum())

    def first(self, time: float, speed: Array) -> Array:
        """The first step size, for states that move at ``speed``."""
        if self.steps:
            return np.full(len(speed), time / self.steps)
        distance = 1.5 * self.tolerance ** (1 / self.tableau.error_order)
        return distance / np.maximum(speed, distance / time)

    def fit(self, size: Array, remaining: Array, time: float) -> tuple[Array, Array, Array]:
        """The step to try, whether it ends at a stop or at the end, and whether at the end.

        It divides the time to the next of those evenly.
        """
        after: Array | float = 0.0  # The time that is left there.
        if len(self.stops):
            marks = time * (1 - np.append(1, self.stops[::-1]))
            after = marks[(np.searchsorted(marks, remaining - SAME_TIME * time) - 1).clip(0)]
        count = _count((remaining - after) / (time / self.steps if self.steps else size))
        return (remaining - after) / count, count == 1, (count == 1) & (after == 0)

    def judge(self, size: Array, error: Array) -> tuple[Array, Array]:
        """Whether each step stands, and the size of the next try."""
        if self.steps:
            return np.full(len(size), True), size
        growth = 0.9 * (error / self.tolerance + 1e-12) ** (-1 / self.tableau.error_order)
        return error <= self.tolerance, size * np.minimum(np.maximum(growth, 0.2), 4.0)

    def calmed(self, count: int, size: Array, following: Array) -> Array:
        """The size to try after ``count`` tries."""
        place = count % _CYCLE - (_CYCLE - _CALM)
        if self.steps or place < 0:
            return following
        return np.minimum(following, size if place else size * _CALM_SIZE)

    def looks_for_rest(self, count: int) -> bool:
        """Whether the state is calm enough after ``count`` tries for :meth:`rests`."""
        return not (self.steps or count % _CYCLE)

    def rests(
        self, count: int, landed: int, size: Array, speed: Array, spread: Array, remaining: Array
    ) -> Array:
        """Whether states of this speed and ΔH need no more steps, after ``count`` tries.

        They do not if all steps that are allowed would hardly move them. When those run out, it is
        enough that one step moves them by less than its own error.

        ``landed`` is the number of the last try that ended at a stop, or 0. A stop shortens the
        steps of its whole cycle, so their size then says nothing about the reach of later ones.
        """
        usual_size = size / _CALM_SIZE
        if count + _CYCLE > self.most_steps:
            horizon = 0.1 * usual_size
        elif landed > count - _CYCLE:
            horizon = remaining
        else:
            horizon = self.max_steps * usual_size
        is_slow = speed * np.minimum(remaining, horizon) < 10 * self.tolerance
        return is_slow | (speed < _STUCK * spread)
