"""The objective of a conditional model on labelled rows."""

import functools

import numpy as np
from scipy.special import entr

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN, Quality
from .base import NOTHING, Evaluation, LabelledRows, Objective
from .batches import Batches
from .coefficients import Custom, Linear
from .generative import cross_entropy_of


def labelled_objective(
    batches: Batches, function: Linear | Custom, inputs: Array, targets: Array, l2: float, rows: int
) -> Objective:
    """The penalised cross-entropy on distinct inputs, which stand for this many ``rows``."""
    family = batches.family

    def evaluate(theta: Array, order: int) -> Evaluation:
        values, pullback = function.at(theta, inputs)
        parts = batches.split(values, targets)
        results = batches.map(lambda b: cross_entropy_of(family, b[0], b[1], order), parts)
        losses, gradients, qualities, curvatures, scatters, variances = zip(*results, strict=True)
        slopes = pullback(np.concatenate(gradients)) + 2 * l2 * theta if order else NOTHING
        loss, quality = float(sum(losses) + l2 * theta @ theta), Quality.worst(qualities)
        if order < JACOBIAN:
            return Evaluation(loss, slopes, quality)
        curvature = function.curvature(theta, inputs, np.concatenate(curvatures))
        curvature += 2 * l2 * np.eye(len(theta))
        return Evaluation(loss, slopes, quality, curvature, sum(scatters), sum(variances))

    def thinned(stride: int) -> Objective:
        part = targets[::stride] / targets[::stride].sum()
        return labelled_objective(batches, function, inputs[::stride], part, l2, len(part))

    return Objective(
        family.solver,
        evaluate,
        functools.partial(batches.cost, len(inputs)),
        lambda: [family.identity(inputs, targets), *function.identity(inputs), l2],
        function.scales(family.scales, inputs, targets.sum(axis=1)),
        lambda: family.settings(family.visible) | {"l2": l2},
        has_fisher=lambda: (
            isinstance(function, Linear) and family.solver.has_curvature(family.terms)
        ),
        sample=LabelledRows(rows, len(inputs), thinned),
        noise_gain=function.n_params / (2 * rows),
        terms=family.terms,
        floor=float(entr(targets).sum() - entr(targets.sum(axis=1)).sum()),
        has_flat_directions=not (family.is_classical or l2),
    )
