"""The discriminative model: a Hamiltonian that depends on an input."""

import copy
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from .._runtime import checks, threads
from .._runtime.checks import Array
from .._runtime.parallel import is_serial, parallel_map
from ..errors import AccuracyWarning, SolverError, warn
from ..resources import Resources
from ..solvers.base import JACOBIAN, Prepared, Quality, Solver
from . import autodiff
from .data.labelled import require_aligned
from .data.reading import outcome_numbers
from .family import GibbsFamily
from .fit import Fit
from .losses import floored
from .machine import Machine
from .model import QBM
from .objectives import Evaluation, Objective, cross_entropy_of
from .training.loop import predicted, train

_COLDEST = 30.0
_ROUGH = 2e-3  # A gain in the loss that is negligible for a start.
_BATCH = 32  # Inputs that evolve together.


class Penalised(NamedTuple):
    """Data with the strength of the penalty that goes with it."""

    data: Any
    l2: float


class ConditionalQBM(Machine):
    """p(v | x) from the Gibbs state of H(x) = Σ fᵢ(θ, x) hᵢ + fixed.

    By default fᵢ = θᵢ · x, and θ holds the θᵢ one after another. Each distinct input is prepared
    once. ``probs`` and ``loss`` are differentiable in θ under autograd, JAX and Torch.

    Args:
        qbm: The :class:`QBM` with the terms, visible wires, fixed part, β and solver.
        n_features: The length of x.
        intercept: Add a constant to each fᵢ, as the last entry of θᵢ.
        function: Your own ``function(theta, x)``, which returns all fᵢ. Write it with ``qp.math``
            or ``qp.numpy``, so that autograd can differentiate it.
        n_params: The length of θ for ``function``.
        n_outcomes: Use only the first outcomes of the visible wires, and condition on them.
        n_jobs: joblib workers for batches of inputs.

    Raises:
        TypeError: If ``qbm`` is no :class:`QBM`.
        ValueError: If ``function`` comes without ``n_params``, or the outcomes are too many.

    Example:
        >>> model = vq.ConditionalQBM(vq.QBM(["ZZ", "ZI", "IX"], visible=[0]), n_features=1)
        >>> fit = model.fit([[-1.0], [1.0]], [0, 1], l2=0.01, seed=0)
        >>> model.probs(fit.theta, [[-1.0], [1.0]]).argmax(axis=1)
        array([0, 1])
    """

    def __init__(
        self,
        qbm: QBM,
        n_features: int,
        *,
        intercept: bool = False,
        function: Callable[[Any, Array], Any] | None = None,
        n_params: int | None = None,
        n_outcomes: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        if not isinstance(qbm, QBM):
            raise TypeError("The first argument must be a model, as in vq.QBM(['ZZ', 'ZI']).")
        if (function is None) != (n_params is None) or (function and intercept):
            raise ValueError("Give function together with n_params, and then no intercept.")
        self.qbm, self.function, self.n_jobs = qbm, function, n_jobs
        self.n_features, self.intercept = checks.integer(n_features, "n_features"), bool(intercept)
        linear = qbm.n_params * (self.n_features + self.intercept)
        self.n_params = linear if n_params is None else checks.integer(n_params, "n_params")
        most = 1 << len(qbm.visible)
        self.n_outcomes = most if n_outcomes is None else checks.integer(n_outcomes, "n_outcomes")
        if self.n_outcomes > most:
            raise ValueError(f"The visible wires have only {most} outcomes. Add visible wires.")

    @property
    def solver(self) -> Solver:  # type: ignore[override]
        """The solver of ``qbm``."""
        return self.qbm.solver

    def with_solver(self, solver: Solver) -> "ConditionalQBM":
        """The same model with another solver.

        Args:
            solver: The new solver.

        Returns:
            A new model.

        Raises:
            TypeError: If ``solver`` is no solver.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.with_solver(vq.Exact()).solver
            Exact()
        """
        other = copy.copy(self)
        other.qbm = self.qbm.with_solver(solver)
        return other

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """A random θ. For the linear model, fᵢ of a standardised input is of the size ``scale``.

        Args:
            seed: Seeds the draw.
            scale: The size of the coefficients.

        Returns:
            θ.

        Raises:
            ValueError: If ``scale`` is negative.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.initial_params(seed=0).shape
            (1,)
        """
        return super().initial_params(seed, scale) / (1 if self.function else self.n_features**0.5)

    def coefficients(self, theta: Any, X: Any) -> Array:
        """f(θ, x) for each row of X: the parameters of ``qbm`` for that input.

        Args:
            theta: The parameters θ.
            X: The inputs, one in each row.

        Returns:
            A matrix of rows by terms.

        Raises:
            ValueError: If θ or X has the wrong shape.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.coefficients([2.0], [[3.0]])
            array([[6.]])
        """
        return self._coefficients(self._vector(theta), self._inputs(X))[0]

    def probs(self, theta: Any, X: Any) -> Any:
        """p(v | x), with one row for each row of X.

        Args:
            theta: The parameters θ.
            X: The inputs, one in each row.

        Returns:
            A matrix of rows by outcomes, in the framework of θ.

        Raises:
            ValueError: If θ or X has the wrong shape.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.probs([2.0], [[0.5]]).round(2)
            array([[0.12, 0.88]])
        """
        inputs, which = distinct_rows(self._inputs(X))
        family, count = self.qbm.family, self.n_outcomes

        def forward(keep: bool, values: Array) -> tuple[Array, Quality, Prepared | None]:
            prepared = _solve_tamed(family, values, keep)
            return prepared.probs(family.visible), prepared.quality(), prepared if keep else None

        def backward(batch: tuple[Prepared | None, Array, Array]) -> Array:
            prepared, values, slopes = batch
            prepared = prepared or family.solve(values, True)
            return prepared.probs_pullback(family.visible, slopes)

        def function(theta: Array, traced: bool) -> tuple[Array, autodiff.Pullback]:
            self.solver.check_budget(lambda: self._cost(len(inputs), traced))
            values, values_pullback = self._coefficients(theta, inputs)
            # Without a device, solving each batch again is cheaper than the memory for them all.
            work = functools.partial(forward, traced and self._cost(1, False).circuits > 0)
            results = self._map(work, batches := [rows for (rows,) in self._batches(values)])
            parts, qualities, runs = zip(*results, strict=True)
            self.solver.warn_if_poor(Quality.worst(qualities))
            probs = np.concatenate(parts)
            kept = floored(probs[:, :count], self.solver.shots)
            total = kept.sum(axis=1, keepdims=True)

            def pullback(cotangent: Array) -> Array:
                summed, slopes = np.zeros_like(kept), np.zeros_like(probs)
                np.add.at(summed, which, cotangent)
                slopes[:, :count] = (summed - np.vecdot(summed, kept / total)[:, None]) / total
                slices = (rows for (rows,) in self._batches(slopes))
                tasks = list(zip(runs, batches, slices, strict=True))
                return values_pullback(np.concatenate([*self._map(backward, tasks)]))

            return (kept / total)[which], pullback

        return autodiff.apply(
            function, autodiff.as_theta(theta, self.n_params), (len(which), count)
        )

    def loss(self, theta: Any, X: Any, y: Any, sample_weight: Any = None, l2: float = 0.0) -> Any:
        """The weighted mean of -ln p(y | x), plus ``l2`` ‖θ‖². Intercepts are penalised too.

        ``y`` holds outcome numbers, or rows of visible bits.

        Args:
            theta: The parameters θ.
            X: The inputs, one in each row.
            y: The outcome of each row.
            sample_weight: A weight for each row.
            l2: The strength of the penalty.

        Returns:
            The loss in nats, in the framework of θ.

        Raises:
            ValueError: If X, y and the weights do not fit the model or each other.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> print(model.loss([0.0], [[1.0]], [1]).round(3))
            0.693
        """
        return self._loss(self.objective((X, y, sample_weight), l2), theta)

    def loss_and_grad(
        self, theta: Any, X: Any, y: Any, sample_weight: Any = None, l2: float = 0.0
    ) -> tuple[float, Array]:
        """The loss and its gradient in θ.

        Args:
            theta: The parameters θ.
            X: The inputs, one in each row.
            y: The outcome of each row.
            sample_weight: A weight for each row.
            l2: The strength of the penalty.

        Returns:
            The loss, and an array like θ.

        Raises:
            ValueError: If X, y and the weights do not fit the model or each other.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.loss_and_grad([0.0], [[1.0]], [1])[1].round(2)
            array([-1.])
        """
        return self.objective((X, y, sample_weight), l2).checked(self._vector(theta), True)[:2]

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, l2: float = 0.0, **options: Any
    ) -> Fit:
        """Minimise :meth:`loss`. The options are those of :meth:`QBM.fit`.

        Args:
            X: The inputs, one in each row.
            y: The outcome of each row.
            sample_weight: A weight for each row.
            l2: The strength of the penalty.
            **options: As for :meth:`QBM.fit`.

        Returns:
            The :class:`Fit` of the best restart.

        Raises:
            ValueError: If X, y and the weights do not fit the model or each other.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.fit([[1.0], [1.0]], [0, 1], [1, 4], seed=0).theta.round(2)
            array([0.69])
        """
        return train(self, Penalised((X, y, sample_weight), l2), **options)

    def resources(
        self,
        X: Any,
        *,
        gradient: bool = False,
        max_iter: int | None = None,
        optimizer: Any = None,
        restarts: int = 1,
    ) -> Resources:
        """What one loss on these inputs, or a whole fit, will run. See :meth:`QBM.resources`.

        Args:
            X: The inputs, one in each row.
            gradient: Include the gradient of the one loss.
            max_iter: Predict a fit of this many iterations instead.
            optimizer: That of the fit.
            restarts: Those of the fit.

        Returns:
            The predicted :class:`Resources`.

        Raises:
            ValueError: If X has the wrong shape.

        Example:
            >>> model = vq.ConditionalQBM(vq.QBM(["Z"]), n_features=1)
            >>> model.resources([[1.0], [2.0]]).circuits
            0
        """
        cost = functools.partial(self._cost, len(np.unique(self._inputs(X), axis=0)))
        return predicted(self, cost, gradient, max_iter, optimizer, restarts)

    def to_spec(self) -> dict[str, Any]:
        """See :meth:`Machine.to_spec`."""
        own = {name: getattr(self, name) for name in ("n_features", "intercept", "n_outcomes")}
        own["n_params"] = self.n_params if self.function else None
        return self.qbm.to_spec() | {"conditional": own}

    def _is_classical(self) -> bool:
        """Whether the solver is one of ours, with a Fisher matrix at hand and no circuits."""
        family = self.qbm.family
        return self.solver.has_curvature(family.terms) and not family.cost((), 0).circuits

    def _batches(self, *arrays: Array) -> list[tuple[Array, ...]]:
        """Rows that evolve together. Their number does not depend on n_jobs, so results do not."""
        size, count = _BATCH, len(arrays[0])
        if count > size and len(self.qbm.wires) <= 3 and self._is_classical():
            size = self.solver.defaults.kernel_batch
        return [tuple(a[start : start + size] for a in arrays) for start in range(0, count, size)]

    def _map(self, work: Callable[[Any], Any], batches: list[Any]) -> Iterator[Any]:
        if len(batches) > 1 and is_serial(self.n_jobs) and self._is_classical():
            with threads.team():
                return iter(threads.share(work, batches))
        return parallel_map(work, batches, self.n_jobs, self.solver.portable)

    def _cost(self, inputs: int, order: int) -> Resources:
        family = self.qbm.family
        sizes = [len(batch) for (batch,) in self._batches(np.arange(inputs))]
        costs = (family.cost(family.visible, order, s) * k for s, k in Counter(sizes).items())
        return sum(costs, Resources())

    def objective(self, data: Any, l2: float = 0.0) -> Objective:
        """See :meth:`Machine.objective`."""
        if isinstance(data, Penalised):
            data, l2 = data
        if not isinstance(data, tuple) or len(data) not in (2, 3):
            raise TypeError("A conditional model takes data=(X, y) or (X, y, sample_weight).")
        (inputs, targets), l2 = self._tally(*data), checks.number(l2, "l2")
        rows, many = len(data[0]), self.solver.defaults.many_inputs
        found = self._objective(inputs, targets, l2, rows)
        if len(inputs) < many or self.function or not self._is_classical():
            return found
        if (stride := min(len(inputs) // many, 16)) < 3:
            return found._replace(optimizer="natural")
        part = targets[::stride] / targets[::stride].sum()
        coarse = self._objective(inputs[::stride], part, l2, len(part))._replace(negligible=_ROUGH)
        # Fitting the noise of the rows gains half a nat for each parameter. A step that gains a
        # quarter of that no longer improves predictions.
        negligible = max(found.negligible, min(self.n_params / (8 * rows), _ROUGH))
        return found._replace(optimizer="natural", coarse=coarse, negligible=negligible)

    def _objective(self, inputs: Array, targets: Array, l2: float, count: int) -> Objective:
        """The loss on distinct inputs, which stand for ``count`` rows."""
        family = self.qbm.family

        def evaluate(theta: Array, order: int) -> Evaluation:
            values, pullback = self._coefficients(theta, inputs)
            batches = self._batches(values, targets)
            results = self._map(lambda b: cross_entropy_of(family, b[0], b[1], order), batches)
            losses, rows, qualities, curvatures, scatters, variances = zip(*results, strict=True)
            slopes = pullback(np.concatenate(rows)) + 2 * l2 * theta if order else np.zeros(0)
            loss, quality = float(sum(losses) + l2 * theta @ theta), Quality.worst(qualities)
            if order < JACOBIAN:
                return Evaluation(loss, slopes, quality)
            curvature = self._curvature(theta, inputs, np.concatenate(curvatures))
            curvature += 2 * l2 * np.eye(len(theta))
            return Evaluation(loss, slopes, quality, curvature, sum(scatters), sum(variances))

        def identity() -> Any:
            problem = family.identity(inputs, targets)
            return [problem, self.n_params, self.intercept, self._function_identity(inputs), l2]

        cost = functools.partial(self._cost, len(inputs))
        found = Objective(self.solver, evaluate, cost, identity, self._scales(inputs, targets))
        # Two nats in the likelihood of all rows together are not worth another evaluation.
        return found._replace(negligible=min(2 / count, 5e-3 if self.solver.shots else 2e-4))

    def _design(self, inputs: Array) -> Array:
        return np.column_stack([inputs, np.ones((len(inputs), int(self.intercept)))])

    def _scales(self, inputs: Array, targets: Array) -> Array:
        terms = self.qbm.family.scales
        if self.function:
            return np.ones(self.n_params)
        sizes = np.sqrt(targets.sum(axis=1) @ self._design(inputs) ** 2)
        return np.outer(terms, np.where(sizes > 0, sizes, 1.0)).ravel()

    def _curvature(self, theta: Array, inputs: Array, rows: Array) -> Array:
        """The sum over the inputs of each one's curvature in the coefficients, carried to θ."""
        if self.function is None:
            design = self._design(inputs)
            blocks = [
                design.T @ (row[:, :, None] * design[:, None]).reshape(len(row), -1)
                for row in rows.transpose(1, 0, 2)
            ]
            return np.concatenate(blocks)
        total = np.zeros((self.n_params, self.n_params))
        for x, curvature in zip(inputs, rows, strict=True):
            pullback = self._coefficients(theta, x[None])[1]
            jacobian = np.array([pullback(unit[None]) for unit in np.eye(len(curvature))])
            total += jacobian.T @ curvature @ jacobian
        return total

    def _function_identity(self, inputs: Array) -> list[str] | None:
        """The user's function is known by its values at one generic θ."""
        if self.function is None:
            return None
        theta = np.random.default_rng(0).uniform(0.2, 0.8, self.n_params)
        with np.errstate(all="ignore"):
            values = checks.to_numpy([self.function(theta, x) for x in inputs])
        return [f"{value:.9g}" for value in values.flat]

    def _tally(self, X: Any, y: Any, sample_weight: Any = None) -> tuple[Array, Array]:
        """The distinct inputs, and each one's share of the data for each outcome."""
        require_aligned(X, y, sample_weight)
        X, labels = self._inputs(X), checks.to_numpy(y)
        if labels.ndim == 2:
            labels = outcome_numbers(labels, len(self.qbm.visible))
        if labels.shape != (len(X),) or not np.isin(labels, range(self.n_outcomes)).all():
            raise ValueError(
                f"y must hold one outcome from 0 to {self.n_outcomes - 1} for each of the {len(X)} "
                "rows of X. For other labels, use QBMClassifier."
            )
        weights = sample_weights(sample_weight, len(X))
        used = weights > 0
        inputs, which = distinct_rows(X[used])
        targets = np.zeros((len(inputs), self.n_outcomes))
        np.add.at(targets, (which, labels[used].astype(int)), weights[used])
        return inputs, targets / targets.sum()

    def _inputs(self, X: Any) -> Array:
        inputs = checks.real_array(X, "X")
        if inputs.ndim != 2 or inputs.shape[1] != self.n_features or not len(inputs):
            raise ValueError(
                f"X must have the shape (rows, {self.n_features}), not {inputs.shape}."
            )
        return inputs

    def _coefficients(self, theta: Array, inputs: Array) -> tuple[Array, autodiff.Pullback]:
        function = self.function
        if function is None:
            design = self._design(inputs)
            values = design @ theta.reshape(self.qbm.n_params, -1).T
            return values, lambda cotangent: (cotangent.T @ design).ravel()

        def rows(theta: Any) -> Any:
            return qp.math.stack([autodiff.as_tensor(function(theta, x)) for x in inputs])

        values, pullback = autodiff.trace(rows, theta)
        if values.shape != (len(inputs), self.qbm.n_params):
            raise ValueError(
                f"function must return {self.qbm.n_params} numbers, one for each term."
            )
        return values, pullback

    def __repr__(self) -> str:
        return (
            f"<ConditionalQBM: {self.n_features} features, {self.n_params} parameters, {self.qbm}>"
        )


def sample_weights(sample_weight: Any, count: int) -> Array:
    """One weight for each row; all 1 by default."""
    if sample_weight is None:
        return np.ones(count)
    weights = checks.vector(sample_weight, count, "sample_weight")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must have no negative weight, and not all be zero.")
    return weights


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and which of them each row is."""
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    return distinct, which.ravel()


def _solve_tamed(family: GibbsFamily, values: Array, gradient: bool) -> Prepared:
    """If the evolution fails, rows that are too cold for it are evolved at a lower β."""
    try:
        return family.solve(values, gradient)
    except SolverError:
        sizes = family.beta * np.abs(family.coeffs(values)).max(axis=1, keepdims=True)
        if gradient or sizes.max() <= _COLDEST:
            raise
    prepared = family.solve(values / np.maximum(1, sizes / _COLDEST))
    warn(
        f"{(sizes > _COLDEST).sum()} inputs give coefficients of βH of up to {sizes.max():.3g}, "
        f"too large to evolve. They were scaled down to {_COLDEST:g}, so their probabilities are "
        "rough. Check these inputs, or predict with vq.Exact().",
        AccuracyWarning,
    )
    return prepared
