"""The compiled forward sweeps: the state, and its block of tangents.

A group acts on each pair (i, j) of amplitudes as ``exp(θG)``, with ``G(a, b) = (-b, a)``.
"""

import numpy as np

from ...checks import Array
from ...compiling import compiled, inlined
from .tables import GROUP, Tables


@inlined
def pair(number: int, flip: int) -> tuple[np.uint64, np.uint64]:
    """The indices of a pair. Unsigned ones spare the test for negative indices."""
    first = number + (number & -(flip & -flip))  # Insert a zero at the lowest flipped bit.
    return np.uint64(first), np.uint64(first ^ flip)


@inlined
def sign(bits: int) -> float:
    """-1 to the number of set bits."""
    for shift in (32, 16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return 1.0 - 2.0 * (bits & 1)


@compiled
def turns(t: Tables, angles: Array) -> Array:
    """``cos θ + i sin θ`` for each group and pattern."""
    table = np.empty((len(t.flips), 1 << GROUP), np.complex128)
    for g in range(len(t.flips)):
        table[g, 0] = 1.0
        for k in range(t.starts[g], t.starts[g + 1]):
            half = (t.offsets[k] + (angles[t.columns[k]] if t.columns[k] >= 0 else 0.0)) / 2
            turn, bit = complex(np.cos(half), np.sin(half)), 1 << (k - t.starts[g])
            for pattern in range(bit):
                table[g, pattern + bit] = table[g, pattern] * turn.conjugate()
                table[g, pattern] *= turn
    return table


@compiled
def advance(t: Tables, table: Array, state: Array, first: int) -> None:
    """Apply the groups from ``first`` on to the state."""
    for g in range(first, len(t.flips)):
        flip, patterns, row = t.flips[g], t.patterns[g], table[g]
        for number in range(t.sizes[g] // 2):
            i, j = pair(number, flip)
            turned = row[patterns[i]] * complex(state[i], state[j])
            state[i], state[j] = turned.real, turned.imag


@compiled
def add_term(term: Array, weight: float, state: Array, out: Array) -> None:
    """``out += weight * term @ state``."""
    x, z = term[0], term[1]
    weight *= 1 - 2 * term[2]
    for i in range(len(state)):
        out[np.uint64(i ^ x)] += weight * sign(i & z) * state[i]


@compiled
def states(t: Tables, angles: Array) -> Array:
    """The state for each row of angles."""
    out = np.zeros((len(angles), t.size))
    for b in range(len(angles)):
        out[b, 0] = 1.0
        advance(t, turns(t, angles[b]), out[b], 0)
    return out


@inlined
def _next_subset(subset: int, mask: int) -> int:
    """Count through the bits of ``mask``. After the last subset comes zero."""
    return (subset - mask) & mask


@inlined
def _turn_tile(
    t: Tables, g: int, row: Array, state: Array, block: Array, base: int, bits: int, forward: bool
) -> None:
    """Carry a tile of the state and tangents through one group, and add the group's tangents."""
    flip, patterns, low, high = t.flips[g], t.patterns[g], np.uint64(0), np.uint64(t.born[g])
    if not forward:
        low, high = np.uint64(t.born[g + 1]), np.uint64(block.shape[1])
    columns = t.columns[t.starts[g] : t.starts[g + 1]]
    free, subset = bits & ~(flip & -flip), 0
    while True:
        i, j = np.uint64(base | subset), np.uint64((base | subset) ^ flip)
        pattern = patterns[i]
        cos, sin = row[pattern].real, row[pattern].imag if forward else -row[pattern].imag
        for column in range(low, high):
            a, b = block[i, column], block[j, column]
            block[i, column], block[j, column] = cos * a - sin * b, sin * a + cos * b
        a, b = cos * state[i] - sin * state[j], sin * state[i] + cos * state[j]
        state[i], state[j] = a, b
        for place in range(len(columns)):
            if columns[place] >= 0:
                half, new = 0.5 - (pattern >> place & 1), np.uint64(columns[place])
                block[i, new], block[j, new] = -half * b, half * a
        subset = _next_subset(subset, free)
        if subset == 0:
            return


@compiled
def sweep_pass(
    t: Tables,
    table: Array,
    state: Array,
    block: Array,
    run: Array,
    forward: bool,
    part: int,
    parts: int,
) -> None:
    """Go through one pass, tile by tile. The tiles are independent, and this takes one part."""
    first, stop, bits = run
    rest = ((t.sizes[stop - 1] if forward else t.size) - 1) & ~bits
    tiles, remaining = 1, rest
    while remaining:
        tiles, remaining = 2 * tiles, remaining & (remaining - 1)
    base = 0
    for tile in range(tiles):
        if tile * parts // tiles == part:
            for g in range(first, stop, 1 if forward else -1):
                size = t.sizes[g] if forward else t.size
                if base < size:
                    _turn_tile(t, g, table[g], state, block, base, bits & (size - 1), forward)
        base = _next_subset(base, rest)


@compiled
def add_terms(t: Tables, coeffs: Array, state: Array, image: Array, start: int, stop: int) -> None:
    """Add these entries of Hψ to the image."""
    for term in range(len(coeffs)):
        x, z, minus = t.terms[term]
        weight = coeffs[term] * (1 - 2 * minus)
        for i in range(start, stop):
            if i ^ x < t.size:
                image[np.uint64(i)] += weight * sign((i ^ x) & z) * state[np.uint64(i ^ x)]


@compiled
def last_columns(t: Tables, state: Array, image: Array, block: Array, moments: Array) -> None:
    """From ψ and Hψ, write the columns -(H - E)ψ and iψ, and the moments ⟨H⟩ and Var H."""
    count, energy, variance = t.born[-1], 0.0, 0.0
    for i in range(t.size):
        energy += state[i] * image[i]
    for i in range(t.size):
        image[i] -= energy * state[i]
        block[i, count] = -image[i]
    for i in range(t.reach):
        variance += image[i] ** 2
    moments[0], moments[1] = energy, variance
    if t.terms[-1, 0]:
        add_term(t.terms[-1], 1.0, state, block[:, count + 1])


@compiled
def tangents(t: Tables, angles: Array, coeffs: Array, blocks: Array, moments: Array) -> None:
    """Fill each zeroed block with the columns ∂ψ, -Hψ and iψ, and moments with ⟨H⟩ and Var H.

    Inner products are the same under any common rotation, so the columns only travel to the middle
    of the circuit: the early ones forwards and the late ones backwards.
    """
    zero, yes = t.size * 0, t.size > 0  # Constants would be compiled for, one by one.
    for b in range(len(angles)):
        table, block = turns(t, angles[b]), blocks[b]
        state, image = np.zeros(t.size), np.zeros(t.reach)
        state[0] = 1.0
        for run in t.early:
            sweep_pass(t, table, state, block, run, yes, zero, zero + 1)
        advance(t, table, state, t.middle)
        add_terms(t, coeffs[b], state, image, zero, t.reach)
        last_columns(t, state, image, block, moments[b])
        for run in t.late:
            sweep_pass(t, table, state, block, run, not yes, zero, zero + 1)


@compiled
def assemble(gram: Array, count: int) -> tuple[Array, Array]:
    """The metric and force in the blocks' Gram matrices; a last column corrects the phase."""
    metric, force = gram[:, :count, :count].copy(), gram[:, count, :count].copy()
    if gram.shape[1] > count + 1:
        for b in range(len(gram)):
            for p in range(count):
                for q in range(count):
                    metric[b, p, q] -= gram[b, count + 1, p] * gram[b, count + 1, q]
    return metric, force
