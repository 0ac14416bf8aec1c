"""The interface of the likelihood of rows, and the form of it that every solver has."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from .._runtime.checks import Array
from ..effects import Effects, floored
from .prepared import Prepared, Quality

_BATCH = 20_000  # Rows whose scores are held at once.


class Likelihood(ABC):
    """The probabilities of rows of shots in one Gibbs state.

    Derivatives are along the directions that the solver was given. A row's *score* is the
    derivative of its ln p.

    Attributes:
        log_probs: ln p of each row.
    """

    log_probs: Array

    def __init__(self, effects: Effects) -> None:
        self.effects = effects

    @abstractmethod
    def scores(self, rows: Array | slice) -> Array:
        """Those of some rows. They may be approximate where :meth:`pullback` does not use them."""

    @abstractmethod
    def quality(self) -> Quality:
        """How far to trust the state."""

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
        """As ``Prepared.noise``, and the variance that it gives the mean of ``log_probs``."""
        return 0.0, 0.0


class OutcomeLikelihood(Likelihood):
    """For rows that were read in Z, from the distribution of their wires. Any solver has that."""

    def __init__(self, prepared: Prepared, effects: Effects, shots: int | None) -> None:
        super().__init__(effects)
        self._prepared, self._outcomes = prepared, prepared.probs(effects.wires)[0]
        self._probs = floored(effects.of_distribution(self._outcomes), shots)
        self.log_probs = np.log(self._probs)

    def pullback(self, cotangent: Array) -> Array:
        slopes = self.effects.sum_on_outcomes(cotangent / self._probs)
        return self._prepared.probs_pullback(self.effects.wires, slopes[None])[0]

    def scores(self, rows: Array | slice) -> Array:
        columns = map(self.effects.take(rows).of_distribution, self._slopes.T)
        return np.transpose([*columns]) / self._probs[rows, None]

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        return self.pullback(shares), super().score_moments(shares)[1]

    def quality(self) -> Quality:
        return self._prepared.quality()

    def noise(self, shares: Array) -> tuple[float, float]:
        noise = float(self._prepared.noise()[0])
        slopes = self.effects.sum_on_outcomes(shares / self._probs)
        spread = self._outcomes @ slopes**2 - (self._outcomes @ slopes) ** 2
        return noise, noise * max(0.0, float(spread))

    @functools.cached_property
    def _slopes(self) -> Array:
        return self._prepared.response(self.effects.wires).slopes[0]
