"""Regularised solutions of ``metric @ velocity = force``, each with its exact pull-back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._runtime import checks
from .._runtime.checks import Array
from ..backends.base import SparseMetric

_LCURVE_GRID = np.logspace(-9, -2, 22)


class Solution(NamedTuple):
    """A batch of velocities, the strengths that were used, and what the pull-back needs."""

    velocity: Array
    strength: Array
    saved: tuple[Array, ...]

    def take(self, rows: Array) -> "Solution":
        saved = tuple(array[rows] for array in self.saved)
        return Solution(self.velocity[rows], self.strength[rows], saved)


class Regularizer(ABC):
    strength: float | str

    @abstractmethod
    def solve(self, metric: Array, force: Array, strength: Array | None = None) -> Solution:
        """Solve a batch of systems. ``strength`` repeats the choices of an earlier solution."""

    @abstractmethod
    def pullback(self, solution: Solution, cotangent: Array) -> tuple[Array, Array]:
        """The ``left`` and ``right`` of ``Backend.pullback``, for ``cotangent · velocity``."""


@dataclass(frozen=True)
class DiagonalShift(Regularizer):
    """Solve (A + εI) ω̇ = C. The fastest choice, and the default without shots.

    Where noise leaves A + εI indefinite, ε grows by twice the size of A's lowest eigenvalue.

    Args:
        strength: ε. Below the default, a singular A makes the result rough as a function of the
            coefficients, which spoils gradients and stalls line searches.

    Raises:
        ValueError: If the strength is not above zero.

    Example:
        >>> vq.VarQITE(regularization=vq.DiagonalShift(1e-4)).gibbs(qp.Z(0)).fidelity() > 0.999
        True
    """

    strength: float = 3e-5

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "strength", checks.number(self.strength, "strength", positive=True)
        )

    def solve(self, metric: Array, force: Array, strength: Array | None = None) -> Solution:
        from .cholesky import factorise, solve, solve_sparse

        if strength is None:
            strength = np.full(len(force), self.strength)
        if isinstance(metric, SparseMetric):
            rows = zip(metric.matrices, force, strength, strict=True)
            velocities, solvers = zip(*(solve_sparse(*row) for row in rows), strict=True)
            return Solution(np.array(velocities), strength, (np.array(solvers, object),))
        try:
            factor = factorise(metric, strength)
        except np.linalg.LinAlgError:
            lowest = np.linalg.eigvalsh(metric)[:, 0]
            strength = np.where(lowest > -strength / 2, strength, strength - 2 * lowest + 1e-12)
            factor = factorise(metric, strength)
        return Solution(solve(factor, force), strength, (factor,))

    def pullback(self, solution: Solution, cotangent: Array) -> tuple[Array, Array]:
        from .cholesky import solve

        (saved,) = solution.saved
        if saved.dtype == object:  # For sparse matrices, it holds a solver for each row.
            duals = np.array([solver(row) for solver, row in zip(saved, cotangent, strict=True)])
        else:
            duals = solve(saved, cotangent)
        return duals[:, None], solution.velocity[:, None]


@dataclass(frozen=True)
class _LeastSquares(Regularizer):
    """Minimises ‖A ω̇ - C‖² plus a penalty."""

    strength: float | str = 1e-6

    def __post_init__(self) -> None:
        if isinstance(self.strength, str):
            strength: float | str = checks.choice(self.strength, ["lcurve"], "A named strength")
        else:
            strength = checks.number(self.strength, "strength", positive=True)
        object.__setattr__(self, "strength", strength)

    @abstractmethod
    def _minimise(self, values: Array, vectors: Array, force: Array, strength: float) -> Array:
        """The velocity of one system, given the eigendecomposition of its metric."""

    @abstractmethod
    def _inverse_hessian(
        self, values: Array, vectors: Array, strength: float, velocity: Array, cotangent: Array
    ) -> Array:
        """The cotangent, divided by the objective's Hessian in the entries that may move."""

    @abstractmethod
    def _size(self, velocities: Array) -> Array:
        """The penalised norm of each row."""

    def solve(self, metric: Array, force: Array, strength: Array | None = None) -> Solution:
        metric = np.asarray(metric)
        values, vectors = np.linalg.eigh(metric)
        systems = list(zip(values, vectors, force, strict=True))
        if strength is None and self.strength == "lcurve":
            strength = np.array([self._corner(*system) for system in systems])
        elif strength is None:
            strength = np.full(len(force), self.strength)
        velocity = np.array([self._minimise(*s, e) for s, e in zip(systems, strength, strict=True)])
        misfit = np.einsum("bpq,bq->bp", metric, velocity) - force
        return Solution(velocity, strength, (values, vectors, misfit))

    def pullback(self, solution: Solution, cotangent: Array) -> tuple[Array, Array]:
        values, vectors, misfit = solution.saved
        rows = zip(values, vectors, solution.strength, solution.velocity, cotangent, strict=True)
        dual = np.array([self._inverse_hessian(*row) for row in rows])
        image = np.einsum("bpk,bk->bp", vectors, values * np.einsum("bpk,bp->bk", vectors, dual))
        return np.stack([image, dual], axis=1), np.stack([solution.velocity, misfit], axis=1)

    def _corner(self, values: Array, vectors: Array, force: Array) -> float:
        """The strength at the corner of the curve of log size against log misfit.

        The corner is the point furthest below the chord between the curve's ends. A curve with no
        such point belongs to a system that needs no damping, and gets the weakest strength.
        Negative eigenvalues measure the noise in A, and strengths below it are left out.
        """
        grid = np.maximum(_LCURVE_GRID, min(values.min(initial=0), 0) ** 2)
        path = np.array([self._minimise(values, vectors, force, strength) for strength in grid])
        misfit = np.linalg.norm((path @ vectors) * values - force @ vectors, axis=1)
        x, y = np.log(misfit + 1e-12), np.log(self._size(path) + 1e-12)
        depth = (y[-1] - y[0]) * (x - x[0]) - (x[-1] - x[0]) * (y - y[0])
        return float(grid[np.argmax(depth) if depth.max() > 1e-6 else 0])


class Tikhonov(_LeastSquares):
    """Minimise ‖A ω̇ - C‖² + ε‖ω̇‖². It tolerates a noisy A, and is the default with shots.

    Args:
        strength: ε, or ``"lcurve"`` to choose it at every evaluation.

    Raises:
        ValueError: If the strength is not above zero.

    Example:
        >>> vq.VarQITE(regularization=vq.Tikhonov("lcurve")).gibbs(qp.Z(0)).fidelity() > 0.999
        True
    """

    def _minimise(self, values: Array, vectors: Array, force: Array, strength: float) -> Array:
        return vectors @ (values / (values**2 + strength) * (force @ vectors))

    def _inverse_hessian(
        self, values: Array, vectors: Array, strength: float, velocity: Array, cotangent: Array
    ) -> Array:
        return vectors @ (cotangent @ vectors / (values**2 + strength))

    def _size(self, velocities: Array) -> Array:
        return np.linalg.norm(velocities, axis=1)


class Lasso(_LeastSquares):
    """Minimise ½‖A ω̇ - C‖² + ε‖ω̇‖₁, which moves few parameters at a time.

    A singular A leaves that minimum open, so a ridge of ε‖ω̇‖²/20 is added to make it unique.

    Args:
        strength: ε, or ``"lcurve"`` to choose it at every evaluation.

    Raises:
        ValueError: If the strength is not above zero.

    Example:
        >>> vq.VarQITE(regularization=vq.Lasso(1e-4)).gibbs(qp.Z(0)).fidelity() > 0.999
        True
    """

    _RIDGE = 0.1

    def _minimise(self, values: Array, vectors: Array, force: Array, strength: float) -> Array:
        if not force.size:
            return force
        # The dual problem is least squares in a box; entries on its faces are those that move.
        whiten = vectors.T / np.sqrt(values**2 + self._RIDGE * strength)[:, None]
        pull = vectors @ (values * (force @ vectors))
        dual = lsq_linear(
            whiten, whiten @ pull / strength, (-1, 1), "bvls", tol=1e-13, max_iter=20 * force.size
        )
        signs = dual.active_mask
        return self._inverse_hessian(values, vectors, strength, signs, pull - strength * signs)

    def _inverse_hessian(
        self, values: Array, vectors: Array, strength: float, velocity: Array, cotangent: Array
    ) -> Array:
        active, out = velocity != 0, np.zeros_like(cotangent)
        hessian = (vectors[active] * (values**2 + self._RIDGE * strength)) @ vectors[active].T
        out[active] = np.linalg.solve(hessian, cotangent[active])
        return out

    def _size(self, velocities: Array) -> Array:
        return np.abs(velocities).sum(axis=1)


REGULARIZERS = {kind.__name__: kind for kind in (DiagonalShift, Tikhonov, Lasso)}
