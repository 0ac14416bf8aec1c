"""Matrix-product operators on a chain of qubits: their products, and the truncation of bonds."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._runtime import interrupts
from .._runtime.checks import Array

_GRAM_PRECISION = 1e-14  # The least weight that the eigenvalues of a Gram matrix resolve.
_SVD_PRECISION = 1e-28
SMALL_BOND = 16
_END = 3  # The last sites of a product, which are multiplied out. They need a bond of at most 64.


class Truncation(NamedTuple):
    """What the truncation of one bond may drop.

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


class MatrixProductOperator(NamedTuple):
    """``exp(log_norm)`` times a chain of right-canonical tensors whose Frobenius norm is 1.

    A pass along the chain leaves the tensors left-canonical. They are then stored from the other
    end, which makes them right-canonical again and saves a second pass.

    Attributes:
        tensors: Each with the legs (left, out, in, right).
        is_reversed: Whether the first tensor is that of the chain's last site.
        dropped: The largest share of the squared norm that the last pass has dropped at a bond.
    """

    tensors: list[Array]
    log_norm: float
    is_reversed: bool
    dropped: float = 0.0

    @classmethod
    def from_tensors(cls, tensors: list[Array]) -> "MatrixProductOperator":
        """From any tensors in the order of the chain. Nothing is dropped."""
        return cls(tensors, 0.0, False).turned(Truncation(0.0, 1 << 30))

    @classmethod
    def identity(cls, sites: int) -> "MatrixProductOperator":
        return cls.from_tensors([np.eye(2).reshape(1, 2, 2, 1)] * sites)

    @property
    def bond(self) -> int:
        """The largest bond dimension."""
        return max(len(tensor) for tensor in self.tensors)

    def turned(self, truncation: Truncation) -> "MatrixProductOperator":
        """This operator stored from the other end, with each bond truncated on the way."""
        carried, result = np.ones((1, 1)), _Pass(truncation)
        for tensor in self.tensors:
            left, right = len(tensor), tensor.shape[-1]
            carried = result.add((carried @ tensor.reshape(left, -1)).reshape(-1, right))
        return result.finished(carried, self.log_norm, not self.is_reversed)

    def times(
        self, other: "MatrixProductOperator", truncation: Truncation
    ) -> "MatrixProductOperator":
        """The product with an operator that is stored from the same end, by the zip-up method.

        One site after another joins the carried tensor C, and is split off as a new tensor::

                        out
                         |
                  +- a - A - a'              out
                  |      |                    |       +- a'
            new - C    middle     =     new - W - new'- C'
                  |      |                    |       +- b'
                  +- b - B - b'              in
                         |
                         in

        Truncation sees the bonds a' and b' side by side, as if they were independent. Near the end
        of the chain they are far from that, so the last sites are multiplied out first.
        """
        assert self.is_reversed == other.is_reversed
        carried: Array = np.ones((1, 1))
        result = _Pass(truncation)
        zipped = max(1, len(self.tensors) - _END)
        for site in range(zipped):
            upper, lower = self.tensors[site], other.tensors[site]
            (a, _, _, a_next), (b, _, _, b_next) = upper.shape, lower.shape
            # The legs are (new, a middle, in b'), then (new, out a', in b').
            joined = (carried.reshape(-1, b) @ lower.reshape(b, -1)).reshape(-1, 2 * a, 2 * b_next)
            joined = upper.transpose(1, 3, 0, 2).reshape(2 * a_next, 2 * a) @ joined
            joined = joined.reshape(-1, 2, a_next, 2, b_next).transpose(0, 1, 3, 2, 4)
            joined = joined.reshape(-1, a_next * b_next)
            if site == zipped - 1:
                joined = joined @ _multiplied_out(self.tensors[zipped:], other.tensors[zipped:])
            carried = result.add(joined)
        for _ in self.tensors[zipped:]:
            carried = result.add(carried.reshape(4 * len(carried), -1))
        return result.finished(carried, self.log_norm + other.log_norm, not self.is_reversed)


def _multiplied_out(uppers: list[Array], lowers: list[Array]) -> Array:
    """The product of two ends of chains. Rows are (a, b), and columns each site's (out, in)."""
    product: Array = np.ones((1, 1, 1))
    for upper, lower in zip(uppers[::-1], lowers[::-1], strict=True):
        product = np.tensordot(lower, product, (3, 1))  # The legs are (b, middle, in, a', rest).
        product = np.tensordot(upper, product, ((2, 3), (1, 3)))  # (a, out, b, in, rest)
        product = product.swapaxes(1, 2).reshape(len(upper), len(lower), -1)
    return product.reshape(-1, product.shape[-1])


class _Pass:
    """Collects the tensors of one pass along the chain."""

    def __init__(self, truncation: Truncation) -> None:
        self._truncation, self._log_norm, self._dropped = truncation, 0.0, 0.0
        self._tensors: list[Array] = []

    def add(self, matrix: Array) -> Array:
        """Split a tensor off a matrix with the rows (left, out, in), and return the rest."""
        interrupts.check()
        isometry, rest, norm, dropped = cut(matrix, self._truncation)
        self._tensors.append(isometry.reshape(-1, 2, 2, len(rest)))
        self._log_norm += math.log(norm)
        self._dropped = max(self._dropped, dropped)
        return rest

    def finished(self, phase: Array, log_norm: float, is_reversed: bool) -> MatrixProductOperator:
        self._tensors[-1] = self._tensors[-1] * phase.item()
        mirrored = [np.ascontiguousarray(t.transpose(3, 1, 2, 0)) for t in self._tensors[::-1]]
        return MatrixProductOperator(
            mirrored, log_norm + self._log_norm, is_reversed, self._dropped
        )
