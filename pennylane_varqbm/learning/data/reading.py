"""Read training data, in any of its forms, as weighted rows or as a density matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array, real_array, rounding
from ...errors import warn
from ...terms import Labels
from .labelled import Tally, is_pandas, read_pandas, shots_of
from .outcomes import outcome_bits
from .rows import GAP, Rows, as_bits, as_numbers

_FORMS = (
    "a probability vector, rows of samples, a list of bit strings, counts such as {'01': 3}, or a "
    "density matrix"
)


def read_data(data: Any, wires: Labels) -> Rows | Array:
    """The distinct rows of bits on the visible ``wires``, or a density matrix."""
    data, width = _plain(data), len(wires)
    if is_pandas(data):
        found = read_pandas(data, wires)
    elif isinstance(data, Mapping):
        found = Tally(outcome_bits(list(data), width), list(data.values()))
    elif _holds_strings(data):
        found = Tally(outcome_bits(list(data), width), None)
    else:
        found = _from_array(as_numbers(data), width, not _are_booleans(data))
    if not isinstance(found, Tally):
        return _density_matrix(as_numbers(found), width)
    return weighted_rows(*found)


def read_shots(data: Any, wires: Labels | None) -> Array:
    """The bits of each row, in their order. Without ``wires``, rows may have any width.

    A single row cannot tell bits from spins, so only bits are taken.
    """
    data, width = _plain(data), None if wires is None else len(wires)
    if isinstance(data, Mapping):
        raise TypeError("This takes one row for each sample, and no counts. Pass list(counts).")
    if is_pandas(data):
        return shots_of(data, wires, False)
    if _holds_strings(data):
        return outcome_bits(list(data), width, False)
    return as_bits(as_numbers(data), width, False)


def weighted_rows(bits: Array, weights: Any) -> Rows:
    """The distinct rows, after a check of their weights."""
    if weights is not None:
        weights = real_array(as_numbers(weights), "The counts")
        if (weights < 0).any() or not weights.any():
            raise ValueError("Counts must not be negative, and not all be zero.")
    rows = Rows.joined(bits, weights)
    if (rows.bits == GAP).all():
        raise ValueError("data holds only missing values. Give at least one sample.")
    return rows


def _plain(data: Any) -> Any:
    """Other libraries' containers as arrays or mappings. Only pandas' labels are read."""
    if hasattr(data, "to_numpy") and not is_pandas(data):
        data = data.to_numpy()
    if type(data).__module__.startswith("qiskit."):
        data = data.get_counts() if hasattr(data, "get_counts") else data
        warn(
            "Qiskit writes qubit 0 as the rightmost bit, and here the leftmost bit is the first "
            "visible wire. The keys were read leftmost first. To make qubit 0 the first wire, "
            "pass {key[::-1]: n for key, n in counts.items()}; to keep this order, dict(counts)."
        )
    if not hasattr(data, "__len__") and hasattr(data, "__array__"):
        data = np.asarray(data)
    if isinstance(data, str) or not hasattr(data, "__len__"):
        raise TypeError(f"data must be {_FORMS}, not {data!r:.60}.")
    if 0 in (shape := tuple(data.shape) if hasattr(data, "shape") else (len(data),)):
        raise ValueError(
            f"data is empty: it has 0 {'feature' if shape[0] else 'sample'}(s) (shape={shape}) "
            "while a minimum of 1 is required."
        )
    if np.ma.isMaskedArray(data) and data.dtype.kind == "U":
        return data.tolist()  # With None where it is masked.
    return data


def _holds_strings(data: Any) -> bool:
    if isinstance(data, list | tuple | set) or getattr(data, "dtype", None) == np.dtype(object):
        return any(isinstance(entry, str) for entry in data)
    return isinstance(data, np.ndarray) and data.dtype.kind in "UT" and data.ndim == 1


def _are_booleans(data: Any) -> bool:
    """A mask turns booleans into floats, which would then look like spins if all are true."""
    return np.ma.isMaskedArray(data) and data.dtype == bool


def _from_array(array: Any, width: int, spins: bool) -> Tally | Array:
    if array.shape == (1 << width, 1 << width):
        return array.toarray() if sparse.issparse(array) else array
    if array.ndim == 1:
        are_bits = (np.isin(array, (-1, 0, 1)) | np.isnan(array)).all()
        if width > 1 or len(array) == 2 or not are_bits:
            return _from_vector(array, width)
        array = array[:, None]
    return Tally(as_bits(array, width, spins), None)


def _from_vector(array: Array, width: int) -> Tally:
    values = real_array(array, "data")
    if len(values) != 1 << width:
        raise ValueError(
            f"A probability vector over {width} visible wires has {1 << width} entries, not "
            f"{len(values)}. Give samples as rows, with the shape (samples, {width})."
        )
    if width == 1 and array.dtype.kind in "biu" and np.isin(values, (-1, 0, 1)).all():
        raise ValueError(
            f"{array.tolist()} is ambiguous: two samples, or two probabilities. Write samples as "
            "rows and probabilities as floats."
        )
    if (values < 0).any() or abs(values.sum() - 1) > max(1e-5, rounding(array)):
        raise ValueError(
            f"Probabilities must not be negative and must sum to 1, but the least is "
            f"{values.min():g} and the sum {values.sum():g}. Divide counts by their sum."
        )
    return Tally(np.indices([2] * width, np.int8).reshape(width, -1).T, values)


def _density_matrix(array: Array, width: int) -> Array:
    rho = real_array(array.real, "data") + 1j * real_array(array.imag, "data")
    slack = max(1e-6, rounding(array))
    hermitian = np.allclose(rho, rho.conj().T, atol=slack)
    if not hermitian or abs(rho.trace() - 1) > 10 * slack or np.linalg.eigvalsh(rho)[0] < -slack:
        raise ValueError(
            f"data of the shape {array.shape} is read as a density matrix, which must be "
            f"Hermitian and positive with trace 1. Samples need a width of {width} columns."
        )
    return (rho + rho.conj().T) / (2 * rho.trace().real)
