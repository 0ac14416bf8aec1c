"""Rows of bits with gaps, and how arrays, labels of outcomes and other containers become such."""

import contextlib
import numbers
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import entr

from ..._runtime.checks import Array, to_numpy
from ..._runtime.memory import require_memory
from ...errors import warn

GAP = -1
_CHUNK = 1 << 22  # Entries that are converted at once.

# What numbers in rows may mean. As spins, +1 is bit 0. With "either" the values decide.
Coding = Literal["bits", "spins", "either"]
AS_TEXT = (
    "Read bit strings as text, as in pd.read_csv(path, dtype=str), to keep their leading zeros."
)
_FORMS = (
    "a probability vector, rows of samples, a list of bit strings, counts such as {'01': 3}, or a "
    "density matrix"
)


class CodingError(ValueError):
    """Rows hold spins where bits were expected, or only ones, which could be either."""


class Rows(NamedTuple):
    """Distinct rows with their weights. Their memory does not grow as 2 to the power of the width.

    Attributes:
        bits: 0, 1 or ``GAP``, as a matrix of bytes.
        weights: How often each row occurs, or its probability. All are above zero.
        total: Their sum.
    """

    bits: Array
    weights: Array
    total: float

    @classmethod
    def joined(cls, bits: Array, weights: Array | None = None) -> "Rows":
        """Add up the weights of equal rows. The result does not depend on the order of the rows."""
        first, which = distinct(bits)
        sums = np.bincount(which, weights).astype(float)
        total = len(bits) if weights is None else weights.sum()
        return cls(bits[first[sums > 0]], sums[sums > 0], float(total))

    @property
    def shares(self) -> Array:
        """The weights, normalised."""
        return self.weights / self.total

    @property
    def has_gaps(self) -> bool:
        """Whether any bit is missing."""
        return bool((self.bits == GAP).any())

    def kinds(self) -> "Rows":
        """Which bits the rows have, as 1, and the weight of each such kind."""
        if not self.has_gaps:
            return Rows(
                np.ones((1, self.bits.shape[1]), np.int8), np.array([self.total]), self.total
            )
        return Rows.joined((self.bits != GAP).astype(np.int8), self.weights)

    def entropy(self) -> float:
        """The entropy of a row, given which bits it has. No model has a lower cross-entropy."""
        return float(entr(self.shares).sum() - entr(self.kinds().shares).sum())

    def distribution(self) -> Array:
        """A probability for every outcome. There must be no gaps."""
        width = self.bits.shape[1]
        require_memory(32 << width, f"A distribution over {width} wires")
        return np.bincount(outcome_numbers(self.bits), self.weights, 1 << width) / self.total


def distinct(bits: Array) -> tuple[Array, Array]:
    """The place of one row of each kind, and the kind of every row."""
    parts = [np.packbits(bits == 1, axis=1), np.packbits(bits == GAP, axis=1)]
    parts.append(np.zeros((len(bits), -2 * parts[0].shape[1] % 8), np.uint8))
    packed = np.ascontiguousarray(np.hstack(parts))
    keys = packed.view(">u8" if packed.shape[1] == 8 else f"V{packed.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def outcome_numbers(bits: Array) -> Array:
    """The number that each row spells, with its gaps as 0."""
    numbers = np.zeros(len(bits), np.int64)
    for column in bits.T:
        numbers = 2 * numbers + (column == 1)
    return numbers


def completions(bits: Array) -> Any:
    """A sparse matrix of rows by outcomes, which is 1 where the outcome agrees with the row."""
    gaps, width = bits == GAP, bits.shape[1]
    size = int(48 * np.exp2(gaps.sum(axis=1)).sum()) + (32 << width)
    require_memory(size, f"Summing over the outcomes of {width} wires")
    rows, numbers = np.arange(len(bits)), outcome_numbers(bits)
    for place in np.flatnonzero(gaps.any(axis=0)):
        is_open = gaps[rows, place]
        numbers = np.append(numbers, numbers[is_open] | 1 << width - 1 - place)
        rows = np.append(rows, rows[is_open])
    return sparse.csr_array((np.ones(len(rows)), (rows, numbers)), (len(bits), 1 << width))


def as_numbers(data: Any) -> Any:
    """An array of numbers, in which NaN stands for whatever is missing; or a sparse matrix."""
    if sparse.issparse(data):
        return sparse.csr_array(data)
    is_listed = isinstance(data, list | tuple)
    try:
        if is_listed and any(map(np.ma.isMaskedArray, data)):
            data = np.ma.stack(data)
        if np.ma.isMaskedArray(data):
            return np.where(np.ma.getmaskarray(data), np.nan, as_numbers(data.data))
        plain = is_listed and isinstance(data[0], list | tuple | np.ndarray)
        array = np.array(data) if plain else to_numpy(data)
    except ValueError:
        raise ValueError("data has rows of unequal length. Mark missing bits with NaN.") from None
    if array.dtype.kind in "biufc":
        return array
    return np.array([_number(value) for value in array.ravel().tolist()]).reshape(array.shape)


def as_bits(rows: Any, width: int | None, coding: Coding) -> Array:
    """Rows from :func:`as_numbers` as bytes. Booleans are bits under any coding."""
    if rows.ndim != 2 or (width is not None and rows.shape[1] != width):
        raise ValueError(
            f"Samples need one column for each of the {f'{width} ' if width else ''}visible wires, "
            f"but their shape is {rows.shape}. Reshape your data, or give one as [sample]."
        )
    if rows.dtype.kind == "c":
        raise ValueError("Complex data not supported: samples are bits. Pass data.real.")
    what = f"A table of {rows.shape[0]:,} rows of {rows.shape[1]:,} bits"
    require_memory(4 * rows.shape[0] * rows.shape[1], what, "Use fewer rows or columns.")
    bits, step = np.empty(rows.shape, np.int8), max(1, _CHUNK // max(1, rows.shape[1]))
    values: set[Any] = set()
    for start in range(0, rows.shape[0], step):
        part = rows[start : start + step]
        part = part.toarray() if sparse.issparse(part) else part
        ones, zeros, gaps = part == 1, part == 0, np.isnan(part)
        bits[start : start + step] = ones.astype(np.int8) - gaps
        values |= {value for value, found in enumerate([zeros, ones]) if found.any()}
        values.update(np.unique(part[~(ones | zeros | gaps)])[:6].tolist())
    if rows.dtype == bool or not _are_spins(values, coding):
        return bits
    return np.where(bits == GAP, bits, 1 - bits)


def _are_spins(values: set[Any], coding: Coding) -> bool:
    if values == {1} and coding == "either":
        raise CodingError(
            "The samples hold only 1, which is ambiguous: bit 1, or spin +1, which is bit 0. "
            "Pass booleans or bit strings: X == 1 for bits, and X == -1 for spins."
        )
    if values <= {-1, 1} and coding != "bits":
        return True
    if values <= {0, 1}:
        return False
    allowed = "all 0 and 1" if coding == "bits" else "all 0 and 1, or all +1 and -1"
    fault = f"Samples must be {allowed}, but hold {sorted(values)[:6]}."
    if values <= {-1, 1}:
        raise CodingError(f"{fault} (1 - X) / 2 turns spins into bits.")
    raise ValueError(f"{fault} X > threshold makes bits, and NaN marks a missing one.")


def _number(value: Any) -> float:
    if value is None or type(value).__name__ in ("NAType", "MaskedConstant"):
        return np.nan
    try:
        return float(value)
    except ValueError:
        raise ValueError(
            f"data holds the non-numeric value {value!r:.60}. Give bits, and NaN for a missing "
            f"one. data == {value!r:.20} turns two letters into bits, and bases go to vq.Snapshots."
        ) from None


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


def plain(data: Any) -> Any:
    """The data as a pandas object, a sparse matrix, a mapping, an array or a list."""
    if sparse.issparse(data):  # One kind of these is a dict too.
        data = sparse.csr_array(data)
    data = as_pandas(data)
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


def is_pandas(data: Any) -> bool:
    """Whether it is a Series or a DataFrame, told without importing pandas."""
    is_of_pandas = any(kind.__module__.startswith("pandas") for kind in type(data).__mro__)
    return is_of_pandas and hasattr(data, "index")


def as_pandas(data: Any) -> Any:
    """A frame of polars or Arrow as one of pandas, with its labels. Other data stays as it is."""
    if not _is_other_frame(data):
        return data
    import narwhals
    import pandas as pd

    frame = narwhals.from_native(data, eager_only=True)
    columns = {name: frame[name] for name in frame.columns}
    return pd.DataFrame(
        {
            name: pd.array(column.to_list(), "boolean")
            if column.dtype == narwhals.Boolean
            else column.to_numpy()
            for name, column in columns.items()
        }
    )


@contextlib.contextmanager
def with_pandas_cures(data: Any) -> Iterator[None]:
    """Refusals end in a line of pandas. For another library's frame, add the step to pandas."""
    try:
        yield
    except ValueError as error:
        if _is_other_frame(data) and "data." in str(error):
            step = "pd.DataFrame(narwhals.from_native(data).to_dict(as_series=False))"
            error.args = (f"{error} That is a line of pandas, so first set data = {step}.",)
        raise


def _is_other_frame(data: Any) -> bool:
    is_table = hasattr(data, "columns") and hasattr(data, "shape")
    return is_table and type(data).__module__.startswith(("polars", "pyarrow", "narwhals"))
