"""Make Ctrl-C a KeyboardInterrupt, whatever it hits, and keep it out of the bookkeeping.

Compiled code turns an interrupt into a SystemError or swallows it, so the signal is also noted.
"""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator


class _State(threading.local):
    noted = False
    exposed = False
    deadline = math.inf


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
        if _STATE.noted:
            raise KeyboardInterrupt from None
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


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    """In this block, :func:`check` takes any ``time.time()`` past the deadline for a Ctrl-C."""
    before, _STATE.deadline = _STATE.deadline, deadline
    try:
        yield
    finally:
        _STATE.deadline = before


def check() -> None:
    """Raise an interrupt that was noted, or that is due."""
    if _STATE.noted or time.time() > _STATE.deadline:
        raise KeyboardInterrupt from None


def _note(*_: object) -> None:
    _STATE.noted = True
    if _STATE.exposed:
        raise KeyboardInterrupt
