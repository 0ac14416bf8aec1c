"""Read pandas objects by the rules that docs/data.md prints, and refuse what they leave open.

Every refusal ends in one line of pandas that cures it, with the object called ``data``.
"""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...errors import warn
from ...operators.terms import Labels
from .rows import (
    AS_TEXT,
    Coding,
    as_bits,
    as_numbers,
    is_bit_string,
    is_pandas,
    outcome_bits,
    outcome_numbers,
)

COUNT_NAMES: tuple[str, ...] = ("count", "counts", "n", "size", "frequency", "weight", "proportion")
COUNT_NAMES += ("probability", "num_occurrences", "len", "count_all")
_ANNEALER_COLUMNS = ("energy", "chain_break_fraction")  # They stand beside num_occurrences.
_BITS = {"0", "1", "-1", "0.0", "1.0", "-1.0", "true", "false", "nan", "<na>", "none"}


class Tally(NamedTuple):
    """Rows of bits in the order in which they were given.

    Attributes:
        weights: One for each row, or ``None`` if each row is one shot.
        labels: The name of each column, if the data named them and no wires were asked for.
    """

    bits: Array
    weights: Any
    labels: Labels | None = None


def read_pandas(data: Any, wires: Labels, coding: Coding) -> Tally | Array:
    """A Series or a DataFrame as weighted rows, or as a density matrix."""
    if data.ndim == 1:
        return _series(data, wires, coding)
    columns, width = list(data.columns), len(wires)
    counts = [name for name in columns if _is_count(name, wires)]
    if len(counts) == 1 and len(columns) > 1:
        data = data.dropna(how="all")
        outcomes = data.drop(columns=[*counts, *_annealer_columns(data, wires)])
        return Tally(_keys(outcomes, wires, coding), data[counts[0]].to_numpy())
    if _is_crosstab(data, width):
        return _series(_stacked(data), wires, coding)
    if _is_matrix(data, wires):
        return _matrix(data, wires)
    are_outcomes = all(is_bit_string(name, width) for name in columns)
    if are_outcomes and len(data) == 1 and _is_count(data.index[0], wires):
        return _series(data.iloc[0], wires, coding)
    if are_outcomes and len(columns) * width > 1 and not _are_wires(columns, wires):
        if len(data) > 1 or len(columns) == 1:
            raise ValueError(
                f"The column names {columns!r:.60} are outcomes. If the first shot has become the "
                "header, read the file with header=None. If the rows hold counts, pass "
                "data.sum().rename('count')."
            )
        return _series(data.iloc[0].rename("count"), wires, coding)
    if len(columns) == 1:
        return _series(data.iloc[:, 0], wires, coding)
    return _shots(data, wires, coding)


def read_own_columns(data: Any, coding: Coding) -> Tally:
    """A pandas object as weighted rows, for a model that takes its wires from the data."""
    frame = data.to_frame() if data.ndim == 1 else data
    # Among columns that may all be bits, a name such as "size" does not make one the counts.
    counts = [
        name for name, column in frame.items() if _is_count(name, ()) and not _holds_bits(column)
    ]
    width = data.index.nlevels + frame.columns.nlevels
    if data.ndim == 2 and _is_crosstab(data, width):
        data = frame = _stacked(data).to_frame()
    if frame.shape[1] == 1 and _are_counts(frame.iloc[:, 0]):
        outcomes, weights = frame.index.to_frame(index=False), frame.iloc[:, 0].to_numpy()
    elif len(counts) == 1 and frame.shape[1] > 1:
        frame = frame.dropna(how="all")
        outcomes = frame.drop(columns=[*counts, *_annealer_columns(frame, ())])
        weights = frame[counts[0]].to_numpy()
    else:
        outcomes, weights = frame, None
    bits = shots_of(outcomes, None, coding)
    return Tally(bits, weights, tuple(outcomes.columns) if bits.shape == outcomes.shape else None)


def shots_of(data: Any, wires: Labels | None, coding: Coding) -> Array:
    """The bits of each row, for an object that holds one shot in each."""
    frame, width = data.to_frame() if data.ndim == 1 else data, wires and len(wires)
    columns = list(frame.columns)
    if len(columns) == 1 and _holds_labels(frame.iloc[:, 0]):
        return outcome_bits(frame.iloc[:, 0].tolist(), width or None, coding)
    if len(columns) == 1 and width and width > 1:
        raise ValueError(
            f"One column of numbers is ambiguous for {width} wires. {AS_TEXT} If they are outcome "
            "numbers, pass data.squeeze().value_counts(). If they are counts in the order of all "
            "outcomes, pass dict(enumerate(data.squeeze()))."
        )
    _refuse_stray_columns(frame, wires)
    if wires is not None:
        frame = frame.iloc[:, column_order(columns, wires)]
    if all(dtype.kind in "biuf" and isinstance(dtype, np.dtype) for dtype in frame.dtypes):
        values = frame.to_numpy() if frame.dtypes.nunique() == 1 else frame.to_numpy(np.float32)
    else:
        values = frame.astype(object).replace({"True": True, "False": False}).to_numpy()
    are_booleans = all(dtype.kind == "b" for dtype in frame.dtypes)
    return as_bits(as_numbers(values), width or None, "bits" if are_booleans else coding)


def require_aligned(*parts: Any) -> None:
    """Rows are paired by position, so refuse labels that would pair them otherwise."""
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


def _series(data: Any, wires: Labels, coding: Coding) -> Tally:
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
        return Tally(_keys(index.to_frame(index=False), wires, coding), data.to_numpy())
    return _shots(data, wires, coding)


def _shots(data: Any, wires: Labels, coding: Coding) -> Tally:
    """One shot in each row, unless the index may name outcomes whose counts happen to be 0 or 1."""
    index = data.index
    if None not in index.names and _holds_bits(index.to_frame().replace("All", 0)):
        raise ValueError(
            f"This is ambiguous: shots, or counts of the outcomes in its index {[*index.names]}. "
            "Pass data.reset_index(drop=True) for shots. For a crosstab that has lost the name of "
            "its columns, pass data.rename_axis(columns='name')."
        )
    return Tally(shots_of(data, wires, coding), None)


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


def _are_counts(data: Any) -> bool:
    """Whether a Series holds counts, without known wires. Its index must then spell outcomes."""
    index = data.index.to_frame(index=False)
    if _holds_labels(data) or type(data.index).__name__ == "RangeIndex":
        return False
    spells_outcomes = _holds_bits(index) or all(map(is_bit_string, index.iloc[:, 0]))
    is_named = _is_count(data.name, ()) or index.shape[1] > 1
    return spells_outcomes and (is_named or not _holds_bits(data))


def _annealer_columns(frame: Any, wires: Labels) -> list[Any]:
    """The columns that D-Wave's tables hold beside the spins and their counts."""
    if "num_occurrences" not in frame.columns:
        return []
    return [name for name in _ANNEALER_COLUMNS if name in frame.columns and name not in wires]


def _stacked(crosstab: Any) -> Any:
    """The cells of a crosstab as a Series of counts. A missing label on an axis is a gap."""
    import pandas as pd

    rows, columns = (axis.to_frame(index=False) for axis in crosstab.axes)
    index = pd.MultiIndex.from_frame(rows.merge(columns, how="cross"))
    return pd.Series(crosstab.to_numpy().ravel(), index, name="count").dropna()


def _is_matrix(frame: Any, wires: Labels) -> bool:
    """Whether both axes number or spell all the outcomes."""
    size = 1 << len(wires)
    if frame.shape != (size, size) or frame.index.nlevels not in (1, len(wires)):
        return False
    return all(isinstance(name, tuple) or _text(name).isdigit() for name in frame.columns)


def _keys(frame: Any, wires: Labels, coding: Coding = "either") -> Array:
    """The outcome that each row of these columns spells."""
    are_bits = len(wires) > 1 and _holds_bits(frame) and not _holds_labels(frame.iloc[:, 0])
    if frame.shape[1] == 1 and are_bits and frame.columns[0] not in (0, "index"):
        raise ValueError(
            f"{frame.columns[0]!r} holds one bit, and there are {len(wires)} visible wires. If the "
            f"index holds the others, pass data.reset_index(). {AS_TEXT}"
        )
    if frame.shape[1] == 1:
        return outcome_bits(frame.iloc[:, 0].tolist(), len(wires), coding)
    return shots_of(frame, wires, coding)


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
    is_numbered = type(frame.index).__name__ == "RangeIndex"
    if not is_numbered and frame.iloc[:, -1].isna().all() and _holds_bits(frame.index.to_frame()):
        raise ValueError(
            f"The column {columns[-1]!r} has no value, and the index holds bits. A separator at "
            "the end of each line does that: read the file with index_col=False."
        )
    # pandas tells equal names apart by a suffix, so the header 0,0,1 becomes 0, 0.1 and 1.
    numbers = [re.fullmatch(r"-?[01](\.\d+)*", _text(name)) for name in columns]
    if all(numbers) and any(number and number[1] for number in numbers):
        raise ValueError(
            f"The column names {columns!r:.60} are a shot. Read the file with header=None."
        )
    if wires is not None and len(columns) != len(wires):
        others = [
            n for n, column in frame.items() if not (_holds_bits(column) or _holds_labels(column))
        ]
        other = others[-1] if others else columns[-1]
        raise ValueError(
            f"Samples need one column for each of the {len(wires)} visible wires, or one of bit "
            f"strings, but the columns are {columns!r:.100}. If {other!r} holds counts, pass "
            f"data.rename(columns={{{other!r}: 'count'}}). If not, pass "
            f"data.drop(columns=[{other!r}])."
        )


def column_order(names: list[Any], wires: Labels) -> list[int]:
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
