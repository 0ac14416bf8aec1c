"""The exact contents of PennyLane operations.

PennyLane's own hash takes angles modulo 2π, and shortens and rounds arrays. Its equality has a
tolerance. Neither can tell whether a compiled circuit is still the user's.
"""

import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd.tracer import getval, isbox
from scipy import sparse

from .._runtime.checks import Array, detached

_PLAIN = (str, int, type, type(None), range)


class Contents(NamedTuple):
    """Operations, parted into their form and their numbers.

    Attributes:
        form: The types, wires and options, and the shape of each datum.
        data: The numbers and arrays, some of which autograd may be tracing.
    """

    form: Hashable
    data: list[Any]

    @classmethod
    def of(cls, operations: Any) -> "Contents":
        """The contents of an operation, or of a list of them."""
        data: list[Any] = []
        return cls(_form(operations, data), data)

    @property
    def is_traced(self) -> bool:
        return any(map(isbox, self.data))

    def numbers(self) -> Array:
        """All data in one real vector. A complex datum gives its real parts, then the others."""
        found: list[float] = []
        for datum in map(getval, self.data):
            if isinstance(datum, float):
                found.append(datum)
            else:
                found += np.ravel(real_parts(datum)).tolist()
        return np.array(found, float)

    def key(self) -> Hashable:
        """A value that is equal only for equal contents."""
        return self.form, self.numbers().tobytes()


def real_parts(datum: Any) -> list[Any]:
    """A real datum alone, or the real and the imaginary part of a complex one."""
    return [qp.math.real(datum), qp.math.imag(datum)] if np.iscomplexobj(getval(datum)) else [datum]


def _form(value: Any, data: list[Any]) -> Hashable:
    """The form of any part of an operation. Its numbers go into ``data``."""
    if isinstance(value, float):
        data.append(value)
        return ()
    if isinstance(value, qp.wires.Wires):
        return value.labels
    if isinstance(value, list | tuple):
        return tuple([_form(part, data) for part in value])
    if isinstance(value, qp.operation.Operator):
        return _form((type(value), value._flatten()), data)  # noqa: SLF001
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, dict):
        return _form(list(value.items()), data)
    if sparse.issparse(value):
        matrix = value.tocoo()
        return _form([matrix.shape, matrix.row, matrix.col, matrix.data], data)
    if isinstance(value, numbers.Number) or isinstance(getattr(value, "shape", None), tuple):
        value = value if isbox(value) else np.asarray(detached(value))
        if np.asarray(getval(value)).dtype.kind in "OU":
            return _form(value.tolist(), data)
        data.append(value)
        return (*value.shape, complex) if np.iscomplexobj(getval(value)) else value.shape
    return object()  # A function may have changed unseen, so this equals no other form.
