"""States with a fixed number of ones on some groups of wires, and Pauli matrices on them."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .pauli import Bands, phases

_CURE = (
    "Up to 24 wires use vq.Lanczos(), and for a chain or a ladder vq.MatrixProduct(). Otherwise "
    "fix a count for each spin."
)


class Sector(NamedTuple):
    """A count for each group of positions.

    Attributes:
        groups: They do not overlap. A wire in none of them is free.
        counts: The number of ones in each.
        potentials: The chemical potential μ of each, if a solver works with H - μ(N - n). That is
            H itself within the sector.
    """

    groups: tuple[tuple[int, ...], ...]
    counts: tuple[int, ...]
    potentials: tuple[float, ...] = ()

    def size(self, width: int) -> int:
        """The number of its states on so many wires."""
        free = width - sum(map(len, self.groups))
        return math.prod(map(math.comb, map(len, self.groups), self.counts)) << free

    def holds(self, rows: Array) -> Array:
        """Whether each row of bits has the counts."""
        is_right = np.ones(len(rows), bool)
        for group, count in zip(self.groups, self.counts, strict=True):
            is_right &= rows[:, list(group)].sum(axis=1) == count
        return is_right

    def on(self, partners: Sequence[int]) -> "Sector":
        """These counts on the partner of each position, such as its ancilla."""
        return self._replace(
            groups=tuple(tuple(partners[k] for k in group) for group in self.groups)
        )


@functools.lru_cache(maxsize=2)
def sector_rows(sector: Sector, width: int) -> Array:
    """The basis states of a sector as rows of bits, in ascending order."""
    size = sector.size(width)
    require_memory(
        size * (64 + 4 * width), f"The exact state of a block of {size:.3g} states", _CURE
    )
    choices = [
        list(itertools.combinations(*group_and_count))
        for group_and_count in zip(*sector[:2], strict=True)
    ]
    choices += [[(), (k,)] for k in set(range(width)).difference(*sector.groups)]
    rows = np.zeros((1, width), np.int8)
    for options in choices:
        parts = np.zeros((len(options), width), np.int8)
        for part, ones in zip(parts, options, strict=True):
            part[list(ones)] = 1
        rows = (rows[:, None] + parts).reshape(-1, width)
    return rows[np.argsort(_keys(rows))]


class SectorBands(Bands):
    """Words as matrices within a sector, on any number of wires.

    An entry that would leave the sector is 0, and has the partner -1. ``flips`` counts the bits
    that each band flips.
    """

    def __init__(self, words: Sequence[str], sector: Sector) -> None:
        self.width, self.n_words = len(words[0]), len(words)
        letters = np.array([*map(list, words)])
        flips, self._band = np.unique(np.isin(letters, ["X", "Y"]), axis=0, return_inverse=True)
        size = sector.size(self.width)
        needed = size * 64 * len(flips)
        require_memory(needed, f"The exact state of a block of {size:.3g} states", _CURE)
        self._states, self.flips = sector_rows(sector, self.width), flips.sum(axis=1)
        self._signed, self._phase = (
            np.isin(letters, ["Y", "Z"]),
            phases((letters == "Y").sum(axis=1)),
        )
        self.partners = np.array([places_among(self._states, self._states ^ f) for f in flips])

    def entries(self, coeffs: Array) -> Array:
        bands = np.zeros((*coeffs.shape[:-1], *self.partners.shape), self._phase.dtype)
        for word, band in enumerate(self._band):
            bands[..., band, :] += coeffs[..., word, None] * self._of_word(word)
        return bands

    def band_traces(self, bands: Array) -> Array:
        traces = (bands[..., band, :] @ self._of_word(k) for k, band in enumerate(self._band))
        return np.stack([*traces], axis=-1).real

    def words_in(self, band: int) -> tuple[Array, Array]:
        members = np.flatnonzero(self._band == band)
        return members, np.array([*map(self._of_word, members.tolist())])

    def _of_word(self, word: int) -> Array:
        signs = 1.0 - 2 * (self._states[:, self._signed[word]].sum(axis=1) % 2)
        return self._phase[word] * signs * (self.partners[self._band[word]] >= 0)


def places_among(ascending: Array, rows: Array) -> Array:
    """Where each row of bits stands among the rows of a sector, or -1 if it is none of them."""
    keys, wanted = _keys(ascending), _keys(rows)
    places = np.searchsorted(keys, wanted) % len(keys)
    return np.where(keys[places] == wanted, places, -1)


def _keys(rows: Array) -> Array:
    packed = np.ascontiguousarray(np.packbits(rows, axis=1))
    return packed.view(f"S{packed.shape[1]}").ravel()
