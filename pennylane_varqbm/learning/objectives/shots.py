"""The objective on rows of bits or shots, for which the solver gives each row's probability."""

import functools
from collections.abc import Callable

import numpy as np

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN, OutcomeLikelihood
from ..data.rows import GAP, Rows
from ..data.snapshots import WeightedShots
from ..family import GibbsFamily
from .base import NOTHING, CostlyRows, Evaluation, Objective
from .ensemble import require_named_ensemble
from .evidence import Observed, evidence_of
from .generative import family_objective
from .losses import reweighted
from .uncertainty import even_terms

_MOST_THINNED = 10  # A smaller part of the rows would leave many steps to the whole.
_LEAST_ROWS = 200


def rows_objective(family: GibbsFamily, rows: Rows) -> Objective:
    """The likelihood of plain rows. A checkpoint knows narrow ones by their distribution."""
    objective = likelihood_objective(family, WeightedShots.of_rows(rows, family.visible))
    if family.solver.reads_rows:
        return objective
    if rows.has_gaps:
        return objective._replace(identity=lambda: family.identity(rows.bits, rows.shares))
    return objective._replace(identity=lambda: family.identity(rows.distribution()))


def likelihood_objective(family: GibbsFamily, shots: WeightedShots) -> Objective:
    """The mean of -ln p. The covariance of the scores stands for the Fisher matrix."""
    effects, shares, total = shots.effects, shots.shares, shots.weights.sum()
    solver, bits = family.solver, effects.bits
    family.require_readable(effects)
    even = list(even_terms(family, Observed(effects.components, effects.codes, shots.weights)))

    def evaluate(theta: Array, order: int, ratios: Array | None = None) -> Evaluation:
        if ratios is None:
            found = family.likelihood(theta, effects, order > 0)
            found.refine_for("loss", lambda likelihood: shares @ likelihood.log_probs)
        else:
            prepared = reweighted(family.solve(theta[None], order > 0), ratios)
            found = OutcomeLikelihood(prepared, effects, None)
        slopes, curvature = NOTHING, NOTHING
        if order == JACOBIAN:
            slopes, curvature = found.score_moments(shares)
            if even and not solver.shots:
                curvature = curvature + np.diag(_even_curvature(theta, -slopes, even))
        elif order:
            slopes = found.checked_pullback(shares)
        loss, probs = float(-shares @ found.log_probs), found.distribution[None]
        return Evaluation(loss, -slopes, found.quality(), curvature, *found.noise(shares), probs)

    def with_ratios(ratios: Array) -> Callable[[Array, int], Evaluation]:
        return functools.partial(evaluate, ratios=ratios)

    def thinned(stride: int) -> Objective:
        count = max(effects.rows // min(stride, _MOST_THINNED), _LEAST_ROWS)
        return likelihood_objective(family, shots.sample(count) if count < effects.rows else shots)

    is_convex = family.is_classical and bits is not None and (bits != GAP).all()
    wires = family.wires_read(effects)
    return family_objective(family, wires, evaluate, effects.table, effects.codes, shares)._replace(
        # Scores in other bases take a product of matrices each, which only an evolution outweighs.
        has_fisher=lambda: (
            solver.has_curvature(family.terms) and (effects.is_diagonal or solver.evolves)
        ),
        couplings=(family.weights != 0) @ [len(letters) > 1 for letters, _ in family.table.words],
        evidence=evidence_of(family, shots),
        floor=None if is_convex else shots.floor,
        has_flat_directions=not family.is_classical,
        hidden=len(family.terms.wires) - len(family.visible),
        noise_gain=len(family.weights) / (2 * total) if shots.are_counts else 0.0,
        sample=CostlyRows(int(total), effects.rows, thinned, True) if solver.reads_rows else None,
        preview=lambda: require_named_ensemble([(family, shots)]),
        reweighted=with_ratios if wires else None,
    )


def _even_curvature(theta: Array, gradient: Array, even: list[int]) -> Array:
    """What the Fisher matrix misses of the Hessian where the loss depends only on θᵢ².

    That is the slope over θᵢ. Without it, steps would jump to and fro across a minimum at 0.
    """
    found = np.zeros(len(theta))
    found[even] = gradient[even] / np.where(theta[even] != 0, theta[even], np.inf)
    return found.clip(0)
