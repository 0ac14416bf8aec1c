"""Means, distributions and shots of pure states that are the columns of blocks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ...operators.bases import measured
from ...operators.dynamics import Dynamics
from ...operators.pauli import marginal
from .correlators import BlockDynamics
from .products import word_means
from .space import COLUMNS, Space

# It takes the numbers of some blocks, and a function of a number and its block to call for each.
ForBlocks = Callable[[Sequence[int], Callable[[int, Array], Any]], list[Any]]


class BlockReader(NamedTuple):
    """Implements ``MemberReader``.

    Attributes:
        members: Their number.
        numbers: The blocks that are worth reading. The results of the others are 0.
    """

    space: Space
    members: int
    numbers: Sequence[int]
    for_blocks: ForBlocks

    def means(self, words: tuple[str, ...]) -> Array:
        return self._of_blocks(word_means(self.space, words))

    def probs(self, positions: tuple[int, ...]) -> Array:
        return self._of_vectors(lambda vector: marginal(np.abs(vector) ** 2, positions))

    def density_matrices(self, positions: tuple[int, ...]) -> Array:
        def reduced(vector: Array) -> Array:
            cube = vector.reshape([2] * self.space.wires)
            cube = np.moveaxis(cube, positions, range(len(positions)))
            amplitudes = cube.reshape(1 << len(positions), -1)
            return amplitudes @ amplitudes.conj().T

        return self._of_vectors(reduced)

    def followed(self, dynamics: Dynamics) -> Array:
        """Each member's answer."""
        size = 32 * self.members * len(dynamics.pairs) * len(dynamics.times)
        require_memory(
            size, f"This curve for {self.members:,} vectors", "Ask for fewer times at once."
        )
        return self._of_blocks(BlockDynamics(self.space, dynamics).of_block)

    def samples(self, drawn: Array, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        rows, entropy = np.empty(recipes.shape, int), int(rng.integers(1 << 62))

        def measure(number: int, block: Array) -> None:
            for member in np.unique(drawn[drawn // COLUMNS == number]).tolist():
                vector, shots = self.space.vector(block, member % COLUMNS), drawn == member
                own_rng = np.random.default_rng([entropy, member])
                rows[shots] = measured(vector, positions, recipes[shots], own_rng)

        self.for_blocks(np.unique(drawn // COLUMNS).tolist(), measure)
        return rows

    def _of_blocks(self, read: Callable[[Array], Array]) -> Array:
        parts = self.for_blocks(self.numbers, lambda _, block: read(block))
        found = np.zeros((math.ceil(self.members / COLUMNS), *parts[0].shape), parts[0].dtype)
        found[list(self.numbers)] = parts
        return found.reshape(-1, *parts[0].shape[1:])[: self.members]

    def _of_vectors(self, read: Callable[[Array], Array]) -> Array:
        vector = self.space.vector
        return self._of_blocks(
            lambda block: np.array([read(vector(block, column)) for column in range(COLUMNS)])
        )
