"""The interface of the likelihood of rows, and the form of it that every solver has."""

import functools
from abc import ABC, abstractmethod

import numpy as np

from .._runtime.checks import Array
from ..effects import Effects, floored
from .prepared import Prepared, Quality, Response

DOUBTFUL_ROW = 0.25  # The error of a row's ln p that gets a warning.
_BATCH = 20_000  # Rows whose scores are held at once.
_RAREST = 1e-12  # In a Fisher matrix, no outcome counts as less likely.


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
        """Those of some rows. They may be approximate where :meth:`pullback` does not use them."""

    @abstractmethod
    def quality(self) -> Quality:
        """How far to trust the state."""

    def checked_quality(self) -> Quality:
        """The same for rows whose own numbers are asked for, which is worth a dearer check."""
        return self.quality()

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
        """As ``Prepared.noise``, and the variance that it gives the mean of ``log_probs``."""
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


def fisher_information(probs: Array, slopes: Array, shots: int | None) -> Array:
    """For each state of a batch, that of one draw from these outcomes, given ∂probs/∂θ."""
    kept = np.maximum(floored(probs, shots), _RAREST)[:, :, None]
    total = kept.sum(axis=1, keepdims=True)
    scores = slopes / kept - slopes.sum(axis=1, keepdims=True) / total
    return (kept / total * scores).mT @ scores
