"""Lay a :class:`Frame` out as the arrays that the compiled sweeps read.

Neighbouring rotations that flip the same bits commute and mix the same pairs of amplitudes. They
are fused into a *group*: one plane rotation per pair, by a signed sum of the group's half angles.
A pair's *pattern* holds those signs, one bit for each rotation.

A *pass* is a run of groups that flip few bits between them. Amplitudes that differ only in those
bits form a *tile*, which goes through the whole pass while it is in cache.
"""

from typing import NamedTuple

import numpy as np

from ...ansatz.frame import Frame
from ...ansatz.program import Program
from ...checks import Array

GROUP = 4  # Rotations per group, at most: enough for a two-site term of the default ansatz.
_TILE_BITS = 8  # 256 rows of a hundred tangents fit in a second-level cache.


class Tables(NamedTuple):
    """Groups are indexed by g, rotations by k."""

    flips: Array  # [g] the bits that the group flips
    sizes: Array  # [g] amplitudes that can be non-zero after the group
    starts: Array  # [g] its first rotation; one more entry closes the last group
    born: Array  # [g] moving rotations before it; one more entry counts them all
    patterns: Array  # [g, the pair's first index]
    columns: Array  # [k] index among the angles, or -1 for a constant rotation
    offsets: Array  # [k]
    terms: Array  # [term] x, z, minus; a last row holds the imaginary unit, or zeros
    size: int  # amplitudes of the state
    reach: int  # amplitudes of H times the state
    middle: int  # the group before which all tangents meet
    early: Array  # [pass] its first group, the one after its last, and its flipped bits
    late: Array  # the same, from the end back to the middle


def build_tables(program: Program, frame: Frame) -> Tables:
    rotations = [gate for gate in program.gates if gate.name == "R"]
    starts: list[int] = []
    for k, generator in enumerate(frame.generators):
        if not starts or k - starts[-1] == GROUP or generator.x != frame.generators[k - 1].x:
            starts.append(k)
    flips = np.array([frame.generators[k].x for k in starts], dtype=np.int64)
    sizes = np.array([1 << frame.ranks[k] for k in starts], dtype=np.int64)
    bounds = np.array([*starts, len(rotations)])
    moving = np.array([bool(gate.weights) for gate in rotations], dtype=bool)
    before = np.concatenate([[0], np.cumsum(moving)])
    born, size = before[bounds], 1 << frame.rank

    # Tangents travel forwards over the amplitudes in use, or backwards over all of them.
    gain = size * (born[-1] - born[:-1] + 1) - sizes * born[1:]
    middle = int(np.argmax(np.concatenate([[0], np.cumsum(gain)])))
    return Tables(
        flips,
        sizes,
        bounds,
        born,
        _patterns(frame, bounds),
        np.where(moving, before[:-1], -1),
        np.array([gate.offset for gate in rotations], dtype=float),
        np.array([*frame.terms, frame.imaginary_unit or (0, 0, 0)], dtype=np.int64),
        size,
        1 << len(frame.basis),
        middle,
        _passes(flips.tolist(), range(middle)),
        _passes(flips.tolist(), range(len(flips) - 1, middle - 1, -1)),
    )


def _passes(flips: list[int], groups: range) -> Array:
    """Split the groups into runs (first, stop, bits) that flip few bits between them."""
    passes: list[list[int]] = []
    for g in groups:
        if not passes or (passes[-1][2] | flips[g]).bit_count() > _TILE_BITS:
            passes.append([g, g, 0])
        passes[-1][1:] = g + groups.step, passes[-1][2] | flips[g]
    return np.array(passes, dtype=np.int64).reshape(-1, 3)


def _patterns(frame: Frame, bounds: Array) -> Array:
    """Patterns are linear in the bits of an index, so the table doubles bit by bit."""
    patterns = np.zeros((len(bounds) - 1, 1 << frame.rank), dtype=np.uint8)
    if not len(patterns):
        return patterns
    _, z, minus = np.array(frame.generators).T
    place = np.arange(len(z)) - np.repeat(bounds[:-1], np.diff(bounds))
    signs = np.column_stack([minus, z[:, None] >> np.arange(frame.rank) & 1]) << place[:, None]
    steps = np.add.reduceat(signs, bounds[:-1]).astype(np.uint8)
    patterns[:, 0] = steps[:, 0]
    for bit in range(frame.rank):
        patterns[:, 1 << bit : 2 << bit] = patterns[:, : 1 << bit] ^ steps[:, bit + 1, None]
    return patterns
