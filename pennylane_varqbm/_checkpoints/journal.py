"""Checkpoints for evolutions and for training.

A checkpoint is a journal of the costly results so far. A resumed run starts from the beginning and
reads them back in order. That rebuilds any deterministic state, even inside SciPy's optimizers.
A file of an earlier release is migrated when a run claims it.
"""

import contextlib
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .. import defaults, files
from .._runtime.checks import Array
from ..defaults import Defaults
from ..errors import FileFormatError
from . import migration
from .logfile import LogFile


class Departure(FileFormatError):
    """A run asks for another result than the next one in its checkpoint."""


class Receipt(NamedTuple):
    """What a checkpoint knows of one piece of paid work. Without a checkpoint it keeps nothing."""

    log: LogFile | None
    key: str
    known: dict[str, Any]

    def get(self, name: str) -> Any:
        """The last value of this name, or ``None``."""
        return self.known.get(name)

    def put(self, name: str, value: Any) -> None:
        """Write a value to the disk."""
        if self.log:
            self.log.append({"receipt": self.key, name: value})
        self.known[name] = value


class Journal:
    """The results of one run.

    Attributes:
        defaults: Those that the run began with; for a new run, ``fresh``.
        inherited: How many of the first entries an earlier release wrote.
    """

    def __init__(self, log: LogFile, path: files.FilePath, fresh: Defaults) -> None:
        self._log, self._path, self._position = log, path, 0
        self._entries = [record["entry"] for record in log.records if "entry" in record]
        self.defaults = fresh if log.header is None else self._stored_defaults()
        self.inherited = 0
        self._receipts: dict[str, dict[str, Any]] = defaultdict(dict)
        self._asked: Counter[str] = Counter()
        for record in log.records:
            self._receipts[str(record.get("receipt"))] |= record

    def receipt(self, work: str, once: bool) -> Receipt:
        """See :func:`receipt`."""
        if not once:
            self._asked[work := f"{self._position} {work}"] += 1
            work = f"{work} {self._asked[work]}"
        return Receipt(self._log, work, self._receipts[work])

    def claim(self, problem: Any, convert: Callable[[list[Array]], Any] | None = None) -> None:
        """Start a new file for ``problem`` (any JSON that identifies it), or check an old one.

        ``convert`` turns an entry that version 0.1.0 wrote into one of today.
        """
        log = self._log
        known = [files.digest(each) for each in migration.spellings(problem, log.outdated)]
        header = {"problem": known[0], "defaults": dataclasses.asdict(self.defaults)}
        if log.header is None:  # Written now, to fail before anything is spent.
            log.begin(header)
            return
        if log.header.get("problem") not in known:
            raise FileFormatError(
                f"{self._path} is the checkpoint of a different problem: the Hamiltonian, data or "
                "settings differ. Restore them, or use another checkpoint path."
            )
        with self._reading():
            if log.outdated:
                if convert and migration.is_first_release(log.header):
                    for entry in self._entries:
                        entry[:] = [part.tolist() for part in convert(self._arrays(entry))]
                log.header = header | {"inherited": len(self._entries)}
            self.inherited = min(int(log.header.get("inherited", 0)), len(self._entries))

    def upcoming(self) -> list[Array] | None:
        """The inputs and results that :meth:`recall` will read next, or ``None`` at the end."""
        entries = self._entries[self._position : self._position + 1]
        return self._arrays(entries[0]) if entries else None

    @property
    def amid_inherited(self) -> bool:
        """Whether the next entry is one that an earlier release wrote."""
        return self._position < self.inherited

    def take_inherited(self) -> list[list[Array]]:
        """All entries of the earlier release. The run then goes on after them."""
        self._position = self.inherited
        return [self._arrays(entry) for entry in self._entries[: self.inherited]]

    def recall(
        self, inputs: Array, compute: Callable[[], Sequence[Any]], shapes: Sequence[tuple[int, ...]]
    ) -> list[Array]:
        """The next result: read back if it is in the file, else computed and written there.

        Its first parts must have these ``shapes``.
        """
        if self._position == len(self._entries):
            entry = [np.asarray(part).tolist() for part in (inputs, *compute())]
            self._log.append({"entry": entry})
            self._entries.append(entry)
        asked, *result = self._arrays(self._entries[self._position])
        slack = 1e-7 * np.abs(inputs).max(initial=0)
        if asked.shape != inputs.shape or not np.allclose(asked, inputs, rtol=0, atol=slack):
            raise Departure(
                f"This run leaves the path of the one in {self._path} at entry {self._position}. "
                "Resume with the same optimizer, settings and versions, or use another path."
            )
        if [part.shape for part in result[: len(shapes)]] != list(shapes):
            raise self.damaged()
        self._position += 1
        return result

    def damaged(self) -> FileFormatError:
        """The error for an entry that no run has written."""
        return files.damaged(self._path)

    def _stored_defaults(self) -> Defaults:
        with self._reading():
            found = migration.stored_defaults(self._log.header, self._entries)
        if not found.is_plausible():
            raise self.damaged()
        return found

    def _arrays(self, entry: Any) -> list[Array]:
        with self._reading():
            inputs, first, *rest = (np.array(part, dtype=float) for part in entry)
        return [inputs, first, *rest]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise self.damaged() from None


_OPEN: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextlib.contextmanager
def opened(path: files.FilePath | None, fresh: Defaults | None = None) -> Iterator[Journal | None]:
    """The journal at ``path``, held by this run alone; or ``None`` for no path."""
    if path is None:
        yield None
        return
    with contextlib.closing(LogFile(path)) as log:
        token = _OPEN.set(journal := Journal(log, path, fresh or defaults.current()))
        try:
            yield journal
        finally:
            _OPEN.reset(token)


def is_open() -> bool:
    """Whether this run has a checkpoint."""
    return _OPEN.get() is not None


def receipt(work: str, once: bool = False) -> Receipt:
    """The open checkpoint's record of some work in the present entry, or ``once`` in the run."""
    journal = _OPEN.get()
    return journal.receipt(work, once) if journal else Receipt(None, work, {})


def defaults_of(path: files.FilePath | None, fresh: Defaults) -> Defaults:
    """The defaults that the run at ``path`` began with, or ``fresh`` if there is none."""
    if path is None or not files.locate(path).exists():
        return fresh
    with opened(path, fresh) as journal:
        return journal.defaults if journal else fresh
