"""A batch of states whose parts run side by side on the cores."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime import threads
from .._runtime.checks import Array
from ..solvers.base import Quality


class InParts:
    """Reads like one ``Prepared``. Each row has its own steps, so the parts change no result.

    Args:
        prepare: Gives the states of some rows.
        rows: Those of the whole batch.
        may_split: Whether the work is classical. A device gets one batch.
    """

    def __init__(self, prepare: Callable[[Array], Any], rows: Array, may_split: bool) -> None:
        self._count = min(threads.available(), len(rows)) if may_split and len(rows) > 1 else 1
        self.parts = self._shared(prepare, np.array_split(rows, self._count))

    def read(self, reading: Callable[[Any], Array]) -> Array:
        """A reading of each part, as that of the batch."""
        return np.concatenate(self._shared(reading, self.parts))

    def pull(self, pullback: Callable[[Any, Array], Array], cotangent: Array) -> Array:
        """The same for a pull-back, which gets each part with its rows of the cotangent."""
        pairs = list(zip(self.parts, np.array_split(cotangent, self._count), strict=True))
        return np.concatenate(self._shared(lambda pair: pullback(*pair), pairs))

    def quality(self) -> Quality:
        return Quality.worst(self._shared(lambda part: part.quality(), self.parts))

    def _shared(self, work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        with threads.team(self._count > 1):
            return threads.share(work, items)
