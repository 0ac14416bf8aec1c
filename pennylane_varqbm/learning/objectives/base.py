"""All that training knows of a model on its data.

An evaluation has an *order*: 0 for the loss, 1 with its gradient, and ``JACOBIAN`` with the
curvature too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...operators.terms import Terms
from ...solvers.base import JACOBIAN, Quality, Solver
from .evidence import Evidence

NOTHING = np.zeros(0)


class Evaluation(NamedTuple):
    """A loss. Derivatives in θ that were not asked for are empty arrays.

    Attributes:
        curvature: The Fisher matrix, which stands in for the Hessian.
        scatter: Shot noise gives the gradient about this multiple of it as its covariance.
        variance: The variance of the loss under shot noise, roughly.
        probs: The distributions that the loss was taken from, one in each row, if it has any.
    """

    loss: float
    gradient: Array
    quality: Quality = Quality()
    curvature: Array = NOTHING
    scatter: float = 0.0
    variance: float = 0.0
    probs: Array = NOTHING

    @property
    def order(self) -> int:
        """The highest order that this answers."""
        return JACOBIAN if self.curvature.size else int(self.gradient.size > 0)


class CostlyRows(NamedTuple):
    """Rows that each take work: a state for each labelled input, or a pass for each wide shot.

    Attributes:
        rows: Their number.
        inputs: The number of distinct inputs.
        thinned: Gives the objective on every so many of those inputs.
        are_cheap: Whether all of them on a cheaper solver cost far less than on the model's own.
    """

    rows: int
    inputs: int
    thinned: Callable[[int], "Objective"]
    are_cheap: bool = False


class Objective(NamedTuple):
    """A model on its data. The fields state facts, and ``training/policy.py`` chooses by them.

    Attributes:
        solver: What prepares the model's states, or ``None`` if it needs none.
        evaluate: Takes θ and the order.
        cost: What one evaluation of an order runs.
        identity: JSON that differs between problems, for checkpoints.
        scales: How far a unit of each θᵢ moves βH. Optimizers work on θ times this.
        settings: What the model and its solver have chosen, as JSON for ``Fit.settings``.
        preview: Refuses data on which a fit would find a wrong θ, before it begins.
        review: Warns of what is wrong with the result of a fit, given θ and its evaluation.
        has_fisher: Tells whether the Fisher matrix costs little more than the gradient.
        matches_moments: Whether the gradient is a mismatch of moments, and so is more exact than
            the loss.
        couplings: For a distribution, whether each θᵢ weighs a term on several wires.
        sample: For rows that each take work, their number.
        noise_gain: What a fit gains from the noise of the data alone; 0 if its size is unknown.
        evidence: What the standard errors of θ need of the data, if its size is known.
        terms: The Pauli words that the solver is given.
        floor: A loss that no model can fall below, such as the entropy of the data. It is ``None``
            for a convex loss, and for any other that is not to be examined for saddles.
        has_flat_directions: Whether the model has hidden wires or off-diagonal terms. This stands
            in for the Fisher matrix where that would cost circuits.
        hidden: The number of wires that the data does not show.
        reweighted: Gives the ``evaluate`` of a model whose ``Evaluation.probs`` are multiplied by
            these ratios, and normalised.
    """

    solver: Solver | None
    evaluate: Callable[[Array, int], Evaluation]
    cost: Callable[[int], Resources]
    identity: Callable[[], Any]
    scales: Array
    settings: Callable[[], dict[str, Any]] = dict
    review: Callable[[Array, Evaluation], None] | None = None
    has_fisher: Callable[[], bool] = bool
    matches_moments: bool = False
    couplings: Array | None = None
    sample: CostlyRows | None = None
    noise_gain: float = 0.0
    evidence: Evidence | None = None
    terms: Terms | None = None
    floor: float | None = None
    has_flat_directions: bool = False
    hidden: int = 0
    reweighted: Callable[[Array], Callable[[Array, int], Evaluation]] | None = None
    preview: Callable[[], None] | None = None

    @classmethod
    def without_solver(
        cls, evaluate: Callable[[Array, int], Evaluation], identity: Any, n_params: int
    ) -> "Objective":
        """A loss that prepares no state and runs no circuit. ``identity`` is plain JSON."""
        return cls(None, evaluate, lambda order: Resources(), lambda: identity, np.ones(n_params))

    @property
    def units(self) -> Array:
        """The θ that counts as 1 for random starts and for optimizers."""
        return 1 / self.scales

    @property
    def shots(self) -> int | None:
        """The shots behind each measured number, or ``None`` if there is no shot noise."""
        return self.solver.shots if self.solver else None

    def checked(self, theta: Array, order: int) -> Evaluation:
        """One evaluation outside training, which minds the budget and warns of a poor state."""
        if self.solver:
            self.solver.check_budget(lambda: self.cost(order))
        evaluation = self.evaluate(theta, order)
        if self.solver:
            self.solver.warn_if_poor(evaluation.quality)
        return evaluation
