"""Batched Cholesky factors and solves. Importing this module imports numba."""

import math
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._runtime.checks import Array
from .._runtime.compiling import entry

_SMALL = 96  # Up to this size, plain loops beat the overhead of calling LAPACK.


def factorise(matrices: Array, shifts: Array) -> Array:
    """The lower triangular ``L`` with ``L Lᵀ = matrix + shift I``, or a ``LinAlgError``."""
    if matrices.shape[1] > _SMALL:
        shifted = matrices.copy()
        np.einsum("bii->bi", shifted)[...] += shifts[:, None]
        return np.linalg.cholesky(shifted)
    if not _factorise(matrices, shifts, factors := np.zeros(matrices.shape)):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factors


def solve(factors: Array, vectors: Array) -> Array:
    """Solve ``L Lᵀ x = vector`` for each lower triangular ``L`` and vector."""
    _solve(factors, out := vectors.copy())
    return out


def solve_sparse(matrix: Any, vector: Array, shift: float) -> tuple[Array, Any]:
    """The solution, and if the matrix offers one, a function that solves it for another vector."""
    if hasattr(matrix, "solve"):
        return matrix.solve(vector, shift)
    return _solve_banded(matrix, vector, shift), None


def _solve_banded(matrix: Any, vector: Array, shift: float) -> Array:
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


@entry
def _factorise(matrices: Array, shifts: Array, factors: Array) -> bool:
    last = matrices.shape[1] - 1
    for b in range(len(factors)):
        lower = factors[b]
        for j in range(len(lower)):
            total = matrices[b, j, j] + shifts[b]
            for k in range(j):
                total -= lower[j, k] * lower[j, k]
            if total <= 0:
                return False
            scale = 1 / math.sqrt(total)
            lower[j, j] = scale * total
            for i in range(j + 1, last + 1, 4):  # Four short sums at once hide each other's delay.
                p, q = np.uint64(i), np.uint64(min(i + 1, last))
                r, s = np.uint64(min(i + 2, last)), np.uint64(min(i + 3, last))
                column, matrix = np.uint64(j), matrices[b]
                w, x = matrix[p, column], matrix[q, column]
                y, z = matrix[r, column], matrix[s, column]
                for k in range(column):
                    element = lower[column, k]
                    w, x = w - lower[p, k] * element, x - lower[q, k] * element
                    y, z = y - lower[r, k] * element, z - lower[s, k] * element
                lower[p, column], lower[q, column] = scale * w, scale * x
                lower[r, column], lower[s, column] = scale * y, scale * z
    return True


@entry
def _solve(factors: Array, out: Array) -> None:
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
