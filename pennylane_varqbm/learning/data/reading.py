"""The one reader of data. It turns any accepted form into rows, weights and labels.

docs/data.md lists the forms. Those of pandas are in ``labelled``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array, real_array
from ...errors import warn
from ...terms import Labels
from . import physical
from .containers import plain, with_pandas_cures
from .labelled import Tally, is_pandas, read_own_columns, read_pandas, shots_of
from .outcomes import outcome_bits
from .rows import GAP, Coding, Rows, as_bits, as_numbers


def read_data(data: Any, wires: Labels) -> Rows | Array:
    """The distinct rows of bits on the visible ``wires``, or a density matrix."""
    found = _read(data, wires, "either")
    return weighted_rows(found._replace(labels=wires)) if isinstance(found, Tally) else found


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
        return physical.density_matrix(as_numbers(found), width)
    if found.weights is None:
        return found
    weights = real_array(as_numbers(found.weights), "The counts")
    return found._replace(weights=physical.non_negative(weights, "Counts"))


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
    return Tally(outcomes, physical.probabilities(array))
