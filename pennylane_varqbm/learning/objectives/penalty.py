"""A quadratic penalty on θ, added to any objective."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN
from .base import Evaluation, Objective

Evaluate = Callable[[Array, int], Evaluation]


class Penalised(NamedTuple):
    """Data with the strength of a penalty, as training hands it to a model."""

    data: Any
    l2: float


def with_pull(evaluate: Evaluate, centre: Array | float, weights: Array) -> Evaluate:
    """The loss plus Σ weights (θ - centre)² / 2."""

    def pulled(theta: Array, order: int) -> Evaluation:
        found, slopes = evaluate(theta, order), weights * (theta - centre)
        found = found._replace(loss=float(found.loss + slopes @ (theta - centre) / 2))
        if found.order:
            found = found._replace(gradient=found.gradient + slopes)
        if found.order == JACOBIAN:
            found = found._replace(curvature=found.curvature + np.diag(weights))
        return found

    return pulled


def with_l2(objective: Objective, l2: float, beta: float) -> Objective:
    """The loss plus ``l2`` ‖βθ‖². It has a finite minimum, so its result needs no review."""
    weights = np.full(len(objective.scales), 2 * l2 * beta**2)
    reweighted, sample = objective.reweighted, objective.sample

    def with_ratios(ratios: Array) -> Evaluate:
        assert reweighted
        return with_pull(reweighted(ratios), 0.0, weights)

    def thinned(stride: int) -> Objective:
        assert sample
        return with_l2(sample.thinned(stride), l2, beta)

    return objective._replace(
        evaluate=with_pull(objective.evaluate, 0.0, weights),
        identity=lambda: [objective.identity(), l2],
        settings=lambda: objective.settings() | {"l2": l2},
        review=None,
        sample=sample._replace(thinned=thinned) if sample else None,
        reweighted=with_ratios if reweighted else None,
    )
