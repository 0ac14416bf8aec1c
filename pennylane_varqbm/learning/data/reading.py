"""The one reader of data. It turns any accepted form into rows, weights and labels.

Unphysical probabilities and density matrices are mended in silence if rounding explains them. Error
mitigation and tomography leave small negative weights, which are mended with a warning. Anything
further off is refused.

docs/data.md lists the forms. Those of pandas are in ``labelled``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array, detached, real_array, rounding
from ...errors import AccuracyWarning, warn
from ...operators.estimates import nearest_distribution, nearest_state
from ...operators.terms import Labels
from .labelled import Tally, read_own_columns, read_pandas, shots_of
from .rows import (
    GAP,
    Coding,
    Rows,
    as_bits,
    as_numbers,
    is_pandas,
    outcome_bits,
    plain,
    with_pandas_cures,
)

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


def read_data(data: Any, wires: Labels) -> Rows | Array:
    """The distinct rows of bits on the visible ``wires``, or a density matrix."""
    if getattr(data, "shape", None) == (1 << len(wires),):
        _refuse_state_vector(np.asarray(detached(data)))
    found = _read(data, wires, "either")
    return weighted_rows(found._replace(labels=wires)) if isinstance(found, Tally) else found


def _refuse_state_vector(vector: Array) -> None:
    has_unit_norm = vector.dtype.kind in "fc" and abs(np.linalg.norm(vector) - 1) < 1e-6
    if has_unit_norm and np.abs(vector).sum() > 1.01:
        raise ValueError(
            "data looks like a state vector ψ. Give np.outer(ψ, ψ.conj()) to learn that state, or "
            "abs(ψ) ** 2 to learn its distribution."
        )


def read_rows(data: Any, coding: Coding = "either") -> Tally:
    """Rows of any width in their order, with their weights and the labels of their columns."""
    found = _read(data, None, coding)
    assert isinstance(found, Tally)
    return found


def read_shots(data: Any, wires: Labels, coding: Coding = "bits") -> Array:
    """The bits of each row on the visible ``wires``, for a result that has an entry for each.

    A single row cannot tell bits from spins, so the caller says which they are.
    """
    with with_pandas_cures(data):
        data = plain(data)
        if isinstance(data, Mapping):
            raise TypeError(
                "This gives a result for each row, so it takes no counts. Pass list(counts) for "
                "the result of each distinct outcome."
            )
        if is_pandas(data):
            return shots_of(data, wires, coding)
        if _holds_strings(data):
            return outcome_bits(list(data), len(wires), coding)
        return as_bits(as_numbers(data), len(wires), "bits" if _are_booleans(data) else coding)


def traced_rows(data: Array) -> Array:
    """A minibatch that JAX has traced. A compiled program cannot refuse one that holds only 1.

    Such a batch is read as bits. That would be wrong for spins, so spins get a warning.
    """
    if data.ndim == 2 and (data == 1).all():
        return data.astype(bool)
    if data.ndim == 2 and (data == -1).any():
        warn(
            "Traced rows of spins are read batch by batch, and a batch that holds only +1 would be "
            "taken for the bit 1. Pass (1 - X) / 2, which are bits."
        )
    return data


def weighted_rows(tally: Tally) -> Rows:
    """The distinct rows, to train on."""
    rows = Rows.joined(tally.bits, tally.weights)
    is_empty = (rows.bits == GAP).all(axis=0)
    if is_empty.all():
        raise ValueError("data holds only missing values. Give at least one sample.")
    if is_empty.any():
        empty = [tally.labels[k] if tally.labels else k for k in np.flatnonzero(is_empty).tolist()]
        warn(
            f"The columns {empty!r:.80} have no value in any row, so nothing is learnt of them. "
            "Check the separators of the file, or leave those columns out."
        )
    return rows


def _read(data: Any, wires: Labels | None, coding: Coding) -> Tally | Array:
    """Without ``wires``, the data gives the width, and is never a density matrix."""
    width = None if wires is None else len(wires)
    with with_pandas_cures(data):
        data = plain(data)
        if is_pandas(data):
            found = read_pandas(data, wires, coding) if wires else read_own_columns(data, coding)
        elif isinstance(data, Mapping):
            found = Tally(outcome_bits(list(data), width, coding), list(data.values()))
        elif _holds_strings(data):
            found = Tally(outcome_bits(list(data), width, coding), None)
        else:
            found = _from_array(as_numbers(data), width, "bits" if _are_booleans(data) else coding)
    if not isinstance(found, Tally):
        assert width
        return density_matrix(as_numbers(found), width)
    if found.weights is None:
        return found
    weights = real_array(as_numbers(found.weights), "The counts")
    return found._replace(weights=non_negative(weights, "Counts"))


def _holds_strings(data: Any) -> bool:
    if isinstance(data, list | tuple | set) or getattr(data, "dtype", None) == np.dtype(object):
        return any(isinstance(entry, str) for entry in data)
    return isinstance(data, np.ndarray) and data.dtype.kind in "UT" and data.ndim == 1


def _are_booleans(data: Any) -> bool:
    """A mask turns booleans into floats, which would then look like spins if all are true."""
    return np.ma.isMaskedArray(data) and data.dtype == bool


def _from_array(array: Any, width: int | None, coding: Coding) -> Tally | Array:
    if width is None:
        is_vector = array.ndim == 1 and array.dtype.kind == "f" and len(array).bit_count() == 1
        if is_vector and len(array) > 1 and np.isclose(array.sum(), 1, atol=0.03):
            return _from_vector(array, len(array).bit_length() - 1)
    elif array.shape == (1 << width, 1 << width):
        return array.toarray() if sparse.issparse(array) else array
    elif array.ndim == 1:
        are_bits = (np.isin(array, (-1, 0, 1)) | np.isnan(array)).all()
        if width > 1 or len(array) == 2 or not are_bits:
            return _from_vector(array, width)
        array = array[:, None]
    return Tally(as_bits(array, width, coding), None)


def _from_vector(array: Array, width: int) -> Tally:
    if len(array) != 1 << width:
        raise ValueError(
            f"A probability vector over {width} visible wires has {1 << width} entries, not "
            f"{len(array)}. Give samples as rows, with the shape (samples, {width})."
        )
    if width == 1 and array.dtype.kind in "biu" and np.isin(array, (-1, 0, 1)).all():
        raise ValueError(
            f"{array.tolist()} is ambiguous: two samples, or two probabilities. Write samples as "
            "rows and probabilities as floats."
        )
    outcomes = np.indices([2] * width, np.int8).reshape(width, -1).T
    return Tally(outcomes, probabilities(array))
