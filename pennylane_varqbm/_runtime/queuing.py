"""Keep this package's operators out of PennyLane's queue."""

import contextlib
import threading
from collections.abc import Iterator

import pennylane as qp

_LOCK = threading.RLock()


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """Build operators or run tapes outside the user's QNode, and in one thread at a time.

    All threads share PennyLane's queue of operations, and may share a device and its generator.
    """
    paused = qp.capture.pause() if qp.capture.enabled() else contextlib.nullcontext()
    with _LOCK, qp.QueuingManager.stop_recording(), paused:
        yield
