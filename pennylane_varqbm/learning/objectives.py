"""What training minimises: a model's loss on its data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Resources
from ..checks import Array
from ..solvers.base import Quality, Solver
from .family import GibbsFamily
from .losses import RelativeEntropy, cross_entropy


class Evaluation(NamedTuple):
    """A loss, with its gradient in θ if that was asked for, else an empty array."""

    loss: float
    gradient: Array
    quality: Quality


class Objective(NamedTuple):
    """A model on its data.

    Attributes:
        solver: The model's solver.
        evaluate: Takes θ and whether the gradient is wanted.
        cost: What one evaluation runs, with or without the gradient.
        identity: JSON that differs between problems, for checkpoints.
    """

    solver: Solver
    evaluate: Callable[[Array, bool], Evaluation]
    cost: Callable[[bool], Resources]
    identity: Callable[[], Any]

    def checked(self, theta: Array, gradient: bool) -> Evaluation:
        """One evaluation outside training, which minds the budget and warns of a poor state."""
        self.solver.afford(lambda: self.cost(gradient))
        evaluation = self.evaluate(theta, gradient)
        self.solver.vouch(evaluation.quality)
        return evaluation


def cross_entropy_of(
    family: GibbsFamily, thetas: Array, targets: Array, gradient: bool
) -> Evaluation:
    """The summed loss of a batch, with a row of the gradient for each θ."""
    prepared = family.solve(thetas, gradient)
    loss, slopes = cross_entropy(prepared.probs(family.visible), targets, family.solver.shots)
    rows = prepared.probs_pullback(family.visible, slopes) if gradient else np.zeros((1, 0))
    return Evaluation(loss, rows, prepared.quality())


def generative_objective(family: GibbsFamily, target: Array) -> Objective:
    """The cross-entropy with a distribution, or the relative entropy to a density matrix."""

    def classical(theta: Array, gradient: bool) -> Evaluation:
        loss, rows, quality = cross_entropy_of(family, theta[None], target[None], gradient)
        return Evaluation(loss, rows[0], quality)

    def quantum(theta: Array, gradient: bool) -> Evaluation:
        prepared = family.solve(theta[None])
        loss, slopes = entropy(prepared, family.coeffs(theta))
        return Evaluation(loss, family.weights @ slopes, prepared.quality())

    def identity() -> Any:
        return family.identity(target)

    solver, visible = family.solver, family.visible
    if target.ndim == 1:
        return Objective(solver, classical, lambda slope: family.cost(visible, slope), identity)
    if len(visible) < len(family.terms.wires):
        raise ValueError("A density matrix is learnt on all wires. Use no hidden ones.")
    entropy = RelativeEntropy(target, visible, family.terms.words, family.beta)
    return Objective(solver, quantum, lambda _: family.cost(None, False), identity)
