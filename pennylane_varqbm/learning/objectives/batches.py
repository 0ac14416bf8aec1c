"""Prepare the states of many inputs, in batches that threads or workers share."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.parallel import is_serial, parallel_map
from ...resources import Resources
from ..family import GibbsFamily

_BATCH = 32  # Inputs that evolve together.
# States of this few wires take less time than Python's loop does, unless more evolve together.
_FEW_WIRES, _LARGE_BATCH = 3, 256


class Batches:
    """How the inputs of one family are divided. That does not depend on ``n_jobs``."""

    def __init__(self, family: GibbsFamily, n_jobs: int | None) -> None:
        self.family, self.n_jobs = family, n_jobs

    @functools.cached_property
    def is_classical(self) -> bool:
        """Whether the solver has a Fisher matrix at hand and runs no circuits."""
        family = self.family
        return family.solver.has_curvature(family.terms) and not family.cost((), 0).circuits

    def split(self, *arrays: Array) -> list[tuple[Array, ...]]:
        """The rows of the arrays that evolve together."""
        size, count = _BATCH, len(arrays[0])
        if count > size and len(self.family.terms.wires) <= _FEW_WIRES and self.is_classical:
            size = _LARGE_BATCH
        return [tuple(a[start : start + size] for a in arrays) for start in range(0, count, size)]

    def map(self, work: Callable[[Any], Any], batches: list[Any]) -> Iterator[Any]:
        """The result for each batch, in order."""
        if len(batches) > 1 and is_serial(self.n_jobs) and self.is_classical:
            with threads.team():
                return iter(threads.share(work, batches))
        return parallel_map(work, batches, self.n_jobs, self.family.solver.portable)

    def cost(self, inputs: int, order: int) -> Resources:
        """What one evaluation of this order runs for that many inputs."""
        family, sizes = self.family, Counter(len(b) for (b,) in self.split(np.arange(inputs)))
        costs = (family.cost(family.visible, order, size) * k for size, k in sizes.items())
        return sum(costs, Resources())
