"""Progress bars for work that is usually too short to need one."""

import time
from typing import Any, Self

_PATIENCE = 2.0  # Seconds before a bar that nobody asked for appears.


class Bar:
    """A share of work done. With ``show=None``, terminals and notebooks get it after a while."""

    def __init__(self, title: str, show: bool | None) -> None:
        self._title, self._show, self._began = title, show, time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def __call__(self, share: float) -> None:
        """Show that this share is done."""
        due = self._show or (self._show is None and time.monotonic() > self._began + _PATIENCE)
        if self._bar is None and due:
            self._bar = bar(
                self._title, self._show, total=100, bar_format="{l_bar}{bar}| {elapsed}"
            )
        if self._bar is not None:
            self._bar.update(int(100 * share) - self._bar.n)


def bar(title: str, show: bool | None, **options: Any) -> Any:
    """A tqdm bar that leaves no trace."""
    from tqdm.auto import tqdm

    return tqdm(desc=title, leave=False, disable=None if show is None else not show, **options)
