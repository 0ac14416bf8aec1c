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
from .logfile import LogFile

# Version 0.1.0 stored no defaults. These of its settings have other values today.
_FIRST_RELEASE = {
    "noisy_gradient": "auto",
    "noisy_optimizer": "amsgrad",
    "restart_scale": 0.3,
    "coupling_scale": 0.3,
}
# Up to version 0.3.0, these had no limit.
_UNLIMITED = {"most_summed_work": 1 << 39, "most_row_weight": 1 << 39}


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

    def assume(self, name: str, value: Any) -> None:
        """Add a value to an outdated file. It reaches the disk when that is written anew."""
        assert self.log
        self.log.records.append({"receipt": self.key, name: value})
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
        self.log, self._path, self.position = log, path, 0
        self.entries = [record["entry"] for record in log.records if "entry" in record]
        self.defaults = fresh if log.header is None else self._stored_defaults()
        self._receipts: dict[str, dict[str, Any]] = defaultdict(dict)
        self._asked: Counter[str] = Counter()
        for record in log.records:
            self._receipts[str(record.get("receipt"))] |= record

    def receipt(self, work: str, once: bool) -> Receipt:
        """See :func:`receipt`."""
        if not once:
            self._asked[work := f"{self.position} {work}"] += 1
            work = f"{work} {self._asked[work]}"
        return Receipt(self.log, work, self._receipts[work])

    def claim(self, problem: Any) -> None:
        """Start a new file for ``problem`` (any JSON that identifies it), or check an old one."""
        if self.log.header is None:  # Written now, to fail before anything is spent.
            self.log.begin(self.header_for(problem))
        elif self.log.header.get("problem") != files.digest(problem):
            raise FileFormatError(
                f"{self._path} is the checkpoint of a different problem: the Hamiltonian, data or "
                "settings differ. For Markov chains, max_iter is one of them. Restore them, or use "
                "another checkpoint path."
            )

    def header_for(self, problem: Any) -> dict[str, Any]:
        """What the first line of this run's file holds."""
        return {"problem": files.digest(problem), "defaults": dataclasses.asdict(self.defaults)}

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

    def _stored_defaults(self) -> Defaults:
        with self.reading():
            found = stored_defaults(self.log.header, self.entries)
        if not found.is_plausible():
            raise self.damaged()
        return found

    def arrays(self, entry: Any) -> list[Array]:
        """The parts of an entry."""
        with self.reading():
            inputs, first, *rest = (np.array(part, dtype=float) for part in entry)
        return [inputs, first, *rest]

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Within this block, content of the wrong form means that the file is damaged."""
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


def stored_defaults(header: dict[str, Any], entries: list[Any]) -> Defaults:
    """The settings that a run began with. Those that no longer exist are left out.

    Earlier releases chose the optimizer by other rules. Only natural steps stored a curvature.
    """
    stored, usual = _UNLIMITED | header.get("defaults", _FIRST_RELEASE), vars(Defaults())
    if "evolving_optimizer" not in stored:
        is_natural = any(len(entry) > 5 and entry[4] for entry in entries[-1:])
        name = "natural" if is_natural else "l-bfgs-b"
        stored = stored | {"optimizer": name, "evolving_optimizer": name}
    return Defaults(**{k: type(usual[k])(value) for k, value in stored.items() if k in usual})
