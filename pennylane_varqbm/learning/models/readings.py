"""The readings of a batch of θ, each with its pull-back, as ``autodiff.apply`` takes them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ...effects import Effects, floored
from ...errors import AccuracyWarning, warn
from ...solvers.base import Prepared, Quality
from ..autodiff import Pullback
from ..family import GibbsFamily

Differentiable = tuple[Array, Pullback]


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
        """A reading of each part, as that of the batch."""
        return np.concatenate(self._shared(reading, self.parts))

    def pull(self, pullback: Callable[[Any, Array], Array], cotangent: Array) -> Array:
        """The same for a pull-back, which gets each part with its rows of the cotangent."""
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
    found = states.read(lambda own: own.probs(wires))
    family.solver.warn_if_poor(states.quality())
    return found, lambda bar: states.pull(lambda own, rows: own.probs_pullback(wires, rows), bar)


def log_partition(family: GibbsFamily, thetas: Array, traced: bool) -> Differentiable:
    """ln Z. Its derivative is -β⟨h⟩, which takes no pull-back of the state."""
    family.solver.check_budget(lambda: family.cost(None, 0, len(thetas)))
    states = _prepared(family, thetas, False)
    family.solver.warn_if_poor(states.quality())

    def pullback(cotangent: Array) -> Array:
        means = states.read(lambda own: own.expval(family.terms.words))
        return cotangent[:, None] * _partition_slopes(family, means)

    return states.read(lambda own: own.log_partition), pullback


def means(
    family: GibbsFamily, words: tuple[str, ...], thetas: Array, passes: int
) -> Differentiable:
    """Those of some Pauli words. The budget covers this many pull-backs."""
    solver, size = family.solver, (len(family.weights), passes, len(thetas))
    solver.check_budget(lambda: solver.expval_cost(family.terms, family.beta, words, *size))
    states = _prepared(family, thetas, passes > 0)
    solver.warn_if_poor(states.quality())

    def of_part(part: Prepared, cotangent: Array) -> Array:
        gradient = part.expval_pullback(words, cotangent)
        solver.check_gradient(part, words, cotangent, gradient)
        return gradient

    return states.read(lambda own: own.expval(words)), lambda bar: states.pull(of_part, bar)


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
    """ln tr(E exp(-βH)) for the effects E of each row, or if ``normalised`` its ln p."""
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
    distributions = states.read(lambda own: own.probs(wires))
    of_rows = floored(effects.of_distribution(distributions), family.solver.shots)

    warn_if_rare(family, of_rows, "ln p of a row")

    def pullback(cotangent: Array) -> Array:
        slopes = np.array([*map(effects.sum_on_outcomes, cotangent / of_rows)])
        return states.pull(lambda own, rows: own.probs_pullback(wires, rows), slopes)

    def partition() -> Array:
        words = family.terms.words
        return states.read(lambda own: np.column_stack([own.log_partition, own.expval(words)]))

    return np.log(of_rows), pullback, partition, states.quality()


def _from_likelihoods(family: GibbsFamily, effects: Effects, thetas: Array, traced: bool) -> tuple:
    """The same for wide rows and other bases. Each likelihood shares its rows among the cores."""
    found = [family.likelihood(theta, effects, traced) for theta in thetas]
    return (
        np.array([own.log_probs for own in found]),
        lambda bar: np.array([own.pullback(row) for own, row in zip(found, bar, strict=True)]),
        lambda: np.array([np.append(*own.partition()) for own in found]),
        Quality.worst(own.checked_quality() for own in found),
    )


def _prepared(family: GibbsFamily, thetas: Array, gradient: bool) -> InParts:
    may_split = len(thetas) > 1 and family.solver.evolves and not family.cost(None, 0).circuits
    return InParts(lambda rows: family.solve(rows, gradient), thetas, may_split)


def _partition_slopes(family: GibbsFamily, term_means: Array) -> Array:
    return -family.beta * term_means @ family.weights.T
