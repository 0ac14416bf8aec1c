"""Probabilities, means and correlations from a state vector, for the backends that hold one.

The amplitudes M of a purified state are a matrix of system by ancilla indices. A word h on the
system acts as h M, and its transpose on the ancillas as M h.
"""

from abc import abstractmethod
from collections import defaultdict

import numpy as np

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..operators.bases import measured_in_mixture, read_recipes
from ..operators.dynamics import Dynamics
from ..operators.estimates import Estimate
from ..operators.pauli import Bands, marginal, outcomes, word_entries
from .base import Backend, Correlations
from .correlators import correlators_of_vector

_CHUNK = 1 << 22  # Numbers that the images of all words may take at once.


def correlations(
    amplitudes: Array, wires: tuple[int, ...] | None, words: tuple[str, ...]
) -> Correlations:
    """The correlations of purified states. Ancilla k must be the partner of system wire k."""
    return _of_words(amplitudes, words) if wires is None else _of_outcomes(amplitudes, wires, words)


def diagonal_correlations(weights: Array, words: tuple[str, ...]) -> Correlations:
    """The correlations between words of I and Z in a diagonal state, which need no matrix."""
    require_memory(24 * len(weights) * len(words) * weights.shape[1], "The Fisher matrix")
    signs = word_entries(words)[1]
    means = weights @ signs.T
    centred = weights[:, None] * (signs - means[:, :, None])
    return Correlations(means, *[centred @ signs.T] * 2)


def _of_outcomes(amplitudes: Array, wires: tuple[int, ...], words: tuple[str, ...]) -> Correlations:
    """Between the outcomes of ``wires`` and the words."""
    flips, entries = word_entries(words)
    index, bras = np.arange(amplitudes.shape[1]), amplitudes.conj()
    within, across = np.empty((2, len(amplitudes), len(words), len(index)))
    bands = defaultdict(list)
    for i, flip in enumerate(flips):
        bands[flip].append(i)
    for flip, members in bands.items():
        partner = index ^ flip
        products = amplitudes.take(partner, axis=2) * bras
        across[:, members] = (products @ entries[members].T).real.transpose(0, 2, 1)
        overlaps = np.vecdot(amplitudes, amplitudes.take(partner, axis=1))
        within[:, members] = (overlaps[:, None] * entries[members][:, partner]).real
    probs = marginal(np.vecdot(amplitudes, amplitudes).real, wires)
    parts = (marginal(part, wires).transpose(0, 2, 1) for part in (within, across))
    return Correlations(probs, *(p - probs[:, :, None] * p.sum(1, keepdims=True) for p in parts))


def _of_words(amplitudes: Array, words: tuple[str, ...]) -> Correlations:
    """Between the words."""
    flips, entries = word_entries(words)
    index = np.arange(amplitudes.shape[1])
    partners = index ^ flips[:, None]
    means, ancilla_means = np.zeros((2, len(amplitudes), len(words)))
    within, across = np.zeros((2, len(amplitudes), len(words), len(words)))
    step = max(1, _CHUNK // entries.size)
    for b, matrix in enumerate(amplitudes):
        for rows in (index[start : start + step] for start in index[::step]):
            sources, conjugates = partners[:, rows], matrix[rows].ravel().conj()
            left = np.take_along_axis(entries, sources, 1)[:, :, None] * matrix[sources]
            right = matrix[rows][:, partners].transpose(1, 0, 2) * entries[:, None]
            left, right = left.reshape(len(words), -1), right.reshape(len(words), -1)
            means[b] += (left @ conjugates).real
            ancilla_means[b] += (right @ conjugates).real
            within[b] += (left.conj() @ left.T).real
            across[b] += (left.conj() @ right.T).real
    within -= means[:, :, None] * means[:, None]
    return Correlations(means, within, across - means[:, :, None] * ancilla_means[:, None])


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

    def followed(self, angles: Array, dynamics: Dynamics) -> Array:
        return correlators_of_vector(self.amplitudes(angles)[0], dynamics)

    def collapsed(self, angles: Array, basis: str, rng: np.random.Generator) -> Array:
        recipes, wires = read_recipes(basis, 1, self.n_system), range(self.n_system)
        states = self.amplitudes(angles)
        return np.vstack([measured_in_mixture(state, wires, recipes, rng) for state in states])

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
