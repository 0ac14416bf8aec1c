"""Mend a machine whose chains have lagged.

Chains that seldom cross between the modes of a distribution misjudge how heavy each is, and
training then lets those weights drift. Annealed samples reach all modes with their true weights. A
change of the visible fields, along the directions that tell the modes apart, undoes the drift.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from ...._runtime.checks import Array
from ...data.rows import GAP, Rows
from .annealing import anneal
from .energy import Weights, spins
from .marginals import Marginals
from .objective import drawn

_CHAINS, _STEPS = 512, 1500
_DIRECTIONS, _ROWS = 24, 4096  # The data's principal directions, and the rows that give them.
_RIDGE = 0.15  # Keeps a change within what the samples can foresee.
_REACH = 3.0  # The first limit on the spread, over the rows, of what one change does to ln p.
_MOST_CHANGES = 16


def rebalancing(weights: Weights, base: Marginals, rows: Rows, rng: np.random.Generator) -> Array:
    """What to add to the visible fields. ``rows`` have their gaps filled."""
    mean = spins(np.einsum("r,ri->i", rows.shares, rows.bits))
    some = spins(rows.bits[drawn(rows, _ROWS, rng)]) - mean
    directions = np.linalg.eigh(some.T @ some)[1][:, -_DIRECTIONS:]
    total, unknown = np.zeros(len(mean)), np.full((_CHAINS, len(mean)), GAP)
    reach, before = _REACH, np.zeros(len(some))
    for _ in range(_MOST_CHANGES):
        shifted = weights._replace(visible=weights.visible + total)
        draws = anneal(shifted, base, unknown, _STEPS, rng)
        change, gain = _likeliest((spins(draws.bits) - mean) @ directions, draws.logs)
        # Fitting the noise of the samples alone seems to gain half of this.
        if gain < min(directions.shape[1] * draws.shares @ draws.shares, 0.2):
            break
        # Samples that miss a mode tell the direction and not the distance, so that is bisected.
        effect = some @ directions @ change
        if before.any():
            reach *= 1.5 if effect @ before > 0 else 0.5
        total, before = total + directions @ change * reach / max(reach, effect.std()), effect
    return total


def _likeliest(samples: Array, logs: Array) -> tuple[Array, float]:
    """The change that maximises the likelihood, with Z taken from the samples, and its gain."""

    def loss(change: Array) -> tuple[float, Array]:
        moved = logs - samples @ change
        value = logsumexp(moved) - logsumexp(logs) + _RIDGE * change @ change
        return value, 2 * _RIDGE * change - softmax(moved) @ samples

    found = minimize(loss, np.zeros(samples.shape[1]), jac=True, method="L-BFGS-B")
    return found.x, -found.fun
