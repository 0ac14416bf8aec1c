"""Checkpoints for evolutions and for training.

A checkpoint is a journal of the costly results so far. A resumed run starts from the beginning and
reads them back in order. That rebuilds any deterministic state, even inside SciPy's optimizers.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from . import defaults, files
from .checks import Array
from .defaults import Defaults
from .errors import FileFormatError
from .logfile import LogFile


class Journal:
    """The results of one run.

    Attributes:
        defaults: Those that the run began with; for a new run, ``fresh``.
    """

    def __init__(self, log: LogFile, path: files.FilePath, fresh: Defaults) -> None:
        self._log, self._path, self._position = log, path, 0
        self._entries = [record["entry"] for record in log.records if "entry" in record]
        self.defaults = fresh if log.header is None else self._stored_defaults()

    def claim(self, problem: Any) -> None:
        """Start a new file for ``problem`` (any JSON that identifies it), or check an old one."""
        stated = files.digest(problem)
        if self._log.header is None:  # Written now, to fail before anything is spent.
            self._log.begin({"problem": stated, "defaults": dataclasses.asdict(self.defaults)})
        elif self._log.header.get("problem") != stated:
            raise FileFormatError(
                f"{self._path} is the checkpoint of a different problem: the Hamiltonian, data or "
                "settings differ. Restore them, or use another checkpoint path."
            )

    def recall(self, inputs: Array, compute: Callable[[], Sequence[Any]]) -> list[Array]:
        """The next result: read back if it is in the file, else computed and written there."""
        if self._position == len(self._entries):
            entry = [np.asarray(part).tolist() for part in (inputs, *compute())]
            self._log.append({"entry": entry})
            self._entries.append(entry)
        try:
            asked, *result = (np.array(p, dtype=float) for p in self._entries[self._position])
        except (ValueError, TypeError, OverflowError):
            raise files.damaged(self._path) from None
        if asked.shape != inputs.shape or not np.allclose(asked, inputs, rtol=1e-7, atol=1e-9):
            raise FileFormatError(
                f"This run leaves the path of the one in {self._path} at entry {self._position}. "
                "Resume with the same optimizer, settings and versions, or use another path."
            )
        self._position += 1
        return result

    def _stored_defaults(self) -> Defaults:
        try:
            stored = self._log.header.get("defaults", {})
            return Defaults(**{k: type(getattr(Defaults, k))(v) for k, v in stored.items()})
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise files.damaged(self._path) from None


@contextlib.contextmanager
def opened(path: files.FilePath | None, fresh: Defaults | None = None) -> Iterator[Journal | None]:
    """The journal at ``path``, held by this run alone; or ``None`` for no path."""
    if path is None:
        yield None
        return
    with contextlib.closing(LogFile(path)) as log:
        yield Journal(log, path, fresh or defaults.current())


def defaults_of(path: files.FilePath | None, fresh: Defaults) -> Defaults:
    """The defaults that the run at ``path`` began with, or ``fresh`` if there is none."""
    if path is None or not files.locate(path).exists():
        return fresh
    with opened(path, fresh) as journal:
        return journal.defaults if journal else fresh
