"""A and C from the inner products of a block's columns.

Small problems share one call. A large one is shared between threads, in parts that do not depend on
their number, and so neither do the results.
"""

import functools

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.compiling import entry, inner
from . import sweeps
from .gate_tables import Tables, Workspace
from .lanes import LANES, aligned, load, repeat, store

Outputs = tuple[Array, Array, Array]
_ROWS = 64  # These stay in the first-level cache.
_SHARED_BYTES = 1 << 22  # From blocks of this size on, our own threads pay.
_PARTS = 8
_turns, _sweep_pass, _advance = entry(sweeps.turns), entry(sweeps.sweep_pass), entry(sweeps.advance)
_add_terms, _last_columns = entry(sweeps.add_terms), entry(sweeps.last_columns)


@inner
def _add_products(block: Array, start: int, stop: int, p: int, q: int, r: int, gram: Array) -> None:
    """Add the products of four columns from p with four from q and four from r, which may be q."""
    a0, b0 = load(gram, p, q), load(gram, p, r)
    a1, b1 = load(gram, p + 1, q), load(gram, p + 1, r)
    a2, b2 = load(gram, p + 2, q), load(gram, p + 2, r)
    a3, b3 = load(gram, p + 3, q), load(gram, p + 3, r)
    for i in range(np.uint64(start), np.uint64(stop)):
        left, right = load(block, i, q), load(block, i, r)
        entry_value = repeat(block[i, np.uint64(p)])
        a0, b0 = a0 + entry_value * left, b0 + entry_value * right
        entry_value = repeat(block[i, np.uint64(p + 1)])
        a1, b1 = a1 + entry_value * left, b1 + entry_value * right
        entry_value = repeat(block[i, np.uint64(p + 2)])
        a2, b2 = a2 + entry_value * left, b2 + entry_value * right
        entry_value = repeat(block[i, np.uint64(p + 3)])
        a3, b3 = a3 + entry_value * left, b3 + entry_value * right
    for k, pair in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
        store(gram, p + k, q, pair[0])
        store(gram, p + k, r, pair[1])


@inner
def _lower_gram(t: Tables, block: Array, gram: Array) -> None:
    """For small blocks this is quicker than a call of BLAS."""
    for p in range(len(gram)):
        sweeps.clear(gram[p])
    for start in range(0, len(block), _ROWS):
        first = 0 if start < t.met else t.born[t.middle]
        for p in range(first, len(gram), LANES):
            for q in range(first, p + 1, 2 * LANES):
                _add_products(
                    block, start, min(start + _ROWS, len(block)), p, q, min(q + LANES, p), gram
                )


@inner
def assemble(t: Tables, gram: Array, metric: Array, force: Array) -> None:
    """Read them from the lower half of a Gram matrix. The column iψ corrects the phase."""
    count, phased, places = len(force), t.terms[-1, 0] != 0, t.places
    for p in range(count):
        row = np.uint64(places[p])
        force[row] = gram[count, p]
        for q in range(p + 1):
            phase = gram[count + 1, p] * gram[count + 1, q] if phased else 0.0
            column = np.uint64(places[q])
            metric[row, column] = metric[column, row] = gram[p, q] - phase


@entry
def systems(
    t: Tables,
    angles: Array,
    coeffs: Array,
    workspace: Workspace,
    block: Array,
    gram: Array,
    out: Outputs,
) -> None:
    """Fill in A, C, and ⟨H⟩ with Var H, for each problem of a batch."""
    metric, force, moments = out
    for b in range(len(angles)):
        sweeps.tangents(t, angles[b], coeffs[b], workspace, block, moments[b])
        _lower_gram(t, block, gram)
        assemble(t, gram, metric[b], force[b])


_assemble = entry(assemble)


def shared_system(t: Tables, angles: Array, coeffs: Array, block: Array, out: Outputs) -> None:
    """A, C and the moments of H for one large problem, whose work the threads share."""
    (metric, force, moments), workspace = out, Workspace.for_tables(t)
    count = _PARTS if block.nbytes >= _SHARED_BYTES else 1
    workspace.state[0], parts, slabs = 1.0, range(count), np.array_split(block, count)

    def sweep(run: Array, forward: bool, part: int) -> None:
        private = workspace._replace(
            amplitudes=np.empty_like(workspace.amplitudes), tile=aligned(*workspace.tile.shape)
        )
        _sweep_pass(t, run, forward, private, block, part, count)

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
    moments[:] = _last_columns(t, workspace.state, workspace.image, block)
    for run in t.late:
        threads.share(functools.partial(sweep, run, False), parts)
    products = functools.reduce(np.add, threads.share(multiply, parts))
    _assemble(t, products, metric, force)
