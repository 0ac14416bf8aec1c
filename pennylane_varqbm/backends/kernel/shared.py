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
from .tables import Tables, Workspace

_SHARED_BYTES = 1 << 22  # From blocks of this size on, our own threads pay.
_PARTS = 8
_turns, _sweep_pass, _advance = entry(sweeps.turns), entry(sweeps.sweep_pass), entry(sweeps.advance)
_add_terms, _last_columns = entry(sweeps.add_terms), entry(sweeps.last_columns)
_assemble = entry(gram.assemble)


def system(t: Tables, angles: Array, coeffs: Array, block: Array, out: gram.Outputs) -> None:
    """As ``gram.systems``, for one problem."""
    (metric, force, moments), workspace = out, Workspace.for_tables(t)
    count = _PARTS if block.nbytes >= _SHARED_BYTES else 1
    workspace.state[0], parts, slabs = 1.0, range(count), np.array_split(block, count)

    def sweep(run: Array, forward: bool, part: int) -> None:
        own = workspace._replace(
            amplitudes=np.empty_like(workspace.amplitudes), tile=aligned(*workspace.tile.shape)
        )
        _sweep_pass(t, run, forward, own, block, part, count)

    def apply(part: int) -> None:
        bounds = (t.reach * k // count for k in (part, part + 1))
        _add_terms(t.terms, coeffs, workspace.state, workspace.image, *bounds)

    def multiply(part: int) -> Array:
        first = t.born[t.middle]
        whole = np.array_split(block[: t.met], count)[part]
        late = np.array_split(block[t.met :, first:], count)[part]
        products = whole.T @ whole
        products[first:, first:] += late.T @ late
        return products

    _turns(t.groups, angles, workspace.table)
    threads.share(lambda slab: slab.fill(0), slabs)
    for run in t.early:
        threads.share(functools.partial(sweep, run, True), parts)
    _advance(t.groups, workspace.table, workspace.state, t.middle)
    threads.share(apply, parts)
    moments[:] = _last_columns(t.terms, workspace.state, workspace.image, block, t.born[-1])
    for run in t.late:
        threads.share(functools.partial(sweep, run, False), parts)
    products = functools.reduce(np.add, threads.share(multiply, parts))
    _assemble(t, products, metric, force)
