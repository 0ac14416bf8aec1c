"""Pauli words as matrices on the states that have fixed numbers of ones."""

import itertools
from collections.abc import Sequence

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..sector import Sector
from ..terms import without_identities

_CURE = "For a chain or a ladder use vq.MatrixProduct(). Otherwise fix a count for each spin."


class Block:
    """The basis states of a sector as ``rows`` of bits, in ascending order."""

    def __init__(self, sector: Sector, width: int, is_diagonal: bool) -> None:
        size = sector.size(width)
        needed = size * (64 + 4 * width) + (0 if is_diagonal else 48 * size**2)
        require_memory(needed, f"The exact state of a block of {size:.3g} states", _CURE)
        choices = [list(itertools.combinations(*own)) for own in zip(*sector[:2], strict=True)]
        choices += [[(), (k,)] for k in set(range(width)).difference(*sector.groups)]
        rows = np.zeros((1, width), np.int8)
        for options in choices:
            parts = np.zeros((len(options), width), np.int8)
            for part, ones in zip(parts, options, strict=True):
                part[list(ones)] = 1
            rows = (rows[:, None] + parts).reshape(-1, width)
        self.rows = rows[np.argsort(_keys(rows))]
        self._keys = _keys(self.rows)

    def entries(self, word: str) -> tuple[Array, Array, Array]:
        """The rows, columns and values of a word's entries within the block."""
        letters, positions = without_identities(word)
        signed = [k for letter, k in zip(letters, positions, strict=True) if letter != "X"]
        values = 1.0 - 2 * (self.rows[:, signed].sum(axis=1) % 2)
        values = values * (1, 1j, -1, -1j)[letters.count("Y") % 4]
        columns = np.arange(len(self.rows))
        if not letters.strip("Z"):
            return columns, columns, values
        flipped = _keys(self.rows ^ np.array([letter in "XY" for letter in word]))
        rows = np.searchsorted(self._keys, flipped) % len(columns)
        is_inside = self._keys[rows] == flipped
        return rows[is_inside], columns[is_inside], values[is_inside]

    def matrix(self, words: Sequence[str], coeffs: Array) -> Array:
        size, is_complex = len(self.rows), any(word.count("Y") % 2 for word in words)
        require_memory(48 * size**2 << is_complex, f"A matrix on {size} states", _CURE)
        matrix = np.zeros((size, size), complex if is_complex else float)
        for (rows, columns, values), coeff in zip(map(self.entries, words), coeffs, strict=True):
            matrix[rows, columns] += coeff * values
        return matrix


def _keys(rows: Array) -> Array:
    packed = np.ascontiguousarray(np.packbits(rows, axis=1))
    return packed.view(f"S{packed.shape[1]}").ravel()
