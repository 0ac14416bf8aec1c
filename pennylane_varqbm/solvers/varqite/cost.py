"""What an evolution and its readings ask of the device."""

from typing import Any, NamedTuple

from ...backends.base import Task
from ...resources import Resources
from .setup import Setup


class Cost(NamedTuple):
    """The costs of a batch of ``rows`` that evolves to ``time``; at most, for adaptive steps."""

    setup: Setup
    time: float
    rows: int = 1

    def evolution(self) -> Resources:
        """The calibration, and A and C at the start and at every stage."""
        return self.setup.backend.cost("start") + self.of("system") * (1 + self.stages)

    def probs(self, wires: tuple[int, ...]) -> Resources:
        """Reading the distribution of some wires. No wires cost nothing."""
        return self.of("probs", wires) if wires else Resources()

    def of(self, task: Task, subject: Any = None) -> Resources:
        """One call of the backend."""
        return self.setup.backend.cost(task, subject, self.rows)

    @property
    def stages(self) -> int:
        """The evaluations of A and C after the start."""
        stepping = self.setup.stepping
        return stepping.most_steps * stepping.tableau.stages if self.time else 0
