"""The progress bar of a long job, and the forecast of the time that it still needs."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

from ..errors import warn

_PATIENCE = 2.0  # Seconds before a bar that nobody asked for appears.
_COMPILING = 60.0  # Seconds that a job may spend on work that is done only once.
_LONG = 3600.0  # Seconds of further work that are worth a warning.


def bar(title: str, show: bool | None, bar_format: str = "{l_bar}{bar}| {elapsed}") -> Any:
    """A tqdm bar from 0 to 1 that leaves no trace.

    With ``show=None``, it appears after a while, and only in terminals and notebooks.
    """
    from tqdm.auto import tqdm

    when = {"delay": _PATIENCE, "disable": None} if show is None else {"disable": not show}
    return tqdm(desc=title, total=1, leave=False, miniters=0, bar_format=bar_format, **when)


class Forecast:
    """Predicts the time of further work from the pace so far. Work is counted in any one unit.

    Args:
        advice: What the warning about a long job tells the user to do.

    Attributes:
        done: The work that is finished.
        begun: The share of the present piece that has been reported.
    """

    def __init__(self, advice: str = "") -> None:
        self.done, self._seconds, self._advice, self._has_warned = 0.0, 0.0, advice, False
        self.start()

    def start(self) -> None:
        """Begin to time the next piece of work."""
        self._began = self._part_began = time.monotonic()
        self.begun = 0.0

    def note(self, share: float) -> None:
        """This share of a part of the present piece is done. Each part begins with 0."""
        if not share:
            self._part_began = time.monotonic()
        self.begun = share or self.begun

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Time one unit of work, which may :func:`report` how far it has come."""
        self.start()
        before, _TIMED.forecast = _TIMED.forecast, self
        try:
            yield
        finally:
            _TIMED.forecast = before
        self.finish(1)

    def finish(self, work: float) -> None:
        """Note that this much work was done since :meth:`start`, and time the next piece."""
        self._seconds += time.monotonic() - self._began
        self.done += work
        self.start()

    def seconds_for(self, work: float) -> float:
        """The time of this much more work. Before any is done, the present piece is its guide."""
        if not self.done:
            part = (time.monotonic() - self._part_began) / (self.begun or 1)
            return work * (self._part_began - self._began + part)
        return work * self._seconds / self.done

    def warn_if_long(self, job: str, work: float, least_seconds: float = 0.0) -> None:
        """Warn once if this much more work takes long, although compiling is not repeated."""
        pace = (self._seconds - _COMPILING) / self.done if self.done else 0.0
        seconds = max(work * pace, least_seconds)
        if seconds < _LONG or self._has_warned:
            return
        self._has_warned = True
        hours = seconds / 3600
        duration = f"{60 * hours:.0f} minutes" if hours < 2 else f"{hours:,.0f} hours"
        warn(f"{job} may take {duration}. {self._advice}")


class _Timed(threading.local):
    forecast: Forecast | None = None


_TIMED = _Timed()


def report(share: float) -> None:
    """Tell any forecast that times this thread which share of the present piece is done."""
    if _TIMED.forecast:
        _TIMED.forecast.note(share)
