"""From noisy frequencies to physical results: readout mitigation and projection."""

from collections.abc import Sequence

import numpy as np

from .._runtime.checks import Array
from ..errors import SolverError
from ..pauli import marginal

_LEAST_CONTRAST = 0.1


def corrections(zeros: Array, ones: Array) -> Array:
    """Each wire's inverse confusion matrix, from the distributions read for |0…0⟩ and |1…1⟩."""
    wires = range(zeros.size.bit_length() - 1)
    both = np.array([zeros.ravel(), ones.ravel()])
    confusion = np.array([marginal(both, [wire]).T for wire in wires])
    contrast = np.abs(np.linalg.det(confusion))
    if contrast.min() < _LEAST_CONTRAST:
        raise SolverError(
            f"Wire number {contrast.argmin()} of the circuit reads 0 and 1 almost alike, so its "
            "readout cannot be corrected. Use other qubits, or more shots."
        )
    return np.linalg.inv(confusion)


def mitigate(probs: Array, wires: Sequence[int], inverses: Array) -> Array:
    """Undo the readout errors in rows of probabilities. The result may have negative entries."""
    shape = probs.shape
    for place, wire in enumerate(wires):
        probs = inverses[wire] @ probs.reshape(shape[0] << place, 2, -1)
    return probs.reshape(shape)


def nearest_distribution(values: Array) -> Array:
    """Project rows that sum to 1 onto the probability simplex."""
    descending = -np.sort(-values, axis=-1)
    levels = (descending.cumsum(axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)
    return np.maximum(values - levels.max(axis=-1, keepdims=True), 0)


def nearest_state(matrices: Array) -> Array:
    """The nearest density matrices, in the Frobenius norm."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * nearest_distribution(values)[:, None]) @ vectors.conj().transpose(0, 2, 1)
