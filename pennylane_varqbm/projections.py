"""The nearest physical result to one that noise or rounding has spoilt."""

import numpy as np

from ._runtime.checks import Array


def nearest_distribution(values: Array) -> Array:
    """Project rows that sum to 1 onto the probability simplex."""
    descending = -np.sort(-values, axis=-1)
    levels = (descending.cumsum(axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)
    return np.maximum(values - levels.max(axis=-1, keepdims=True), 0)


def nearest_state(matrices: Array) -> Array:
    """The nearest density matrices, in the Frobenius norm."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * nearest_distribution(values)[:, None]) @ vectors.conj().transpose(0, 2, 1)
