"""The budget and the checkpoint that cover the readings of a finished state."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .. import files
from .._checkpoints import journal
from .._runtime import checks
from ..errors import BudgetError
from ..resources import Resources
from .kinds import checked_seconds


@dataclass(eq=False)
class Account:
    """All states of one run share it, so its limits hold for their readings together.

    Attributes:
        problem: JSON that identifies the run in a new checkpoint.
    """

    max_circuits: int | None = None
    max_qpu_seconds: float | None = None
    checkpoint: files.FilePath | None = None
    problem: Any = None
    _spent: dict[str, Any] = field(default_factory=dict)
    _draws: int = 0

    @classmethod
    def for_device(cls, device: Any, max_circuits: Any, max_qpu_seconds: Any) -> "Account":
        """With the user's limits checked."""
        if max_circuits is not None:
            max_circuits = checks.integer(max_circuits, "max_circuits")
        return cls(max_circuits, checked_seconds(max_qpu_seconds, device))

    def keep_in(self, checkpoint: files.FilePath, problem: Any) -> None:
        """Begin a checkpoint for this run, or check that an existing one is its own."""
        self.checkpoint, self.problem = files.locate_for_writing(checkpoint), files.digest(problem)
        with journal.opened(checkpoint) as opened:
            assert opened
            opened.claim(self.problem)

    def next_seed(self) -> int | None:
        """For samples without a seed. Each call gives new shots, and a repeated run the same."""
        self._draws += 1
        return None if self.checkpoint is None else self._draws << 32

    @contextlib.contextmanager
    def covering(self, work: str, cost: Callable[[], Resources]) -> Iterator[str]:
        """Book one batch, unless the checkpoint has it. The result names it in the checkpoint."""
        if self.checkpoint is None:
            self._book(journal.Receipt(None, "spent", self._spent), cost)
            yield ""
            return
        name = files.digest([self.problem, work])
        with journal.opened(self.checkpoint) as opened:
            assert opened
            if opened.log.header is None:
                opened.claim(self.problem)
            if not (reading := opened.receipt(f"reading {name}", once=True)).get("booked"):
                self._book(opened.receipt("spent", once=True), cost)
                reading.put("booked", True)
            yield name

    def _book(self, spent: journal.Receipt, cost: Callable[[], Resources]) -> None:
        price, totals = cost(), {}
        for name, unit in (("circuits", "circuits"), ("qpu_seconds", "QPU seconds")):
            before, limit = spent.get(name) or 0, getattr(self, f"max_{name}")
            totals[name] = before + getattr(price, name)
            if limit is not None and totals[name] > limit:
                raise BudgetError(
                    f"This reading takes {round(getattr(price, name), 1):,} {unit}, earlier ones "
                    f"took {round(before, 1):,}, and max_{name} is {limit:,}. Nothing was run. "
                    "Raise it, or read fewer terms."
                )
        for name, total in totals.items():
            spent.put(name, total)
