"""Read training data, in any of its forms, as a distribution or as a density matrix."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._runtime.checks import Array, real_array, rounding, to_numpy
from ..._runtime.memory import require_memory
from ...errors import warn
from ...hamiltonian import Labels
from .labelled import is_pandas, outcome_keys, unlabelled

_FORMS = (
    "a probability vector, rows of samples, a list of bit strings, counts such as {'01': 3}, or a "
    "density matrix"
)


def read_data(data: Any, wires: Labels) -> Array:
    """A probability for each outcome of the visible ``wires``, or a density matrix."""
    width = len(wires)
    require_memory(32 << width, f"A distribution over {width} visible wires")
    if is_pandas(data):
        data = unlabelled(data, wires)
    elif hasattr(data, "to_numpy"):
        data = data.to_numpy()
    if type(data).__module__.startswith("qiskit."):
        data = data.get_counts() if hasattr(data, "get_counts") else data
        warn(
            "Qiskit writes qubit 0 as the rightmost bit, and here the leftmost bit is the first "
            "visible wire. The keys were read leftmost first. To make qubit 0 the first wire, "
            "pass {key[::-1]: n for key, n in counts.items()}; to keep this order, dict(counts)."
        )
    if isinstance(data, Mapping):
        return _from_counts(data, width)
    if isinstance(data, str) or not hasattr(data, "__len__"):
        raise TypeError(f"data must be {_FORMS}, not {data!r:.60}.")
    if not len(data):
        raise ValueError("data is empty. Give at least one sample.")
    if isinstance(next(iter(data)), str):
        return _from_counts(Counter(data.tolist() if isinstance(data, np.ndarray) else data), width)
    array = _numbers(data)
    if array.shape == (1 << width, 1 << width):
        return _density_matrix(array, width)
    if array.ndim == 1 and (width > 1 or len(array) == 2 or not np.isin(array, (-1, 0, 1)).all()):
        return _from_vector(array, width)
    counts = np.bincount(outcome_numbers(array.reshape(-1, 1) if array.ndim == 1 else array, width))
    return np.pad(counts, (0, (1 << width) - len(counts))) / len(array)


def outcome_numbers(rows: Array, width: int) -> Array:
    """Rows of bits, booleans or spins as the numbers that they spell."""
    if rows.ndim != 2 or rows.shape[1] != width:
        raise ValueError(
            f"Samples need one column for each of the {width} visible wires, but their shape is "
            f"{rows.shape}."
        )
    bits = rows
    if rows.dtype != bool:
        ones = rows == 1
        count = np.count_nonzero(ones)
        if count == rows.size:
            raise ValueError(
                "The samples hold only 1, which is ambiguous: bit 1, or spin +1, which is bit 0. "
                "Pass booleans or bit strings."
            )
        if count + np.count_nonzero(rows == 0) == rows.size:
            bits = ones
        elif count + np.count_nonzero(rows == -1) == rows.size:
            bits = ~ones
        else:
            found = np.unique(real_array(rows, "data"))[:6].tolist()
            raise ValueError(f"Samples must be all 0 and 1, or all +1 and -1, but hold {found}.")
    return np.einsum("sw,w->s", bits.view(np.uint8), _place_values(width))


def _place_values(width: int) -> Array:
    return (1 << np.arange(width - 1, -1, -1)).astype(np.min_scalar_type(1 << width))


def _numbers(data: Any) -> Array:
    try:
        plain = isinstance(data, list | tuple) and isinstance(data[0], list | tuple | np.ndarray)
        array = np.array(data) if plain else to_numpy(data)
        return array.astype(float) if array.dtype.kind not in "biufc" else array
    except (ValueError, TypeError):
        raise ValueError(
            f"data has rows of unequal length, or missing or non-numeric values. Give {_FORMS}."
        ) from None


def _from_counts(counts: Mapping[Any, Any], width: int) -> Array:
    if not counts:
        raise ValueError("data is empty. Give at least one sample.")
    if not any(isinstance(key, str | tuple) for key in counts):
        keys = outcome_keys(list(counts), width)
        counts = counts if keys is None else dict(zip(keys, counts.values(), strict=True))
    if all(isinstance(key, tuple) for key in counts):
        numbers: Any = outcome_numbers(_numbers(list(counts)), width)
    else:
        for key in counts:
            if isinstance(key, str) and " " in key.strip():
                raise ValueError(
                    f"{key!r} holds several of Qiskit's classical registers. Keep those of the "
                    "visible wires with qiskit.result.marginal_counts, or join them with "
                    "key.replace(' ', ''). Qiskit's qubit 0 is the rightmost bit."
                )
            if not isinstance(key, str) or len(key) != width or key.strip("01"):
                raise ValueError(
                    f"{key!r} is not a string of {width} bits, one for each visible wire. Read "
                    "patterns as text, so that they keep their leading zeros."
                )
        numbers = [int(key, 2) for key in counts]
    values = real_array(list(counts.values()), "The counts")
    if (values < 0).any() or not values.any():
        raise ValueError("Counts must not be negative, and not all be zero.")
    return np.bincount(numbers, values, 1 << width) / values.sum()


def _from_vector(array: Array, width: int) -> Array:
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
    return values / values.sum()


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
