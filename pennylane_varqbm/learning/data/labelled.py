"""Read pandas objects by the rules that docs/data.md prints, and refuse what they leave open.

Every refusal ends in one line of pandas that cures it, with the object called ``data``.
"""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...errors import warn
from ...terms import Labels
from .outcomes import AS_TEXT, is_bit_string, outcome_bits
from .rows import as_bits, as_numbers, outcome_numbers

COUNT_NAMES = ("count", "counts", "n", "size", "frequency", "weight", "proportion", "probability")
_BITS = {"0", "1", "-1", "0.0", "1.0", "-1.0", "true", "false", "nan", "<na>", "none"}


class Tally(NamedTuple):
    """Rows of bits, each with its weight."""

    bits: Array
    weights: Any


def is_pandas(data: Any) -> bool:
    return type(data).__module__.startswith("pandas") and hasattr(data, "index")


def read_pandas(data: Any, wires: Labels) -> Tally | Array:
    """A Series or a DataFrame as weighted rows, or as a density matrix."""
    if data.ndim == 1:
        return _series(data, wires)
    columns, width = list(data.columns), len(wires)
    counts = [name for name in columns if _is_count(name, wires)]
    if len(counts) == 1 and len(columns) > 1:
        data = data.dropna(how="all")
        return Tally(_keys(data.drop(columns=counts), wires), data[counts[0]].to_numpy())
    if _is_crosstab(data, width):
        levels = list(range(data.columns.nlevels))
        return _series(data.stack(levels, future_stack=True).dropna().rename("count"), wires)
    if data.shape == (1 << width, 1 << width) and data.index.nlevels in (1, width):
        return _matrix(data, wires)
    are_outcomes = all(is_bit_string(name, width) for name in columns)
    if are_outcomes and len(data) == 1 and _is_count(data.index[0], wires):
        return _series(data.iloc[0], wires)
    if are_outcomes and len(columns) * width > 1 and not _are_wires(columns, wires):
        if len(data) > 1 or len(columns) == 1:
            raise ValueError(
                f"The column names {columns!r:.60} are outcomes. If the first shot has become the "
                "header, read the file with header=None. If the rows hold counts, pass "
                "data.sum().rename('count')."
            )
        return _series(data.iloc[0].rename("count"), wires)
    return _series(data.iloc[:, 0], wires) if len(columns) == 1 else _shots(data, wires)


def shots_of(data: Any, wires: Labels | None, spins: bool) -> Array:
    """The bits of each row, for an object that holds one shot in each."""
    frame, width = data.to_frame() if data.ndim == 1 else data, wires and len(wires)
    columns = list(frame.columns)
    if len(columns) == 1 and _holds_labels(frame.iloc[:, 0]):
        return outcome_bits(frame.iloc[:, 0].tolist(), width or None, spins)
    if len(columns) == 1 and width and width > 1:
        raise ValueError(
            f"One column of numbers is ambiguous for {width} wires. {AS_TEXT} If they are outcome "
            "numbers, pass data.squeeze().value_counts(). If they are counts in the order of all "
            "outcomes, pass dict(enumerate(data.squeeze()))."
        )
    _refuse_stray_columns(frame, wires)
    if wires is not None:
        frame = frame.iloc[:, _order(columns, wires)]
    if all(dtype.kind in "biuf" and isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        values = frame.to_numpy() if frame.dtypes.nunique() == 1 else frame.to_numpy(np.float32)
    else:
        values = frame.astype(object).replace({"True": True, "False": False}).to_numpy()
    are_booleans = all(dtype.kind == "b" for dtype in frame.dtypes)
    return as_bits(as_numbers(values), width or None, spins and not are_booleans)


def require_aligned(*parts: Any) -> None:
    """Rows are paired by position, so labels that pair them otherwise are a second reading."""
    indices = [part.index for part in parts if is_pandas(part)]
    for index in indices[1:]:
        if not index.equals(indices[0]) and Counter(index) == Counter(indices[0]):
            message = (
                "X, y and the weights have the same index labels in different orders, so their "
                "rows can be paired in two ways. Align them, as in y.loc[X.index], or pass "
                "y.to_numpy() to pair them by position."
            )
            if list(range(len(index))) not in (index.tolist(), indices[0].tolist()):
                raise ValueError(message)
            warn(f"{message} They were paired by position.")


def _series(data: Any, wires: Labels) -> Tally:
    """Counts by their index if that is settled, and else one shot in each entry."""
    index, width = data.index, len(wires)
    is_default = type(index).__name__ == "RangeIndex" and index.name is None and index.start == 0
    if _is_count(data.name, wires) and is_default and _text(data.name) in ("count", "proportion"):
        raise ValueError(
            "These counts have no outcomes as their index. Save them with the index, or if they "
            "are in the order of the outcomes, pass dict(enumerate(data.squeeze()))."
        )
    if _is_count(data.name, wires) or (not _holds_labels(data) and _are_weights(data, wires)):
        if is_default and len(data) != 1 << width:
            raise ValueError(
                f"The index names no outcomes: it numbers {len(data)} rows, and {width} visible "
                f"wires have {1 << width} outcomes. Label the rows with data.set_axis(bit_strings)."
            )
        return Tally(_keys(index.to_frame(index=False), wires), data.to_numpy())
    return _shots(data, wires)


def _shots(data: Any, wires: Labels) -> Tally:
    """One shot in each row, unless the index may name outcomes whose counts happen to be 0 or 1."""
    index = data.index
    if None not in index.names and _holds_bits(index.to_frame().replace("All", 0)):
        raise ValueError(
            f"This is ambiguous: shots, or counts of the outcomes in its index {[*index.names]}. "
            "Pass data.reset_index(drop=True) for shots. For a crosstab that has lost the name of "
            "its columns, pass data.rename_axis(columns='name')."
        )
    return Tally(shots_of(data, wires, True), None)


def _are_weights(data: Any, wires: Labels) -> bool:
    """Whether numbers without a count's name are weights, because they cannot be shots."""
    index, width, values = data.index, len(wires), data.dropna().astype(float)
    spells_outcomes = index.nlevels == width > 1 and _holds_bits(index.to_frame())
    if spells_outcomes or (width > 1 and _holds_labels(index.to_series())):
        return True
    if (values % 1 != 0).any():
        return abs(values.sum() - 1) < 1e-5 or data.name is None or index.name is not None
    as_digits = all(is_bit_string(f"{value:.0f}") for value in values.unique())
    could_be_shots = as_digits or (values.abs() < 1 << width).all()
    if width > 1 and could_be_shots:
        return False
    if width > 1 or not _holds_bits(values):
        return data.name is None or index.name is not None
    if len(data) <= 2 and _holds_bits(index.to_frame()):
        raise ValueError(
            "This Series is ambiguous: shots, or counts by outcome. Pass "
            "data.squeeze().to_numpy()[:, None] for shots, or data.squeeze().rename('count')."
        )
    return False


def _keys(frame: Any, wires: Labels) -> Array:
    """The outcome that each row of these columns spells."""
    are_bits = len(wires) > 1 and _holds_bits(frame) and not _holds_labels(frame.iloc[:, 0])
    if frame.shape[1] == 1 and are_bits and frame.columns[0] not in (0, "index"):
        raise ValueError(
            f"{frame.columns[0]!r} holds one bit, and there are {len(wires)} visible wires. If the "
            f"index holds the others, pass data.reset_index(). {AS_TEXT}"
        )
    if frame.shape[1] == 1:
        return outcome_bits(frame.iloc[:, 0].tolist(), len(wires))
    return shots_of(frame, wires, True)


def _matrix(data: Any, wires: Labels) -> Array:
    """A density matrix, with both axes in the order of the outcomes."""
    orders = [outcome_numbers(_keys(axis.to_frame(index=False), wires)) for axis in data.axes]
    return data.to_numpy()[np.ix_(*map(np.argsort, orders))]


def _refuse_stray_columns(frame: Any, wires: Labels | None) -> None:
    columns = list(frame.columns)
    if stray := [name for name in columns if str(name).startswith("Unnamed: ")]:
        raise ValueError(
            f"The column {stray[0]!r} has no name, and is probably a saved index. Pass "
            f"data.drop(columns={stray}), or read the file with index_col=0."
        )
    # pandas tells equal names apart by a suffix, so the header 0,0,1 becomes 0, 0.1 and 1.
    numbers = [re.fullmatch(r"-?[01](\.\d+)*", _text(name)) for name in columns]
    if all(numbers) and any(number and number[1] for number in numbers):
        raise ValueError(
            f"The column names {columns!r:.60} are a shot. Read the file with header=None."
        )
    if wires is not None and len(columns) != len(wires):
        others = [n for n, own in frame.items() if not (_holds_bits(own) or _holds_labels(own))]
        other = others[-1] if others else columns[-1]
        raise ValueError(
            f"Samples need one column for each of the {len(wires)} visible wires, or one of bit "
            f"strings, but the columns are {columns!r:.100}. If {other!r} holds counts, pass "
            f"data.rename(columns={{{other!r}: 'count'}}). If not, pass "
            f"data.drop(columns=[{other!r}])."
        )


def _order(names: list[Any], wires: Labels) -> list[int]:
    """The column of each wire: by name if the names are the wires, and else by position."""
    if set(names) == set(wires) and all(isinstance(name, str) for name in names):
        return [names.index(wire) for wire in wires]
    found, wanted = [*map(_text, names)], [*map(_text, wires)]
    places = list(range(len(wires)))
    numbering = [*map(str, places)]
    if found in (wanted, numbering):
        return places
    if _are_wires(names, wires) and sorted(found) != sorted(numbering):
        return [found.index(wire) for wire in wanted]
    misplaced = [a for a, b in zip(found, wanted, strict=True) if a != b and a in wanted]
    if found[0] == wanted[0] and found[-1] != wanted[-1] and found[-1] in _BITS:
        raise ValueError(
            f"The last of the columns {names} is named like a bit, as in a saved crosstab. Read "
            "such a file with index_col=0, or pass data.to_numpy() for shots."
        )
    if _are_wires(names, wires) or not all(name.isdigit() for name in misplaced):
        raise ValueError(
            f"The names {names} are ambiguous: by position, they stand for other visible wires of "
            f"{list(wires)} than by name. Pass data.sort_index(axis=1) to order a frame's columns "
            "by name, or data.to_numpy() to read them by position."
        )
    return places


def _text(label: Any) -> str:
    """A label as a CSV file or a spreadsheet may give it back."""
    return str(label).strip().lower()


def _are_wires(names: list[Any], wires: Labels) -> bool:
    return sorted({*map(_text, names)}) == sorted(map(_text, wires)) and len(names) == len(wires)


def _is_count(name: Any, wires: Labels) -> bool:
    return _text(name) in COUNT_NAMES and _text(name) not in map(_text, wires)


def _is_crosstab(data: Any, width: int) -> bool:
    """Whether both axes are named and hold bits, which together spell an outcome."""
    are_named = None not in [*data.index.names, *data.columns.names]
    fits = data.index.nlevels + data.columns.nlevels == width
    return are_named and fits and all(_holds_bits(axis.to_frame()) for axis in data.axes)


def _holds_bits(data: Any) -> bool:
    return all(_text(value) in _BITS for value in set(np.ravel(data.to_numpy()).tolist()))


def _holds_labels(data: Any) -> bool:
    """Whether the entries are text, tuples or booleans, which are never counts."""
    known = data.dropna()
    return not len(known) or isinstance(known.iloc[0], str | tuple | bool | np.bool_)
