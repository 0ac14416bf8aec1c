"""Lay a :class:`Frame` out as the arrays that the compiled sweeps read.

Neighbouring rotations that flip the same bits commute and mix the same pairs of amplitudes. They
are fused into a *group*: one plane rotation per pair, by a signed sum of the group's half angles.
A pair's *pattern* holds those signs, one bit for each rotation.

A *pass* is a run of groups that flip few bits between them. Amplitudes that differ only in those
bits form a *tile*, which goes through the whole pass while it is in cache.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.frame import Frame
from ...ansatz.program import Program, Tangents
from .lanes import LANES, aligned

GROUP = 4  # Rotations per group, at most: enough for a two-site term of the default ansatz.
_OVERTAKEN = 128  # Rotations that are searched for one pass.
_TILE = 40_000  # Entries of a block that fit in a second-level cache.
_TURN = 4  # Turning an entry of a block takes as long as this many terms of an inner product.


class Groups(NamedTuple):
    """All that a sweep of a few vectors reads. Groups are indexed by g, rotations by k."""

    flips: Array  # [g] the bits that the group flips
    sizes: Array  # [g] amplitudes that can be non-zero after the group
    starts: Array  # [g] its first rotation; one more entry closes the last group
    patterns: Array  # [g, the pair's first index]
    columns: Array  # [k] index among the angles, or -1 for a constant rotation
    offsets: Array  # [k]
    size: int  # amplitudes of the state


class Tables(NamedTuple):
    """The arrays for a block of tangents. A loop compiles the sooner, the fewer arrays it gets."""

    groups: Groups
    terms: Array  # [term] x, z, minus; a last row holds the imaginary unit, or zeros
    reach: int  # amplitudes of H times the state
    born: Array  # [g] tangents that have begun before it; one more entry counts them all
    ended: Array  # [g] the first column that it or a later group adds to; likewise
    places: Array  # [column of a tangent] its index among the program's tangents
    slots: Array  # [k] the column of its tangent in a block, or -1
    factors: Array  # [k] its weight in that tangent
    middle: int  # the group before which all tangents meet
    met: int  # amplitudes in use there; beyond them, the early tangents are zero
    early: Array  # [pass] its first group, the one after its last, and its flipped bits
    late: Array  # the same, from the end back to the middle
    width: int  # columns of a block: the tangents, -Hψ and iψ, rounded up to whole lanes
    tile_flips: Array  # [g] as flips, in the bits of the group's pass alone
    tile_sizes: Array  # [g] likewise
    tile_patterns: Array  # [g, index within a tile] for the first tile
    is_real_time: bool  # whether the force is taken with -iHψ


class Workspace(NamedTuple):
    """The arrays that a forward sweep works in. Compiled loops make none, to compile sooner."""

    table: Array  # [g, pattern] the turn
    state: Array
    image: Array  # H times the state
    amplitudes: Array  # a copy of one tile of the state
    tile: Array  # and of the block

    @classmethod
    def for_tables(cls, t: Tables) -> "Workspace":
        """With a state and an image of zeros."""
        rows = t.tile_patterns.shape[1]
        vectors = np.zeros(t.groups.size), np.zeros(t.reach), np.empty(rows)
        return cls(turn_table(t.groups), *vectors, aligned(rows, t.width))


def turn_table(groups: Groups) -> Array:
    """Space for a complex number for each group and pattern."""
    return np.empty((len(groups.flips), 1 << GROUP), complex)


def build_tables(program: Program, frame: Frame, is_real_time: bool) -> Tables:
    rotations = [gate for gate in program.gates if gate.name == "R"]
    moving = np.array([bool(gate.weights) for gate in rotations], dtype=bool)
    places = np.where(moving, np.cumsum(moving) - 1, -1)
    columns = width(frame, program.tangents.size)
    most = max(8, (_TILE // columns).bit_length() - 1)
    order = _schedule(frame, most)
    generators, moving = [frame.generators[k] for k in order], moving[order]

    starts: list[int] = []
    for k, generator in enumerate(generators):
        if not starts or k - starts[-1] == GROUP or generator.x != generators[k - 1].x:
            starts.append(k)
    flips = np.array([generators[k].x for k in starts], dtype=np.int64)
    sizes = np.array([1 << frame.ranks[k] for k in starts], dtype=np.int64)
    bounds = np.array([*starts, len(rotations)])
    tangents, slots, factors = _slots(program.tangents, places[order])
    born = np.maximum.accumulate(np.append(0, slots + 1))[bounds]
    last_first = np.append(len(tangents), np.where(moving, slots, len(tangents))[::-1])
    ended, size = np.minimum.accumulate(last_first)[::-1][bounds], 1 << frame.rank

    used = np.append(1, sizes)
    middle = _middle(born, ended, used, columns)
    early = _passes(flips.tolist(), range(middle), most)
    late = _passes(flips.tolist(), range(len(flips) - 1, middle - 1, -1), most)
    patterns = _patterns(np.array(generators, np.int64).reshape(-1, 3), bounds, frame.rank)
    offsets = np.array([rotations[k].offset for k in order], dtype=float)
    return Tables(
        Groups(flips, sizes, bounds, patterns, places[order], offsets, size),
        np.array([*frame.terms, frame.imaginary_unit or (0, 0, 0)], dtype=np.int64),
        1 << len(frame.basis),
        born,
        ended,
        tangents,
        slots,
        factors,
        middle,
        int(used[middle]),
        early,
        late,
        columns,
        *_within_tiles(np.concatenate([early, late]), flips, sizes, patterns),
        is_real_time,
    )


def width(frame: Frame, count: int) -> int:
    """The columns of a block for this many tangents."""
    return (count + (frame.imaginary_unit is not None) + LANES) & -LANES


def _slots(tangents: Tangents, places: Array) -> tuple[Array, Array, Array]:
    """The tangents in the order in which they begin, and each rotation's column and weight.

    ``places`` holds the index of each rotation among the angles, or -1.
    """
    owners = np.append(tangents.owners, -1)[places]
    in_order = np.array([*dict.fromkeys(owners[owners >= 0].tolist())], dtype=np.int64)
    columns = np.append(np.argsort(in_order), -1)
    return in_order, columns[owners], np.append(tangents.factors, 0.0)[places]


def _middle(born: Array, ended: Array, used: Array, columns: int) -> int:
    """Where the tangents meet with the least work, given the amplitudes in use before each group.

    Early tangents need only those amplitudes, on their way and in their inner products. Late ones
    travel backwards over all amplitudes.
    """
    size = used[-1]
    turns = np.append(0, np.cumsum(size * (born[-1] - born[:-1] + 1) - used[1:] * born[1:]))
    products = (size - used) * born * (columns - born / 2)
    # Early and late tangents share no lanes, and no tangent is both.
    whole = np.append(born[:-1] % LANES == 0, True) & (born == ended)
    return int(np.argmax(np.where(whole, _TURN * turns + products, -np.inf)))


def _within_tiles(
    passes: Array, flips: Array, sizes: Array, patterns: Array
) -> tuple[Array, Array, Array]:
    longest = 1 << int(np.bitwise_count(passes[:, 2]).max(initial=0))
    local = np.zeros_like(flips), np.zeros_like(sizes), np.zeros((len(flips), longest), np.uint8)
    for first, stop, bits in passes.tolist():
        groups = slice(first, stop) if stop > first else slice(stop + 1, first + 1)
        places = _subsets(bits)
        local[0][groups] = places.searchsorted(flips[groups])
        local[1][groups] = places.searchsorted(sizes[groups])
        local[2][groups, : len(places)] = patterns[groups, places]
    return local


def _subsets(bits: int) -> Array:
    """The subsets of these bits, in order."""
    subsets = [0]
    for place in range(bits.bit_length()):
        subsets += [subset | 1 << place for subset in subsets if bits >> place & 1]
    return np.array(subsets)


def _schedule(frame: Frame, most: int) -> list[int]:
    """An order with few passes: a rotation overtakes those it commutes with, to join a pass.

    Those that still add bits to the state keep their places.
    """
    settled = frame.ranks.index(frame.rank) + 1 if frame.rank > most + 3 else len(frame.ranks)
    order, waiting = list(range(settled)), list(range(settled, len(frame.ranks)))
    while waiting:
        bits = 0
        passed: list[int] = []
        for k in waiting[:_OVERTAKEN]:
            x, z, _ = frame.generators[k]
            others = (frame.generators[other] for other in passed)
            if (bits and (bits | x).bit_count() > most) or any(
                ((x & other.z) ^ (z & other.x)).bit_count() % 2 for other in others
            ):
                passed.append(k)
            else:
                bits |= x
                order.append(k)
        waiting[:_OVERTAKEN] = passed
    return order


def _passes(flips: list[int], groups: range, most: int) -> Array:
    """Split the groups into runs (first, stop, bits) that flip at most ``most`` bits."""
    passes: list[list[int]] = []
    for g in groups:
        if not passes or (passes[-1][2] | flips[g]).bit_count() > most:
            passes.append([g, g, 0])
        passes[-1][1:] = g + groups.step, passes[-1][2] | flips[g]
    return np.array(passes, dtype=np.int64).reshape(-1, 3)


def _patterns(generators: Array, bounds: Array, rank: int) -> Array:
    """Patterns are linear in the bits of an index, so the table doubles bit by bit."""
    patterns, starts = np.empty((len(bounds) - 1, 1 << rank), dtype=np.uint8), bounds[:-1]
    within = np.arange(len(generators)) - starts.repeat(bounds[1:] - starts)
    signs = np.column_stack([generators[:, 1:2] >> np.arange(rank) & 1, generators[:, 2]])
    steps = np.add.reduceat(signs << within[:, None], starts).astype(np.uint8)
    patterns[:, 0] = steps[:, -1]
    for bit in range(rank):
        patterns[:, 1 << bit : 2 << bit] = patterns[:, : 1 << bit] ^ steps[:, bit, None]
    return patterns
