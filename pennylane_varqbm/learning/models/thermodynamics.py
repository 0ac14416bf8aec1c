"""A model's differentiable quantities, for one θ or a batch, each with its pull-back."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime import checks, threads
from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ...operators.effects import Effects, floored
from ...operators.hamiltonian import read_table
from ...operators.pauli import Bands, words_on
from ...operators.terms import Labels
from ...solvers.base import Prepared, Quality
from .. import autodiff
from ..autodiff import Pullback
from ..data.moments import RunSettings
from ..data.reading import read_shots
from ..data.snapshots import Snapshots
from ..family import GibbsFamily
from ..objectives.runs import as_runs
from .machine import advising_model

Differentiable = tuple[Array, Pullback]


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

        Gaps and hidden wires are summed over. The arguments are those of :meth:`log_prob`.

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
        if isinstance(rows, list | tuple) and (runs := as_runs(rows)):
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
        beta = family.beta if beta is None else autodiff.as_tensor(beta)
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
            beta = autodiff.as_tensor(beta)
            if qp.math.ndim(beta) or autodiff.is_followed(beta):
                theta = _times_beta(theta, beta)
                family = family.with_fixed_trained()._replace(beta=1.0)
            else:
                family = family._replace(beta=checks.number(beta, "beta"))
        function = advising_model(family)(functools.partial(reading, family))
        return autodiff.apply(function, theta, shape, *data)


def _times_beta(theta: Any, beta: Any) -> Any:
    """β (θ, 1)."""
    rows, beta_shape = qp.math.shape(theta)[:-1], tuple(qp.math.shape(beta))
    if len(beta_shape) > 1 or (rows and beta_shape and beta_shape != tuple(rows)):
        raise ValueError(
            f"beta must be one number, or one for each θ, not of the shape {beta_shape}."
        )
    if not qp.math.is_abstract(beta) and qp.math.any(beta < 0):
        raise ValueError(f"beta must be >= 0, not {beta}.")
    both = autodiff.joined(theta, qp.math.reshape(beta, (*beta_shape, 1)))
    return autodiff.joined(both[..., :-1] * both[..., -1:], both[..., -1:])


def _are_pairs(observables: Any) -> bool:
    """Whether a list is one operator, written as pairs of a Pauli string and its coefficient."""
    return bool(observables) and all(
        isinstance(pair, list | tuple) and sum(isinstance(part, str) for part in pair) == 1
        for pair in observables
    )


class InParts:
    """A batch of states whose parts run side by side on the cores.

    It reads like one ``Prepared``. Each row has its own steps, so the parts change no result.

    Args:
        prepare: Gives the states of some rows.
        rows: Those of the whole batch.
        may_split: Whether the work is classical. A device gets one batch.
    """

    def __init__(self, prepare: Callable[[Array], Any], rows: Array, may_split: bool) -> None:
        self._count = min(threads.available(), len(rows)) if may_split and len(rows) > 1 else 1
        self.parts = self._shared(prepare, np.array_split(rows, self._count))

    def read(self, reading: Callable[[Any], Array]) -> Array:
        """The results of a function on each part, joined as those of the batch."""
        return np.concatenate(self._shared(reading, self.parts))

    def pull(self, pullback: Callable[[Any, Array], Array], cotangent: Array) -> Array:
        """The joined results of a pull-back, which gets each part with its cotangent."""
        pairs = list(zip(self.parts, np.array_split(cotangent, self._count), strict=True))
        return np.concatenate(self._shared(lambda pair: pullback(*pair), pairs))

    def quality(self) -> Quality:
        return Quality.worst(self._shared(lambda part: part.quality(), self.parts))

    def _shared(self, work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        with threads.team(self._count > 1):
            return threads.share(work, items)


def probs(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
    """The distribution of the visible wires."""
    wires = family.visible
    family.solver.check_budget(lambda: family.cost(wires, traced, len(thetas)))
    states = _prepared(family, thetas, traced)
    found = states.read(lambda part: part.probs(wires))
    family.solver.warn_if_poor(states.quality())
    return found, lambda bar: states.pull(lambda part, rows: part.probs_pullback(wires, rows), bar)


def log_partition(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
    """ln Z. Its derivative is -β⟨h⟩, which takes no pull-back of the state."""
    family.solver.check_budget(lambda: family.cost(None, 0, len(thetas)))
    states = _prepared(family, thetas, False)
    family.solver.warn_if_poor(states.quality())

    def pullback(cotangent: Array) -> Array:
        means = states.read(lambda part: part.expval(family.terms.words))
        return cotangent[:, None] * _partition_slopes(family, means)

    return states.read(lambda part: part.log_partition), pullback


def means(
    family: GibbsFamily, words: tuple[str, ...], thetas: Array, passes: int
) -> Differentiable:
    """The means of some Pauli words. The budget covers this many pull-backs."""
    solver, size = family.solver, (len(family.weights), passes, len(thetas))
    solver.check_budget(lambda: solver.expval_cost(family.terms, family.beta, words, *size))
    states = _prepared(family, thetas, passes > 0)
    solver.warn_if_poor(states.quality())

    def of_part(part: Prepared, cotangent: Array) -> Array:
        gradient = part.expval_pullback(words, cotangent)
        solver.check_gradient(part, words, cotangent, gradient)
        return gradient

    return states.read(lambda part: part.expval(words)), lambda bar: states.pull(of_part, bar)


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
    family.require_readable(effects)
    solver.check_budget(lambda: family.cost(family.wires_read(effects), traced, count))
    read = _from_distribution if family.wires_read(effects) else _from_likelihoods
    log_probs, pullback, partition, quality = read(family, effects, thetas, traced)
    solver.warn_if_poor(quality)
    if normalised:
        return log_probs, pullback
    log_z, term_means = np.split(partition(), [1], axis=1)
    slopes = _partition_slopes(family, term_means)
    return log_probs + log_z, lambda bar: pullback(bar) + bar.sum(axis=1)[:, None] * slopes


def warn_if_rare(family: GibbsFamily, probs: Array, what: str) -> None:
    """Warn if a result rests on a probability that the solver cannot resolve."""
    if probs.min() <= (least := family.solver.least_probability(family.terms)):
        warn(
            f"This {what} rests on a probability of {least:.0e} or less, which "
            f"{family.solver!r:.40} cannot resolve. It may be far off.",
            AccuracyWarning,
        )


def _from_distribution(family: GibbsFamily, effects: Effects, thetas: Array, traced: bool) -> tuple:
    """ln p, its pull-back, a function for ln Z and the words' means, and the quality."""
    states, wires = _prepared(family, thetas, traced), effects.wires
    distributions = states.read(lambda part: part.probs(wires))
    of_rows = floored(effects.of_distribution(distributions), family.solver.shots)

    warn_if_rare(family, of_rows, "ln p of a row")

    def pullback(cotangent: Array) -> Array:
        slopes = np.array([*map(effects.sum_on_outcomes, cotangent / of_rows)])
        return states.pull(lambda part, rows: part.probs_pullback(wires, rows), slopes)

    def partition() -> Array:
        words = family.terms.words
        return states.read(lambda part: np.column_stack([part.log_partition, part.expval(words)]))

    return np.log(of_rows), pullback, partition, states.quality()


def _from_likelihoods(family: GibbsFamily, effects: Effects, thetas: Array, traced: bool) -> tuple:
    """The log-weights of wide rows, or of other bases. The cores share each likelihood's rows."""
    found = [family.likelihood(theta, effects, traced) for theta in thetas]
    return (
        np.array([each.log_probs for each in found]),
        lambda bar: np.array([each.pullback(row) for each, row in zip(found, bar, strict=True)]),
        lambda: np.array([np.append(*each.partition()) for each in found]),
        Quality.worst(each.checked_quality() for each in found),
    )


def _prepared(family: GibbsFamily, thetas: Array, gradient: bool) -> InParts:
    may_split = len(thetas) > 1 and family.solver.evolves and not family.cost(None, 0).circuits
    return InParts(lambda rows: family.solve(rows, gradient), thetas, may_split)


def _partition_slopes(family: GibbsFamily, term_means: Array) -> Array:
    return -family.beta * term_means @ family.weights.T
