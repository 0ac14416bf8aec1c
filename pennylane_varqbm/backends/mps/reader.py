"""The readings of a circuit that is a chain of isometries. None of them is approximate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.program import Program
from ...effects import Effects
from ...estimate import Estimate
from ...tensors.readings import Readings, require_few
from ...tensors.rows import RowSandwich
from ...terms import mirror_images, without_identities
from ..base import Correlations, Reader, RowReader
from .isometry import Isometry, is_real
from .schedule import schedule


class ChainReader(Reader, RowReader):
    """Holds one ``Isometry`` for each site."""

    holds_matrix_product = True

    def __init__(self, program: Program, words: tuple[str, ...]) -> None:
        visits, real = schedule(program, words), is_real(program)
        self._isometries = [Isometry(program.in_angles, visit, real) for visit in visits]
        self._sites, self._n = [visit.site for visit in visits], len(words[0])
        self._words = [without_identities(word) for word in words]
        self._bond = max(1 << len(visit.after) for visit in visits)

    def matrix_product(self, angles: Array) -> Readings:
        return self._state(angles[0])

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        short = [without_identities(word) for word in words]
        return self._read(angles, lambda state: state.means(short))

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        require_few(1, wires, self._bond)
        return self._read(angles, lambda state: state.probs(wires))

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.reduced_state(angles, tuple(range(self._n)), self._n)

    def reduced_state(self, angles: Array, wires: tuple[int, ...], n: int) -> Estimate[Array]:
        require_few(2, wires, self._bond)
        return self._read(angles, lambda state: state.density_matrix(wires))

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        return self._state(angles[0]).samples(wires, shots, rng)

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        outcomes, weights = Effects.of_outcomes(wires), cotangent * self.probs(angles, wires).value
        return np.array(
            [
                self.log_probs_pullback(row, outcomes, own)
                for row, own in zip(angles, weights, strict=True)
            ]
        )

    def log_probs(self, angles: Array, effects: Effects) -> Array:
        return self._rows(self._state(angles), effects).log_values()

    def log_probs_pullback(self, angles: Array, effects: Effects, cotangent: Array) -> Array:
        gradients = self._rows(self._state(angles), effects).bra_gradients(2 * cotangent)
        return self._to_angles(angles, np.zeros((0, len(angles))), gradients)

    def row_correlations(
        self,
        angles: Array,
        effects: Effects,
        partners: tuple[int, ...],
        weights: tuple[Array, Array],
    ) -> Array:
        state, (mirrored, signs) = self._state(angles), mirror_images(self._words, partners)
        words, factors = [*self._words, *mirrored], np.hstack([weights[0], weights[1] * signs])
        found = self._rows(state, effects).ratios([*map(state.product, words)], factors)
        return found - factors @ state.means(words)

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        if wires is None:
            return self._between(angles, self._words, partners)
        probs, outcomes = self.probs(angles, wires).value, Effects.of_outcomes(wires)
        within, across = np.split(np.eye(2 * len(self._words)), 2, axis=1)
        found = [self.row_correlations(row, outcomes, partners, (within, across)) for row in angles]
        return Correlations(probs, *np.split(probs[:, :, None] * found, 2, axis=2))

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        return Estimate(self._between(angles, [*map(without_identities, words)], partners))

    def _between(
        self, angles: Array, words: Sequence[Any], partners: tuple[int, ...]
    ) -> Correlations:
        mirrored, signs = mirror_images(words, partners)
        found = [
            (
                own.means(words),
                own.covariances(words, words),
                own.covariances(words, mirrored) * signs,
            )
            for own in map(self._state, angles)
        ]
        return Correlations(*map(np.array, zip(*found, strict=True)))

    def _state(self, angles: Array) -> Readings:
        still = np.zeros((0, len(angles)))
        return Readings([own.along(angles, still)[0] for own in self._isometries], self._sites)

    def _read(self, angles: Array, read: Callable[[Readings], Any]) -> Estimate[Array]:
        return Estimate(np.array([read(self._state(row)) for row in angles]))

    def _rows(self, state: Readings, effects: Effects) -> RowSandwich:
        return RowSandwich(state.tensors, state.tensors, self._sites, effects)

    def _to_angles(self, angles: Array, directions: Array, cotangents: Sequence[Array]) -> Array:
        """The gradient in the angles, from that in what ``Isometry.along`` gives for each site."""
        found = np.empty(len(angles))
        for isometry, own in zip(self._isometries, cotangents, strict=True):
            found[isometry.places] = isometry.pullback(angles, directions, own)
        return found
