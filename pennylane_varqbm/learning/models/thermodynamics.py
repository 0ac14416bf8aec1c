"""A model's differentiable quantities, for one θ or a batch, each with its pull-back."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime import checks, threads
from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ...operators.effects import Effects, floored
from ...operators.hamiltonian import read_table
from ...operators.pauli import Bands, words_on
from ...operators.terms import Labels
from ...solvers.accuracy.findings import Cause, Finding
from ...solvers.base import Likelihood, Prepared, Quality
from .. import autodiff
from ..autodiff import Pullback
from ..data.moments import RunSettings
from ..data.reading import read_shots
from ..data.snapshots import Snapshots
from ..family import GibbsFamily
from ..objectives.runs import as_runs
from . import clamped
from .machine import advising_model

Differentiable = tuple[Array, Pullback]
_HELD_COPIES = 3  # Of a result, on its way.


class Thermodynamics(ABC):
    """The part of :class:`QBM` that reads its Gibbs state with gradients.

    A ``beta`` replaces the model's own. It may need a gradient, and have an entry for each θ.
    """

    n_params: int
    wires: Labels
    visible: Labels

    @property
    @abstractmethod
    def family(self) -> GibbsFamily:
        """The model as plain numbers.

        :meta private:
        """

    def log_partition(self, theta: Any, beta: Any = None) -> Any:
        """ln Z. Its gradient in θᵢ is -β⟨hᵢ⟩, with the mean from the model's own solver.

        Like all quantities of a model, it takes one θ or a matrix of them, and is differentiable
        under autograd, JAX and Torch. A ``beta`` replaces the model's, and may need a gradient too.

        Example:
            >>> print(vq.QBM(["Z"], solver=vq.Exact()).log_partition([[0.0], [1.0]]).round(2))
            [0.69 1.13]
        """
        return self._read(log_partition, theta, beta, ())

    def log_prob(self, theta: Any, rows: Any, beta: Any = None) -> Any:
        """ln p of each row, in nats. The gaps of a row are summed over.

        Args:
            theta: θ or a matrix of them, as an array of NumPy, autograd, JAX or Torch.
            rows: Rows of visible bits, bit strings, :class:`Snapshots`, or a list of those. NaN,
                ``pd.NA`` or a mask marks a gap.
            beta: In place of the model's.

        Returns:
            One number for each row, in the framework of θ. A batch of θ adds a first axis.

        Raises:
            ValueError: If a value is no bit, or the rows do not fit the visible wires.

        Example:
            >>> model = vq.QBM(["ZI", "IZ"])
            >>> np.exp(model.log_prob([1.0, 0.0], [[1, 0], [1, np.nan]])).round(2)
            array([0.44, 0.88])
        """
        return self._of_rows(theta, rows, beta, normalised=True)

    def free_energy(self, theta: Any, rows: Any, beta: Any = None) -> Any:
        """-ln tr(E exp(-βH)) / β for each row, where E projects on what the row shows.

        Gaps and hidden wires are summed over. The arguments are those of :meth:`log_prob`. If the
        visible wires appear only through Z and the rows have no gaps, :class:`Exact` solves only
        the hidden wires for each row, and so takes any number of visible ones.

        Example:
            >>> print(vq.QBM(["Z"], solver=vq.Exact()).free_energy([0.5], [[0], [1]]).round(2))
            [ 0.5 -0.5]
        """
        return self._of_rows(theta, rows, beta, normalised=False)

    def expval(self, theta: Any, observables: Any, beta: Any = None) -> Any:
        """The mean of a Hermitian operator on any wires, or of each in a list, along a last axis.

        Example:
            >>> model = vq.QBM(["Z"], solver=vq.Exact())
            >>> print(model.expval([1.0], [qp.Z(0), qp.X(0)], beta=2.0).round(2) + 0)
            [-0.96  0.  ]
        """
        is_list = isinstance(observables, list | tuple) and not _are_pairs(observables)
        if is_list and not observables:
            raise ValueError("observables is empty. List at least one operator.")
        table = read_table(observables if is_list else [observables], self.wires, "observable")
        shape = (table.size,) if is_list else ()

        def reading(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
            found, pullback = means(family, table.terms.words, thetas, traced)
            weights = table.matrix
            return found @ weights.T, lambda bar: pullback(bar.reshape(len(found), -1) @ weights)

        return self._read(reading, theta, beta, shape)

    def density_matrix(self, theta: Any, wires: Any = None, beta: Any = None) -> Any:
        """The state of up to 8 ``wires``, by default the visible ones, as a complex matrix.

        Example:
            >>> print(vq.QBM(["X"], solver=vq.Exact()).density_matrix([1.0]).real.round(2))
            [[ 0.5  -0.38]
             [-0.38  0.5 ]]
        """
        terms = self.family.terms
        positions = terms.positions(self.visible if wires is None else wires)
        short, words = words_on(positions, len(terms.wires))
        bands, size = Bands(short), 1 << len(positions)

        def reading(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
            found, pullback = means(family, words, thetas, traced)
            rho = bands.matrix(found / size)

            def of_parts(cotangent: Array) -> Array:
                return pullback(bands.traces(cotangent[..., 0] + 1j * cotangent[..., 1]) / size)

            return np.stack([rho.real, rho.imag], axis=-1), of_parts

        parts = self._read(reading, theta, beta, (size, size, 2))
        return parts[..., 0] + 1j * parts[..., 1]

    def metric(self, theta: Any) -> Any:
        """The Hessian of ln Z in θ, which is the Kubo-Mori metric. It has no derivative itself.

        Example:
            >>> print(vq.QBM(["Z", "X"], solver=vq.Exact()).metric([1.0, 0.0]).round(2) + 0)
            [[0.42 0.  ]
             [0.   0.76]]
        """
        return self._read(metric, theta, None, (self.n_params,) * 2)

    def _of_rows(self, theta: Any, rows: Any, beta: Any, normalised: bool) -> Any:
        """ln p of each row, or else its free energy. The rows of several runs follow each other."""
        if not isinstance(rows, Snapshots) and (runs := as_runs(rows)):
            if not all(isinstance(run, Snapshots) for run in runs):
                raise TypeError("This gives a result for each row, so each run must be Snapshots.")
            parts = [self._of_rows(theta, run, beta, normalised) for run in runs]
            return qp.math.concatenate(parts, axis=-1)
        settings = rows.settings if isinstance(rows, Snapshots) else RunSettings()
        if beta is not None and settings.beta is not None:
            raise ValueError("These snapshots have a beta of their own. Give only one.")

        def reading(family: GibbsFamily, thetas: Array, traced: bool, rows: Any) -> Differentiable:
            if isinstance(rows, Snapshots):
                effects = rows.effects(self.visible, family.visible)
            else:
                effects = Effects.of_bits(read_shots(rows, self.visible), family.visible)
            return log_weights(family, effects, thetas, traced, normalised)

        family, count = (
            settings.applied(self.family),
            rows.shape[0] if hasattr(rows, "shape") else len(rows),
        )
        found = self._read(reading, theta, beta, (count,), rows, family=family)
        if normalised:
            return found
        beta = family.beta if beta is None else autodiff.as_tensor(beta, "beta")
        if not autodiff.is_followed(beta) and not checks.real_array(beta, "beta").all():
            raise ValueError("At β = 0 no free energy is finite. Use log_prob or log_partition.")
        return -found / autodiff.like(beta, found)[..., None]

    def _read(
        self,
        reading: Callable[..., Any],
        theta: Any,
        beta: Any,
        shape: tuple[int, ...],
        *data: Any,
        family: GibbsFamily | None = None,
    ) -> Any:
        """A state depends on β only through βH, so β multiplies θ and the fixed part alike."""
        family, theta = family or self.family, autodiff.as_theta(theta, self.n_params, batched=True)
        if beta is not None:
            beta = autodiff.as_tensor(beta, "beta")
            if qp.math.ndim(beta) or autodiff.is_followed(beta):
                theta, reading = _times_beta(theta, beta), functools.partial(_with_beta, reading)
                family = family.with_fixed_trained()._replace(beta=1.0)
            else:
                family = family._replace(beta=checks.number(beta, "beta"))
        size = 8 * _HELD_COPIES * math.prod((*qp.math.shape(theta)[:-1], *shape))
        require_memory(size, "This result, with its gradient,", "Give fewer θ or rows at once.")
        function = advising_model(family)(functools.partial(_in_batches, reading, family))
        return autodiff.apply(function, theta, shape, *data)


def _in_batches(
    reading: Callable[..., Differentiable],
    family: GibbsFamily,
    thetas: Array,
    traced: bool,
    *data: Any,
) -> Differentiable:
    """A reading of more θ than the solver holds at once. Its pull-back solves each batch again."""
    most = family.solver.most_states(family.terms) if len(thetas) > 1 else 1
    if len(thetas) <= most:
        return reading(family, thetas, traced, *data)
    batches = [slice(start, start + int(most)) for start in range(0, len(thetas), int(most))]

    def pullback(cotangent: Array) -> Array:
        parts = (reading(family, thetas[rows], True, *data)[1](cotangent[rows]) for rows in batches)
        return np.concatenate([*parts])

    found = [reading(family, thetas[rows], False, *data)[0] for rows in batches]
    return np.concatenate(found), pullback


def _times_beta(theta: Any, beta: Any) -> Any:
    """β (θ, 1)."""
    rows, beta_shape = qp.math.shape(theta)[:-1], tuple(qp.math.shape(beta))
    if len(beta_shape) > 1 or (rows and beta_shape and beta_shape != tuple(rows)):
        raise ValueError(
            f"beta must be one number, or one for each θ, not of the shape {beta_shape}."
        )
    if not autodiff.is_abstract(beta):
        checks.real_array(autodiff.numbers_of(beta), "beta")
    both = autodiff.joined(theta, qp.math.reshape(beta, (*beta_shape, 1)))
    return autodiff.joined(both[..., :-1] * both[..., -1:], both[..., -1:])


def _with_beta(
    reading: Callable[..., Differentiable], family: GibbsFamily, thetas: Array, *others: Any
) -> Differentiable:
    """A reading of rows that end with β. Under ``jit``, only now is that a number."""
    checks.number(thetas[:, -1].min(), "beta")
    return reading(family, thetas, *others)


def _are_pairs(observables: Any) -> bool:
    """Whether a list is one operator, written as pairs of a Pauli string and its coefficient."""
    return bool(observables) and all(
        isinstance(pair, list | tuple) and sum(isinstance(part, str) for part in pair) == 1
        for pair in observables
    )


class InParts:
    """A batch of states whose parts run side by side on the cores.

    Each row has its own steps and its own circuit, so the parts change no result.

    Args:
        family: The model.
        thetas: Those of the whole batch.
        gradient: Whether a pull-back will be asked for.

    Attributes:
        parts: The states of each part.
    """

    def __init__(self, family: GibbsFamily, thetas: Array, gradient: bool) -> None:
        is_classical = (
            len(thetas) > 1 and family.solver.evolves and not family.cost(None, 0).circuits
        )
        self._solver = family.solver
        self._count = min(threads.available(), len(thetas)) if is_classical else 1
        self._thetas = np.array_split(thetas, self._count)
        self.parts = self._shared(lambda rows: family.solve(rows, gradient), self._thetas)

    def refine(self, refine: Callable[[Any, Array], None]) -> None:
        """Have each part refined, by a function that also gets its θ."""
        self._shared(lambda pair: refine(*pair), [*zip(self.parts, self._thetas, strict=True)])

    def judge(self) -> None:
        """Warn of what has been read and is outside the table, or refuse it."""
        self._solver.warn_if_poor(Quality.worst(part.quality() for part in self.parts))

    def read(self, reading: Callable[[Any], Array]) -> Array:
        """The results of a function on each part, joined as those of the batch."""
        return np.concatenate(self._shared(reading, self.parts))

    def accurate(self, quantity: str, reading: Callable[[Any], Array]) -> Array:
        """The same from states in which that result is within the table."""
        self.refine(lambda part, _: self._solver.refine_for(part, quantity, reading))
        found = self.read(reading)
        self.judge()
        return found

    def pull(self, pullback: Callable[..., Array], *cotangents: Array) -> Array:
        """The joined results of a pull-back, which gets each part with its rows of the arrays."""
        split = (np.array_split(cotangent, self._count) for cotangent in cotangents)
        tasks = list(zip(self.parts, *split, strict=True))
        return np.concatenate(self._shared(lambda task: pullback(*task), tasks))

    def checked(self, pullback: Callable[[Any, Array], Array], norm: float = 1) -> Pullback:
        """A pull-back whose result is within the table. This norm gives a cotangent's size."""

        def of_part(part: Prepared, cotangent: Array) -> Array:
            size = np.linalg.norm(cotangent, norm, axis=1)
            return self._solver.checked_pullback(part, pullback, cotangent, size)

        return functools.partial(self.pull, of_part)

    def _shared(self, work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        with threads.team(self._count > 1):
            return threads.share(work, items)


def probs(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
    """The distribution of the visible wires."""
    wires = family.visible
    family.solver.check_budget(lambda: family.cost(wires, traced, len(thetas)))
    states = InParts(family, thetas, traced)
    found = states.accurate("distribution", lambda part: part.probs(wires))
    return found, states.checked(lambda part, bar: part.probs_pullback(wires, bar), np.inf)


def conditional(
    outcomes: Array, never_given: Exception, family: GibbsFamily, thetas: Array, traced: bool
) -> Differentiable:
    """The distribution of some outcomes of the visible wires, given that one of them occurs."""
    wires = family.visible
    family.solver.check_budget(lambda: family.cost(wires, traced, len(thetas)))

    def totals(part: Prepared) -> Array:
        return floored(part.probs(wires)[:, outcomes].sum(axis=1, keepdims=True), None)

    def of_part(part: Prepared) -> Array:
        return part.probs(wires)[:, outcomes] / totals(part)

    def pullback(part: Prepared, cotangent: Array) -> Array:
        slopes = np.zeros((len(cotangent), 1 << len(wires)))
        slopes[:, outcomes] = cotangent - np.vecdot(cotangent, of_part(part))[:, None]
        return part.probs_pullback(wires, slopes / totals(part))

    states = InParts(family, thetas, traced)
    found = states.accurate("distribution", of_part)
    if not found.any(axis=1).all():
        raise never_given
    _judge_rounding(family, "probability", states.read(totals))
    return found, states.checked(pullback, np.inf)


def log_partition(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
    """ln Z. Its derivative is -β⟨h⟩, which takes no pull-back of the state."""
    family.solver.check_budget(lambda: family.cost(None, 0, len(thetas)))
    states = InParts(family, thetas, False)
    states.refine(family.refine_for_partition)
    states.judge()

    def pullback(cotangent: Array) -> Array:
        return cotangent[:, None] * states.read(lambda part: _partition_slopes(family, part))

    return states.read(lambda part: part.log_partition), pullback


def means(
    family: GibbsFamily, words: tuple[str, ...], thetas: Array, passes: int
) -> Differentiable:
    """The means of some Pauli words. The budget covers this many pull-backs."""
    solver, size = family.solver, (len(family.weights), passes, len(thetas))
    solver.check_budget(lambda: solver.expval_cost(family.terms, family.beta, words, *size))
    states = InParts(family, thetas, passes > 0)
    found = states.accurate("mean", lambda part: part.expval(words))
    return found, states.checked(lambda part, bar: part.expval_pullback(words, bar))


def metric(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
    """The Hessian of ln Z, which is -β times the derivative of the terms' means."""
    count = len(family.weights)
    pullback = means(family, family.terms.words, thetas, count)[1]
    rows = [pullback(np.tile(term, (len(thetas), 1))) for term in family.weights]
    hessians = -family.beta * np.stack(rows, axis=1)

    def refuse(cotangent: Array) -> Array:
        raise NotImplementedError("The metric has no derivative. Give it a θ without a gradient.")

    return (hessians + hessians.mT) / 2, refuse


def log_weights(
    family: GibbsFamily, effects: Effects, thetas: Array, traced: bool, normalised: bool
) -> Differentiable:
    """ln tr(E exp(-βH)) for the POVM element E of each row, or if ``normalised`` its ln p."""
    solver, count = family.solver, len(thetas)
    if not normalised and clamped.applies(family, effects):
        return clamped.log_weights(family, effects, thetas)
    family.require_readable(effects)
    solver.check_budget(lambda: family.cost(family.wires_read(effects), traced, count))
    read = _from_distribution if family.wires_read(effects) else _from_likelihoods
    return read(family, effects, thetas, traced, normalised)


def _from_distribution(
    family: GibbsFamily, effects: Effects, thetas: Array, traced: bool, normalised: bool
) -> Differentiable:
    """The log-weights of rows in Z, from the distribution of their wires."""
    states, wires = InParts(family, thetas, traced), effects.wires

    def of_rows(part: Prepared) -> Array:
        return floored(effects.of_distribution(part.probs(wires)), family.solver.shots)

    def logarithms(part: Prepared) -> Array:
        return np.log(of_rows(part)) + (0 if normalised else part.log_partition[:, None])

    def pullback(part: Prepared, cotangent: Array) -> Array:
        slopes = np.array([*map(effects.sum_on_outcomes, cotangent / of_rows(part))])
        gradient = part.probs_pullback(wires, slopes)
        if normalised:
            return gradient
        return gradient + cotangent.sum(axis=1)[:, None] * _partition_slopes(family, part)

    states.refine(lambda part, _: family.refine_for_probs(part))
    found = states.accurate("row" if normalised else "row_weight", logarithms)
    _judge_rounding(family, "row", states.read(of_rows))
    return found, states.checked(pullback)


def _from_likelihoods(
    family: GibbsFamily, effects: Effects, thetas: Array, traced: bool, normalised: bool
) -> Differentiable:
    """The log-weights of wide rows, or of other bases. The cores share each likelihood's rows."""

    def logarithms(likelihood: Likelihood) -> Array:
        return likelihood.log_probs + (0 if normalised else likelihood.partition()[0])

    def of_one(likelihood: Likelihood, cotangent: Array) -> Array:
        gradient = likelihood.checked_pullback(cotangent)
        if normalised:
            return gradient
        return gradient - family.beta * cotangent.sum() * family.weights @ likelihood.partition()[1]

    found = [family.likelihood(theta, effects, traced) for theta in thetas]
    for likelihood in found:
        likelihood.refine_for("row" if normalised else "row_weight", logarithms)
    family.solver.warn_if_poor(Quality.worst(likelihood.quality() for likelihood in found))
    return np.array([*map(logarithms, found)]), lambda bar: np.array([*map(of_one, found, bar)])


def _judge_rounding(family: GibbsFamily, quantity: str, probs: Array) -> None:
    """Pass the verdict on a result that rests on a probability which the solver cannot resolve."""
    if probs.min() <= family.solver.least_probability(family.terms):
        where = family.beta, len(family.terms.wires)
        family.solver.warn_if_poor(
            Quality(finding=Finding(quantity, np.inf, 1, Cause.ROUNDING, *where))
        )


def _partition_slopes(family: GibbsFamily, states: Prepared) -> Array:
    return -family.beta * states.expval(family.terms.words) @ family.weights.T
