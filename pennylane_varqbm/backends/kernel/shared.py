"""The tangents of one large problem and their Gram matrix, shared between threads.

The parts do not depend on the number of threads, and so neither do the results.
"""

import functools

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.compiling import entry
from . import gram, sweeps
from .lanes import aligned
from .tables import Room, Tables

_SHARED_BYTES = 1 << 22  # From blocks of this size on, our own threads pay.
_PARTS = 8
_turns, _sweep_pass, _advance = entry(sweeps.turns), entry(sweeps.sweep_pass), entry(sweeps.advance)
_add_terms, _last_columns = entry(sweeps.add_terms), entry(sweeps.last_columns)
_assemble = entry(gram.assemble)


def system(t: Tables, angles: Array, coeffs: Array, block: Array, out: gram.Outputs) -> None:
    """As ``gram.systems``, for one problem."""
    (metric, force, moments), room = out, Room.for_tables(t)
    count = _PARTS if block.nbytes >= _SHARED_BYTES else 1
    room.state[0], parts, slabs = 1.0, range(count), np.array_split(block, count)

    def sweep(run: Array, forward: bool, part: int) -> None:
        own = room._replace(
            amplitudes=np.empty_like(room.amplitudes), tile=aligned(*room.tile.shape)
        )
        _sweep_pass(t, run, forward, own, block, part, count)

    def apply(part: int) -> None:
        bounds = (t.reach * k // count for k in (part, part + 1))
        _add_terms(t.terms, coeffs, room.state, room.image, *bounds)

    def multiply(part: int) -> Array:
        first = t.born[t.middle]
        whole = np.array_split(block[: t.met], count)[part]
        late = np.array_split(block[t.met :, first:], count)[part]
        products = whole.T @ whole
        products[first:, first:] += late.T @ late
        return products

    _turns(t.groups, angles, room.table)
    threads.share(lambda slab: slab.fill(0), slabs)
    for run in t.early:
        threads.share(functools.partial(sweep, run, True), parts)
    _advance(t.groups, room.table, room.state, t.middle)
    threads.share(apply, parts)
    moments[:] = _last_columns(t.terms, room.state, room.image, block, t.born[-1])
    for run in t.late:
        threads.share(functools.partial(sweep, run, False), parts)
    products = functools.reduce(np.add, threads.share(multiply, parts))
    _assemble(t, products, metric, force)
