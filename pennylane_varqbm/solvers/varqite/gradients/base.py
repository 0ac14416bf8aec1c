"""The interface of gradients."""

from abc import ABC, abstractmethod

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.resources import Resources
from ..run import Run
from ..run_setup import Cost, Setup


class Gradient(ABC):
    """Differentiates the outputs of a run along its directions.

    The outputs are ``probs(wires)``, or the circuit's parameters where ``wires`` is empty.

    Attributes:
        reaches_params: Whether it can differentiate the circuit's parameters.
    """

    reaches_params = True

    def obstacle(self, setup: Setup) -> str | None:
        """Why it cannot run on this set-up, as a sentence; ``None`` if it can."""
        return None

    def is_quick_to_price(self, setup: Setup) -> bool:
        """Whether :meth:`cost` answers within seconds."""
        return True

    def repeats_work(self, setup: Setup) -> bool:
        """Whether each further pull-back costs as much as the first."""
        return False

    @abstractmethod
    def cost(self, cost: Cost, wires: tuple[int, ...], directions: int, passes: int) -> Resources:
        """What the outputs and ``passes`` pull-backs run after the evolution."""

    @abstractmethod
    def pullback(self, run: Run, wires: tuple[int, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · outputs``, with the shape (batch, directions)."""

    def jacobian(self, run: Run, wires: tuple[int, ...]) -> Array:
        """All derivatives, with the shape (batch, outputs, directions)."""
        assert run.directions is not None
        batch, count = run.evolution.params.shape
        found = np.empty((batch, 1 << len(wires) if wires else count, len(run.directions)))
        for k, unit in enumerate(np.eye(found.shape[1])):
            found[:, k] = self.pullback(run, wires, np.tile(unit, (batch, 1)))
        return found

    def expval_pullback(self, run: Run, words: tuple[str, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent`` times the means of these words."""
        angles_bar = run.setup.backend.expval_pullback(run.angles, words, cotangent)
        return self.pullback(run, (), run.setup.layout.program.angles_pullback(angles_bar))

    def expval_cost(
        self, cost: Cost, words: tuple[str, ...], directions: int, passes: int
    ) -> Resources:
        """What ``passes`` of those run."""
        shifted = cost._replace(rows=2 * len(cost.setup.layout.program.moving) * cost.rows)
        return shifted.of("expval", words) * passes + self.cost(cost, (), directions, passes)

    def probs(self, run: Run, wires: tuple[int, ...]) -> Array:
        """The distribution, from whichever circuits this gradient runs anyway."""
        return run.probs(wires)

    def error(self, run: Run, wires: tuple[int, ...]) -> float:
        """An estimate of the relative error, for a gradient that is approximate."""
        return 0.0
