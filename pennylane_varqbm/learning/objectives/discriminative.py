"""The objective of a conditional model on labelled rows."""

import functools

import numpy as np
from scipy.special import entr

from ..._runtime.checks import Array
from ...solvers.base import JACOBIAN, Quality, fisher_information
from ..family import GibbsFamily
from .base import NOTHING, CostlyRows, Evaluation, Objective
from .batches import Batches
from .coefficients import Custom, Linear
from .losses import cross_entropy
from .reweighting import reweighted


def labelled_objective(
    batches: Batches, function: Linear | Custom, inputs: Array, targets: Array, l2: float, rows: int
) -> Objective:
    """The penalised cross-entropy on distinct inputs, which stand for this many ``rows``."""
    family, is_linear = batches.family, isinstance(function, Linear)

    def evaluate(theta: Array, order: int, ratios: Array | None = None) -> Evaluation:
        values, pullback = function.at(theta, inputs)
        parts = batches.split(values, targets, *([] if ratios is None else [ratios]))
        results = batches.map(lambda part: _of_batch(family, order, *part), parts)
        losses, gradients, qualities, curvatures, *noise, probs = zip(*results, strict=True)
        slopes = pullback(np.concatenate(gradients)) + 2 * l2 * theta if order else NOTHING
        loss, curvature = float(sum(losses) + l2 * theta @ theta), NOTHING
        if order == JACOBIAN:
            curvature = function.curvature(theta, inputs, np.concatenate(curvatures))
            curvature += 2 * l2 * np.eye(len(theta))
        scatter, variance = map(sum, noise)
        quality = Quality.worst(qualities)
        return Evaluation(loss, slopes, quality, curvature, scatter, variance, np.vstack(probs))

    def thinned(stride: int) -> Objective:
        part = targets[::stride] / targets[::stride].sum()
        return labelled_objective(batches, function, inputs[::stride], part, l2, len(part))

    entropy = float(entr(targets).sum() - entr(targets.sum(axis=1)).sum())
    return Objective(
        family.solver,
        evaluate,
        functools.partial(batches.cost, len(inputs)),
        lambda: [family.identity(inputs, targets), *function.identity(inputs), l2],
        function.scales(family.scales, inputs, targets.sum(axis=1)),
        lambda: family.settings(family.visible) | {"l2": l2},
        has_fisher=lambda: is_linear and family.solver.has_curvature(family.terms),
        sample=CostlyRows(rows, len(inputs), thinned),
        noise_gain=function.n_params / (2 * rows),
        terms=family.terms,
        floor=None if is_linear and family.is_classical else entropy,
        has_flat_directions=not (is_linear and (family.is_classical or l2)),
        hidden=len(family.terms.wires) - len(family.visible),
        reweighted=lambda ratios: functools.partial(evaluate, ratios=ratios),
    )


def _of_batch(
    family: GibbsFamily, order: int, values: Array, targets: Array, ratios: Array | None = None
) -> Evaluation:
    """The summed loss, with a gradient and a curvature for each input's coefficients."""
    prepared, shots = reweighted(family.solve(values, order > 0), ratios), family.solver.shots
    probs = prepared.probs(family.visible)
    loss, slopes = cross_entropy(probs, targets, shots)
    rows = prepared.probs_pullback(family.visible, slopes) if order else NOTHING
    if order < JACOBIAN:
        return Evaluation(loss, rows, prepared.quality(), probs=probs)
    shares, count = targets.sum(axis=1), targets.shape[1]
    means, jacobians = (part[:, :count] for part in prepared.response(family.visible))
    curvature = shares[:, None, None] * fisher_information(means, jacobians, shots)
    spread = np.vecdot(probs, slopes**2) - np.vecdot(probs, slopes) ** 2
    noise = prepared.noise()
    scatter, variance = float(shares**2 @ noise), float(spread.clip(0) @ noise)
    return Evaluation(loss, rows, prepared.quality(), curvature, scatter, variance, probs)
