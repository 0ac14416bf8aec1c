"""Closed forms of a machine whose visible wires appear only through Z, and its bits' means.

With the spins z = 1 - 2 bits, hidden qubit j feels the field f = b + z W, and
p(z) ∝ exp(-a·z) Πⱼ 2 cosh |fⱼ|.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...._runtime import threads
from ...._runtime.checks import Array
from ...._runtime.memory import require_memory
from ....operators.pauli import bit_rows
from ...data.rows import GAP, Rows

T = TypeVar("T")
_CHUNK = 1 << 17  # Numbers that are worked on at once, so that they stay in cache.
_ROWS_AT_ONCE = 2048


class Weights(NamedTuple):
    """The coefficients of H, or a gradient in them.

    Attributes:
        visible: a, for each bit.
        hidden: b, for each Pauli and hidden qubit.
        couplings: W, for each bit, Pauli and hidden qubit.
    """

    visible: Array
    hidden: Array
    couplings: Array

    def flat(self) -> Array:
        """All in one vector, in this order."""
        return np.concatenate([part.ravel() for part in self])

    def fields(self, spins: Array) -> Array:
        """f for each row, Pauli and hidden qubit."""
        return np.tensordot(spins, self.couplings, 1) + self.hidden

    def terms(self, spins: Array) -> tuple[Array, Array]:
        """For each row: ln p + ln Z, and the hidden qubits' Bloch components."""
        fields = self.fields(spins)
        sizes = np.sqrt(np.einsum("rcj,rcj->rj", fields, fields)) + 1e-100
        decays = np.expm1(-2 * sizes)
        logs = (sizes + np.log(2 + decays)).sum(axis=1) - spins @ self.visible
        fields *= (decays / ((2 + decays) * sizes))[:, None]  # -tanh |f| / |f|
        return logs, fields

    def log_weights(self, bits: Array) -> Array:
        """ln p + ln Z for each row of bits."""
        return np.concatenate(
            self.in_chunks(len(bits), lambda chunk: self.terms(spins(bits[chunk]))[0])
        )

    def all_log_weights(self) -> Array:
        """ln p + ln Z for every outcome, in order."""
        n = len(self.visible)
        return np.concatenate(
            self.in_chunks(1 << n, lambda chunk: self.terms(spins_of_outcomes(chunk, n))[0])
        )

    def in_chunks(self, count: int, work: Callable[[slice], T]) -> list[T]:
        """The results for consecutive parts of ``count`` rows, which threads share."""
        step = max(1, _CHUNK // (self.hidden.size + len(self.visible)))
        parts = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        with threads.team():
            return threads.share(work, parts)


def spins(bits: Array) -> Array:
    """+1 for the bit 0, and -1 for the bit 1."""
    return 1.0 - 2 * bits


def spins_of_outcomes(numbers: slice, width: int) -> Array:
    """The spins of consecutive outcomes."""
    return spins(bit_rows(np.arange(numbers.start, numbers.stop), width))


def mean_terms(spins: Array, bloch: Array, shares: Array) -> Array:
    """The weighted sum of the means of all terms of H, in the order of :meth:`Weights.flat`."""
    weighted = shares[:, None] * bloch.reshape(len(bloch), -1)
    return Weights(shares @ spins, weighted.sum(axis=0), spins.T @ weighted).flat()


class Marginals(NamedTuple):
    """They decide where chains begin and how they move, and never what they converge to.

    Attributes:
        centre: The mean of each spin.
        groups: Sets of bits of which no row has two, as in a one-hot code. Single flips cross
            between their members slowly, so chains also move the 1 within each.
    """

    centre: Array
    groups: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, rows: Rows, size: float) -> "Marginals":
        """For rows that count as ``size`` samples. Each bit gets half a sample of either value."""
        n = rows.bits.shape[1]
        cure = "Use fewer columns, such as those that are set most often."
        require_memory(24 * n**2, f"Relating {n:,} columns to each other", cure)
        ones, known, together = np.zeros(n), np.zeros(n), np.zeros((n, n), bool)
        for chunk in (slice(k, k + _ROWS_AT_ONCE) for k in range(0, len(rows.bits), _ROWS_AT_ONCE)):
            bits, counts = (rows.bits[chunk] == 1).astype(np.float32), size * rows.shares[chunk]
            ones, known = ones + counts @ bits, known + counts @ (rows.bits[chunk] != GAP)
            together |= bits.T @ bits > 0
        means = (ones + 0.5) / (known + 1)
        groups: list[list[int]] = []
        for bit in np.flatnonzero(ones).tolist():
            # A one-hot code usually has adjacent columns, so the latest group comes first.
            for group in reversed(groups):
                if not together[bit, group].any():
                    group.append(bit)
                    break
            else:
                groups.append([bit])
        kept = (tuple(group) for group in groups if len(group) > 1 and means[group].sum() > 0.5)
        return cls(1 - 2 * means, tuple(kept))

    @property
    def fields(self) -> Array:
        """The a of independent bits with these means."""
        return -np.arctanh(self.centre)
