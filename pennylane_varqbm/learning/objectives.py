"""What training minimises: a model's loss on its data.

An evaluation has an *order*: 0 for the loss, 1 with its gradient, and ``JACOBIAN`` with the
curvature too.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr

from .._runtime.checks import Array
from ..resources import Resources
from ..solvers.base import JACOBIAN, Quality, Solver
from ..solvers.exact import Exact
from .family import GibbsFamily
from .losses import RelativeEntropy, cross_entropy, fisher_information

_NONE = np.zeros(0)


class Evaluation(NamedTuple):
    """A loss. Derivatives in θ that were not asked for are empty arrays.

    Attributes:
        curvature: The Fisher matrix, which stands in for the Hessian.
        scatter: Shot noise gives the gradient about this multiple of it as its covariance.
        variance: The variance of the loss under shot noise, roughly.
    """

    loss: float
    gradient: Array
    quality: Quality
    curvature: Array = _NONE
    scatter: float = 0.0
    variance: float = 0.0

    @property
    def order(self) -> int:
        """The highest order that this answers."""
        return JACOBIAN if self.curvature.size else int(self.gradient.size > 0)


class Objective(NamedTuple):
    """A model on its data.

    Attributes:
        solver: The model's solver.
        evaluate: Takes θ and the order.
        cost: What one evaluation of an order runs.
        identity: JSON that differs between problems, for checkpoints.
        scales: How far a unit of each θᵢ moves βH.
        optimizer: The name of one that suits this loss better than the default, if any.
        by_slopes: Whether the gradient is more exact than the loss, so that it should judge steps.
        negligible: A gain in the loss that the data is too small to give a meaning.
        coarse: The same loss on a part of the data, which finds a start cheaply.
        floor: The loss of a perfect model, where that is known.
        diagonal: The same loss on exact states without the off-diagonal terms, if there are any.
        kinds: A number for each θᵢ, which those share whose terms have the same letters.
        couplings: Whether each θᵢ weighs a term on several wires.
    """

    solver: Solver
    evaluate: Callable[[Array, int], Evaluation]
    cost: Callable[[int], Resources]
    identity: Callable[[], Any]
    scales: Array
    optimizer: str | None = None
    by_slopes: bool = False
    negligible: float = 0.0
    coarse: "Objective | None" = None
    floor: float = np.inf
    diagonal: "Callable[[], Objective] | None" = None
    kinds: Array | None = None
    couplings: Array | None = None

    @property
    def units(self) -> Array:
        """The θ that counts as 1 for random starts and for optimizers."""
        return 1 / self.scales if self.solver.defaults.unitless else np.ones(len(self.scales))

    def checked(self, theta: Array, order: int) -> Evaluation:
        """One evaluation outside training, which minds the budget and warns of a poor state."""
        self.solver.check_budget(lambda: self.cost(order))
        evaluation = self.evaluate(theta, order)
        self.solver.warn_if_poor(evaluation.quality)
        return evaluation


def cross_entropy_of(family: GibbsFamily, thetas: Array, targets: Array, order: int) -> Evaluation:
    """The summed loss of a batch, with a gradient and a curvature for each θ."""
    prepared, shots = family.solve(thetas, order > 0), family.solver.shots
    loss, slopes = cross_entropy(probs := prepared.probs(family.visible), targets, shots)
    rows = prepared.probs_pullback(family.visible, slopes) if order else np.zeros((1, 0))
    if order < JACOBIAN:
        return Evaluation(loss, rows, prepared.quality())
    response = prepared.response(family.visible)
    curvature = fisher_information(response.means, response.slopes, targets, shots)
    spread = np.vecdot(probs, slopes**2) - np.vecdot(probs, slopes) ** 2
    noise = prepared.noise()
    scatter, variance = float(targets.sum(axis=1) ** 2 @ noise), float(spread.clip(0) @ noise)
    return Evaluation(loss, rows, prepared.quality(), curvature, scatter, variance)


def generative_objective(family: GibbsFamily, target: Array) -> Objective:
    """The cross-entropy with a distribution, or the relative entropy to a density matrix."""
    if target.ndim == 2:
        return _quantum_objective(family, RelativeEntropy.to_state(target, family), target)

    def evaluate(theta: Array, order: int) -> Evaluation:
        found = cross_entropy_of(family, theta[None], target[None], order)
        curvature = found.curvature[0] if order == JACOBIAN else _NONE
        return found._replace(gradient=found.gradient[0], curvature=curvature)

    def cost(order: int) -> Resources:
        return family.cost(family.visible, order)

    found = Objective(family.solver, evaluate, cost, lambda: family.identity(target), family.scales)
    kept = np.array([not word.strip("IZ") for word in family.terms.words])
    if not (kept.any() and family.weights[:, ~kept].any()) or len(family.terms.wires) > 14:
        return found

    def diagonal() -> Objective:
        terms = family.terms._replace(words=tuple(itertools.compress(family.terms.words, kept)))
        parts = (family.weights[:, kept], family.fixed[kept], family.visible, family.beta)
        return generative_objective(GibbsFamily(terms, *parts, Exact()), target)

    letters = np.array(["".join(sorted(word.replace("I", ""))) for word in family.terms.words])
    names = [" ".join(sorted(set(letters[row != 0]))) for row in family.weights]
    kinds = np.unique(names, return_inverse=True)[1]
    couplings = (family.weights != 0) @ (np.char.str_len(letters) > 1)
    floor = float(entr(target).sum())
    return found._replace(floor=floor, diagonal=diagonal, kinds=kinds, couplings=couplings)


def moments_objective(family: GibbsFamily, means: Array) -> Objective:
    """The relative entropy to a state with these means, plus that state's own entropy."""
    objective = _quantum_objective(family, RelativeEntropy(means, 0.0, family.beta), means)
    newton = family.solver.has_curvature(family.terms)
    return objective._replace(optimizer="natural" if newton else None, by_slopes=True)


def _quantum_objective(family: GibbsFamily, entropy: RelativeEntropy, target: Array) -> Objective:
    weights, beta = family.weights, family.beta

    def evaluate(theta: Array, order: int) -> Evaluation:
        prepared, coeffs = family.solve(theta[None]), family.coeffs(theta)
        loss = entropy.value(coeffs, prepared.log_partition[0])
        if order < JACOBIAN:
            slopes = entropy.gradient(prepared.expval(family.terms.words)[0])
            return Evaluation(loss, weights @ slopes, prepared.quality())
        response = prepared.response(None)
        hessian, noise = -beta * weights @ response.slopes[0] @ weights.T, prepared.noise()[0]
        gradient = weights @ entropy.gradient(response.means[0])
        variance = float(noise * (1 + 4 * beta**2 * coeffs @ coeffs))
        curvature = (hessian + hessian.T) / 2
        return Evaluation(loss, gradient, prepared.quality(), curvature, float(noise), variance)

    def cost(order: int) -> Resources:
        return family.cost(None, order)

    return Objective(family.solver, evaluate, cost, lambda: family.identity(target), family.scales)
