"""What the training rows tell the Markov chains: each bit's mean, and which bits exclude others."""

from typing import NamedTuple

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.memory import require_memory
from ...data.rows import GAP, Rows

_CHUNK = 2048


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
        for own in (slice(k, k + _CHUNK) for k in range(0, len(rows.bits), _CHUNK)):
            bits, counts = (rows.bits[own] == 1).astype(np.float32), size * rows.shares[own]
            ones, known = ones + counts @ bits, known + counts @ (rows.bits[own] != GAP)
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
