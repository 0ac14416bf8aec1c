"""Batched solves with Cholesky factors, which NumPy lacks. Importing this module imports numba."""

import numba

from ..checks import Array


@numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def cholesky_solve(factors: Array, vectors: Array) -> Array:
    """Solve ``L Lᵀ x = vector`` for each lower triangular ``L`` and vector."""
    out = vectors.copy()
    for b in range(len(out)):
        lower, x = factors[b], out[b]
        for i in range(len(x)):
            total = x[i]
            for j in range(i):
                total -= lower[i, j] * x[j]
            x[i] = total / lower[i, i]
        for i in range(len(x) - 1, -1, -1):
            value = x[i] = x[i] / lower[i, i]
            for j in range(i):
                x[j] -= lower[i, j] * value
    return out
