"""Products of a sum of Pauli words with blocks of vectors. No matrix is stored."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .space import COLUMNS, RealWords, Space


class BlockSum:
    """A sum of words. Its coefficients may be complex if the space is.

    Attributes:
        after_each: It is called after every product.
    """

    def __init__(self, space: Space, words: Sequence[str], coeffs: Array) -> None:
        parts = np.array([coeffs.real, coeffs.imag])
        is_listed = np.array([(parts[1] == 0) | (parts[0] != 0), parts[1] != 0])
        powers, places = np.nonzero(is_listed)
        self.space, self._words = (
            space,
            space.real_words([words[k] for k in places.tolist()], powers),
        )
        self._coeffs = (parts[is_listed][self._words.places] * self._words.phases).astype(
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


class BlockOperator(BlockSum):
    """H without its constant, divided by ``scale`` so that its levels lie within ±1.

    Attributes:
        scale: The sum of the sizes of the coefficients.
    """

    def __init__(self, space: Space, words: Sequence[str], coeffs: Array) -> None:
        acting = np.where([bool(word.strip("I")) for word in words], coeffs, 0.0)
        self.scale = float(np.abs(acting).sum()) or 1.0
        super().__init__(space, words, acting / self.scale)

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
    real = space.real_words([*words, "I" * space.wires])

    def means(block: Array) -> Array:
        found = _real_overlaps(space, real, len(words) + 1, block, block)
        return (found[:-1] / np.where(found[-1] > 0, found[-1], 1)).T

    return means


def word_overlaps(space: Space, words: Sequence[str]) -> Callable[[Array, Array], Array]:
    """A function that gives ⟨bra|word|ket⟩ in a complex space, with a row for each column."""
    real = space.real_words([*words, *words], np.repeat([0, 1], len(words)))

    def overlaps(bra: Array, ket: Array) -> Array:
        plain, times_i = np.split(_real_overlaps(space, real, 2 * len(words), bra, ket), 2)
        return (plain - 1j * times_i).T

    return overlaps


def _real_overlaps(space: Space, words: RealWords, count: int, bra: Array, ket: Array) -> Array:
    from . import loops

    parts = space.in_slices(lambda rows: loops.word_sums(words, bra, ket, rows.start, rows.stop))
    found = np.zeros((count, COLUMNS))
    found[words.places] = words.phases[:, None] * sum(parts)
    return found
