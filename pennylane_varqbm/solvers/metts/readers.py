"""Read the circuits of all members: from the kernel's vectors, or on a device in one batch."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ...backends.base import Backend
from ...backends.vector import VectorBackend
from ...operators.bases import LETTERS
from ..lanczos.reader import BlockReader
from ..lanczos.space import COLUMNS, Space
from ..sampled import MemberReader
from ..varqite.run_setup import Setup


def reader_of(setup: Setup, params: Array) -> MemberReader:
    """For the circuit of a set-up at each row of parameters."""
    backend, angles = setup.reader, setup.layout.program.angles(params)
    if setup.provenance.device or not isinstance(backend, VectorBackend):
        return DeviceReader(backend, angles, setup.layout.program.width)
    space = Space.of(setup.layout.terms, np.float64)

    def block(number: int) -> Array:
        rows = angles[number * COLUMNS : (number + 1) * COLUMNS]
        return space.block_of(backend.amplitudes(row[None]).ravel() for row in rows)

    def for_blocks(numbers: Sequence[int], read: Callable[[int, Array], Any]) -> list[Any]:
        with threads.team():
            return [read(number, block(number)) for number in numbers]

    return BlockReader(space, len(params), range(math.ceil(len(params) / COLUMNS)), for_blocks)


class DeviceReader:
    """Implements ``MemberReader``. It keeps the means that it has bought."""

    def __init__(self, backend: Backend, angles: Array, width: int) -> None:
        self._backend, self._angles, self._width = backend, angles, width
        self.known: dict[str, Array] = {}

    def means(self, words: tuple[str, ...]) -> Array:
        if missing := tuple(word for word in words if word not in self.known):
            found = self._backend.expval(self._angles, missing).value
            self.known.update(zip(missing, found.T, strict=True))
        return np.transpose([self.known[word] for word in words])

    def probs(self, positions: tuple[int, ...]) -> Array:
        return self._backend.probs(self._angles, positions).value

    def density_matrices(self, positions: tuple[int, ...]) -> Array:
        return self._backend.reduced_state(self._angles, positions, self._width).value

    def samples(self, drawn: Array, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        """Each shot is a circuit of its own, and those of one basis are one batch."""
        rows = np.empty(recipes.shape, int)
        distinct, which = np.unique(recipes, axis=0, return_inverse=True)
        for number, recipe in enumerate(distinct):
            letters, shots = np.full(self._width, "Z"), which == number
            letters[list(positions)] = [LETTERS[k] for k in recipe]
            reader = getattr(self._backend, "measured", self._backend)
            found = reader.collapsed(self._angles[drawn[shots]], "".join(letters), rng)
            rows[shots] = found[:, positions]
        return rows
