"""What rows of shots saw, as one POVM element, or *effect*, for each row and wire.

A bit that was read in any basis is a projector, a bit that may have been misread is a mixture of
two, and a gap is the identity. The probability of a row is the mean of the product of its effects.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from .pauli import bit_rows

LEAST_PROBABILITY = 1e-100  # What stands for 0, so that it has a logarithm.
LEAST_OF_AMPLITUDES = 1e-27  # Below it, a probability that comes from amplitudes is rounding.
# Those of the bits 0 and 1 in the basis Z. The last is that of a gap, whose code is -1.
_OF_BITS = np.array([np.diag([1.0, 0]), np.diag([0.0, 1]), np.eye(2)])
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ENTRIES = 1 << 22  # Of the products that are written out at once.


class Effects(NamedTuple):
    """Wires that are not listed are summed over.

    Attributes:
        table: The distinct POVM elements, as 2 × 2 matrices. The last is the identity, for a gap.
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
    def from_paulis(cls, components: Array, codes: Array, wires: tuple[int, ...]) -> "Effects":
        """From the components of each POVM element along I, X, Y and Z."""
        table = np.tensordot(components, _PAULIS, 1)
        return cls(table if table.imag.any() else table.real, codes, wires)

    @classmethod
    def of_outcomes(cls, wires: tuple[int, ...]) -> "Effects":
        """A row for each outcome, in the order of ``qp.probs``."""
        return cls.of_bits(bit_rows(np.arange(1 << len(wires)), len(wires)), wires)

    @classmethod
    def stacked(cls, parts: Sequence["Effects"]) -> "Effects":
        """The rows of all parts, which share their wires. A table holds a pair for each setting."""
        pairs = [part.components[:-1].reshape(-1, 8) for part in parts]
        settings, places = np.unique(np.vstack(pairs) + 0.0, axis=0, return_inverse=True)
        kind, codes = np.min_scalar_type(-2 * len(settings)), []
        for part, part_places in zip(
            parts, np.split(places, np.cumsum([*map(len, pairs)])), strict=False
        ):
            codes.append(np.append(2 * part_places[:, None] + [0, 1], -1).astype(kind)[part.codes])
        components = np.vstack([settings.reshape(-1, 4), [1.0, 0, 0, 0]])
        return cls.from_paulis(components, np.vstack(codes), parts[0].wires)

    @property
    def rows(self) -> int:
        return len(self.codes)

    @property
    def components(self) -> Array:
        """The table in the form that :meth:`from_paulis` takes."""
        return np.einsum("kij,pji->kp", self.table, _PAULIS).real / 2

    @property
    def is_diagonal(self) -> bool:
        """Whether all bits were read in Z."""
        return not self.table[:, 0, 1].any()

    @property
    def bits(self) -> Array | None:
        """The rows as 0, 1 and -1 for a gap, if all were read in Z and without errors."""
        matches = (self.table[:, None] == _OF_BITS).all(axis=(2, 3))
        if not matches.any(axis=1).all():
            return None
        return np.array([0, 1, -1], np.int8)[matches.argmax(axis=1)][self.codes]

    def outcomes(self) -> Array | None:
        """The number that each row spells, if all are plain :attr:`bits` without a gap."""
        bits = self.bits
        if bits is None or bits.min() < 0:
            return None
        return bits @ (1 << np.arange(len(self.wires))[::-1])

    def ones_in(self, group: Sequence[int]) -> tuple[Array, Array]:
        """The least and the most ones on some wires that agree with each row."""
        may_be_zero, may_be_one = self.table.diagonal(axis1=1, axis2=2).real.T > 0
        codes = self.codes[:, [k for k, wire in enumerate(self.wires) if wire in group]]
        return (~may_be_zero)[codes].sum(axis=1), len(group) - (~may_be_one)[codes].sum(axis=1)

    def take(self, rows: Array | slice) -> "Effects":
        return self._replace(codes=self.codes[rows])

    def chunks(self, size: int) -> list[slice]:
        """The rows in parts of at most this size."""
        return [slice(start, start + size) for start in range(0, self.rows, size)]

    def on(self, wire: int) -> Array:
        """The POVM element of each row on any wire."""
        if wire not in self.wires:
            return np.broadcast_to(self.table[-1], (self.rows, 2, 2))
        return self.table[self.codes[:, self.wires.index(wire)]]

    def of_distribution(self, probs: Array) -> Array:
        """The probability of each row, for shots in Z and the distribution of ``wires``.

        Several distributions, along a first axis, give one result each.
        """
        found = self._contracted(np.atleast_2d(probs), self.wires, diagonal=True)
        return found.reshape(*probs.shape[:-1], -1)

    def sum_on_outcomes(self, weights: Array) -> Array:
        """The gradient of ``weights · of_distribution`` in the distribution."""
        return self._summed(weights, self.wires, diagonal=True)

    def traces(self, matrix: Array) -> Array:
        """Re Tr(E matrix) of each row's product E, for a matrix on all wires."""
        n = len(matrix).bit_length() - 1
        by_wire = matrix.reshape([2] * 2 * n).transpose(
            [k + half for k in range(n) for half in (n, 0)]
        )
        return self._contracted(by_wire[None], range(n), diagonal=False)[0]

    def of_amplitudes(self, row: int, amplitudes: Array) -> float:
        """The probability of one row in the state M M†, as a norm, which keeps a tiny one right."""
        for wire, effect in zip(self.wires, self.table[self.codes[row]], strict=True):
            values, vectors = np.linalg.eigh(effect)
            root = np.sqrt(np.where(values > 1e-12, values, 0))[:, None] * vectors.conj().T
            amplitudes = root @ amplitudes.reshape(1 << wire, 2, -1)
        return float(np.vdot(amplitudes, amplitudes).real)

    def sum_as_matrix(self, weights: Array, n: int) -> Array:
        """Σ weight E over the rows, on all ``n`` wires."""
        by_wire = self._summed(weights, range(n), diagonal=False).reshape([2] * 2 * n)
        return by_wire.transpose([*range(0, 2 * n, 2), *range(1, 2 * n, 2)]).reshape(1 << n, -1)

    def _contracted(self, tensors: Array, wires: Sequence[int], diagonal: bool) -> Array:
        matrices = tensors.reshape(len(tensors), (2 if diagonal else 4) ** (len(wires) // 2), -1)
        parts = [
            [((left @ matrix) * right).sum(axis=1) for matrix in matrices]
            for _, left, right in self._halves(wires, diagonal)
        ]
        return np.concatenate(parts, axis=1).real

    def _summed(self, weights: Array, wires: Sequence[int], diagonal: bool) -> Array:
        parts = (
            left.T * weights[rows] @ right for rows, left, right in self._halves(wires, diagonal)
        )
        return sum(parts, next(parts)).ravel()

    def _halves(self, wires: Sequence[int], diagonal: bool) -> Iterator[tuple[slice, Array, Array]]:
        """For each chunk of rows, the entries of their products on either half of the wires."""
        middle = len(wires) // 2
        for rows in self.chunks(
            max(1, _ENTRIES // (2 if diagonal else 4) ** (len(wires) - middle))
        ):
            chunk = self.take(rows)
            yield (
                rows,
                _entries(chunk, wires[:middle], diagonal),
                _entries(chunk, wires[middle:], diagonal),
            )


def _entries(effects: Effects, wires: Sequence[int], diagonal: bool) -> Array:
    products = np.ones((effects.rows, 1))
    for wire in wires:
        of_wire = effects.on(wire)
        of_wire = of_wire.diagonal(axis1=1, axis2=2) if diagonal else of_wire.reshape(-1, 4)
        products = (products[:, :, None] * of_wire[:, None]).reshape(effects.rows, -1)
    return products


def evenly_drawn(shares: Array, count: int) -> tuple[Array, Array]:
    """The rows that ``count`` evenly spaced draws by their shares hit, and how often."""
    return np.unique(
        np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count), return_counts=True
    )


def floored(probs: Array, shots: int | None) -> Array:
    """Probabilities that have a logarithm. An outcome that no shot gave counts as half a shot."""
    return np.maximum(probs, 0.5 / shots if shots else LEAST_PROBABILITY)
