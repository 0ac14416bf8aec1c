"""Measurements shared by the backends that hold a state vector."""

from abc import abstractmethod

import numpy as np

from .._runtime.checks import Array
from ..estimate import Estimate
from ..pauli import Bands, marginal, outcomes
from .amplitudes import correlations
from .base import Backend, Correlations


class VectorBackend(Backend):
    """Reads every measurement off the amplitudes, a matrix of system by ancilla indices."""

    n_system: int
    words: tuple[str, ...]
    holds_state = True

    @abstractmethod
    def amplitudes(self, angles: Array) -> Array:
        """The states, with the shape (batch, system, ancillas)."""

    @abstractmethod
    def weighted_gradient(self, angles: Array, weights: Array) -> Array:
        """The gradient of ``⟨diag(weights) ⊗ I⟩`` in the angles."""

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        return Estimate(marginal((np.abs(self.amplitudes(angles)) ** 2).sum(axis=2), wires))

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        return self.weighted_gradient(angles, cotangent[:, outcomes(self.n_system, wires)])

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        states = self.amplitudes(angles)
        return Estimate(states @ states.conj().transpose(0, 2, 1))

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return Estimate(Bands(words).overlaps(*[self.amplitudes(angles)] * 2))

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        return correlations(self._paired(angles, partners), wires, self.words)

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        return Estimate(correlations(self._paired(angles, partners), None, words))

    def _paired(self, angles: Array, partners: tuple[int, ...]) -> Array:
        """The amplitudes, with the ancillas in the order of their system wires."""
        states, n = self.amplitudes(angles), self.n_system
        cube = states.reshape(len(states), 1 << n, *[2] * n)
        return cube.transpose(0, 1, *(2 + wire - n for wire in partners)).reshape(states.shape)
