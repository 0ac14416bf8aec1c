"""Probabilities, counts and density matrices that rounding or mitigation has left unphysical.

What rounding explains is mended in silence. Error mitigation and tomography leave small negative
weights, which are mended with a warning. Anything further off is refused.
"""

import numpy as np

from ..._runtime.checks import Array, real_array, rounding
from ...errors import AccuracyWarning, warn
from ...projections import nearest_distribution, nearest_state

_SLACK = 1e-4  # Of a sum, a trace or an entry, however many decimals there are.
_MOST_ROUNDED = 0.03  # No rounding explains more.
_MOST_NEGATIVE = 0.15  # The negative weight that mitigation may leave.


def probabilities(array: Array) -> Array:
    """A vector that should sum to 1, as one that does and has no negative entry."""
    values = real_array(array, "data")
    if abs(values.sum() - 1) > _rounding_error(array, terms=len(values)):
        raise ValueError(
            f"Probabilities must sum to 1, but the sum is {values.sum():g}. Divide counts by their "
            "sum, or pass them as dict(enumerate(counts)) to keep their number."
        )
    return non_negative(values, "Probabilities")


def non_negative(weights: Array, name: str) -> Array:
    """The weights, or the nearest ones with the same sum and no negative entry."""
    total, negative = weights.sum(), -weights[weights < 0].sum()
    if total <= 0 or negative > _MOST_NEGATIVE * total:
        raise ValueError(
            f"{name} must not be negative, and not all be zero, but the least is "
            f"{weights.min():g} and their sum {total:g}. Check that they are weights of outcomes."
        )
    if negative <= 1e-6 * total:
        return weights.clip(0)
    warn(
        f"{name} as low as {weights.min():g} are negative, as after error mitigation. The nearest "
        "distribution was taken in their place.",
        AccuracyWarning,
    )
    return total * nearest_distribution(weights / total)


def density_matrix(array: Array, width: int) -> Array:
    """A matrix that should be a state, as the nearest one."""
    rho = real_array(array.real, "data") + 1j * real_array(array.imag, "data")
    hermitian, size = (rho + rho.conj().T) / 2, len(rho)
    trace, values = hermitian.trace().real, np.linalg.eigvalsh(hermitian)
    asymmetry, negative = np.abs(rho - rho.conj().T).max(), -values[values < 0].sum()
    slack, fault = _rounding_error(array, terms=size), None
    if asymmetry > _rounding_error(array, terms=2):
        fault = f"be Hermitian, but differs from its adjoint by up to {asymmetry:.2g}"
    elif abs(trace - 1) > slack:
        fault = f"have the trace 1, but has {trace:g}. Divide it by its trace"
    elif negative > _MOST_NEGATIVE:
        fault = f"be positive, but has the eigenvalue {values[0]:.2g}"
    if fault:
        raise ValueError(
            f"data of the shape {array.shape} is read as a density matrix, which must {fault}. "
            f"Samples need a width of {width} columns."
        )
    if values[0] < -slack:
        warn(
            f"The density matrix has the negative eigenvalue {values[0]:.2g}, as after tomography. "
            "The nearest state was taken in its place.",
            AccuracyWarning,
        )
    if values[0] < -1e-12:
        return nearest_state(hermitian[None] / trace)[0]
    return hermitian / trace


def _rounding_error(array: Array, terms: int) -> float:
    """How far a sum of this many entries may be off, by the decimals that all entries have."""
    # Numbers of one or two decimals were typed as they are meant.
    for decimals in range(2, 7):
        if np.allclose(array, array.round(decimals), rtol=0, atol=1e-12):
            printed = terms * 0.5 * 10.0**-decimals if decimals > 2 else 0.0
            return float(np.clip(printed, _SLACK, _MOST_ROUNDED))
    return max(_SLACK, rounding(array))
