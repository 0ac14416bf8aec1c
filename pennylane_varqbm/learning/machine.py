"""What generative and conditional models share: a loss on an objective, and starting points."""

from typing import Any

import numpy as np
import pennylane as qp

from .. import checks
from ..checks import Array
from ..solvers.base import Solver
from . import autodiff
from .losses import Evaluation, Objective


class Machine:
    n_params: int
    solver: Solver

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """A random θ, uniform on [-scale, scale]. The paper's scale is 1."""
        scale = checks.number(scale, "scale")
        return np.random.default_rng(seed).uniform(-scale, scale, self.n_params)

    def _tensor(self, theta: Any, batched: bool = False) -> Any:
        """θ as one array of its own framework, with its shape checked."""
        theta = autodiff.as_tensor(theta)
        shape = tuple(qp.math.shape(theta))
        if shape[-1:] != (self.n_params,) or len(shape) > 1 + batched or 0 in shape:
            raise ValueError(f"theta must have shape ({self.n_params},), not {shape}.")
        return theta

    def _evaluate(self, objective: Objective, theta: Any, gradient: bool) -> Evaluation:
        """One evaluation outside training, which minds the budget and warns of a poor state."""
        self.solver._afford(lambda: objective.cost(gradient))
        evaluation = objective.evaluate(checks.vector(theta, self.n_params, "theta"), gradient)
        self.solver._vouch(evaluation.quality)
        return evaluation

    def _loss(self, objective: Objective, theta: Any) -> Any:
        def function(theta: Array, traced: bool) -> tuple[float, autodiff.Pullback]:
            loss, gradient, _ = self._evaluate(objective, theta, traced)
            return loss, lambda cotangent: cotangent * gradient

        return autodiff.apply(function, self._tensor(theta), ())
