"""What the searches for a depth share: sizing the next attempt, and running it."""

import math
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ...._checkpoints.journal import Journal, Receipt
from ....errors import warn
from ..batch import EvolvedBatch
from ..setup import Setup

B = TypeVar("B", bound=EvolvedBatch)
USUAL_POWER = 3.0  # 1 - F falls about as the layers to this power.
_MARGIN = 2.0  # An attempt aims this far below the goal, since a near miss costs another.
_SURE = 8  # Beyond these layers, an attempt at most doubles them: too many cost their square.
_LONG = 300.0  # Seconds.
_SETTING_UP = 15.0  # Seconds that a first attempt may spend on compiling.


def layers_for(layers: int, excess: float, power: float = USUAL_POWER) -> int:
    """The depth that should do, if these layers gave ``excess`` times the 1 - F that is allowed."""
    return min(math.ceil(layers * (_MARGIN * excess) ** (1 / power)), max(_SURE, 2 * layers))


def attempt_receipt(journal: Journal, number: int) -> Receipt:
    """Where a checkpoint keeps the settings of an attempt. The first has the number 1."""
    return journal.receipt(f"attempt {number}", once=True)


class Attempts(Generic[B]):
    """Evolves one problem with one set-up after another.

    Args:
        evolved: Takes a set-up, and a title for its progress bar.
        journal: The checkpoint that ``evolved`` reads and writes.
    """

    def __init__(self, evolved: Callable[[Setup, str], B], journal: Journal | None = None) -> None:
        self._evolved, self._journal = evolved, journal
        self._count, self._pace, self._has_warned = 0, 0.0, False

    def __call__(self, setup: Setup, best: B | None = None) -> B:
        """The next attempt. After Ctrl-C, the interrupt carries the state of ``best``."""
        size, began = setup.layout.initial.size, time.monotonic()
        self._count += 1
        if self._pace * size**2 > _LONG and not self._has_warned:
            self._has_warned = True
            warn(
                f"The next attempt has {size:,} parameters, and may take "
                f"{self._pace * size**2 / 60:.0f} minutes. A higher infidelity or a lower β takes "
                "less. Ctrl-C gives the best state so far, and checkpoint=... keeps the work."
            )
        title = f"Attempt {self._count}, {size:,} parameters" if self._count > 1 else "Evolving"
        try:
            found = self._evolved(setup, title)
        except KeyboardInterrupt as interrupt:
            if best:
                vars(interrupt)["state"] = best.state()
                interrupt.__notes__ = ["Its attribute state is the last finished state."]
            raise
        seconds = time.monotonic() - began - (_SETTING_UP if self._count == 1 else 0)
        self._pace = seconds / max(size, 1) ** 2
        return found

    def recorded(self, choice: dict[str, Any]) -> dict[str, Any]:
        """The settings of the next attempt: those that the checkpoint holds, or else these."""
        if self._journal is None:
            return choice
        receipt = attempt_receipt(self._journal, self._count + 1)
        if receipt.get("choice") is None and self._journal.upcoming() is None:
            receipt.put("choice", choice)
        return receipt.get("choice") or choice
