"""Readout mitigation: undo the errors with which each wire's bit is read."""

from collections.abc import Sequence

import numpy as np

from .._runtime.checks import Array
from ..errors import SolverError
from ..pauli import marginal

_LEAST_CONTRAST = 0.1


def corrections(zeros: Array, ones: Array) -> Array:
    """Each wire's inverse confusion matrix, from what was read for |0…0⟩ and for |1…1⟩.

    Each is a distribution, or a matrix with the bits of each shot.
    """
    chances = np.array([_chances_of_one(zeros), _chances_of_one(ones)]).T
    confusion = np.stack([1 - chances, chances], axis=1)
    contrast = np.abs(np.linalg.det(confusion))
    if contrast.min() < _LEAST_CONTRAST:
        raise SolverError(
            f"Wire number {contrast.argmin()} of the circuit reads 0 and 1 almost alike, so its "
            "readout cannot be corrected. Use other qubits, or more shots."
        )
    return np.linalg.inv(confusion)


def mitigate(probs: Array, inverses: Array) -> Array:
    """Undo the readout errors in rows of probabilities. The result may have negative entries."""
    shape = probs.shape
    for place, inverse in enumerate(inverses):
        probs = inverse @ probs.reshape(shape[0] << place, 2, -1)
    return probs.reshape(shape)


def parity_means(bits: Array, parities: Sequence[tuple[int, ...]], inverses: Array | None) -> Array:
    """The mean of each product of Z over the shots, with each column's readout error undone."""
    if not np.isin(bits, (0, 1)).all():
        raise ValueError("A transform has changed the shots. Use one that keeps qp.sample.")
    signs = np.array([1.0, -1.0]) @ (np.eye(2)[None] if inverses is None else inverses)
    values = np.where(np.ascontiguousarray(bits.T), signs[:, 1:], signs[:, :1])
    return np.array([values[list(places)].prod(axis=0).mean() for places in parities])


def _chances_of_one(result: Array) -> Array:
    if result.ndim == 2 and len(result) > 1:
        return result.mean(axis=0)
    wires = range(result.size.bit_length() - 1)
    return np.array([marginal(result.ravel(), [wire])[1] for wire in wires])
