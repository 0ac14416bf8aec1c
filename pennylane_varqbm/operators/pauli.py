"""The algebra of Pauli words, and their matrices.

A word is a string over ``IXYZ`` whose first letter acts on the most significant bit.
"""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._runtime.checks import Array

_WALSH_BITS = 4
_MOST_STATE_WIRES = 8
_X_BITS = str.maketrans("IXYZ", "0110")
_Z_BITS = str.maketrans("IXYZ", "0011")


class Pauli(NamedTuple):
    """The operator ``i**power * X**x * Z**z``, where ``x`` and ``z`` are bit masks."""

    x: int
    z: int
    power: int = 0

    @classmethod
    def from_word(cls, word: str) -> "Pauli":
        x, z = int(word.translate(_X_BITS), 2), int(word.translate(_Z_BITS), 2)
        return cls(x, z, word.count("Y") % 4)

    def times(self, other: "Pauli") -> "Pauli":
        power = self.power + other.power + 2 * (self.z & other.x).bit_count()
        return Pauli(self.x ^ other.x, self.z ^ other.z, power % 4)

    def commutes(self, other: "Pauli") -> bool:
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 0

    def signed_word(self, width: int) -> tuple[int, str]:
        """Write a Hermitian operator as a sign and a word."""
        bits = reversed(range(width))
        word = "".join("IXZY"[(self.x >> b & 1) + 2 * (self.z >> b & 1)] for b in bits)
        return 1 - (self.power - word.count("Y")) % 4, word


def commutator(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    """``i [first, second]`` for real sums of words, which is such a sum again."""
    others = [(Pauli.from_word(word), value) for word, value in second.items()]
    total: dict[str, float] = defaultdict(float)
    for word, value in first.items():
        pauli = Pauli.from_word(word)
        for other, factor in others:
            if not pauli.commutes(other):
                sign, product = pauli.times(other).times(Pauli(0, 0, 1)).signed_word(len(word))
                total[product] += 2 * sign * value * factor
    return {word: value for word, value in total.items() if value}


def products(words: Sequence[str], commuting: bool) -> list[str]:
    """The distinct products, up to a phase, of two words that share a wire and commute, or not."""
    on_wire: dict[int, list[int]] = defaultdict(list)
    for number, word in enumerate(words):
        for letter in re.finditer("[XYZ]", word):
            on_wire[letter.start()].append(number)
    pairs = {pair for numbers in on_wire.values() for pair in itertools.combinations(numbers, 2)}
    paulis = [Pauli.from_word(word) for word in words]
    found = (
        paulis[first].times(paulis[second])._replace(power=0)
        for first, second in sorted(pairs)
        if paulis[first].commutes(paulis[second]) == commuting
    )
    return [pauli.signed_word(len(words[0]))[1] for pauli in dict.fromkeys(found)]


def spread(letters: str, positions: Sequence[int], width: int) -> str:
    """The word with ``letters`` at ``positions`` and the identity elsewhere."""
    word = ["I"] * width
    for letter, position in zip(letters, positions, strict=True):
        word[position] = letter
    return "".join(word)


def words_on(positions: Sequence[int], width: int) -> tuple[list[str], tuple[str, ...]]:
    """All words on some wires, whose means give their state: alone, and among ``width`` wires."""
    if len(positions) > _MOST_STATE_WIRES:
        raise ValueError(
            f"A density matrix is read from the means of 4ⁿ words, for up to {_MOST_STATE_WIRES} "
            f"wires, and not {len(positions)}. Name fewer wires, or use expval."
        )
    short = ["".join(letters) for letters in itertools.product("IXYZ", repeat=len(positions))]
    return short, tuple(spread(word, positions, width) for word in short)


def walsh(values: Array) -> Array:
    """The transform ``out[z] = Σ_b (-1)**(z·b) values[b]`` along the last axis.

    Each pass transforms the lowest bits by a product of matrices, and makes them the highest.
    """
    size, out = values.shape[-1], values
    for done in range(0, size.bit_length() - 1, _WALSH_BITS):
        part = min(size >> done, 1 << _WALSH_BITS)
        out = (out.reshape(-1, part) @ _hadamard(part)).reshape(-1, size // part, part).mT
    return out.reshape(values.shape)


@functools.cache
def _hadamard(size: int) -> Array:
    return linalg.hadamard(size, float)


def marginal(probs: Array, positions: Sequence[int]) -> Array:
    """Sum distributions over bit strings (the last axis) down to the bits at ``positions``."""
    width = probs.shape[-1].bit_length() - 1
    if list(positions) == list(range(width)):
        return probs
    rest = [k for k in range(width) if k not in positions]
    cube = probs.reshape(-1, *[2] * width).transpose(0, *(1 + k for k in [*positions, *rest]))
    return cube.reshape(*probs.shape[:-1], 1 << len(positions), -1).sum(axis=-1)


def outcomes(width: int, positions: Sequence[int]) -> Array:
    """For each bit string of ``width`` bits, the number that its bits at ``positions`` spell."""
    strings = np.arange(1 << width)
    if list(positions) == list(range(width)):
        return strings
    result = np.zeros_like(strings)
    for position in positions:
        result = 2 * result + (strings >> (width - 1 - position) & 1)
    return result


def bit_rows(indices: Array, width: int) -> Array:
    """Outcome numbers as rows of bits, the most significant first."""
    return indices[:, None] >> np.arange(width - 1, -1, -1) & 1


def shuffled_rows(counts: Array, rng: np.random.Generator) -> Array:
    """Each outcome as a row of bits, as often as it was counted, in random order."""
    numbers = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    return bit_rows(numbers, len(counts).bit_length() - 1)


def phases(powers: Array) -> Array:
    """These powers of i, as real numbers if all are even."""
    return np.array([1, 1j, -1, -1j])[powers % 4] if (powers % 2).any() else 1.0 - powers % 4


def word_entries(words: Sequence[str]) -> tuple[Array, Array]:
    """The bits x that each word h flips, and its entries ⟨b ^ x|h|b⟩."""
    x, z, power = np.array([Pauli.from_word(word) for word in words]).T
    parities = np.bitwise_count(np.arange(1 << len(words[0])) & z[:, None]) & 1
    return x, phases(power)[:, None] * (1.0 - 2 * parities)


class Bands:
    """Distinct words as matrices. Words that flip the same bits share one band of entries.

    Band ``j`` holds the entries ``(b ^ flips[j], b)``. It is the Walsh transform of its words'
    coefficients, so the cost does not grow with the number of words.

    Attributes:
        partners: For each band and column, the row of its entry.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._words, self.width, self.n_words = words, len(words[0]), len(words)
        x, self._z, power = np.array([Pauli.from_word(word) for word in words]).T
        self.flips, self._band = np.unique(x, return_inverse=True)
        self._phase = phases(power)
        self._columns = np.arange(1 << self.width)
        self.partners = self._columns ^ self.flips[:, None]

    def entries(self, coeffs: Array) -> Array:
        """The bands of ``Σ coeffs[..., i] words[i]``."""
        bands = np.zeros(
            (*coeffs.shape[:-1], *self.partners.shape), np.result_type(self._phase, coeffs)
        )
        bands[..., self._band, self._z] = coeffs * self._phase
        return walsh(bands)

    def matrix(self, coeffs: Array) -> Array:
        size = len(self._columns)
        matrix = np.zeros((*coeffs.shape[:-1], size, size), self._phase.dtype)
        matrix[..., self.partners, self._columns] = self.entries(coeffs)
        return matrix

    def sparse_matrix(self, coeffs: Array) -> sparse.coo_array:
        """The entries of one sum of words that are not 0."""
        entries = self.entries(coeffs)
        band, columns = np.nonzero(entries)
        places, size = (self.partners[band, columns], columns), self.partners.shape[1]
        return sparse.coo_array((entries[band, columns], places), (size, size))

    def band_traces(self, bands: Array) -> Array:
        """``Re Tr(word M)`` for each word, given the bands of the transpose of ``M``."""
        return (walsh(bands)[..., self._band, self._z] * self._phase).real

    def traces(self, matrix: Array) -> Array:
        """``Re Tr(word matrix)`` for each word."""
        return self.band_traces(self.of_transpose(matrix))

    def of_transpose(self, matrix: Array) -> Array:
        """The bands of the transpose of a matrix."""
        return matrix[..., self._columns, self.partners]

    def apply(self, coeffs: Array, states: Array) -> Array:
        """``Σ coeffs[i] words[i]`` times ``states``, a matrix whose columns are vectors."""
        bands = zip(self.entries(coeffs), self.partners, strict=True)
        return functools.reduce(np.add, ((band[:, None] * states)[rows] for band, rows in bands))

    def overlaps(self, bras: Array, kets: Array) -> Array:
        """``Re Tr(bras† word kets)`` for each word, over the last two axes."""
        width = self.width
        cubes = [part.reshape(*part.shape[:-2], *[2] * width, -1) for part in (bras, kets)]
        axes = (
            [-2 - bit for bit in range(width) if flip >> bit & 1] for flip in self.flips.tolist()
        )
        bands = [
            np.vecdot(np.flip(cubes[0], tuple(flipped)), cubes[1]).reshape(kets.shape[:-1])
            for flipped in axes
        ]
        return self.band_traces(np.stack(bands, axis=-2))

    def words_in(self, band: int) -> tuple[Array, Array]:
        """The numbers of the words of one band, and the entries of each."""
        members = np.flatnonzero(self._band == band)
        return members, word_entries([self._words[k] for k in members.tolist()])[1]
