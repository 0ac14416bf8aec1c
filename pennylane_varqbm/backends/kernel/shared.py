"""The tangents of one large problem and their Gram matrix, shared between threads.

The parts do not depend on the number of threads, and so neither do the results.
"""

import functools

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from . import sweeps
from .tables import Tables

_PARTS = 8


def gram(t: Tables, angles: Array, coeffs: Array, block: Array, moments: Array) -> Array:
    """As ``sweeps.tangents``, for a block that may hold anything."""
    table, state, image = sweeps.turns(t, angles), np.zeros(t.size), np.zeros(t.reach)
    state[0], parts, slabs = 1.0, range(_PARTS), np.array_split(block, _PARTS)

    def sweep(run: Array, forward: bool, part: int) -> None:
        sweeps.sweep_pass(t, table, state, block, run, forward, part, _PARTS)

    def apply(part: int) -> None:
        bounds = (t.reach * k // _PARTS for k in (part, part + 1))
        sweeps.add_terms(t, coeffs, state, image, *bounds)

    threads.share(lambda slab: slab.fill(0), slabs)
    for run in t.early:
        threads.share(functools.partial(sweep, run, True), parts)
    sweeps.advance(t, table, state, t.middle)
    threads.share(apply, parts)
    sweeps.last_columns(t, state, image, block, moments)
    for run in t.late:
        threads.share(functools.partial(sweep, run, False), parts)
    return functools.reduce(np.add, threads.share(lambda slab: slab.T @ slab, slabs))
