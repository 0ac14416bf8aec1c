"""Products of a sum of Pauli words with blocks of vectors. No matrix is stored."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .space import COLUMNS, Space


class BlockOperator:
    """H without its constant, divided by ``scale`` so that its levels lie within ±1.

    Attributes:
        scale: The sum of the sizes of the coefficients.
        after_each: It is called after every product.
    """

    def __init__(self, space: Space, words: Sequence[str], coeffs: Array) -> None:
        acting = np.where([bool(word.strip("I")) for word in words], coeffs, 0.0)
        self.space, self.scale = space, float(np.abs(acting).sum()) or 1.0
        self._words = space.real_words(words)
        self._coeffs = (acting[self._words.places] * self._words.phases / self.scale).astype(
            space.dtype
        )
        self.after_each: Callable[[], Any] = lambda: None

    def combine(self, source: Array, target: Array, a: Any, b: Any, c: Any) -> tuple[Array, Array]:
        """Set the target to a H source + b source + c target, with a factor for each column.

        Returns:
            The inner products of the source and of the target with the new target.
        """
        from . import loops

        factors = np.empty((3, COLUMNS), self.space.dtype)
        factors[0], factors[1], factors[2] = a, b, c
        fixed = self._words, self._coeffs, self.space.kept, factors, source, target
        parts = self.space.in_slices(lambda rows: loops.combine(*fixed, rows.start, rows.stop))
        self.after_each()
        overlaps, squares = np.sum(parts, axis=0)
        return overlaps, squares

    def mean_level(self) -> float:
        """The trace over the space, divided by its size. Only a sector has one."""
        words, space = self._words, self.space
        if space.sector is None or not len(words.flips) or words.flips[0]:
            return 0.0
        states, diagonal = np.flatnonzero(space.kept), slice(0, words.starts[1])
        parities = (np.mean(np.bitwise_count(states & mask) & 1) for mask in words.masks[diagonal])
        return float(self._coeffs[diagonal] @ (1 - 2 * np.array([*parities])))


def word_means(space: Space, words: Sequence[str]) -> Callable[[Array], Array]:
    """A function that gives the means of these words, with a row for each column of a block."""
    from . import loops

    real = space.real_words([*words, "I" * space.wires])

    def means(block: Array) -> Array:
        parts = space.in_slices(lambda rows: loops.word_sums(real, block, rows.start, rows.stop))
        found = np.zeros((len(words) + 1, COLUMNS))
        found[real.places] = real.phases[:, None] * sum(parts)
        return (found[:-1] / np.where(found[-1] > 0, found[-1], 1)).T

    return means
