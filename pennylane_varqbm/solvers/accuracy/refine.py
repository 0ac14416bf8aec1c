"""The one loop that refines a solver's settings. Each set of settings that it tries is a *rung*."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ...errors import JobError, SolverError
from .findings import Finding

R = TypeVar("R", bound=Hashable)
_MOST_ATTEMPTS = 12
_MOST_FAILURES = 2
_PATIENCE = 4  # Attempts in a row that have not helped.
_HELPS = 0.8  # An attempt helps if it leaves less than this share of the error.


class Attempt(NamedTuple, Generic[R]):
    """A rung, how far its result is off, and that result. A failure has its error as the result."""

    rung: R
    finding: Finding
    result: Any = None

    @property
    def has_failed(self) -> bool:
        return isinstance(self.result, SolverError | MemoryError)

    def improves_on(self, other: "Attempt[R]") -> bool:
        """Whether its error is clearly lower."""
        return self.finding.excess < _HELPS * other.finding.excess


Finer = Callable[[list[Attempt[R]]], R | None]


def refine(start: R, attempt: Callable[[R], tuple[Finding, Any]], finer: Finer[R]) -> Attempt[R]:
    """:func:`refine_each` for a single problem."""
    return refine_each([start], lambda rung, _: [attempt(rung)], finer)[0]


def refine_each(
    starts: Sequence[R],
    attempt: Callable[[R, list[int]], Sequence[tuple[Finding, Any]]],
    finer: Finer[R],
) -> list[Attempt[R]]:
    """The best attempt for each problem of a batch. It may still be outside the table.

    Each problem climbs by its own errors, and those that reach the same rung are solved together.

    Args:
        starts: The first rung of each problem.
        attempt: Gives a finding and a result for some problems on one rung. Its error may name the
            places among them that have caused it, as ``rows``.
        finer: Given a problem's attempts so far, the next rung, or ``None`` if none is needed or
            none is left.

    Raises:
        SolverError: The first of a problem all of whose attempts have failed.
    """
    histories: list[list[Attempt[R]]] = [[] for _ in starts]
    waiting: dict[R, list[int]] = defaultdict(list)
    for row, rung in enumerate(starts):
        waiting[rung].append(row)
    while waiting:
        rows = waiting.pop(rung := next(iter(waiting)))
        try:
            found = attempt(rung, rows)
        except JobError:
            raise
        except (SolverError, MemoryError) as error:
            if isinstance(error, MemoryError) and not histories[rows[0]]:
                raise
            failed = {rows[place] for place in getattr(error, "rows", None) or range(len(rows))}
            if others := [row for row in rows if row not in failed]:
                waiting[rung] += others
            rows, found = sorted(failed), [(Finding(error=np.inf), error)] * len(failed)
        for row, (finding, result) in zip(rows, found, strict=True):
            histories[row].append(Attempt(rung, finding, result))
            if _may_go_on(histories[row]) and (following := finer(histories[row])) is not None:
                waiting[following].append(row)
    best = [min(history, key=_rank) for history in histories]
    if failures := [row for row, each in enumerate(best) if each.has_failed]:
        first_error = best[failures[0]].result
        first_error.rows = failures
        raise first_error
    return best


def _rank(attempt: Attempt[R]) -> tuple[bool, float]:
    return attempt.has_failed, attempt.finding.excess


def _may_go_on(history: list[Attempt[R]]) -> bool:
    if len(history) == 1:
        return True
    earlier, latest = history[:-_PATIENCE], history[-_PATIENCE:]
    is_stuck = earlier and not min(latest, key=_rank).improves_on(min(earlier, key=_rank))
    failures = sum(attempt.has_failed for attempt in history)
    return not is_stuck and failures < _MOST_FAILURES and len(history) < _MOST_ATTEMPTS
