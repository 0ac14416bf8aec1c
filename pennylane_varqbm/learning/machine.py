"""The interface between models and training: what generative and conditional models share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from ..solvers.base import Solver
from . import autodiff
from .objectives import Objective


class Machine(ABC):
    """A model with ``n_params`` parameters θ, whose states ``solver`` prepares."""

    n_params: int
    solver: Solver

    @abstractmethod
    def with_solver(self, solver: Solver) -> "Machine":
        """The same model with another solver."""

    @abstractmethod
    def objective(self, data: Any) -> Objective:
        """The model's loss on this data, which is read and checked once."""

    @abstractmethod
    def to_spec(self) -> dict[str, Any]:
        """The model as JSON, for a saved fit."""

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """A random θ, uniform on [-scale, scale]. The paper's scale is 1.

        Args:
            seed: Seeds the draw.
            scale: The largest size of an entry.

        Returns:
            θ.

        Raises:
            ValueError: If ``scale`` is negative.

        Example:
            >>> vq.QBM(["Z", "X"]).initial_params(seed=0).shape
            (2,)
        """
        scale = checks.number(scale, "scale")
        return np.random.default_rng(seed).uniform(-scale, scale, self.n_params)

    def _vector(self, theta: Any) -> Array:
        return checks.vector(theta, self.n_params, "theta")

    def _loss(self, objective: Objective, theta: Any) -> Any:
        def function(theta: Array, traced: bool) -> tuple[float, autodiff.Pullback]:
            loss, gradient = objective.checked(theta, traced)[:2]
            return loss, lambda cotangent: cotangent * gradient

        return autodiff.apply(function, autodiff.as_theta(theta, self.n_params), ())
