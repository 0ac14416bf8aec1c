"""Make Ctrl-C a KeyboardInterrupt, whatever it hits, and keep it out of the bookkeeping.

Compiled code turns an interrupt into a SystemError or swallows it, so the signal is also noted.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator


class _State(threading.local):
    noted = False
    exposed = False


_STATE = _State()


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """In this block, Ctrl-C is only noted, except within :func:`exposed`."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _STATE.noted = _STATE.exposed = False


@contextlib.contextmanager
def exposed(on: bool = True) -> Iterator[None]:
    """Ctrl-C, also one that was noted before, ends this block; or with ``False`` waits again."""
    before, _STATE.exposed = _STATE.exposed, on
    try:
        if on:
            check()
        yield
    except Exception:
        check()
        raise
    finally:
        _STATE.exposed = before


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Some work that follows a Ctrl-C. Only a further one ends it, and quietly."""
    before, _STATE.noted = _STATE.noted, False
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        _STATE.noted |= before


def check() -> None:
    """Raise an interrupt that was noted."""
    if _STATE.noted:
        raise KeyboardInterrupt from None


def _note(*_: object) -> None:
    _STATE.noted = True
    if _STATE.exposed:
        raise KeyboardInterrupt
