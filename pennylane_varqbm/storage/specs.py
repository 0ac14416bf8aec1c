"""Specs: the plain descriptions in which things are stored, and the parts that many of them share.

A spec holds dicts, sequences, numbers, strings and arrays. Each class that is stored describes
itself in one, and docs/format.md lists their keys.
"""

import base64
import hashlib
import itertools
import json
import operator
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from ..errors import MissingPartError, warn
from ..operators.terms import Table, wire_labels

T = TypeVar("T")
VERSION = 6  # Of the format of files, checkpoints and pickles.


def dumps(spec: Any) -> str:
    """The spec as JSON text."""
    return json.dumps(spec, allow_nan=False, default=_listed)


def as_json(spec: Any) -> Any:
    """The spec as it would come back from a JSON file, with lists for its arrays and tuples."""
    return json.loads(dumps(spec))


def as_tuples(spec: Any) -> Any:
    """The spec with plain tuples for its sequences, so that they can be wire labels and keys."""
    if isinstance(spec, dict):
        return {key: as_tuples(entry) for key, entry in spec.items()}
    return tuple(map(as_tuples, spec)) if isinstance(spec, list | tuple) else spec


def digest(content: Any) -> str:
    """The SHA-256 of JSON content, whatever its layout and the order of its keys."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def checksum(content: Any) -> str:
    """The digest of JSON content with each whole number written as an integer, as some tools do."""
    return digest(json.loads(dumps(content), parse_float=_number))


def registered(table: Mapping[str, T], name: str, what: str) -> T:
    """The entry of a registry that a file names. ``what`` says in an error what kind it is."""
    if name not in table:
        raise MissingPartError(
            f"The file names the {what} {name!r:.60}, which is not registered in this program. "
            "Import the code that registers it first."
        )
    return table[name]


def saved_name(table: Mapping[str, type], thing: Any, table_name: str) -> str | None:
    """The key of the thing's class in a registry. A base class may stand in, with a warning."""
    names = {kind: name for name, kind in table.items()}
    listed = next((kind for kind in type(thing).__mro__ if kind in names), None)
    if listed is None:
        return None
    if listed is not type(thing):
        warn(
            f"{type(thing).__name__} is not listed in {table_name}, so it is saved as a plain "
            f"{listed.__name__}, and loads without the methods that it overrides. To keep its "
            f"class, set {table_name}['a name'] = {type(thing).__name__} before saving and loading."
        )
    return names[listed]


def table_spec(table: Table) -> dict[str, Any]:
    """A model's operators as a spec. The last of them is its fixed part."""
    return {
        "letters": [letters for letters, _ in table.words],
        "positions": [position for _, positions in table.words for position in positions],
        "wires": table.wires,
        "labelled": table.labelled,
        "n_params": table.size - 1,
        **{name: getattr(table, name).tolist() for name in ("rows", "columns", "weights")},
    }


def read_table_spec(spec: dict[str, Any]) -> Table:
    """The operators that :func:`table_spec` has described, if they are sound."""
    all_positions, width = map(operator.index, spec["positions"]), len(wire_labels(spec["wires"]))
    words = []
    for letters in spec["letters"]:
        positions = tuple(itertools.islice(all_positions, len(letters)))
        ascending = all(a < b for a, b in itertools.pairwise([-1, *positions, width]))
        if letters.strip("XYZ") or len(letters) != len(positions) or not ascending:
            raise ValueError("A word does not fit the wires.")
        words.append((letters, positions))
    if len(set(words)) < len(words):
        raise ValueError("The words are not distinct.")
    size = 1 + checks.integer(spec["n_params"], "n_params")
    rows, columns = (np.array(spec[name], dtype=np.intp) for name in ("rows", "columns"))
    cells = np.ravel_multi_index((rows, columns), (size, len(words)))
    if (np.diff(cells) <= 0).any():
        raise ValueError("The weights are out of order.")
    weights = checks.vector(spec["weights"], len(cells), "weights")
    return Table(tuple(words), spec["wires"], spec["labelled"], size, rows, columns, weights)


def tensors_spec(tensors: Sequence[Array]) -> dict[str, Any]:
    """The tensors of a matrix-product operator: each one's left bond, and its entries in base64."""
    kind = "<c16" if any(map(np.iscomplexobj, tensors)) else "<f8"
    texts = (base64.b64encode(tensor.astype(kind).tobytes()).decode() for tensor in tensors)
    return {"tensors": tuple(zip(map(len, tensors), texts, strict=True)), "type": kind}


def read_tensors_spec(spec: dict[str, Any]) -> list[Array]:
    """The tensors that :func:`tensors_spec` has described."""
    kind = checks.choice(spec["type"], ["<c16", "<f8"], "type")
    return [
        np.frombuffer(base64.b64decode(text), kind).reshape(left, 2, 2, -1)
        for left, text in spec["tensors"]
    ]


def _listed(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError(f"Object of type {type(value).__name__} is not JSON serializable")
    return value.tolist()


def _number(text: str) -> int | float:
    value = float(text)
    return int(value) if value.is_integer() else value
