"""Tell a saddle from a minimum, and lead off it, whichever optimizer has stopped there.

The likelihood does not change when a hidden qubit's couplings, or a field in X, change sign. So it
is flat where they are small, and an optimizer takes its small gains there for convergence. The
Fisher matrix shows such a place by directions in which the distribution hardly moves.
"""

import contextlib
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...errors import SolverError
from ...solvers.base import JACOBIAN
from ..objectives.base import Evaluation
from .descent import TOL, Descent, Rule, Stop
from .status import ENDED_ITSELF, Status

_FLAT = 1e-3  # An eigenvalue of the Fisher matrix, in units of βH, below which a direction is flat.
_KICK = 0.7  # The most that a kick changes any βθᵢ.
_WINDOW = 6  # The iterations whose gain together decides whether a flat stretch leads anywhere.
_SHARE = 0.05  # They must gain tol, or this share of all that is left to gain if that is less.
_MOST_KICKS = 3
_SIGMAS = 3.0


class PastSaddles:
    """A ``Rule`` that runs another, and examines the point at which that one stops by itself.

    Where the point may be a saddle, the rule goes on for as long as a few iterations together make
    progress. Then θ is kicked along the flat directions, and descends again. On a device that would
    cost circuits, so the status only reports the doubt.
    """

    def __init__(self, rule: Rule) -> None:
        self._rule, self.order, self.stops_itself = rule, rule.order, rule.stops_itself

    def identity(self) -> Any:
        return self._rule.identity()

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        status = Status(self._rule.run(descent, start, max_iter, tol))
        if status not in ENDED_ITSELF or not _may_be_saddle(descent, tol):
            return status
        if descent.objective.cost(0).circuits:
            return Status.MAYBE_SADDLE
        self._explore(descent, _best(descent)[0], max_iter, tol)
        for _ in range(_MOST_KICKS):
            if not _may_be_saddle(descent, tol) or _fisher(descent) is None:
                break
            before = _best(descent)[1].loss
            with contextlib.suppress(SolverError):  # The kick has led too far.
                self._explore(descent, _kicked(descent), max_iter, tol)
            after = _best(descent)[1].loss
            if before - after < _worthwhile_gain(after - _floor(descent), tol):
                break
        return status

    def _explore(self, descent: Descent, start: Array, max_iter: int, tol: float) -> None:
        """Descend until the gains die down. Each new lowest point is an iteration of the fit."""

        def follow(iteration: int, theta: Array, loss: float) -> bool:
            if loss < _best(descent)[1].loss:
                if len(descent.history) > max_iter:
                    raise _EndOfFit(Status.MAX_ITER)
                descent.choose(theta, probe.evaluation_at(theta))
                try:
                    descent.record(theta, loss)
                except Stop as stop:
                    raise _EndOfFit(*stop.args) from None
            return _has_levelled(probe.history, _floor(descent), tol)

        probe = descent.beside(follow)
        try:
            with contextlib.suppress(Stop):
                self._rule.run(probe, start, max_iter + _WINDOW, min(tol, TOL))
        except _EndOfFit as end:
            raise Stop(*end.args) from None


class _EndOfFit(Exception):
    """Carries the fit's own reason to stop past the end of an exploration."""


def _has_levelled(losses: list[float], floor: float, tol: float) -> bool:
    """Whether nothing is left to gain, or the last gains are small and do not grow."""
    left = losses[-1] - floor
    if left < _SHARE * tol:
        return True
    if len(losses) <= _WINDOW:
        return False
    first, middle, last = losses[-1 - _WINDOW], losses[-1 - _WINDOW // 2], losses[-1]
    return first - last < _worthwhile_gain(left, tol) and middle - last <= first - middle


def _worthwhile_gain(left: float, tol: float) -> float:
    """What counts as progress, where the loss is ``left`` above its floor."""
    return float(np.clip(_SHARE * left, _SHARE * tol, tol))


def _may_be_saddle(descent: Descent, tol: float) -> bool:
    """Whether the loss could still fall, and the Fisher matrix has a flat direction."""
    objective, found = descent.objective, _best(descent)[1]
    if objective.floor is None:
        return False
    noise = _SIGMAS * np.sqrt(found.variance)
    # On a device, a gain below tol is not worth a doubt that nothing could settle for free.
    worthwhile = tol if objective.cost(0).circuits else _SHARE * tol
    if found.loss - objective.floor < worthwhile + noise:
        return False
    fisher = _fisher(descent)
    if fisher is None:
        return bool(objective.has_flat_directions)
    return bool(np.linalg.eigvalsh(fisher)[0] < _FLAT + found.scatter)


def _kicked(descent: Descent) -> Array:
    """The best point, moved along a random flat direction. That changes the loss little."""
    theta, fisher = _best(descent)[0], _fisher(descent)
    assert fisher is not None
    values, vectors = np.linalg.eigh(fisher)
    flat = vectors[:, values < _FLAT]
    direction = flat @ (np.random.default_rng(len(descent.history)).normal(size=len(theta)) @ flat)
    return theta + _KICK * direction / np.abs(direction).max() * descent.objective.units


def _fisher(descent: Descent) -> Array | None:
    """That of the best point in units of βH, if it is at hand or costs no circuit."""
    objective, (theta, found) = descent.objective, _best(descent)
    if found.order < JACOBIAN:
        if objective.cost(0).circuits or not objective.has_fisher():
            return None
        found = descent.evaluate(theta, JACOBIAN)
        descent.choose(theta, found)
    return found.curvature * np.outer(objective.units, objective.units)


def _floor(descent: Descent) -> float:
    assert descent.objective.floor is not None
    return descent.objective.floor


def _best(descent: Descent) -> tuple[Array, Evaluation]:
    assert descent.best
    return descent.best
