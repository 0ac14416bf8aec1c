"""Matrix-product operators on a chain of qubits, and their products."""

import math
from typing import NamedTuple

import numpy as np

from .._runtime import interrupts
from .._runtime.checks import Array
from .cutting import Truncation, cut

_END = 3  # The last sites of a product, which are multiplied out. They need a bond of at most 64.


class MatrixProductOperator(NamedTuple):
    """``exp(log_norm)`` times a chain of right-canonical tensors whose Frobenius norm is 1.

    A pass along the chain leaves the tensors left-canonical. They are then stored from the other
    end, which makes them right-canonical again and saves a second pass.

    Attributes:
        tensors: Each with the legs (left, out, in, right).
        is_reversed: Whether the first tensor is that of the chain's last site.
        dropped: The largest share of the squared norm that a cut of the last pass has dropped.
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
        """The same operator stored from the other end, with each bond cut on the way."""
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

        The cuts see the bonds a' and b' side by side, as if they were independent. Near the end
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
