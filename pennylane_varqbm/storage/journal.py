"""Checkpoints for evolutions and for training.

A checkpoint is a journal of the costly results so far. A resumed run starts from the beginning and
reads them back in order. That rebuilds any deterministic state, even inside SciPy's optimizers.
"""

import contextlib
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .. import defaults
from .._runtime.checks import Array
from ..defaults import Defaults
from ..errors import FileFormatError
from . import files
from .earlier import checkpoints as earlier
from .earlier.checkpoints import Inherited
from .logfile import LogFile
from .specs import as_json, digest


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
        log: The file.
        entries: The inputs and results of each finished piece of work, as JSON.
        position: The number of the entry that is read or written next.
    """

    def __init__(self, log: LogFile, path: files.FilePath, fresh: Defaults) -> None:
        self.log, self._path, self.position, self.defaults = log, path, 0, fresh
        self._asked: Counter[str] = Counter()
        if log.header is not None:
            with self.reading():
                self.defaults = Defaults.from_spec(log.header["defaults"])
        self._sort_records()

    @property
    def key(self) -> Any:
        """JSON that stands for the run in the names of its paid batches."""
        return self.log.header.get("key") or digest(self.log.header["problem"])

    def receipt(self, work: str, once: bool) -> Receipt:
        """The record of some work in the present entry, or with ``once`` in the whole run."""
        if not once:
            self._asked[work := f"{self.position} {work}"] += 1
            work = f"{work} {self._asked[work]}"
        return Receipt(self.log, work, self._receipts[work])

    def claim(self, problem: dict[str, Any], **run: Any) -> None:
        """Start a new file for a problem, or check that an existing one holds this problem.

        ``run`` is what ``earlier.adopt`` needs to recognise a file of an earlier release.
        """
        header, stated = self.log.header, as_json(problem)
        if header is None:  # Written now, to fail before anything is spent.
            self.log.begin({"problem": stated, "defaults": dataclasses.asdict(self.defaults)})
        elif header["problem"] != stated:
            with self.reading():
                is_adopted = earlier.adopt(header, self.log.records, problem, **run)
            if not is_adopted:
                raise self._other_problem(stated)
            header["defaults"] = dataclasses.asdict(self.defaults)
            self._sort_records()

    def inherited(self, plan: Any, options: Any) -> Inherited | None:
        """The evaluations of a fit that the optimizer of another release has made, if any."""
        with self.reading():
            for entry in self.entries[: earlier.count_inherited(self.log.header)]:
                self.arrays(entry)
        # This may evaluate the model, whose errors are no fault of the file.
        return earlier.inherited(self.log.header, self.entries, plan, options)

    def quality_numbers(self, stored: Array) -> list[float]:
        """The numbers of an evaluation's quality, whichever release has written them."""
        return earlier.quality_numbers(stored.tolist())

    def upcoming(self) -> list[Array] | None:
        """The inputs and results that :meth:`recall` will read next, or ``None`` at the end."""
        entries = self.entries[self.position : self.position + 1]
        return self.arrays(entries[0]) if entries else None

    def recall(
        self, inputs: Array, compute: Callable[[], Sequence[Any]], shapes: Sequence[tuple[int, ...]]
    ) -> list[Array]:
        """The next result: read back if it is in the file, else computed and written there.

        Its first parts must have these ``shapes``.
        """
        if self.position == len(self.entries):
            entry = [np.asarray(part).tolist() for part in (inputs, *compute())]
            self.log.append({"entry": entry})
            self.entries.append(entry)
        asked, *result = self.arrays(self.entries[self.position])
        slack = 1e-7 * np.abs(inputs).max(initial=0)
        if asked.shape != inputs.shape or not np.allclose(asked, inputs, rtol=0, atol=slack):
            raise Departure(
                f"This run leaves the path of the one in {self._path} at entry {self.position}. "
                "Resume with the same optimizer, settings and versions, or use another path."
            )
        if [part.shape for part in result[: len(shapes)]] != list(shapes):
            raise self.damaged()
        self.position += 1
        return result

    def damaged(self) -> FileFormatError:
        """The error for an entry that no run has written."""
        return files.damaged(self._path)

    def arrays(self, entry: Any) -> list[Array]:
        """The parts of an entry."""
        with self.reading():
            inputs, first, *rest = (np.array(part, dtype=float) for part in entry)
        return [inputs, first, *rest]

    def reading(self) -> contextlib.AbstractContextManager[None]:
        """Within this block, content of the wrong form means that the file is damaged."""
        return files.reading(self._path)

    def _sort_records(self) -> None:
        self.entries = [record["entry"] for record in self.log.records if "entry" in record]
        self._receipts: dict[str, dict[str, Any]] = defaultdict(dict)
        for record in self.log.records:
            self._receipts[str(record.get("receipt"))] |= record

    def _other_problem(self, problem: dict[str, Any]) -> FileFormatError:
        names = _differences(self.log.header["problem"], problem)
        cause = "the Hamiltonian, data or settings differ"
        if names:
            cause = f"it differs in {', '.join(dict.fromkeys(names))}"
        return FileFormatError(
            f"{self._path} is the checkpoint of a different problem: {cause}. For Markov chains, "
            "max_iter is a setting of the optimizer. Restore what has changed, or use another "
            "checkpoint path."
        )


def _differences(stored: Any, wanted: Any) -> list[str]:
    """The innermost keys whose values differ between two problems."""
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        return []
    names = []
    for name, value in wanted.items():
        if name in stored and stored[name] != value:
            names += _differences(stored[name], value) or [name]
    return names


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
