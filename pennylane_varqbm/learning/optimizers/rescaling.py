"""What follows a line search that the roughness of the variational loss has stopped.

At large βθ the evolution puts ripples of about 1e-4 on the loss. They are small, but their slopes
hide the gentle fall of a long valley. Such valleys lead to where one kind of term outgrows another,
so a search over one factor for each kind, in long steps and without a gradient, can follow them.
"""

import math

import numpy as np
from scipy.optimize import minimize

from ..._runtime.checks import Array
from ...errors import SolverError
from ..training.descent import Descent, Stop
from .adapters import LineSearch

_ROUGH = 2.0  # The largest βθ from which the ripples matter.
_SLOPE = 1e-3  # A line search that ends on a steeper slope has not found a minimum.
_WORTH = 0.005  # Nats above a perfect model.
_STRIDE = 0.3  # The first change in the logarithm of a factor.
_LARGEST = 150.0  # No βθ grows past this, since the steps of an evolution grow with it.
_PATIENCE, _GAIN = 4, 1e-3  # The search ends after these iterations for each kind without a gain.


class Rescaling(LineSearch):
    """A line search, and where it stalls, Nelder and Mead's method on the factors."""

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> str:
        message = super().run(descent, start, max_iter, tol)
        objective, kinds = descent.objective, descent.objective.kinds
        assert descent.best
        theta, here = descent.best
        largest = np.abs(theta * objective.scales).max(initial=0)
        if (
            kinds is None
            or not here.quality.residual
            or largest < _ROUGH
            or np.abs(here.gradient / objective.scales).max() < _SLOPE
            or here.loss - objective.floor < _WORTH
            or objective.cost(0).circuits
        ):
            return message

        def loss(logs: Array) -> float:
            scaled = theta * np.exp(logs)[kinds]
            if np.abs(scaled * objective.scales).max() > max(_LARGEST, largest):
                return math.inf
            try:
                return descent.evaluate(scaled, 0).loss
            except SolverError:
                return math.inf

        def record(_: Array) -> None:
            assert descent.best
            descent.record(descent.best[0], lowest := descent.best[1].loss)
            recent = descent.history[began:][-_PATIENCE * count - 1 :]
            idle = len(recent) > _PATIENCE * count and recent[0] - lowest < _GAIN
            if idle or lowest - objective.floor < _WORTH:
                raise Stop("found no further descent")
            if len(descent.history) > max_iter:
                raise Stop("reached max_iter")

        count, began = int(kinds.max()) + 1, len(descent.history) - 1
        simplex = _STRIDE * np.eye(count + 1, count, -1)
        options = {"initial_simplex": simplex, "maxiter": max_iter + 1}
        with np.errstate(invalid="ignore"):
            minimize(loss, simplex[0], method="Nelder-Mead", callback=record, options=options)
        return "found no further descent"
