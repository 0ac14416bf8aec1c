"""What a solver hands to a model: a batch of states with their derivatives, or a likelihood.

Arrays have one row for each problem of a batch, and ``wires`` are positions in the system.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._runtime.checks import Array
from ..operators.effects import Effects, floored
from .accuracy.findings import Quality
from .state import State

_BATCH = 20_000  # Rows whose scores are held at once.
_RAREST = 1e-12  # In a Fisher matrix, no outcome counts as less likely.


class Response(NamedTuple):
    """Means, with the shape (batch, means), and their derivatives along one more axis."""

    means: Array
    slopes: Array


class Sensitivity(NamedTuple):
    """The means of one state, with what their use for error bars needs.

    Attributes:
        slopes: Their derivatives along each direction.
        resolution: The relative size below which those are errors of the method.
        bias: The means less those of the Gibbs state, or zeros where that is not known.
        scatter: The covariance of the means, if the solver draws random numbers.
    """

    means: Array
    slopes: Array
    resolution: float
    bias: Array
    scatter: Array | None = None


class Prepared(Protocol):
    """Gibbs states, one for each row of coefficients."""

    @property
    def log_partition(self) -> Array:
        """ln Z."""

    def probs(self, wires: tuple[int, ...]) -> Array:
        """Outcome probabilities."""

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · probs`` along each direction given to ``prepare``."""

    def expval(self, words: tuple[str, ...]) -> Array:
        """The expectation of each word."""

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · expval(words)`` along each direction."""

    def response(self, wires: tuple[int, ...] | None) -> Response:
        """``probs(wires)`` along each direction, or with ``None`` the words' means in the
        coefficients. Only natural-gradient steps need it, and it may be approximate.
        """

    def noise(self) -> Array:
        """Roughly 1 / N, if a row's results scatter like the frequencies of N exact samples."""

    def quality(self) -> Quality:
        """How far to trust what has been read so far. It runs no circuit on the device."""

    def state(self) -> State:
        """The state of a batch of one."""


class Likelihood(ABC):
    """The probabilities of rows of shots in one Gibbs state.

    Derivatives are along the directions that the solver was given. A row's *score* is the
    derivative of its ln p.

    Attributes:
        log_probs: ln p of each row.
        distribution: That of the wires in Z, if the rows' probabilities were taken from it.
    """

    log_probs: Array
    distribution: Array = np.zeros(0)

    def __init__(self, effects: Effects) -> None:
        self.effects = effects

    @abstractmethod
    def scores(self, rows: Array | slice) -> Array:
        """The scores of some rows. They may be rough where :meth:`pullback` does not use them."""

    @abstractmethod
    def quality(self) -> Quality:
        """How far to trust the state."""

    def refine_for(self, quantity: str, reading: Callable[["Likelihood"], Array]) -> None:
        """Move to a state in which this result is within the table, as ``Solver.refine_for``."""
        return

    def checked_pullback(self, cotangent: Array) -> Array:
        """:meth:`pullback`, from a finer state if this one's is outside the table."""
        return self.pullback(cotangent)

    def partition(self) -> tuple[float, Array]:
        """ln Z and the mean of each word of H, in the same state."""
        raise NotImplementedError("This solver gives no free energy of such rows. Use vq.Exact().")

    def pullback(self, cotangent: Array) -> Array:
        """The derivative of ``cotangent · log_probs``."""
        parts = (cotangent[rows] @ self.scores(rows) for rows in self.effects.chunks(_BATCH))
        return sum(parts, next(parts))

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        """The mean and the covariance of the scores, over rows with these shares."""
        mean, squares = np.zeros(()), np.zeros(())
        for rows in self.effects.chunks(_BATCH):
            scores = self.scores(rows)
            mean, squares = mean + shares[rows] @ scores, squares + scores.T * shares[rows] @ scores
        return mean, squares - np.outer(mean, mean)

    def noise(self, shares: Array) -> tuple[float, float]:
        """The shot noise as about 1 / N, and the variance it gives the mean of ``log_probs``."""
        return 0.0, 0.0


class OutcomeLikelihood(Likelihood):
    """For rows that were read in Z, from the distribution of their wires. Any solver has that.

    Rows without gaps or readout errors are outcomes themselves, which is the fast branch.
    """

    def __init__(self, prepared: Prepared, effects: Effects, shots: int | None) -> None:
        super().__init__(effects)
        self._prepared, self._shots, self._outcomes = prepared, shots, effects.outcomes()
        self.distribution = prepared.probs(effects.wires)[0]
        self._probs = floored(self._of_rows(self.distribution), shots)
        self.log_probs = np.log(self._probs)

    def pullback(self, cotangent: Array) -> Array:
        slopes = self._on_outcomes(cotangent / self._probs)
        return self._prepared.probs_pullback(self.effects.wires, slopes[None])[0]

    def scores(self, rows: Array | slice) -> Array:
        slopes = self._of_rows(self._response.slopes[0].T, rows)
        return slopes.T / self._probs[rows, None]

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        """For whole outcomes, the covariance is that under the model, which has full rank."""
        mean = self.pullback(shares)
        if self._outcomes is None:
            return mean, super().score_moments(shares)[1]
        return mean, fisher_information(*self._response, self._shots)[0]

    def quality(self) -> Quality:
        return self._prepared.quality()

    def noise(self, shares: Array) -> tuple[float, float]:
        if not self._shots:
            return 0.0, 0.0
        noise, slopes = float(self._prepared.noise()[0]), self._on_outcomes(shares / self._probs)
        spread = self.distribution @ slopes**2 - (self.distribution @ slopes) ** 2
        return noise, noise * max(0.0, float(spread))

    def _of_rows(self, values: Array, rows: Array | slice = slice(None)) -> Array:
        if self._outcomes is None:
            return self.effects.take(rows).of_distribution(values)
        return values[..., self._outcomes[rows]]

    def _on_outcomes(self, weights: Array) -> Array:
        if self._outcomes is None:
            return self.effects.sum_on_outcomes(weights)
        return np.bincount(self._outcomes, weights, len(self.distribution))

    @functools.cached_property
    def _response(self) -> Response:
        return self._prepared.response(self.effects.wires)


class RefinedLikelihood(Likelihood):
    """Stands for the likelihood in whichever state :meth:`refine_for` has moved to."""

    def __init__(self, first: Likelihood) -> None:
        super().__init__(first.effects)
        self.move_to(first)

    def move_to(self, other: Likelihood) -> None:
        """Take all results from this one."""
        self._here, self.log_probs, self.distribution = other, other.log_probs, other.distribution

    def scores(self, rows: Array | slice) -> Array:
        return self._here.scores(rows)

    def partition(self) -> tuple[float, Array]:
        return self._here.partition()

    def pullback(self, cotangent: Array) -> Array:
        return self._here.pullback(cotangent)

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        return self._here.score_moments(shares)

    def noise(self, shares: Array) -> tuple[float, float]:
        return self._here.noise(shares)


def fisher_information(probs: Array, slopes: Array, shots: int | None) -> Array:
    """For each state of a batch, that of one draw from these outcomes, given ∂probs/∂θ."""
    kept = np.maximum(floored(probs, shots), _RAREST)[:, :, None]
    total = kept.sum(axis=1, keepdims=True)
    scores = slopes / kept - slopes.sum(axis=1, keepdims=True) / total
    return (kept / total * scores).mT @ scores
