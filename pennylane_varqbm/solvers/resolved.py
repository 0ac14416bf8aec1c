"""One solver's settings resolved for one list of terms, and what runs with them will cost."""

from typing import NamedTuple

from ..ansatz.ansatz import Layout
from ..backends.base import Resources, Task
from ..backends.circuits.backend import Circuits
from .flow import Flow
from .integrators import Stepping

DIRECTIONS_PER_BATCH = 4  # Of finite differences. It is fixed, so results do not depend on n_jobs.
_MOST_PLANNED = 100  # Beyond these rotations, merely counting the analytic circuits takes minutes.


class Setup(NamedTuple):
    layout: Layout
    flow: Flow
    stepping: Stepping
    shots: int | None
    gradient: str
    n_jobs: int | None
    mixed_start: bool

    @property
    def measured(self) -> bool:
        """Whether results come from measured circuits, which may be noisy."""
        return isinstance(self.flow.backend, Circuits)

    def evolution_cost(self, time: float, rows: int = 1) -> Resources:
        cost = self.flow.backend.cost
        return cost("start") + cost("system", None, rows) * (1 + self._stages(time))

    def probs_cost(self, wires: tuple[int, ...], rows: int) -> Resources:
        return self._read_cost("probs", wires, rows)

    def pullback_cost(
        self, time: float, wires: tuple[int, ...], directions: int, rows: int, passes: int = 1
    ) -> Resources:
        """The cost of ``passes`` pull-backs of ``probs(wires)``, on top of the evolution."""
        if self.is_analytic(time, wires, directions, passes):
            return self._analytic_cost(time, wires, rows, passes)
        return self._difference_cost(time, wires, directions, rows)

    def is_analytic(
        self, time: float, wires: tuple[int, ...], directions: int, passes: int = 1
    ) -> bool:
        """Whether to take ``passes`` reverse passes rather than finite differences.

        With no ``wires``, the derivative is that of the circuit's parameters.
        """
        if self.gradient != "auto":
            return self.gradient == "analytic"
        if self.measured and len(self.flow.program.moving) > _MOST_PLANNED:
            return False
        analytic = self._analytic_cost(time, wires, 1, passes)
        return analytic.circuits <= self._difference_cost(time, wires, directions, 1).circuits

    def _stages(self, time: float) -> int:
        return self.stepping.most_steps * self.stepping.tableau.stages if time else 0

    def _read_cost(self, task: Task, wires: tuple[int, ...], rows: int) -> Resources:
        return self.flow.backend.cost(task, wires, rows) if wires else Resources()

    def _analytic_cost(
        self, time: float, wires: tuple[int, ...], rows: int, passes: int
    ) -> Resources:
        """Measured derivatives are kept for later passes. State vectors are too large for that."""
        stages = self.flow.backend.cost("pullback", None, rows) * self._stages(time)
        once = stages + self._read_cost("probs_pullback", wires, rows)
        return once if self.measured else once * passes

    def _difference_cost(
        self, time: float, wires: tuple[int, ...], directions: int, rows: int
    ) -> Resources:
        total = Resources()
        for start in range(0, directions, DIRECTIONS_PER_BATCH):
            batch = 2 * rows * min(DIRECTIONS_PER_BATCH, directions - start)
            total += self.flow.backend.cost("system", None, batch) * self._stages(time)
            total += self.probs_cost(wires, batch)
        return total
