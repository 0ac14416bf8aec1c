"""Keep this package's operators out of PennyLane's queue."""

import contextlib
import threading
from collections.abc import Iterator
from typing import TypeVar

import pennylane as qp

T = TypeVar("T")
_UNCONVERTED = "autograph_info__"  # Its mark for code that needs no conversion.
_LOCK = threading.RLock()


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """Build operators or run tapes outside the user's QNode, and in one thread at a time.

    All threads share PennyLane's queue of operations, and may share a device and its generator.
    """
    paused = qp.capture.pause() if qp.capture.enabled() else contextlib.nullcontext()
    with _LOCK, qp.QueuingManager.stop_recording(), paused:
        yield


def untraced(function: T) -> T:
    """Keep Catalyst's autograph from rewriting a callable, whose loops must run as written."""
    setattr(function, _UNCONVERTED, None)
    return function
