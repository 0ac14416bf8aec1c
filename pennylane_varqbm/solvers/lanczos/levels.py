"""Orthonormal vectors near the lowest levels, by subspace iteration with Chebyshev filters.

They need not be eigenvectors. A trace over them and over their complement is exact for any such
set, and a good one only leaves less to chance. They are held as an array of blocks.
"""

import math

import numpy as np
from scipy.linalg import eigh

from ..._runtime.checks import Array
from .krylov import highest_level
from .products import BlockOperator
from .space import COLUMNS, Space

_GAIN = 1e3  # Of the lowest level over the highest in one filter. Single precision bears that.
_MOST_DEGREE, _MOST_ROUNDS = 40, 16
_SETTLED = 3e-3  # A move of the lower levels in one round, as a share of the width of all.
_NARROWEST = 1e-3  # What counts as that width, at least.


def lowest_levels(operator: BlockOperator, blocks: int, seed: int) -> Array:
    """So many blocks of vectors, in ascending order of their energies."""
    space, key = operator.space, (seed, 1)
    vectors = space.zeros(blocks)
    for number in range(blocks):
        vectors[number] = space.random_block(*key, number)
    top, levels = highest_level(operator, space.copy_of(vectors[0])), _rotate(operator, vectors)
    for _ in range(_MOST_ROUNDS):
        cut = min(levels[-1] + _NARROWEST, top - _NARROWEST)
        for block in vectors:
            _filter(operator, block, min(levels[0], cut), cut, top)
        before, levels = levels, _rotate(operator, vectors)
        moved = (before - levels)[: len(levels) // 2].max()
        if moved < _SETTLED * max(np.ptp(levels), _NARROWEST):
            break
    _rotate(operator, vectors)  # The first rotation after a filter loses digits.
    return vectors


def project_out(space: Space, vectors: Array, block: Array) -> None:
    """Take from each column of the block its part along the vectors."""
    overlaps = _overlaps(space, vectors, block[None]).astype(space.dtype)

    def subtract(rows: slice) -> None:
        block[rows] -= _side_by_side(vectors, rows, space.dtype) @ overlaps

    space.in_slices(subtract)


def _filter(operator: BlockOperator, block: Array, lowest: float, cut: float, top: float) -> None:
    """Apply a polynomial that is at most 1 between ``cut`` and ``top``, and grows fastest below."""
    centre, half = (top + cut) / 2, (top - cut) / 2
    growth = math.acosh(max((centre - lowest) / half, 1 + 1e-9))
    # The lowest level may lie far below all that is known of it, at first.
    fastest = math.acosh(max((centre + 1) / half, 1 + 1e-9))
    degree = min(math.acosh(_GAIN) / growth, math.acosh(_GAIN**3) / fastest, _MOST_DEGREE)
    latest, other = block, operator.space.zeros()
    for step in range(2 * math.ceil(degree / 2)):  # An even number ends in the block itself.
        factor = (2 if step else 1) / half
        operator.combine(latest, other, factor, -factor * centre, -1)
        latest, other = other, latest


def _rotate(operator: BlockOperator, vectors: Array) -> Array:
    """Turn the vectors into the eigenvectors of H within their span, and return its levels."""
    space, image, columns = operator.space, operator.space.zeros(), []
    for block in vectors:
        operator.combine(block, image, 1, 0, 0)
        columns.append(_overlaps(space, vectors, image[None]))
    sizes, axes = eigh(_overlaps(space, vectors, vectors))
    whitening = axes / np.sqrt(sizes.clip(1e-15 * sizes[-1]))
    levels, turns = eigh(whitening.T @ np.hstack(columns) @ whitening)
    mixing = whitening @ turns

    def mix(rows: slice) -> None:
        mixed = _side_by_side(vectors, rows, float) @ mixing
        vectors[:, rows] = mixed.reshape(len(mixed), -1, COLUMNS).transpose(1, 0, 2)

    space.in_slices(mix)
    return levels


def _overlaps(space: Space, first: Array, second: Array) -> Array:
    def part(rows: slice) -> Array:
        return _side_by_side(first, rows, float).T @ _side_by_side(second, rows, float)

    return sum(space.in_slices(part), np.zeros(()))


def _side_by_side(blocks: Array, rows: slice, dtype: type) -> Array:
    part: Array = np.ascontiguousarray(blocks[:, rows].transpose(1, 0, 2), dtype)
    return part.reshape(len(part), -1)
