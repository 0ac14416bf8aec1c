"""Checkpoints for evolutions and for training.

A checkpoint is a journal of the costly results so far. A resumed run starts from the beginning and
reads them back in order. That rebuilds any deterministic state, even inside SciPy's optimizers.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import files
from .checks import Array
from .errors import FileFormatError


class Journal:
    """The results of one run of ``problem`` (any JSON that identifies it), kept at ``path``."""

    def __init__(self, path: files.FilePath, problem: Any) -> None:
        self._path = path
        self._content: dict[str, Any] = {"problem": files.digest(problem), "entries": []}
        self._position = 0
        if not files.locate(path).exists():
            files.write(path, "checkpoint", self._content)  # Fail before anything is spent.
            return
        saved = files.read(path, "checkpoint")
        if saved["problem"] != self._content["problem"]:
            raise FileFormatError(
                f"{path} is the checkpoint of a different problem: the Hamiltonian, data or "
                "settings differ. Restore them, or use another checkpoint path."
            )
        self._content = saved

    def recall(self, inputs: Array, compute: Callable[[], Sequence[Any]]) -> list[Array]:
        """The next result: read back if it is in the file, else computed and written there."""
        entries = self._content["entries"]
        if self._position == len(entries):
            entries.append([np.asarray(part).tolist() for part in (inputs, *compute())])
            files.write(self._path, "checkpoint", self._content)
        asked, *result = (np.array(part, dtype=float) for part in entries[self._position])
        if not np.allclose(asked, inputs, rtol=1e-7, atol=1e-9):
            raise FileFormatError(
                f"This run leaves the path of the one in {self._path} at entry {self._position}. "
                "Resume with the same optimizer, settings and versions, or use another path."
            )
        self._position += 1
        return result
