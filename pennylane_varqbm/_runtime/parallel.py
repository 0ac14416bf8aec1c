"""Independent work, through joblib, so that ``joblib.parallel_config`` can send it to a cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from .resources import Resources, charge, is_metered, metering

T = TypeVar("T")
U = TypeVar("U")


def parallel_map(
    function: Callable[[T], U], items: Sequence[T], n_jobs: int | None, portable: bool = True
) -> Iterator[U]:
    """The results in order. Callers split their work without regard to ``n_jobs``.

    Work that is not ``portable`` cannot be copied to another process, and runs in this one.
    """
    if len(items) < 2 or not portable:
        yield from map(function, items)
        return
    import joblib

    tasks = (joblib.delayed(_work)(function, item, is_metered()) for item in items)
    lazily = joblib.parallel.get_active_backend()[0].supports_return_generator
    results = joblib.Parallel(n_jobs, return_as="generator" if lazily else "list")(tasks)
    for result, spent in results:
        charge(spent)
        yield result


def is_serial(n_jobs: int | None) -> bool:
    """Whether joblib would do the work in this thread."""
    import joblib

    backend = type(joblib.parallel.get_active_backend()[0])
    return joblib.effective_n_jobs(n_jobs) == 1 and "dask" not in backend.__module__


def _work(function: Callable[[T], U], item: T, metered: bool) -> tuple[U, Resources]:
    with metering() if metered else contextlib.nullcontext() as meter:
        return function(item), meter.spent if meter else Resources()
