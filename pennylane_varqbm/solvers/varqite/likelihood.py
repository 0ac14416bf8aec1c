"""The likelihood of rows in the state that the circuit makes."""

import numpy as np

from ..._runtime.checks import Array
from ...backends.base import RowReader
from ...effects import Effects, evenly_drawn
from ..base import Likelihood, Quality
from ..linear_response import end_weights
from .batch import EvolvedBatch

_LEAST_ROWS, _ROWS_PER_DIRECTION = 250, 10  # Whose scores make a Fisher matrix.


class CircuitLikelihood(Likelihood):
    """Its gradient passes through the evolution.

    Its scores come from two correlations of the thermofield double. They only size a step.
    """

    def __init__(self, batch: EvolvedBatch, effects: Effects) -> None:
        super().__init__(effects)
        run = batch.run
        assert isinstance(run.setup.backend, RowReader)
        self._batch, self._run, self._reader = batch, run, run.setup.backend
        self.log_probs = self._reader.log_probs(run.angles[0], effects)

    def pullback(self, cotangent: Array) -> Array:
        angles_bar = self._reader.log_probs_pullback(self._run.angles[0], self.effects, cotangent)
        params_bar = self._run.setup.layout.program.angles_pullback(angles_bar[None])
        return self._batch.params_pullback(params_bar)[0]

    def scores(self, rows: Array | slice) -> Array:
        run, setup = self._run, self._run.setup
        assert run.directions is not None
        if setup.partners is None:
            raise ValueError("Natural steps need a start in Bell pairs. Use optimizer='l-bfgs-b'.")
        ends = end_weights(setup.layout.terms.words, run.evolution.coeffs[0], 2 * run.time)
        weights = run.directions * ends, run.directions * (1 - ends)
        effects = self.effects.take(rows)
        return (
            -2
            * run.time
            * self._reader.row_correlations(run.angles[0], effects, setup.partners, weights)
        )

    def score_moments(self, shares: Array) -> tuple[Array, Array]:
        """The covariance is that of an evenly spaced sample of the rows."""
        mean = self.pullback(shares)
        count = max(_LEAST_ROWS, _ROWS_PER_DIRECTION * len(mean))
        rows = np.arange(len(shares))
        if len(rows) > count:
            rows, shares = evenly_drawn(shares, count)
        return mean, np.atleast_2d(np.cov(self.scores(rows).T, aweights=shares, ddof=0))

    def partition(self) -> tuple[float, Array]:
        batch = self._batch
        return batch.log_partition[0], batch.expval(self._run.setup.layout.terms.words)[0]

    def quality(self) -> Quality:
        return self._batch.quality()
