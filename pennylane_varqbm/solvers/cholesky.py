"""Batched Cholesky factors and solves. Importing this module imports numba."""

from typing import Any

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..checks import Array
from ..compiling import compiled

_SMALL = 96  # Up to this size, plain loops beat the overhead of calling LAPACK.


def factorise(matrices: Array, shifts: Array) -> Array:
    """The lower triangular ``L`` with ``L Lᵀ = matrix + shift I``, or a ``LinAlgError``."""
    if matrices.shape[1] <= _SMALL:
        return _factorise(matrices, shifts)
    return np.linalg.cholesky(matrices + shifts[:, None, None] * np.eye(matrices.shape[1]))


def solve_sparse(matrix: Any, vector: Array, shift: float) -> Array:
    """Solve one positive system, ordered so that its entries lie in a narrow band."""
    if not matrix.nnz:
        return vector / shift
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    entries, places = matrix.tocoo(), np.argsort(order)
    rows, columns = places[entries.row], places[entries.col]
    lower = rows >= columns
    band = np.zeros(((rows - columns).max() + 1, len(vector)), order="F")
    band[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    band[0] += shift
    return solveh_banded(band, vector[order], overwrite_ab=True, lower=True)[places]


@compiled
def _factorise(matrices: Array, shifts: Array) -> Array:
    factors = np.zeros(matrices.shape)
    for b in range(len(factors)):
        lower = factors[b]
        for j in range(len(lower)):
            scale = 1.0
            for i in range(j, len(lower)):
                total = matrices[b, i, j]
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                if i == j:
                    total += shifts[b]
                    if total <= 0:
                        raise np.linalg.LinAlgError("The matrix is not positive definite.")
                    scale = 1 / np.sqrt(total)
                lower[i, j] = scale * total
    return factors


@compiled
def solve(factors: Array, vectors: Array) -> Array:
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
