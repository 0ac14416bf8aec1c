"""The outcome probabilities of many inputs, with their pull-back."""

import functools

import numpy as np

from ..._runtime.checks import Array
from ...effects import floored
from ...errors import AccuracyWarning, JobError, SolverError, warn
from ...solvers.base import Prepared, Quality
from ..autodiff import Pullback
from ..family import GibbsFamily
from ..objectives.batches import Batches

_COLDEST = 30.0  # The largest coefficient of βH that a far-off input is scaled down to.


def predict(batches: Batches, values: Array, count: int, traced: bool) -> tuple[Array, Pullback]:
    """The first ``count`` probabilities, normalised, for each row of the terms' coefficients."""
    family = batches.family

    def forward(keep: bool, values: Array) -> tuple[Array, Quality, Prepared | None]:
        prepared = _solve_or_warm(family, values, keep)
        return prepared.probs(family.visible), prepared.quality(), prepared if keep else None

    def backward(batch: tuple[Prepared | None, Array, Array]) -> Array:
        prepared, values, slopes = batch
        prepared = prepared or family.solve(values, True)
        return prepared.probs_pullback(family.visible, slopes)

    family.solver.check_budget(lambda: batches.cost(len(values), traced))
    # Without a device, solving each batch again is cheaper than the memory for them all.
    work = functools.partial(forward, traced and batches.cost(1, False).circuits > 0)
    results = batches.map(work, parts := [rows for (rows,) in batches.split(values)])
    found, qualities, runs = zip(*results, strict=True)
    family.solver.warn_if_poor(Quality.worst(qualities))
    probs = np.concatenate(found)
    kept = floored(probs[:, :count], family.solver.shots)
    total = kept.sum(axis=1, keepdims=True)

    def pullback(cotangent: Array) -> Array:
        slopes = np.zeros_like(probs)
        slopes[:, :count] = (cotangent - np.vecdot(cotangent, kept / total)[:, None]) / total
        tasks = list(zip(runs, parts, (rows for (rows,) in batches.split(slopes)), strict=True))
        return np.concatenate([*batches.map(backward, tasks)])

    return kept / total, pullback


def _solve_or_warm(family: GibbsFamily, values: Array, gradient: bool) -> Prepared:
    """If the evolution fails, rows that are too cold for it are evolved at a lower β."""
    try:
        return family.solve(values, gradient)
    except SolverError as error:
        sizes = family.beta * np.abs(family.coeffs(values)).max(axis=1, keepdims=True)
        if gradient or isinstance(error, JobError) or sizes.max() <= _COLDEST:
            raise
    prepared = family.solve(values / np.maximum(1, sizes / _COLDEST))
    warn(
        f"{(sizes > _COLDEST).sum()} inputs give coefficients of βH of up to {sizes.max():.3g}, "
        f"too large to evolve. They were scaled down to {_COLDEST:g}, so their probabilities are "
        "rough. Check these inputs, or predict with vq.Exact().",
        AccuracyWarning,
    )
    return prepared
