"""Independent work, through joblib, so that ``joblib.parallel_config`` can send it to a cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def parallel_map(function: Callable[[T], U], items: Sequence[T], n_jobs: int | None) -> Iterator[U]:
    """The results in order. Callers split their work without regard to ``n_jobs``."""
    if len(items) < 2:
        return map(function, items)
    import joblib

    tasks = (joblib.delayed(function)(item) for item in items)
    lazily = joblib.parallel.get_active_backend()[0].supports_return_generator
    return iter(joblib.Parallel(n_jobs, return_as="generator" if lazily else "list")(tasks))
