"""What the models with a solver share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from ..._runtime.checks import Array
from ...defaults import Defaults
from ...solvers.base import Solver
from ...solvers.exact import Exact
from .. import autodiff
from ..objectives.base import Objective
from ..training.model import MODELS, Model, Supplied

__all__ = ["MODELS", "Machine", "Model", "Supplied"]  # All that a new model needs.


class Machine(Model):
    """A model whose states ``solver`` prepares."""

    solver: Solver

    @abstractmethod
    def with_solver(self, solver: Solver) -> "Machine":
        """The same model with another solver."""

    def with_defaults(self, defaults: Defaults) -> "Machine":
        """See :meth:`Model.with_defaults`."""
        solver = self.solver.with_defaults(defaults)
        return self if solver is self.solver else self.with_solver(solver)

    def on_exact_states(self) -> "Machine":
        """See :meth:`Model.on_exact_states`."""
        return self.with_solver(Exact())

    def _loss(self, objective_on: Callable[..., Objective], theta: Any, *data: Any) -> Any:
        theta = autodiff.as_theta(theta, self.n_params)

        def function(theta: Array, traced: bool, *data: Any) -> tuple[float, autodiff.Pullback]:
            loss, gradient = objective_on(*data).checked(theta, traced)[:2]
            return loss, lambda cotangent: cotangent * gradient

        return autodiff.apply(autodiff.row_by_row(function), theta, (), *data)
