"""Carry many Pauli words back through a circuit, on all threads and within limits on the work."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.memory import memory_limit
from ...errors import SolverError
from . import loops
from .words import Words

MOST_BYTES = 2 << 30
_ENTRY_BYTES = 80  # For one amplitude, on its way into the Gram matrix.
_MOST_WORDS = 1 << 20  # In one sum.
_STRIDE = 16  # Words are taken in this many interleaved rounds, so that the first predicts all.


class Start(NamedTuple):
    """Word number ``word`` of a table, which is carried back through the first ``stop`` gates."""

    table: Words
    word: int
    stop: int


class Image(NamedTuple):
    """A carried word applied to |0…0⟩.

    Attributes:
        mean: The amplitude of |0…0⟩. The others are ``amplitudes``, at the basis states ``keys``.
        work: The words that gates have looked at.
        lost: The norm that truncation has taken from the sum.
    """

    mean: float
    keys: Array
    amplitudes: Array
    work: float
    lost: float


class Carrier:
    """The rotations of a circuit at one set of angles.

    Args:
        cutoff: The least coefficient of a new word.
        users_cutoff: The one that an error names.
    """

    def __init__(
        self, gates: Words, angles: Array, width: int, cutoff: float, users_cutoff: float
    ) -> None:
        self._gates, self._angles, self._width = gates, angles, width
        self._cutoff, self._users_cutoff = cutoff, users_cutoff
        self._of_thread = threading.local()

    def means(self, starts: Sequence[Start]) -> list[tuple[float, float]]:
        """The mean of each word, and the norm that its sum has lost. No amplitudes are kept."""

        def mean(start: Start) -> tuple[float, float]:
            image = self._carry(start)
            return image.mean, image.lost

        return threads.share(mean, starts)

    def images(self, starts: Sequence[Start], most_work: float) -> tuple[list[Image], float]:
        """The image of each word, and the share of ``most_work`` that all of them took."""
        images: list[Any] = [None] * len(starts)
        entries, done, work = 0, 0, 0.0
        for first in range(min(_STRIDE, len(starts))):
            images[first::_STRIDE] = found = threads.share(self._carry, starts[first::_STRIDE])
            done += len(found)
            entries += sum(len(image.keys) for image in found)
            work += sum(image.work for image in found)
            self.require_room(entries * len(starts) // done)
            if (predicted := work * len(starts) / done) > most_work:
                raise self._explosion(f"one step would take {predicted:.0e} operations")
        return images, work / most_work

    def require_room(self, entries: int) -> None:
        """Refuse to hold this many amplitudes if they are too many."""
        if entries * _ENTRY_BYTES > (limit := min(MOST_BYTES, memory_limit() // 2)):
            raise self._explosion(f"they would take more than {limit / 2**30:.1f} GiB")

    def _carry(self, start: Start) -> Image:
        """Each thread keeps its buffers, and enlarges them when a sum outgrows them."""
        own, is_tangent = self._of_thread, start.table is self._gates
        if not hasattr(own, "buffers"):
            own.buffers = loops.buffers(1 << 12, 2, self._width)
        while True:
            count, mean, keys, amplitudes = loops.on_vacuum(
                self._gates, self._angles, *start, self._cutoff, own.buffers, is_tangent
            )
            if count > 0:
                coeffs = own.buffers.coeffs[:count]
                lost = abs(1 - coeffs @ coeffs) ** 0.5
                return Image(mean, keys, amplitudes, own.buffers.work[0], lost)
            lanes, size = own.buffers.bits.shape
            size, lanes = (4 * size, lanes) if count == loops.FULL else (size, 2 * lanes)
            if size > _MOST_WORDS or size * lanes > 16 * _MOST_WORDS:
                raise self._explosion(f"one of them has over {size // 8:,} words")
            own.buffers = loops.buffers(size, lanes, self._width)

    def _explosion(self, detail: str) -> SolverError:
        return SolverError(
            f"The Pauli sums explode at cutoff={self._users_cutoff:g}: {detail}. Dense couplings "
            "and low temperatures do that. Use a lower β, for a chain or a ladder method='mps', "
            "or for a small system method='auto'. A higher cutoff would finish, with a poor state."
        )


def stacked(images: Sequence[Image]) -> Any:
    """The images as the rows of a sparse matrix."""
    columns, size = loops.numbered(np.concatenate([image.keys for image in images]))
    starts = np.cumsum([0, *(len(image.keys) for image in images)], dtype=np.int32)
    values = np.concatenate([image.amplitudes for image in images])
    return sparse.csr_array((values, columns, starts), (len(images), max(size, 1)))
