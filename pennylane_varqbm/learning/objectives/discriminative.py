"""The objective of a conditional model: coefficients f(θ, x), batches of inputs, and their loss."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from scipy.special import entr

from ..._runtime import checks, threads
from ..._runtime.checks import Array
from ..._runtime.parallel import is_serial, parallel_map
from ..._runtime.resources import Resources
from ...errors import SolverError
from ...solvers.base import JACOBIAN, Prepared, Quality, fisher_information
from .. import autodiff
from ..family import GibbsFamily
from .base import NOTHING, CostlyRows, Evaluation, Objective
from .losses import cross_entropy, reweighted

_BATCH = 32  # Inputs that evolve together.
# States of this few wires take less time than Python's loop does, unless more evolve together.
_FEW_WIRES, _LARGE_BATCH = 3, 256


class Linear(NamedTuple):
    """fᵢ = θᵢ · x, with a constant as the last entry of θᵢ if there is an ``intercept``."""

    n_terms: int
    n_params: int
    intercept: bool

    def at(self, theta: Array, inputs: Array) -> tuple[Array, autodiff.Pullback]:
        """A row of coefficients for each input, and their pull-back to θ."""
        design = self._design(inputs)
        values = design @ theta.reshape(self.n_terms, -1).T
        return values, lambda cotangent: (cotangent.T @ design).ravel()

    def curvature(self, theta: Array, inputs: Array, rows: Array) -> Array:
        """The sum over the inputs of each one's curvature in the coefficients, carried to θ."""
        design = self._design(inputs)
        blocks = [
            design.T @ (row[:, :, None] * design[:, None]).reshape(len(row), -1)
            for row in rows.transpose(1, 0, 2)
        ]
        return np.concatenate(blocks)

    def scales(self, of_terms: Array, inputs: Array, shares: Array) -> Array:
        """How far a unit of each θᵢ moves βH, for a typical input."""
        sizes = np.sqrt(shares @ self._design(inputs) ** 2)
        return np.outer(of_terms, np.where(sizes > 0, sizes, 1.0)).ravel()

    def identity(self, inputs: Array) -> list[Any]:
        """JSON that differs between functions."""
        return [self.n_params, self.intercept, None]

    def _design(self, inputs: Array) -> Array:
        return np.column_stack([inputs, np.ones((len(inputs), int(self.intercept)))])


class Custom(NamedTuple):
    """The user's ``function(theta, x)``, with the methods of :class:`Linear`."""

    n_terms: int
    n_params: int
    function: Callable[[Any, Array], Any]

    def at(self, theta: Array, inputs: Array) -> tuple[Array, autodiff.Pullback]:
        def rows(theta: Any) -> Any:
            return qp.math.stack([autodiff.as_tensor(self.function(theta, x)) for x in inputs])

        values, pullback = autodiff.trace(rows, theta)
        if values.shape != (len(inputs), self.n_terms):
            raise ValueError(f"function must return {self.n_terms} numbers, one for each term.")

        def checked(cotangent: Array) -> Array:
            if not np.isfinite(gradient := pullback(cotangent)).all():
                raise SolverError(
                    f"The derivative of function is not finite at θ = {theta!s:.80}. Autograd's "
                    "prod and sqrt do that at 0. Write it another way, or start elsewhere."
                )
            return gradient

        return values, checked

    def curvature(self, theta: Array, inputs: Array, rows: Array) -> Array:
        total = np.zeros((self.n_params, self.n_params))
        for x, curvature in zip(inputs, rows, strict=True):
            pullback = self.at(theta, x[None])[1]
            jacobian = np.array([pullback(unit[None]) for unit in np.eye(len(curvature))])
            total += jacobian.T @ curvature @ jacobian
        return total

    def scales(self, of_terms: Array, inputs: Array, shares: Array) -> Array:
        return np.ones(self.n_params)

    def identity(self, inputs: Array) -> list[Any]:
        """The function is known by its values at one generic θ."""
        theta = np.random.default_rng(0).uniform(0.2, 0.8, self.n_params)
        with np.errstate(all="ignore"):
            values = checks.to_numpy([self.function(theta, x) for x in inputs])
        return [self.n_params, False, [f"{value:.9g}" for value in values.flat]]


class Batches:
    """How the inputs of one family are divided. That does not depend on ``n_jobs``."""

    def __init__(self, family: GibbsFamily, n_jobs: int | None) -> None:
        self.family, self.n_jobs = family, n_jobs

    @functools.cached_property
    def is_classical(self) -> bool:
        """Whether the solver has a Fisher matrix at hand and runs no circuits."""
        family = self.family
        return family.solver.has_curvature(family.terms) and not family.cost((), 0).circuits

    def split(self, *arrays: Array) -> list[tuple[Array, ...]]:
        """The rows of the arrays that evolve together."""
        size, count = _BATCH, len(arrays[0])
        if count > size and len(self.family.terms.wires) <= _FEW_WIRES and self.is_classical:
            size = _LARGE_BATCH
        return [tuple(a[start : start + size] for a in arrays) for start in range(0, count, size)]

    def map(self, work: Callable[[Any], Any], batches: list[Any]) -> Iterator[Any]:
        """The result for each batch, in order."""
        if len(batches) > 1 and is_serial(self.n_jobs) and self.is_classical:
            with threads.team():
                return iter(threads.share(work, batches))
        return parallel_map(work, batches, self.n_jobs, self.family.solver.portable)

    def cost(self, inputs: int, order: int) -> Resources:
        """What one evaluation of this order runs for that many inputs."""
        family, sizes = self.family, Counter(len(b) for (b,) in self.split(np.arange(inputs)))
        costs = (family.cost(family.visible, order, size) * k for size, k in sizes.items())
        return sum(costs, Resources())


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
    solver, prepared = family.solver, family.solve(values, order > 0)
    family.refine_for_probs(prepared)
    prepared, shots = reweighted(prepared, ratios), solver.shots
    probs = prepared.probs(family.visible)
    loss, slopes = cross_entropy(probs, targets, shots)

    def pullback(states: Prepared, targets: Array) -> Array:
        own_slopes = cross_entropy(states.probs(family.visible), targets, shots)[1]
        return states.probs_pullback(family.visible, own_slopes)

    rows = NOTHING
    if order:
        rows = solver.checked_pullback(prepared, pullback, targets, targets.sum(axis=1))
    if order < JACOBIAN:
        return Evaluation(loss, rows, prepared.quality(), probs=probs)
    shares, count = targets.sum(axis=1), targets.shape[1]
    means, jacobians = (part[:, :count] for part in prepared.response(family.visible))
    curvature = shares[:, None, None] * fisher_information(means, jacobians, shots)
    spread = np.vecdot(probs, slopes**2) - np.vecdot(probs, slopes) ** 2
    noise = prepared.noise()
    scatter, variance = float(shares**2 @ noise), float(spread.clip(0) @ noise)
    return Evaluation(loss, rows, prepared.quality(), curvature, scatter, variance, probs)
