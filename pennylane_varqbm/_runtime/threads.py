"""Share compiled work between the cores that this process may use."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from . import interrupts

T = TypeVar("T")
U = TypeVar("U")
_KEPT: dict[Any, Any] = {}  # What a process sets up once.
_BUSY = threading.Lock()


def available() -> int:
    """The number of threads that BLAS may use. joblib's workers and OMP_NUM_THREADS lower it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [library.num_threads for library in _blas().lib_controllers]
    names = (os.environ.get(f"{name}_NUM_THREADS", "") for name in ("OMP", "NUMBA"))
    return max(1, min(cores or 1, *limits, *(int(text) for text in names if text.isdigit()), 64))


@contextlib.contextmanager
def team(wanted: bool = True) -> Iterator[int]:
    """The number of threads that :func:`share` uses in this block. BLAS keeps to one meanwhile.

    Its idle threads would spin on the cores that ours need. One team works at a time.
    """
    if _TEAM.size > 1 or not wanted or not _BUSY.acquire(blocking=False):
        yield _TEAM.size
        return
    try:
        _TEAM.size = available()
        with _blas().limit(limits=1):
            yield _TEAM.size
    finally:
        _TEAM.size = 1
        _BUSY.release()


def share(function: Callable[[T], U], items: Sequence[T]) -> list[U]:
    """The results in order, from this thread and the others of its team."""
    if _TEAM.size == 1 or len(items) < 2:
        return [_unless_stopped(function, item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = list(enumerate(items))[::-1]

    def work() -> None:
        try:
            while True:
                try:
                    place, item = waiting.pop()
                except IndexError:
                    return
                results[place] = _unless_stopped(function, item)
        finally:
            waiting.clear()

    size, _TEAM.size = _TEAM.size, 1  # Work that is shared does not share again.
    helpers = [_pool().submit(work) for _ in range(min(size, len(items)) - 1)]
    try:
        work()
    finally:
        _TEAM.size = size
        wait(helpers)
    for helper in helpers:
        helper.result()
    return results


def awaited(call: Callable[[], U]) -> U:
    """The result of one long library call, which Ctrl-C or a deadline need not wait for.

    It runs in another thread, after any such call that was given up, and ends there on its own.
    """
    future = _pool(1).submit(call)
    try:
        while not wait([future], 0.05).done:
            interrupts.check()
    finally:
        future.cancel()
    return future.result()


def _unless_stopped(function: Callable[[T], U], item: T) -> U:
    interrupts.check()
    return function(item)


class _Team(threading.local):
    size = 1


_TEAM = _Team()


def _pool(size: int = 64) -> ThreadPoolExecutor:
    """A forked process needs threads of its own."""
    if (key := (os.getpid(), size)) not in _KEPT:
        _KEPT[key] = ThreadPoolExecutor(size, "varqbm")
    return _KEPT[key]


def _blas() -> Any:
    if "blas" not in _KEPT:
        import threadpoolctl

        _KEPT["blas"] = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return _KEPT["blas"]
