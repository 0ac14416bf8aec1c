"""The coefficients f(θ, x) of a conditional model's terms: linear in x, or the user's own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array
from ...errors import SolverError
from .. import autodiff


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
