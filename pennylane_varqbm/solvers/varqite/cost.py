"""What evolutions and their gradients ask of the device, and which gradient is taken."""

from typing import NamedTuple

from ...backends.base import Task
from ...resources import Resources
from ..base import JACOBIAN
from .gradients.finite_differences import DIRECTIONS_PER_BATCH
from .setup import Setup


class Cost(NamedTuple):
    """The costs of a batch of ``rows`` that evolves to ``time``; at most, for adaptive steps.

    Where ``wires`` is empty, the derivative is that of the circuit's parameters.
    """

    setup: Setup
    time: float
    rows: int = 1

    def total(self, wires: tuple[int, ...] | None, directions: int, order: int) -> Resources:
        """See ``Solver.cost``."""
        setup, total = self.setup, self.evolution()
        if order == JACOBIAN and (wires is None or setup.reads_jacobian):
            total += self._correlations(wires)
        elif wires is None:
            total += setup.backend.cost("expval", setup.layout.terms.words, self.rows)
        if wires is None:
            return total
        if not (wires and order):
            return total + self.probs(wires)
        if setup.gradient == "thermofield":
            return self.evolution() + self._correlations(wires)
        passes = 1 + (1 << len(wires)) * (order == JACOBIAN and not setup.reads_jacobian)
        return total + self.probs(wires) + self.pullback(wires, directions, passes)

    def evolution(self) -> Resources:
        """The calibration, and A and C at the start and at every stage."""
        cost = self.setup.backend.cost
        return cost("start") + cost("system", None, self.rows) * (1 + self._stages)

    def probs(self, wires: tuple[int, ...]) -> Resources:
        """Reading the distribution of some wires."""
        return self._read("probs", wires)

    def pullback(self, wires: tuple[int, ...], directions: int, passes: int = 1) -> Resources:
        """``passes`` pull-backs of ``probs(wires)`` through the evolution."""
        if self.is_analytic(wires, directions, 1 if wires else passes):
            return self.analytic(wires, passes)
        return self.differences(wires, directions)

    def is_analytic(self, wires: tuple[int, ...], directions: int, passes: int = 1) -> bool:
        """Whether to take ``passes`` reverse passes rather than finite differences."""
        if self.setup.gradient in ("analytic", "finite-diff"):
            return self.setup.gradient == "analytic"
        if not self.setup.backend.counts_quickly("pullback"):
            return False
        one = self._replace(rows=1)
        return one.analytic(wires, passes).circuits <= one.differences(wires, directions).circuits

    def analytic(self, wires: tuple[int, ...], passes: int) -> Resources:
        """That many reverse passes."""
        backend = self.setup.backend
        stages = backend.cost("pullback", None, self.rows) * self._stages
        once = stages + self._read("probs_pullback", wires)
        return once if backend.keeps_derivatives else once * passes

    def differences(self, wires: tuple[int, ...], directions: int) -> Resources:
        """Central differences along that many directions."""
        total = Resources()
        for start in range(0, directions, DIRECTIONS_PER_BATCH):
            rows = 2 * self.rows * min(DIRECTIONS_PER_BATCH, directions - start)
            total += self.setup.backend.cost("system", None, rows) * self._stages
            total += self._replace(rows=rows).probs(wires)
        return total

    @property
    def _stages(self) -> int:
        stepping = self.setup.stepping
        return stepping.most_steps * stepping.tableau.stages if self.time else 0

    def _read(self, task: Task, wires: tuple[int, ...]) -> Resources:
        return self.setup.backend.cost(task, wires, self.rows) if wires else Resources()

    def _correlations(self, wires: tuple[int, ...] | None) -> Resources:
        subject = (wires, self.setup.require_partners())
        return self.setup.backend.cost("correlations", subject, self.rows)
