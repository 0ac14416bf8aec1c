"""The states of one evolution as a model reads them, and what they cost."""

import functools

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...backends.base import RowReader
from ...backends.choice import simulator
from ...operators.effects import Effects, evenly_drawn
from ..accuracy.findings import Cause, Finding
from ..base import JACOBIAN, Likelihood, Quality, Response
from ..linear_response import end_weights
from . import exact_checks
from .gradients.base import Gradient
from .gradients.choice import GRADIENTS, gradient_for, jacobian_for, response_of_words
from .run import Run
from .run_setup import Cost
from .state import VariationalState

_ANY_READING = (0,)  # Means take the gradient that the distribution of a wire would.
_ROUGH = 0.3  # The relative error that an approximate gradient may have, by its own estimate.
_LEAST_ROWS, _ROWS_PER_DIRECTION = 250, 10  # Whose scores make a Fisher matrix.


class EvolvedBatch:
    """Implements ``Prepared`` on a run.

    Attributes:
        run: The evolution.
        params: The final parameters of each row.
    """

    def __init__(self, run: Run) -> None:
        self.run, self._setup, self.params = run, run.setup, run.evolution.params
        self._gradient_error = 0.0

    @functools.cached_property
    def log_partition(self) -> Array:
        return np.array(
            [self.run.state(row).plain_log_partition() for row in range(len(self.params))]
        )

    def probs(self, wires: tuple[int, ...]) -> Array:
        if self.run.directions is None:
            return self.run.probs(wires)
        gradient = self._gradient(wires)
        self._gradient_error = gradient.error(self.run, wires)
        return gradient.probs(self.run, wires)

    def expval(self, words: tuple[str, ...]) -> Array:
        return self._setup.backend.expval(self.run.angles, words).value

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        return self._gradient(_ANY_READING).expval_pullback(self.run, words, cotangent)

    def state(self) -> VariationalState:
        return self.run.state()

    def quality(self) -> Quality:
        """What the run itself shows, without any reference."""
        residual, drift = self.run.totals[0].max(), self.run.totals.sum(axis=0).max()
        where = 2 * self.run.end, len(self._setup.layout.terms.wires)
        finding = Finding("gradient", self._gradient_error, _ROUGH, Cause.THERMOFIELD, *where)
        return Quality(float(residual), min(1.0, float(drift) ** 2), self._gradient_error, finding)

    def without_noise(self) -> "EvolvedBatch | None":
        """These circuits on a classical backend and without derivatives, if one holds them."""
        setup = self._setup
        if setup.provenance.evolved_on is None:
            return EvolvedBatch(self.run.read_by(setup.backend.evolver))
        if not exact_checks.can_simulate(setup.layout, True):
            return None
        return EvolvedBatch(self.run.read_by(simulator(setup.layout)))

    def noise(self) -> Array:
        """Noise in C moves the state at every stage, and the last measurement adds its own."""
        if not (shots := self._setup.shots):
            return np.zeros(len(self.params))
        acting = [bool(word.strip("I")) for word in self._setup.layout.terms.words]
        size = (2 * self.run.time * self.run.evolution.coeffs) ** 2 @ acting
        stages = self._setup.stepping.most_steps * self._setup.stepping.tableau.stages
        return (size / stages + (0.05 if self._setup.gradient == "thermofield" else 1)) / shots

    def response(self, wires: tuple[int, ...] | None) -> Response:
        if wires is None or self.run.directions is None:
            return response_of_words(self._setup).response(self.run, wires)
        source = jacobian_for(self._setup, self._gradient(wires))
        return Response(source.probs(self.run, wires), source.jacobian(self.run, wires))

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        return self._gradient(wires).pullback(self.run, wires, cotangent)

    def params_pullback(self, cotangent: Array) -> Array:
        """The derivative of ``cotangent · params`` along each direction."""
        return self._gradient(()).pullback(self.run, (), cotangent)

    def params_jacobian(self) -> Array:
        """∂ω/∂θ, with the shape (batch, params, directions)."""
        return self._gradient((), max(1, self.params.shape[1])).jacobian(self.run, ())

    def _gradient(self, wires: tuple[int, ...], passes: int = 1) -> Gradient:
        run = self.run
        assert run.directions is not None
        return GRADIENTS[gradient_for(self._setup, run.time, wires, len(run.directions), passes)]


def batch_cost(cost: Cost, wires: tuple[int, ...] | None, directions: int, order: int) -> Resources:
    """The cost of a batch with ``probs(wires)`` or its words' means, at this ``order``."""
    setup, total = cost.setup, cost.evolution()
    if wires is None:
        if setup.backend.holds_state:  # ln Z reads it.
            total += cost._replace(rows=1).of("density_matrix") * cost.rows
        if order == JACOBIAN:
            return total + response_of_words(setup).cost(cost, None, directions, 1)
        return total + cost.of("expval", setup.layout.terms.words)
    if not (wires and order):
        return total + cost.probs(wires)
    gradient = GRADIENTS[gradient_for(setup, cost.time, wires, directions)]
    if order < JACOBIAN:
        return total + gradient.cost(cost, wires, directions, 1)
    if (source := jacobian_for(setup, gradient)) is gradient:
        return total + gradient.cost(cost, wires, directions, 1 + (1 << len(wires)))
    parts = (each.cost(cost, wires, directions, 1) for each in (gradient, source))
    return sum(parts, total)


def expval_cost(cost: Cost, words: tuple[str, ...], directions: int, passes: int) -> Resources:
    """The cost of a batch with the means of any words, and with this many pull-backs."""
    total = cost.evolution() + cost.of("expval", words)
    if not passes:
        return total
    gradient = GRADIENTS[gradient_for(cost.setup, cost.time, _ANY_READING, directions)]
    return total + gradient.expval_cost(cost, words, directions, passes)


def params_cost(cost: Cost, directions: int, passes: int) -> Resources:
    """An evolution, and ``passes`` pull-backs of the circuit's parameters."""
    if not passes:
        return cost.evolution()
    gradient = GRADIENTS[gradient_for(cost.setup, cost.time, (), directions, passes)]
    return cost.evolution() + gradient.cost(cost, (), directions, passes)


class CircuitLikelihood(Likelihood):
    """The likelihood of rows in a circuit's state. Its gradient passes through the evolution.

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
