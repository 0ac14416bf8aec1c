"""Read the bases and the readout errors of shots, with the labels of their columns."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from .containers import as_pandas
from .labelled import is_pandas
from .rows import GAP

_FORMS = (
    "Give letters X, Y, Z or the recipes 0, 1, 2: one for all, one for each wire, or one for each "
    "cell. For one basis in each shot, use the shape (shots, 1). Unit vectors take one more axis."
)
_RECIPES = {"X": 0, "Y": 1, "Z": 2} | dict.fromkeys(["I", "", "NAN", "NONE", "<NA>"], GAP)


class Bases(NamedTuple):
    """Unit vectors, and each cell's number among them or ``GAP``, in a matrix that broadcasts."""

    axes: Array
    numbers: Array
    labels: list[Any] | None


class ReadoutErrors(NamedTuple):
    """A pair of chances for each column."""

    errors: Array
    labels: list[Any] | None


def read_bases(bases: Any, shape: tuple[int, ...]) -> Bases:
    """For bits of this shape."""
    bases, labels = as_pandas(bases), None
    if is_pandas(bases) and bases.shape[-1] == shape[1]:
        labels = list(bases.axes[-1])
    array = checks.to_numpy(bases) if hasattr(bases, "shape") else np.array(bases)
    if bases is None:
        array = np.array(2)
    elif array.dtype.kind in "UOT":
        array = _of_letters(array if array.dtype.kind == "U" else array.astype(str), shape[1])
    elif array.dtype.kind not in "iuf":
        array = checks.real_array(array, "bases")
    are_vectors = array.shape[-1:] == (3,) and _fits(array.shape[:-1], shape)
    lengths = np.linalg.norm(array, axis=-1, keepdims=True) if are_vectors else np.zeros(1)
    are_vectors &= np.allclose(lengths, 1, atol=2e-3)
    if _fits(array.shape, shape) and not (are_vectors and array.dtype.kind == "f"):
        is_known = (array == 0) | (array == 1) | (array == 2)
        if (is_known | (array == GAP) | np.isnan(array)).all():
            numbers = np.full(array.shape, GAP, np.int8)
            np.copyto(numbers, array, "unsafe", is_known)
            return Bases(np.eye(3), np.atleast_2d(numbers), labels)
    if not are_vectors:
        raise ValueError(
            f"bases of the shape {array.shape} are no bases for bits of the shape {shape}. {_FORMS}"
        )
    axes, places = np.unique((array / lengths).reshape(-1, 3), axis=0, return_inverse=True)
    return Bases(axes, np.atleast_2d(places.reshape(array.shape[:-1])), None)


def read_readout(readout: Any, width: int) -> ReadoutErrors:
    """A frame has a row for each column of the bits."""
    readout = as_pandas(readout)
    errors = checks.real_array((0, 0) if readout is None else readout, "readout")
    is_pair = errors.shape in ((2,), (width, 2))
    if not is_pair or (errors < 0).any() or (errors.sum(axis=-1) >= 1).any():
        raise ValueError(
            "readout must be the chances that a 0 is read as 1 and that a 1 is read as 0, as in "
            f"(0.01, 0.05): one pair, or one for each of the {width} wires. They are errors and "
            f"not fidelities, so a pair sums to less than 1. It is {readout!r:.60}."
        )
    labels = list(readout.index) if is_pandas(readout) and errors.ndim == 2 else None
    return ReadoutErrors(np.broadcast_to(errors, (width, 2)), labels)


def _of_letters(letters: Array, width: int) -> Array:
    """Recipes. A word stands for its letters, one for each wire."""
    if width > 1 and letters.ndim < 2 and (np.char.str_len(letters) == width).all():
        words = np.ascontiguousarray(letters, f"U{width}")
        letters = words.view("U1").reshape(*letters.shape, width)
    recipes = np.full(letters.shape, 3, np.int8)
    for name, recipe in _RECIPES.items():
        for spelling in {name, name.lower(), name.capitalize()}:
            recipes[letters == spelling] = recipe
    if (recipes == 3).any():
        raise ValueError(
            f"bases holds {str(letters[recipes == 3][0])!r}, for {width} wires. {_FORMS}"
        )
    return recipes


def _fits(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return own in ((), (1,), shape[1:], shape, (shape[0], 1), (1, shape[1]))
