"""The search of a default fit. A cheap guide finds the way, and the model's own solver judges it.

1. Several starts descend on the guide, and the best of them is kept.
2. The guide is corrected to agree with the model's solver there, and descends again. A step stands
   only if that solver finds a lower loss, with the accuracy that it has promised. This is a trust
   region, known as space mapping.
3. The solver's own gradient checks the result, and goes on wherever it still promises a gain.
4. If the result may be a saddle, a start nearby tries to leave it.

The likelihood does not change when a hidden qubit's couplings, or a field in X, change sign. So it
is flat where they are small, and an optimizer takes its small gains there for convergence. The
Hessian can be zero there too, so only a descent from some distance tells it from a minimum.
"""

import contextlib
import functools
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...defaults import current
from ...errors import SolverError
from ...operators.effects import floored
from ...solvers.base import JACOBIAN
from ..objectives.base import Objective
from ..objectives.penalty import with_pull
from .descent import ENDED_ITSELF, TOL, Descent, Evaluated, Rule, Status, Stop
from .optimizers.adapters import LineSearch
from .optimizers.natural import NaturalGradient, newton_step
from .policy import Guide

_DAMPING = 1e-3  # At first, a step of one unit in βθ must gain half of this on the corrected guide.
_CHECK = 0.1  # The radius in βθ within which the solver's own gradient must promise nothing.
_FINER = 20  # A start resolves this much finer than tol, since it must cross flat stretches.
_FLAT = 1e-3  # An eigenvalue of the Fisher matrix, in units of βH, below which a direction is flat.


class Search:
    """One restart. Without a ``guide``, every step is the rule's, on the model's own solver.

    Attributes:
        best_start: The lowest point of the starts so far, with its loss on the guide.
    """

    def __init__(self, rule: Rule, guide: Guide | None, announce: Callable[[str], None]) -> None:
        self._rule, self._guide, self._announce = rule, guide, announce
        self.best_start: tuple[Array, float] | None = None

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        """Descend from the start, and say why that ended. A possible saddle gets another start."""
        if guide := self._guide:
            rng = np.random.default_rng(zlib.crc32(start.tobytes()))
            for number in range(guide.starts):
                self._announce(f"Start {number + 1} of {guide.starts} on {guide.name}")
                self._start_on(guide, descent, guide.draw(rng, number) if number else start, tol)
            start = self.best_start[0] if self.best_start else start
        while (status := self._descend(descent, start, max_iter, tol)) in ENDED_ITSELF:
            if not (flat := _flat_directions(descent, tol)).size:
                break
            if not guide and descent.objective.cost(0).circuits:  # To find out would cost circuits.
                return Status.MAYBE_SADDLE
            self._announce("Ruling out a saddle")
            end, lower = descent.reached, self._lower_nearby(descent, flat, tol)
            if lower is None:
                break
            if len(descent.history) > max_iter:
                return Status.MAX_ITER
            if descent.evaluate(lower, self._rule.order).loss > end[1].loss - max(tol, TOL):
                descent.choose(*end)
                break
            start = lower
        return status

    def _descend(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        guide, rule = self._guide, self._rule
        if guide and guide.corrects:
            self._announce(f"Correcting {guide.name} by the model's solver")
            _follow_corrected(descent, guide, start, max_iter, tol)
            if len(descent.history) >= max_iter:
                descent.leave_checkpoint()
            self._announce("Checking by the gradient")
            is_minimum, start = _is_minimum(descent, max_iter, tol), descent.reached[0]
            if is_minimum:
                descent.record(start, descent.reached[1].loss)
                return Status.CONVERGED
        self._announce("Training")
        return Status(rule.run(descent, start, max_iter, tol))

    def _lower_nearby(self, descent: Descent, flat: Array, tol: float) -> Array | None:
        """The end of a start along the flat directions, if one is lower by ``tol``."""
        guide, (theta, here) = self._guide, descent.reached
        if guide and not self.best_start:
            self._start_on(guide, descent, theta, tol)
        goal = (self.best_start[1] if self.best_start else here.loss) - max(tol, 100 * TOL)
        for start in _starts_nearby(descent, flat, 1 if guide and guide.starts > 1 else 3):
            if guide:
                theta, loss = self._start_on(guide, descent, start, tol)
            else:
                side = descent.beside()
                _minimise(side, start, current().guide_iterations, tol, self._rule)
                theta, loss = (side.best[0], side.best[1].loss) if side.best else (start, np.inf)
            if loss < goal:
                return theta
        return None

    def _start_on(
        self, guide: Guide, descent: Descent, start: Array, tol: float
    ) -> tuple[Array, float]:
        """The end of one start, and its loss. A checkpoint keeps both."""
        inner = Descent(_penalised(guide.sample, 0 * start, guide.prior))
        tol = max(tol, guide.sample.noise_gain)

        def compute() -> list[Any]:
            try:
                _minimise(inner, start, guide.max_iter, tol)
            except KeyboardInterrupt:
                if inner.best:
                    self._offer(inner.best[0], inner.best[1].loss, tol)
                raise
            return (
                [inner.best[0], inner.best[1].loss] if inner.best else [start, np.finfo(float).max]
            )

        theta, loss = descent.advance(compute, [start.shape, ()])
        self._offer(theta, float(loss), tol)
        return theta, float(loss)

    def _offer(self, theta: Array, loss: float, tol: float) -> None:
        """Mirror images have one loss, and rounding must not choose between them."""
        if not self.best_start or loss < self.best_start[1] - max(tol / _FINER, 100 * TOL):
            self.best_start = theta, loss


def _follow_corrected(
    descent: Descent, guide: Guide, theta: Array, max_iter: int, tol: float
) -> None:
    """Step by the corrected guide while that gains ``tol``. The last point is not yet recorded."""
    here = descent.evaluate(theta, JACOBIAN)
    descent.choose(theta, here)
    damping, gain = _DAMPING, np.inf
    gain_ratio = 1.0  # The last step's gain on the solver, over that which the guide predicted.
    while len(descent.history) < max_iter and abs(gain) >= tol:
        propose = functools.partial(_proposal, guide, (theta, here), damping, tol)
        proposed, predicted = descent.advance(propose, [theta.shape, ()])
        # The first step also takes back the prior, so it is worth less.
        least_gain = tol if descent.history else max(tol / _FINER**3, TOL)
        if gain_ratio * predicted < least_gain:
            break
        descent.record(theta, here.loss)
        gain = _try_step(descent, proposed, JACOBIAN, tol)
        theta, here = descent.reached
        gain_ratio = float(np.clip(gain / predicted, 1 / 4, 1))
        if gain_ratio > 3 / 4:
            damping /= 3
        elif gain_ratio == 1 / 4:
            damping *= 10


def _is_minimum(descent: Descent, max_iter: int, tol: float) -> bool:
    """Whether one short step by the solver's own gradient gains less than ``tol``.

    A circuit's error oscillates with θ. A slope that so short a step cannot follow comes from that.
    """
    theta, here = descent.reached
    step, promised = newton_step(here, descent.objective.scales, _CHECK)
    is_idle = promised < 2 * tol  # There, a step gains at most half of its promise.
    if is_idle or len(descent.history) >= max_iter:
        return is_idle
    descent.record(theta, here.loss)
    return _try_step(descent, theta + step, 0, tol) < tol


def _try_step(descent: Descent, theta: Array, order: int, tol: float) -> float:
    """The gain of a step to θ, which stands if there is one.

    A solver that has refined all that it may would refuse a fit that ends outside the table. So no
    step stands that leaves the table, or that moves further from it, and a useful one ends the fit.
    """
    here, there = descent.reached[1], descent.evaluate(theta, order)
    gain, solver = here.loss - there.loss, descent.objective.solver
    is_poorer = there.quality.finding.excess > max(1, here.quality.finding.excess)
    if is_poorer and solver and solver.refines_fits:
        if gain >= tol:
            raise Stop(Status.OUT_OF_REACH)
    elif gain > 0:
        descent.choose(theta, there)
    return gain


def _proposal(guide: Guide, anchor: Evaluated, damping: float, tol: float) -> list[Any]:
    """The minimum near the anchor of a guide that has its probabilities, and the gain there."""
    (theta, here), objective = anchor, guide.objective
    assert objective.reweighted
    ratios = floored(here.probs, None) / floored(objective.evaluate(theta, 0).probs, None)
    corrected = objective._replace(evaluate=objective.reweighted(ratios))
    inner = Descent(_penalised(corrected, theta, damping))
    _minimise(inner, theta, guide.max_iter, tol)
    best = inner.reached[0]
    return [best, inner.history[0] - corrected.evaluate(best, 0).loss]


def _minimise(
    inner: Descent, start: Array, max_iter: int, tol: float, rule: Rule | None = None
) -> None:
    """A descent that is no part of the fit's history. A state that is out of reach just ends it."""
    rule = rule or (NaturalGradient() if inner.objective.has_fisher() else LineSearch("l-bfgs-b"))
    with contextlib.suppress(SolverError, Stop):
        rule.run(inner, start, max_iter, max(tol / _FINER, TOL))


def _penalised(objective: Objective, centre: Array, strength: float) -> Objective:
    """The loss plus ``strength`` ‖θ - centre‖² / 2, in units of βH."""
    weights = strength * objective.scales**2
    return objective._replace(evaluate=with_pull(objective.evaluate, centre, weights))


def _flat_directions(descent: Descent, tol: float) -> Array:
    """The flat directions at the best point, as columns; none if the loss can't fall by ``tol``."""
    objective, (theta, here) = descent.objective, descent.reached
    if objective.floor is None or here.loss < objective.floor + tol + 3 * here.variance**0.5:
        return np.zeros((len(theta), 0))
    if here.order < JACOBIAN:
        if objective.cost(0).circuits or not objective.has_fisher():
            return np.eye(len(theta), len(theta) * objective.has_flat_directions)
        here = descent.evaluate(theta, JACOBIAN)
    values, vectors = np.linalg.eigh(here.curvature * np.outer(objective.units, objective.units))
    return vectors[:, values < _FLAT + here.scatter]


def _starts_nearby(descent: Descent, flat: Array, count: int) -> Array:
    """Points along the flat directions, each one unit of βθ from the best."""
    drawn = np.random.default_rng(len(descent.history)).normal(size=(count, len(flat)))
    steps = drawn @ flat @ flat.T
    steps /= np.abs(steps).max(axis=1, keepdims=True)
    return descent.reached[0] + steps * descent.objective.units
