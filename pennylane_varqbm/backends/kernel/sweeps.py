"""The compiled forward sweeps: the state, and its block of tangents.

A group acts on each pair (i, j) of amplitudes as ``exp(θG)``, with ``G(a, b) = (-b, a)``.
"""

import math

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling import bit_count, entry, inlined, inner
from .gate_tables import Groups, Tables, Workspace
from .lanes import LANES, load, repeat, store


@inner
def pair(number: int, flip: int) -> tuple[np.uint64, np.uint64]:
    """The indices of a pair. Unsigned ones spare the test for negative indices."""
    first = number + (number & -(flip & -flip))  # Insert a zero at the lowest flipped bit.
    return np.uint64(first), np.uint64(first ^ flip)


@inner
def sign(bits: int) -> float:
    """-1 to the number of set bits."""
    return 1.0 - 2.0 * (bit_count(bits) & 1)


@inner
def turns(groups: Groups, angles: Array, table: Array) -> None:
    """Fill in ``cos θ + i sin θ`` for each group and pattern."""
    for g in range(len(groups.flips)):
        table[g, 0] = 1.0
        for k in range(groups.starts[g], groups.starts[g + 1]):
            angle = angles[groups.columns[k]] if groups.columns[k] >= 0 else 0.0
            half = (groups.offsets[k] + angle) / 2
            phase, bit = complex(math.cos(half), math.sin(half)), 1 << (k - groups.starts[g])
            for pattern in range(bit):
                table[g, pattern + bit] = table[g, pattern] * phase.conjugate()
                table[g, pattern] *= phase


@inner
def advance(groups: Groups, table: Array, state: Array, first: int) -> None:
    """Apply the groups from ``first`` on to the state."""
    for g in range(first, len(groups.flips)):
        flip, patterns, row = groups.flips[g], groups.patterns[g], table[g]
        for number in range(groups.sizes[g] // 2):
            i, j = pair(number, flip)
            turned = row[patterns[i]] * complex(state[i], state[j])
            state[i], state[j] = turned.real, turned.imag


@entry
def states(groups: Groups, angles: Array, table: Array, out: Array) -> None:
    """Turn rows of zeros into the state for each row of angles."""
    for b in range(len(angles)):
        out[b, 0] = 1.0
        turns(groups, angles[b], table)
        advance(groups, table, out[b], np.int64(0))


@inner
def clear(vector: Array) -> None:
    """Set it to zero."""
    for i in range(len(vector)):
        vector[i] = 0.0


@inner
def _next_subset(subset: int, mask: int) -> int:
    """Count through the bits of ``mask``. After the last subset comes zero."""
    return (subset - mask) & mask


@inner
def _copy_row(source: Array, i: int, target: Array, j: int, column: int, stop: int) -> None:
    while column < stop:
        store(target, j, column, load(source, i, column))
        column += LANES


@inlined
def _turn_tile(
    t: Tables, run: Array, forward: bool, table: Array, base: int, state: Array, block: Array
) -> None:
    """Carry a tile of the state and tangents through a pass, and add the pass's tangents."""
    for g in range(run[0], run[1], 1 if forward else -1):
        if forward and base >= t.groups.sizes[g]:
            continue
        # The columns are rounded out to whole lanes. Those that this adds still hold zeros.
        low = 0 if forward else t.ended[g + 1] & -LANES
        high = t.born[g] if forward else t.width
        start, way = t.groups.starts[g], 1.0 if forward else -1.0
        count = t.groups.starts[g + 1] - start
        flip, shift = t.tile_flips[g], t.groups.patterns[g, base] ^ t.groups.patterns[g, 0]
        for number in range((t.tile_sizes[g] if forward else len(state)) // 2):
            i, j = pair(number, flip)
            pattern = np.uint64(t.tile_patterns[np.uint64(g), i] ^ shift)
            turn = table[np.uint64(g), pattern]
            cos, sin, column = repeat(turn.real), repeat(way * turn.imag), low
            while column < high:
                x, y = load(block, i, column), load(block, j, column)
                store(block, i, column, cos * x - sin * y)
                store(block, j, column, sin * x + cos * y)
                column += LANES
            turned = complex(turn.real, way * turn.imag) * complex(state[i], state[j])
            state[i], state[j] = turned.real, turned.imag
            for place in range(count):
                new = t.slots[np.uint64(start + place)]
                if new >= 0:
                    half = 0.5 - (np.int64(pattern) >> place & 1)
                    half *= t.factors[np.uint64(start + place)]
                    block[i, np.uint64(new)] -= half * turned.imag
                    block[j, np.uint64(new)] += half * turned.real


@inner
def sweep_pass(
    t: Tables, run: Array, forward: bool, workspace: Workspace, block: Array, part: int, parts: int
) -> None:
    """Go through one pass, tile by tile. The tiles are independent, and this takes one part.

    A tile's rows lie powers of two apart and would evict each other, so it works on a copy.
    """
    table, state, _, amplitudes, copy = workspace
    stop, bits = run[1], run[2]
    rest = ((t.groups.sizes[stop - 1] if forward else len(state)) - 1) & ~bits
    rows, tiles, base = 1 << bit_count(bits), 1 << bit_count(rest), np.int64(0)
    copied = rows if bits + 1 != rows else 0
    low = 0 if forward else t.ended[stop + 1] & -LANES
    high = t.born[stop] if forward else t.width
    for tile in range(tiles):
        if tile * parts // tiles == part:
            subset = np.int64(0)
            for k in range(copied):
                amplitudes[k] = state[base | subset]
                _copy_row(block, base | subset, copy, k, low, high)
                subset = _next_subset(subset, bits)
            vector, matrix, start = (
                (amplitudes, copy, np.int64(0)) if copied else (state, block, base)
            )
            span = slice(start, start + rows)
            _turn_tile(t, run, forward, table, base, vector[span], matrix[span])
            for k in range(copied):
                state[base | subset] = amplitudes[k]
                _copy_row(copy, k, block, base | subset, low, high)
                subset = _next_subset(subset, bits)
        base = _next_subset(base, rest)


@inner
def add_terms(
    terms: Array, coeffs: Array, state: Array, image: Array, start: int, stop: int
) -> None:
    """Add these entries of Hψ to the image."""
    for term in range(len(coeffs)):
        x, z, minus = terms[term, 0], terms[term, 1], terms[term, 2]
        weight = coeffs[term] * (1 - 2 * minus)
        first = x & -len(state)  # A term moves the whole state to these entries.
        for i in range(max(start, first), min(stop, first + len(state))):
            image[np.uint64(i)] += weight * sign((i ^ x) & z) * state[np.uint64(i ^ x)]


@inner
def last_columns(t: Tables, state: Array, image: Array, block: Array) -> tuple[float, float]:
    """From ψ and Hψ, write -(H - E)ψ and iψ after the tangents. Gives ⟨H⟩ and Var H.

    In real time, the first of them is multiplied by i.
    """
    count = t.born[-1]
    energy, variance = 0.0, 0.0
    for i in range(len(state)):
        energy += state[i] * image[i]
    for i in range(len(state)):
        image[i] -= energy * state[i]
        block[i, count] = -image[i]
    for i in range(len(image)):
        variance += image[i] * image[i]
    x, z, minus = t.terms[-1, 0], t.terms[-1, 1], t.terms[-1, 2]
    for i in range(len(state) if x else 0):
        unit = (1 - 2 * minus) * sign(i & z)
        block[i ^ x, count + 1] = unit * state[i]
        if t.is_real_time:
            block[i ^ x, count] = -unit * image[i]
    return energy, variance


@inlined
def tangents(
    t: Tables, angles: Array, coeffs: Array, workspace: Workspace, block: Array, moments: Array
) -> None:
    """Fill the block with the columns ∂ψ, -Hψ, iψ and zeros, and moments with ⟨H⟩ and Var H.

    Inner products are the same under any common rotation, so the columns only travel to the middle
    of the circuit: the early ones forwards and the late ones backwards.
    """
    zero, yes = np.int64(0), t.width > 0  # Constants would be compiled for, one by one.
    for i in range(len(block)):
        for column in range(0, t.width, LANES):
            store(block, i, column, repeat(0.0))
    clear(workspace.state)
    clear(workspace.image)
    workspace.state[0] = 1.0
    turns(t.groups, angles, workspace.table)
    for k in range(len(t.early)):
        sweep_pass(t, t.early[k], yes, workspace, block, zero, zero + 1)
    advance(t.groups, workspace.table, workspace.state, t.middle)
    add_terms(t.terms, coeffs, workspace.state, workspace.image, zero, t.reach)
    moments[0], moments[1] = last_columns(t, workspace.state, workspace.image, block)
    for k in range(len(t.late)):
        sweep_pass(t, t.late[k], not yes, workspace, block, zero, zero + 1)
