"""The budget and the checkpoint that cover the measurements of a finished state."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from .._runtime import checks
from .._runtime.resources import Budget, Resources
from ..storage import files, journal
from ..storage.specs import digest
from .kinds import checked_seconds


@dataclass(eq=False)
class Account:
    """The budget and the checkpoint of one run. Its limits hold for all its states together.

    Attributes:
        problem: The description of the run, for its checkpoint.
        spent: What has been booked, if there is no checkpoint to keep that.
        draws: How often samples were drawn without a seed.
    """

    max_circuits: int | None = None
    max_qpu_seconds: float | None = None
    checkpoint: files.FilePath | None = None
    problem: Any = None
    spent: dict[str, Any] = field(default_factory=dict)
    draws: int = 0

    @classmethod
    def for_device(cls, device: Any, max_circuits: Any, max_qpu_seconds: Any) -> "Account":
        """With the user's limits checked."""
        if max_circuits is not None:
            max_circuits = checks.integer(max_circuits, "max_circuits")
        return cls(max_circuits, checked_seconds(max_qpu_seconds, device))

    def keep_in(self, checkpoint: files.FilePath, problem: Any) -> None:
        """Begin a checkpoint for this run, or check that an existing one is its own."""
        self.checkpoint, self.problem = files.locate_for_writing(checkpoint), problem
        with journal.opened(checkpoint) as opened:
            assert opened
            opened.claim(self.problem)

    def next_seed(self) -> int | None:
        """For samples without a seed. Each call gives new shots, and a repeated run the same."""
        self.draws += 1
        return None if self.checkpoint is None else self.draws << 32

    @contextlib.contextmanager
    def covering(self, work: str, cost: Callable[[], Resources]) -> Iterator[str]:
        """Book one batch, unless the checkpoint has it. The result names it in the checkpoint."""
        if self.checkpoint is None:
            self._book(journal.Receipt(None, "spent", self.spent), cost)
            yield ""
            return
        with journal.opened(self.checkpoint) as opened:
            assert opened
            opened.claim(self.problem)
            name = digest([opened.key, work])
            if not (reading := opened.receipt(f"reading {name}", once=True)).get("booked"):
                self._book(opened.receipt("spent", once=True), cost)
                reading.put("booked", True)
            yield name

    def _book(self, spent: journal.Receipt, cost: Callable[[], Resources]) -> None:
        price, budget = cost(), Budget(self.max_circuits, self.max_qpu_seconds)
        before = Resources(**{name: spent.get(name) or 0 for name in budget._fields})
        budget.check("measurement takes", price, "measure fewer terms", before)
        for name in budget._fields:
            spent.put(name, getattr(before + price, name))
