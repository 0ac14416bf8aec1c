"""Split a matrix at a bond, and drop its smallest singular values."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._runtime.checks import Array

_GRAM_PRECISION = 1e-14  # The least weight that the eigenvalues of a Gram matrix resolve.
_SVD_PRECISION = 1e-28
SMALL_BOND = 16


class Truncation(NamedTuple):
    """What a cut may drop.

    Attributes:
        cutoff: The share of the squared norm that may go although the bond has room for it.
        max_bond: The most singular values that are kept.
        floor: A small bond costs little, so it keeps even the values down to this share. They may
            be a phase that is light now, and rules when the state is colder.
        share: Only this share of the values that the others would keep stays, for a rough copy.
    """

    cutoff: float
    max_bond: int
    floor: float = 1.0
    share: float = 1.0


class Cut(NamedTuple):
    """A matrix as ``norm * isometry @ rest``, but for the ``dropped`` share of its squared norm."""

    isometry: Array
    rest: Array
    norm: float
    dropped: float


def cut(matrix: Array, truncation: Truncation) -> Cut:
    """The eigenvectors of a wide matrix's Gram matrix take a fraction of the time of its SVD."""
    cutoff, max_bond, floor, share = truncation
    weights = None
    if len(matrix) <= matrix.shape[1] and cutoff >= _GRAM_PRECISION:
        weights, vectors = _eigensystem(matrix @ matrix.conj().T)
        weights, vectors = np.maximum(weights[::-1], 0), vectors[:, ::-1]
        is_resolved = weights[:SMALL_BOND][-1] > _GRAM_PRECISION * weights[0]
        weights = weights if is_resolved or floor >= _GRAM_PRECISION else None
    if weights is None:
        vectors, values = _left_singular(matrix)
        weights = values**2
    tails = np.cumsum(weights[::-1])[::-1]  # The weight from each singular value on.
    needed, wanted = (
        int(np.count_nonzero(tails > tails[0] * max(least, _SVD_PRECISION)))
        for least in (cutoff, min(cutoff, floor))
    )
    keep = min(wanted, math.ceil(share * max(needed, SMALL_BOND)), max_bond) or 1
    dropped = tails[keep] if keep < len(tails) else 0.0
    isometry, norm = np.ascontiguousarray(vectors[:, :keep]), float(tails[0] - dropped) ** 0.5
    return Cut(isometry, isometry.conj().T @ matrix / norm, norm, float(dropped / tails[0]))


def _eigensystem(gram: Array) -> tuple[Array, Array]:
    try:
        return np.linalg.eigh(gram)
    except np.linalg.LinAlgError:  # The quick driver does not always converge.
        return scipy.linalg.eigh(gram, driver="ev")


def _left_singular(matrix: Array) -> tuple[Array, Array]:
    if 2 * len(matrix) < matrix.shape[1]:  # The triangular factor has the same, and is smaller.
        matrix = scipy.linalg.qr(matrix.T, mode="r", check_finite=False)[0][: len(matrix)].T
    try:
        return np.linalg.svd(matrix, full_matrices=False)[:2]
    except np.linalg.LinAlgError:  # The quick driver does not always converge.
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")[:2]
