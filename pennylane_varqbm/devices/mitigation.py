"""The two built-in ways to mitigate errors.

Readout mitigation undoes the errors with which each wire's bit is read. Zero-noise extrapolation
runs with more noise on purpose, and follows the means back to none.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array
from ..errors import SolverError
from ..operators.pauli import marginal

_LEAST_CONTRAST = 0.1
_SIGMAS = 4.0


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


def checked_scales(scales: Any) -> tuple[int, ...]:
    """The argument ``noise_scales``, where ``None`` means no extrapolation."""
    if scales is None:
        return (1,)
    found = tuple(scales) if np.iterable(scales) else ()
    if len(set(found)) < max(2, len(found)) or not all(s in range(1, 100, 2) for s in found):
        raise ValueError(
            f"noise_scales must be several distinct odd numbers, such as (1, 3), not {scales!r}."
        )
    return tuple(map(int, found))


def folded(tape: Any, scale: int) -> Any:
    """The tape with each gate G on several wires as G (G† G) … (G† G), ``scale`` times as long."""
    if scale == 1:
        return tape
    operations = []
    for op in tape.operations:
        operations.append(op)
        if len(op.wires) > 1:
            operations += [qp.adjoint(op, lazy=False), op] * (scale // 2)
    return tape.copy(operations=operations)


def extrapolated(scales: Sequence[int], means: Array, shots: int | None) -> Array:
    """The means of Pauli words without noise, from a row of them for each scale.

    Pauli noise shrinks a mean exponentially. That fit needs a clear sign, so a mean that is lost in
    shot noise is extrapolated along a straight line.
    """
    weights = np.linalg.pinv(np.vander(scales, 2))[1]  # Of the intercept in a linear fit.
    noise = _SIGMAS / shots**0.5 if shots else 1e-9
    is_clear = (means * np.sign(means[0]) > noise).all(axis=0)
    logs = np.log(np.where(is_clear, np.abs(means), 1))
    return np.where(is_clear, np.sign(means[0]) * np.exp(weights @ logs), weights @ means)
