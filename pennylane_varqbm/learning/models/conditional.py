"""The discriminative model: a Hamiltonian that depends on an input."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...errors import JobError, MissingPartError, SizeError, SolverError
from ...operators.effects import floored
from ...solvers.base import Prepared, Quality, Solver
from .. import autodiff
from ..autodiff import Pullback
from ..data.inputs import distinct_rows, read_inputs, tally
from ..data.reading import traced_rows
from ..objectives.base import Objective
from ..objectives.discriminative import Batches, Custom, Linear, labelled_objective
from ..objectives.penalty import Penalised
from ..training.fit import Fit
from ..training.loop import predicted, train
from ..training.model import MODELS, Supplied
from .machine import Machine
from .qbm import QBM

_MOST_OUTCOMES = 1 << 20
_NAMED_ROWS = 10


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
        if self.n_outcomes > _MOST_OUTCOMES:
            raise SizeError(
                f"A conditional model lists all its outcomes, and {len(qbm.visible)} visible wires "
                f"have more than {_MOST_OUTCOMES:,}.",
                "Use fewer, or compute θ from the input yourself and train on qbm.log_prob.",
            )
        if self.n_outcomes > most:
            raise ValueError(f"The visible wires have only {most} outcomes. Add visible wires.")

    @property
    def solver(self) -> Solver:  # type: ignore[override]
        """The solver of ``qbm``."""
        return self.qbm.solver

    def with_solver(self, solver: Solver) -> Self:
        """A copy of the model with another solver."""
        other = copy.copy(self)
        other.qbm = self.qbm.with_solver(solver)
        return other

    def guide(self, required: bool = False) -> Self | None:
        guide = self.qbm.guide(required)
        return None if guide is None else self.with_solver(guide.solver)

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """A random θ. For the linear model, fᵢ of a standardised input is of the size ``scale``."""
        return super().initial_params(seed, scale) / (1 if self.function else self.n_features**0.5)

    def coefficients(self, theta: Any, X: Any) -> Array:
        """f(θ, x) for each row of X: the parameters of ``qbm`` for that input."""
        return self._function().at(self._vector(theta), read_inputs(X, self.n_features))[0]

    def probs(self, theta: Any, X: Any) -> Any:
        """p(v | x), with one row for each row of X."""

        def function(theta: Array, traced: bool, X: Any) -> tuple[Array, autodiff.Pullback]:
            inputs, which = distinct_rows(read_inputs(X, self.n_features))
            values, to_theta = self._function().at(theta, inputs)
            try:
                probs, to_values = predict(self._batches(), values, self.n_outcomes, traced)
            except SolverError as error:
                _name_rows(error, which)
                raise

            def pullback(cotangent: Array) -> Array:
                summed = np.zeros_like(probs)
                np.add.at(summed, which, cotangent)
                return to_theta(to_values(summed))

            return probs[which], pullback

        count = len(X if autodiff.is_followed(X) else read_inputs(X, self.n_features))
        theta = autodiff.as_theta(theta, self.n_params)
        return autodiff.apply(autodiff.row_by_row(function), theta, (count, self.n_outcomes), X)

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
        """
        data = (X, y, sample_weight, l2)
        read = traced_rows if autodiff.is_jax_tracer(y) else lambda rows: rows

        def objective(X: Any, y: Any, weights: Any, l2: float) -> Objective:
            return self.objective((X, read(y), weights), l2)

        return self._loss(objective, theta, *data)

    def loss_and_grad(
        self, theta: Any, X: Any, y: Any, sample_weight: Any = None, l2: float = 0.0
    ) -> tuple[float, Array]:
        """The loss and its gradient in θ."""
        return self.objective((X, y, sample_weight), l2).checked(self._vector(theta), True)[:2]

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, l2: float = 0.0, **options: Any
    ) -> Fit:
        """Minimise :meth:`loss`. The options are those of :meth:`QBM.fit`."""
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
        """What one loss on these inputs, or a whole fit, will run. See :meth:`QBM.resources`."""
        inputs = read_inputs(X, self.n_features)
        objective = self.objective((inputs, np.zeros(len(inputs))))  # Labels cost no circuit.
        return predicted(objective, gradient, max_iter, optimizer, restarts)

    def to_spec(self) -> dict[str, Any]:
        conditional = {
            name: getattr(self, name) for name in ("n_features", "intercept", "n_outcomes")
        }
        conditional["n_params"] = self.n_params if self.function else None
        return self.qbm.to_spec() | {"conditional": conditional}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], supplied: Supplied) -> "ConditionalQBM":
        if spec["conditional"]["n_params"] and supplied.function is None:
            raise MissingPartError(
                "The saved model has its own f(θ, x), and code is not saved. Supply it with "
                "vq.load(path, function=...)."
            )
        return cls(QBM.from_spec(spec, supplied), **spec["conditional"], function=supplied.function)

    def objective(self, data: Any, l2: float = 0.0) -> Objective:
        if isinstance(data, Penalised):
            data, l2 = data
        if not isinstance(data, tuple) or len(data) not in (2, 3):
            raise TypeError("A conditional model takes data=(X, y) or (X, y, sample_weight).")
        inputs, targets = tally(data, self.n_features, self.qbm.visible, self.n_outcomes)
        rest = (inputs, targets, checks.number(l2, "l2"), len(data[0]))
        objective = labelled_objective(self._batches(), self._function(), *rest)
        if len(data) == 2 or data[2] is None:
            return objective
        weights = checks.real_array(data[2], "sample_weight")  # Whole ones stand for repeated rows.
        size = np.count_nonzero(weights) if (weights % 1).any() else weights.sum()
        return objective._replace(noise_gain=self.n_params / (2 * float(size)))

    def _batches(self) -> Batches:
        return Batches(self.qbm.family, self.n_jobs)

    def _function(self) -> Linear | Custom:
        if self.function is None:
            return Linear(self.qbm.n_params, self.n_params, self.intercept)
        return Custom(self.qbm.n_params, self.n_params, self.function)

    def __repr__(self) -> str:
        return (
            f"<ConditionalQBM: {self.n_features} features, {self.n_params} parameters, {self.qbm}>"
        )


MODELS["conditional"] = ConditionalQBM


def predict(batches: Batches, values: Array, count: int, traced: bool) -> tuple[Array, Pullback]:
    """The first ``count`` probabilities, normalised, for each row of the terms' coefficients.

    Raises:
        SolverError: With all ``rows`` that the solver cannot give.
    """
    family, solver = batches.family, batches.family.solver

    def kept(states: Prepared) -> Array:
        return floored(states.probs(family.visible)[:, :count], solver.shots)

    def normalised(states: Prepared) -> Array:
        return (probs := kept(states)) / probs.sum(axis=1, keepdims=True)

    def solved(rows: Array, gradient: bool) -> Prepared:
        prepared = family.solve(values[rows], gradient)
        family.refine_for_probs(prepared)
        if count < 1 << len(family.visible):
            solver.refine_for(prepared, "distribution", normalised)
        return prepared

    def forward(keep: bool, rows: Array) -> _Predicted | SolverError:
        try:
            prepared = solved(rows, keep)
            return _Predicted(normalised(prepared), prepared.quality(), prepared if keep else None)
        except JobError:
            raise
        except SolverError as error:
            return error

    def of_states(states: Prepared, cotangent: Array) -> Array:
        slopes = np.zeros((len(cotangent), 1 << len(family.visible)))
        slopes[:, :count] = cotangent - np.vecdot(cotangent, normalised(states))[:, None]
        return states.probs_pullback(family.visible, slopes / kept(states).sum(axis=1)[:, None])

    def backward(task: tuple[Prepared | None, Array, Array]) -> Array:
        prepared, rows, cotangent = task
        size = np.abs(cotangent).max(axis=1)
        return solver.checked_pullback(prepared or solved(rows, True), of_states, cotangent, size)

    solver.check_budget(lambda: batches.cost(len(values), traced))
    # Without a device, solving each batch again is cheaper than the memory for them all.
    work = functools.partial(forward, traced and batches.cost(1, False).circuits > 0)
    parts = [rows for (rows,) in batches.split(np.arange(len(values)))]
    results = _judged(solver, parts, list(batches.map(work, parts)))

    def pullback(cotangent: Array) -> Array:
        tasks = [
            (each.states, rows, cotangent[rows]) for each, rows in zip(results, parts, strict=True)
        ]
        return np.concatenate([*batches.map(backward, tasks)])

    return np.concatenate([each.probs for each in results]), pullback


class _Predicted(NamedTuple):
    probs: Array
    quality: Quality
    states: Prepared | None


def _judged(
    solver: Solver, parts: list[Array], results: list[_Predicted | SolverError]
) -> list[_Predicted]:
    """The results of all batches. An error names the rows of all that have failed or missed."""
    finished = [result for result in results if isinstance(result, _Predicted)]
    try:
        for result in results:
            if isinstance(result, SolverError):
                raise result
        solver.warn_if_poor(Quality.worst(result.quality for result in finished))
    except SolverError as error:
        places = (
            result.rows or () if isinstance(result, SolverError) else result.quality.missed
            for result in results
        )
        error.rows = [int(rows[k]) for rows, own in zip(parts, places, strict=True) for k in own]
        raise
    return finished


def _name_rows(error: SolverError, which: Array) -> None:
    """Turn an error's distinct inputs into rows of X, and put those in front of its message."""
    if error.rows:
        error.rows = np.flatnonzero(np.isin(which, error.rows)).tolist()
        named = ", ".join(map(str, error.rows[:_NAMED_ROWS])) + (
            ", …" * bool(error.rows[_NAMED_ROWS:])
        )
        error.args = (
            f"The solver cannot give the probabilities of the rows [{named}] of X. Check those for "
            f"outliers, or predict with solver=vq.Exact(). {error}",
        )
