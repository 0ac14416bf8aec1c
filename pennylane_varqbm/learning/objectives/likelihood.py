"""The objective on rows of shots, for which the solver gives each row's probability."""

import numpy as np

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN
from ..data.snapshots import WeightedShots
from ..family import GibbsFamily
from .base import NOTHING, Evaluation, LabelledRows, Objective
from .evidence import Observed
from .generative import couplings_of, family_objective
from .signs import ambiguous_signs

_MOST_THINNED = 10  # A smaller part of the rows would leave many steps to the whole.
_LEAST_ROWS = 200


def likelihood_objective(family: GibbsFamily, shots: WeightedShots) -> Objective:
    """The mean of -ln p. The covariance of the rows' scores stands for the Fisher matrix."""
    effects, shares, total = shots.effects, shots.shares, shots.weights.sum()

    evidence = Observed.of(shots)
    even = list(ambiguous_signs(family, evidence)) if evidence else []

    def evaluate(theta: Array, order: int) -> Evaluation:
        found = family.likelihood(theta, effects, order > 0)
        slopes, curvature = NOTHING, NOTHING
        if order == JACOBIAN:
            slopes, curvature = found.score_moments(shares)
            curvature = curvature + np.diag(_even_curvature(theta, -slopes, even))
        elif order:
            slopes = found.pullback(shares)
        loss = float(-shares @ found.log_probs)
        return Evaluation(loss, -slopes, found.quality(), curvature, *found.noise(shares))

    def thinned(stride: int) -> Objective:
        count = max(effects.rows // min(stride, _MOST_THINNED), _LEAST_ROWS)
        return likelihood_objective(family, shots.sample(count) if count < effects.rows else shots)

    family.require_readable(effects)
    wires = family.wires_read(effects)
    return family_objective(family, wires, evaluate, effects.table, effects.codes, shares)._replace(
        couplings=couplings_of(family),
        evidence=evidence,
        floor=shots.floor,
        has_flat_directions=not family.is_classical,
        noise_gain=len(family.weights) / (2 * total) if shots.are_counts else 0.0,
        sample=LabelledRows(int(total), effects.rows, thinned, True)
        if family.solver.reads_rows
        else None,
    )


def _even_curvature(theta: Array, gradient: Array, even: list[int]) -> Array:
    """What the Fisher matrix misses of the Hessian where the loss depends only on θᵢ².

    That is the slope over θᵢ. Without it, steps would jump to and fro across a minimum at 0.
    """
    found = np.zeros(len(theta))
    found[even] = gradient[even] / np.where(theta[even] != 0, theta[even], np.inf)
    return found.clip(0)
