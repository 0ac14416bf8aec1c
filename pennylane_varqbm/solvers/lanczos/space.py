"""The real vectors that Lanczos' method works on, in blocks of 16.

A complex vector is a real one with one more bit, which is the last and marks its imaginary part.
Multiplying by i is then the matrix XZ on that bit, and a Hermitian H is real and symmetric.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import hadamard

from ..._runtime import threads
from ..._runtime.checks import Array
from ...operators.pauli import Pauli
from ...operators.sector import Sector
from ...operators.terms import Terms

T = TypeVar("T")
COLUMNS = 16
_TILE = 128  # Rows.
_SLICE = 1 << 15  # The rows of one task. It is fixed, so that no sum depends on the threads.


class RealWords(NamedTuple):
    """Words as real matrices, sorted into bands that flip the same bits.

    A word has the entry ``phase (-1)**|row & mask|`` in the column ``row ^ flip``.

    Attributes:
        flips: Those of each band.
        starts: The first word of each band, and then their number.
        signs: The signs that a mask gives the rows of a tile.
        places: Where each word stood in the given list.
    """

    flips: Array
    starts: Array
    masks: Array
    phases: Array
    signs: Array
    places: Array


class Space(NamedTuple):
    """The states of some wires, within a sector if one is given. ``dtype`` is a real one."""

    wires: int
    is_complex: bool
    sector: Sector | None
    dtype: Any

    @classmethod
    def of(cls, terms: Terms, dtype: Any) -> "Space":
        """That on which these words act. It is complex only if one of them is."""
        is_complex = any(word.count("Y") % 2 for word in terms.words)
        return cls(len(terms.wires), is_complex, terms.sector, dtype)

    @property
    def rows(self) -> int:
        return 1 << self.wires + self.is_complex

    @property
    def size(self) -> int:
        """The number of real directions."""
        return self.sector.size(self.wires) << self.is_complex if self.sector else self.rows

    @property
    def block_bytes(self) -> int:
        return self.rows * COLUMNS * np.dtype(self.dtype).itemsize

    @property
    def kept(self) -> Array:
        """Whether each row lies in the sector. Without one, it is empty."""
        return _kept(self.wires, self.is_complex, self.sector)

    def zeros(self, *count: int) -> Array:
        """A block, or several, whose rows each begin a cache line."""
        shape = (*count, self.rows, COLUMNS)
        memory = np.zeros(np.prod(shape) + COLUMNS, self.dtype)
        start = -memory.ctypes.data % 64 // memory.itemsize
        return memory[start : start + np.prod(shape)].reshape(shape)

    def copy_of(self, block: Array) -> Array:
        """A new block with these entries."""
        found = self.zeros()
        self.in_slices(lambda rows: np.copyto(found[rows], block[rows]))
        return found

    def random_block(self, *key: int) -> Array:
        """Entries of ±1, which the key decides."""
        words = np.random.PCG64(list(key)).random_raw(self.rows // 4 + 1).astype("<u8")
        bits, block = words.view(np.uint8), self.zeros()

        def fill(rows: slice) -> None:
            ones = np.unpackbits(bits[2 * rows.start : 2 * rows.stop]).reshape(-1, COLUMNS)
            block[rows] = 1 - 2 * ones.view(np.int8)
            if self.sector:
                block[rows] *= self.kept[rows, None]

        self.in_slices(fill)
        return block

    def basis_block(self, number: int) -> Array:
        """The basis states from 16 times this number on. Columns beyond the last are 0."""
        states = np.flatnonzero(self.kept) if self.sector else np.arange(self.rows)
        rows, block = states[number * COLUMNS : (number + 1) * COLUMNS], self.zeros()
        block[rows, range(len(rows))] = 1
        return block

    def block_of(self, vectors: Iterable[Array]) -> Array:
        """A block whose first columns are these state vectors."""
        block = self.zeros()
        for column, vector in enumerate(vectors):
            block[:, column] = (
                vector.astype(complex).view(float) if self.is_complex else vector.real
            )
        return block

    def vector(self, block: Array, column: int) -> Array:
        """One column as a normalised state vector."""
        found = block[:, column].astype(float)
        found /= np.linalg.norm(found) or 1
        return found.view(complex) if self.is_complex else found

    def in_slices(self, work: Callable[[slice], T]) -> list[T]:
        """The results of some work on all rows, which the threads share."""
        starts = range(0, self.rows, _SLICE)
        return threads.share(work, [slice(k, min(k + _SLICE, self.rows)) for k in starts])

    def real_words(self, words: Sequence[str], powers: Array | int = 0) -> RealWords:
        """Each word times a power of i. Among real vectors, an imaginary one is left out."""
        x, z, power = np.array([Pauli.from_word(word) for word in words], np.int64).T
        power = power + powers
        places = np.flatnonzero((power % 2 == 0) | self.is_complex)
        places = places[np.argsort(x[places] * 2 + power[places] % 2, kind="stable")]
        x, z, power = x[places], z[places], power[places]
        if self.is_complex:
            x, z = 2 * x + power % 2, 2 * z + power % 2
        phases = (-1.0) ** (power // 2 + np.bitwise_count(x & z))
        flips, starts = np.unique(x, return_index=True)
        signs = hadamard(min(_TILE, self.rows), self.dtype)
        return RealWords(flips, np.append(starts, len(x)), z, phases, signs, places)


@functools.lru_cache(maxsize=2)
def _kept(wires: int, is_complex: bool, sector: Sector | None) -> Array:
    if sector is None:
        return np.zeros(0, bool)
    states, is_kept = np.arange(1 << wires), np.ones(1 << wires, bool)
    for group, count in zip(sector.groups, sector.counts, strict=True):
        is_kept &= np.bitwise_count(states & sum(1 << wires - 1 - k for k in group)) == count
    return np.repeat(is_kept, 1 + is_complex)
