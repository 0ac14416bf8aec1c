"""A batch of evolved states, as a model gets it from VarQITE, and what that costs."""

import functools

import numpy as np

from ..._runtime.checks import Array
from ...resources import Resources
from ..base import JACOBIAN, Quality, Response
from .cost import Cost
from .diagnostics.quality import assess
from .gradients.base import Gradient
from .gradients.choice import GRADIENTS, gradient_for, jacobian_for, response_of_words
from .run import Run
from .state import VariationalState
from .trajectory import totals

_ANY_READING = (0,)  # Means take the gradient that the distribution of a wire would.


class EvolvedBatch:
    """Implements ``Prepared`` on a run.

    Attributes:
        run: The evolution.
        params: The final parameters of each row.
    """

    def __init__(self, run: Run) -> None:
        self.run, self._setup, self.params = run, run.setup, run.evolution.params
        self._gradient_error = 0.0

    @property
    def residuals(self) -> Array:
        """The integrated residual of each row."""
        return self._totals[0]

    @functools.cached_property
    def _totals(self) -> Array:
        return totals(self.run.evolution)

    @functools.cached_property
    def log_partition(self) -> Array:
        return np.array(
            [self.run.state(row).unchecked_log_partition() for row in range(len(self.params))]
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
        truncation = max(self._assessed.truncation, self.run.truncation)
        return self._assessed._replace(gradient_error=self._gradient_error, truncation=truncation)

    @functools.cached_property
    def _assessed(self) -> Quality:
        return assess(self._setup, self.run.evolution, self.run.time, *self._totals)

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
    """See ``Solver.cost``."""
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
    """See ``Solver.expval_cost``."""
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
