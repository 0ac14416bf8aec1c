"""What rows of shots saw, as one operator for each row and wire.

A bit that was read in any basis is a projector, a bit that may have been misread is a mixture of
two, and a gap is the identity. The probability of a row is the mean of the product of its effects.
"""

from typing import NamedTuple

import numpy as np

from ._runtime.checks import Array
from .pauli import bit_rows

# Those of the bits 0 and 1 in the basis Z. The last is that of a gap, whose code is -1.
_OF_BITS = np.array([np.diag([1.0, 0]), np.diag([0.0, 1]), np.eye(2)])


class Effects(NamedTuple):
    """Wires that are not listed are summed over.

    Attributes:
        table: The distinct effects, as 2 × 2 matrices.
        codes: For each row and wire, its place in the table.
        wires: Positions in the system.
    """

    table: Array
    codes: Array
    wires: tuple[int, ...]

    @classmethod
    def of_bits(cls, bits: Array, wires: tuple[int, ...]) -> "Effects":
        """For rows of 0, 1 and -1 for a gap, read in Z without errors."""
        return cls(_OF_BITS, bits, wires)

    @classmethod
    def of_outcomes(cls, wires: tuple[int, ...]) -> "Effects":
        """A row for each outcome, in the order of ``qp.probs``."""
        return cls.of_bits(bit_rows(np.arange(1 << len(wires)), len(wires)), wires)

    @property
    def rows(self) -> int:
        return len(self.codes)

    @property
    def is_diagonal(self) -> bool:
        """Whether all bits were read in Z."""
        return not self.table[:, 0, 1].any()

    def take(self, rows: Array | slice) -> "Effects":
        return self._replace(codes=self.codes[rows])

    def chunks(self, size: int) -> list[slice]:
        """The rows in parts of at most this size."""
        return [slice(start, start + size) for start in range(0, self.rows, size)]

    def on(self, wire: int) -> Array:
        """The effect of each row on any wire."""
        if wire not in self.wires:
            return np.broadcast_to(np.eye(2), (self.rows, 2, 2))
        return self.table[self.codes[:, self.wires.index(wire)]]
