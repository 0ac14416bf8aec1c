"""Where a fit may have stopped on a saddle, and where to start again to find out.

The likelihood does not change when a hidden qubit's couplings, or a field in X, change sign. So it
is flat where they are small, and an optimizer takes its small gains there for convergence. The
Hessian can be zero there too, so only a descent from some distance tells it from a minimum.
"""

import numpy as np

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN
from .descent import Descent

_FLAT = 1e-3  # An eigenvalue of the Fisher matrix, in units of βH, below which a direction is flat.


def flat_directions(descent: Descent, tol: float) -> Array:
    """Those at the best point, as columns. There are none if the loss cannot fall by ``tol``."""
    objective, (theta, here) = descent.objective, descent.reached
    if objective.floor is None or here.loss < objective.floor + tol + 3 * here.variance**0.5:
        return np.zeros((len(theta), 0))
    if here.order < JACOBIAN:
        if objective.cost(0).circuits or not objective.has_fisher():
            return np.eye(len(theta), len(theta) * objective.has_flat_directions)
        here = descent.evaluate(theta, JACOBIAN)
    values, vectors = np.linalg.eigh(here.curvature * np.outer(objective.units, objective.units))
    return vectors[:, values < _FLAT + here.scatter]


def starts_nearby(descent: Descent, flat: Array, count: int) -> Array:
    """Points along the flat directions, each one unit of βθ from the best."""
    drawn = np.random.default_rng(len(descent.history)).normal(size=(count, len(flat)))
    steps = drawn @ flat @ flat.T
    steps /= np.abs(steps).max(axis=1, keepdims=True)
    return descent.reached[0] + steps * descent.objective.units
