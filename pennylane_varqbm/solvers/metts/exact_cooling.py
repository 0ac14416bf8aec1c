"""Product states cooled exactly. They judge the circuits, and never give a result."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ...ansatz.product_starts import product_vector
from ...operators.estimates import Estimate
from ...operators.terms import Terms
from ..lanczos import krylov
from ..lanczos.products import BlockOperator
from ..lanczos.reader import BlockReader
from ..lanczos.space import COLUMNS, Space
from ..sampled import Members, SampledState

WIDEST = 22  # Wires.
_TOLERANCE = 1e-7  # It holds for the heaviest of 16 starts, whose weights differ widely.
_KEPT = 1 << 28  # Bytes.


class ExactlyCooled(SampledState):
    """exp(-βH / 2) on the product states that have these angles of RY, each with one count."""

    def __init__(self, terms: Terms, coeffs: Array, beta: float, starts: Array) -> None:
        super().__init__(terms, coeffs, beta, None, Estimate(np.ones(len(starts))))
        self._starts, self._space = starts, Space.of(terms, np.float64)
        self._operator = BlockOperator(self._space, terms.words, coeffs)
        self._numbers = range(math.ceil(len(starts) / COLUMNS))
        self._kept: dict[int, Array] = {}
        with threads.team():
            self._recurrences = [*map(self._recurrence, self._numbers)]
        scale = self._operator.scale
        parts = np.hstack([each.members(beta * scale) for each in self._recurrences])
        _, energies, variances = parts[:, : len(starts)]
        self._members = Members(np.zeros(len(starts)), scale * energies, scale**2 * variances)

    @property
    def energies(self) -> Array:
        """Of each member, without H's constant."""
        return self._members.energies

    @property
    def variances(self) -> Array:
        """Var H in each member."""
        return self._members.variances

    @property
    def reader(self) -> BlockReader:
        """What reads the members."""
        return BlockReader(self._space, len(self._starts), self._numbers, self._for_blocks)

    def _recurrence(self, number: int) -> krylov.Recurrence:
        beta = self.beta * self._operator.scale
        return krylov.converged(
            self._operator, self._start(number), beta, krylov.Floor(), _TOLERANCE
        )

    def _start(self, number: int) -> Array:
        starts = self._starts[number * COLUMNS : (number + 1) * COLUMNS]
        return self._space.block_of(map(product_vector, starts))

    def _for_blocks(self, numbers: Sequence[int], read: Callable[[int, Array], Any]) -> list[Any]:
        with threads.team():
            return [read(number, self._cooled(number)) for number in numbers]

    def _cooled(self, number: int) -> Array:
        if number in self._kept:
            return self._kept[number]
        recurrence = self._recurrences[number]
        (block,) = krylov.cooled(self._operator, self._start(number), recurrence, [recurrence.beta])
        if len(self._numbers) * block.nbytes <= _KEPT:
            self._kept[number] = block
        return block
