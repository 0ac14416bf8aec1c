"""Bring the containers of other libraries into the few forms that the reader knows."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import warn
from .labelled import is_pandas

_FORMS = (
    "a probability vector, rows of samples, a list of bit strings, counts such as {'01': 3}, or a "
    "density matrix"
)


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
            name: pd.array(own.to_list(), "boolean")
            if own.dtype == narwhals.Boolean
            else own.to_numpy()
            for name, own in columns.items()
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
