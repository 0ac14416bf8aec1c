"""Read the labels that name outcomes: bit strings, tuples of bits, and outcome numbers."""

import numbers
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from .rows import GAP, Coding, as_bits, as_numbers

AS_TEXT = (
    "Read bit strings as text, as in pd.read_csv(path, dtype=str), to keep their leading zeros."
)


def is_bit_string(label: Any, width: int | None = None) -> bool:
    """Whether this is text of 0, 1 and ? for a gap, of this length if one is given."""
    text = label.strip() if isinstance(label, str) else ""
    return bool(text) and not text.strip("01?") and width in (None, len(text))


def is_missing(label: Any) -> bool:
    """Whether this is None, NaN or pandas' NA."""
    return label is None or type(label).__name__ == "NAType" or label != label


def outcome_bits(labels: list[Any], width: int | None, coding: Coding = "either") -> Array:
    """A row of bits for each label. A missing label is a row of gaps."""
    if not (known := [label for label in labels if not is_missing(label)]):
        raise ValueError("data holds only missing values. Give at least one sample.")
    if all(isinstance(label, tuple) for label in known):
        found = as_bits(as_numbers(known), width, coding)
    elif any(isinstance(label, str | tuple) for label in known):
        found = _from_strings(known, width)
    elif width is None and not set(known) <= {-1, 0, 1}:
        raise ValueError(
            f"Outcome numbers such as {max(known)!r} do not tell how many bits there are. Write "
            "them as bit strings, as in format(number, '08b') for 8 bits."
        )
    else:
        found = _from_numbers(known, width or 1, coding)
    if len(known) == len(labels):
        return found
    bits = np.full((len(labels), found.shape[1]), GAP, np.int8)
    bits[[not is_missing(label) for label in labels]] = found
    return bits


def _from_strings(labels: list[Any], width: int | None) -> Array:
    width = width or len(str(labels[0]).strip())
    for label in set(labels):
        if isinstance(label, str) and " " in label.strip() and not label.strip("01 "):
            raise ValueError(
                f"{label!r} holds several of Qiskit's classical registers. Keep those of the "
                "visible wires with qiskit.result.marginal_counts, or join them with "
                "key.replace(' ', ''). Qiskit's qubit 0 is the rightmost bit."
            )
        if not is_bit_string(label, width):
            raise ValueError(
                f"{label!r:.60} names no outcomes: it is not a string of {width} bits, one for "
                f"each visible wire. {AS_TEXT}"
            )
    text = "".join(label.strip() for label in labels).encode()
    letters = np.frombuffer(text, np.int8).reshape(len(labels), width)
    return np.where(letters == ord("?"), np.int8(GAP), letters - ord("0"))


def _from_numbers(labels: list[Any], width: int, coding: Coding) -> Array:
    are_whole = all(isinstance(x, numbers.Real | np.bool_) and x % 1 == 0 for x in labels)
    if are_whole and width == 1:
        return as_bits(np.array(labels)[:, None], 1, coding)
    are_booleans = any(isinstance(label, bool | np.bool_) for label in labels)
    if are_booleans or not are_whole or not 0 <= min(labels) <= max(labels) < 1 << width:
        raise ValueError(f"{labels!r:.60} names no outcomes of {width} visible wires. {AS_TEXT}")
    whole = [int(label) for label in labels]
    if max(whole) > 1 and is_bit_string("".join(map(str, whole))):
        raise ValueError(
            f"The labels {whole!r:.60} are ambiguous: outcome numbers, or bit strings that lost "
            f"their leading zeros. {AS_TEXT} Write outcome numbers as format(number, '0{width}b')."
        )
    return _from_strings([f"{label:0{width}b}" for label in whole], width)
