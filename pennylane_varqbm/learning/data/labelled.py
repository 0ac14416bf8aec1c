"""Read pandas objects by their labels, or refuse where the labels allow two readings."""

import numbers
from collections import Counter
from typing import Any

import numpy as np

from ...errors import warn
from ...hamiltonian import Labels

_COUNTS = ("count", "proportion")  # What value_counts calls its result.
_CURE = "Pass a dict with bit strings as keys, or .to_numpy() to ignore the labels."


def is_pandas(data: Any) -> bool:
    return type(data).__module__.startswith("pandas") and hasattr(data, "index")


def unlabelled(data: Any, wires: Labels) -> Any:
    """A Series or DataFrame as a mapping from outcomes to counts, or as an array."""
    if data.ndim == 2:
        return _frame(data, wires)
    values, width = data.to_numpy(), len(wires)
    if not len(data) or isinstance(values[0], str | tuple | bool | np.bool_):
        return values.tolist() if len(data) and isinstance(values[0], tuple) else values
    if data.index.nlevels == width > 1:
        data = data.reorder_levels(_order(data.index.names, wires))
    labels, counted = data.index.tolist(), data.name in _COUNTS
    keys, bits = outcome_keys(labels, width), width == 1 and np.isin(values, (-1, 0, 1)).all()
    numbered = all(type(label) in (int, float) for label in labels)
    if keys is None:
        if bits and not counted:
            return values[:, None]
        if numbered and len(data) == 1 << width and labels == sorted(set(labels)):
            return values
        raise ValueError(
            f"The index {labels!r:.60} names no outcomes of {width} visible wires. Bit strings "
            f"must be read as text, so that they keep their leading zeros. {_CURE}"
        )
    if numbered and not counted:
        whole = values.dtype.kind in "iu"
        default = type(data.index).__name__ == "RangeIndex" or bits
        if (
            default
            and labels == list(range(len(data)))
            and (not whole or values.max() < 1 << width)
        ):
            if not whole and len(data) == 1 << width and values.sum() > 1 + 1e-3 and not bits:
                return dict(zip(keys, values.tolist(), strict=True))
            return values  # The default index says nothing, so this is read like any array.
        if bits and (whole or len(data) > 2 or values.sum() != 1):
            if len(set(keys)) < len(keys):
                return values[:, None]
            raise ValueError(f"This Series is ambiguous: samples, or counts by outcome. {_CURE}")
    counts: Any = Counter()
    for key, value in zip(keys, values.tolist(), strict=True):
        counts[key] += value if isinstance(value, numbers.Real) else np.nan
    return counts


def outcome_keys(labels: list[Any], width: int) -> list[Any] | None:
    """Labels as bit strings or tuples, or ``None`` if they are no outcomes of ``width`` bits."""
    if all(isinstance(label, tuple) and len(label) == width for label in labels):
        return [tuple(int(x) if isinstance(x, str) and x in "01" else x for x in k) for k in labels]
    if all(isinstance(label, str) for label in labels):
        return labels if not "".join(labels).strip("01 ") else None
    if not all(isinstance(x, numbers.Real | np.bool_) and x % 1 == 0 for x in labels):
        return None
    whole = [int(label) for label in labels]
    if isinstance(labels[0], bool | np.bool_):
        return [str(bit) for bit in whole] if width == 1 else None
    if width == 1 and set(whole) <= {-1, 0, 1}:
        return [(label,) for label in whole]
    if not 0 <= min(whole) <= max(whole) < 1 << width:
        return None
    if max(whole) > 1 and not "".join(map(str, whole)).strip("01"):
        raise ValueError(
            f"The labels {whole!r:.60} are ambiguous: outcome numbers, or bit strings that lost "
            f"their leading zeros. {_CURE}"
        )
    return [f"{label:0{width}b}" for label in whole]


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


def _frame(data: Any, wires: Labels) -> Any:
    width, columns = len(wires), list(data.columns)
    if not data.size:
        return data.to_numpy()
    if len(columns) == 1:
        column = data[columns[0]]
        sampled = width == 1 and column.name not in _COUNTS and column.isin([-1, 0, 1]).all()
        plain = data.index.tolist() == list(range(len(data)))
        return data.to_numpy() if sampled and plain else unlabelled(column, wires)
    if data.columns.name is not None and _is_crosstab(data, width):
        return unlabelled(data.stack().rename("count"), wires)
    tallies = [name for name in columns if name in _COUNTS]
    text = [name for name in columns if isinstance(data[name].iloc[0], str)]
    if len(tallies) == 1 or (len(columns) == 2 and len(text) == 1):
        keys = [name for name in columns if name not in tallies] if tallies else text
        return unlabelled(data.set_index(keys).iloc[:, 0].rename("count"), wires)
    if len(columns) == width:
        return data.to_numpy()[:, _order(columns, wires)]
    if len(data) == 1:
        return unlabelled(data.iloc[0].rename("count"), wires)
    if data.shape == (1 << width, 1 << width):  # A density matrix.
        axes = [outcome_keys(axis.tolist(), width) for axis in data.axes]
        if axes[0] and axes[1]:
            return data.to_numpy()[np.ix_(*(_ranks(keys) for keys in axes))]
    return data.to_numpy()


def _is_crosstab(data: Any, width: int) -> bool:
    """Whether both axes are named and hold bits, which together spell an outcome."""
    rows = data.index.to_frame().to_numpy()
    labels = [*data.columns, *rows.flat]
    named = None not in data.index.names and rows.shape[1] + 1 == width
    return named and all(label in (-1, 0, 1) for label in labels)


def _ranks(keys: Any) -> list[int]:
    """The places of the outcomes in their order; spin +1 is bit 0."""
    spins = any(-1 in key for key in keys if isinstance(key, tuple))
    return sorted(range(len(keys)), key=keys.__getitem__, reverse=spins)


def _order(names: Any, wires: Labels) -> list[int]:
    """The column of each wire. Columns that are not named like the wires count by position."""
    names, places = list(names), list(range(len(wires)))
    if set(names) != set(wires) or names in (list(wires), places):
        return places
    if all(isinstance(name, numbers.Integral) for name in names):
        raise ValueError(
            f"The columns {names} are ambiguous: they name the visible wires {list(wires)} in "
            "another order. Sort them alike, or pass .to_numpy() to read them by position."
        )
    return [names.index(wire) for wire in wires]
