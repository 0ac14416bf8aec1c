"""Zero-noise extrapolation: run with more noise on purpose, and follow the means back to none."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array

_SIGMAS = 4.0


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
