"""A matrix-product state as JSON, and back. docs/format.md describes it."""

import base64
from typing import Any

import numpy as np

from ..._runtime import checks
from ...sector import Sector
from ...tensors.cutting import Truncation
from ...tensors.operators import MatrixProductOperator
from ...terms import Terms, wire_labels, without_identities
from .problems import Accuracy
from .purification import ChainHamiltonian, Purification


def to_spec(terms: Terms, state: Purification, accuracy: Accuracy) -> dict[str, Any]:
    """The entries of each tensor are little-endian doubles, in base 64."""
    root = state.root
    kind = "<c16" if any(map(np.iscomplexobj, root.tensors)) else "<f8"
    entries = (base64.b64encode(own.astype(kind).tobytes()).decode() for own in root.tensors)
    return terms._asdict() | {
        "coeffs": state.hamiltonian.coeffs.tolist(),
        "beta": state.beta,
        "order": state.hamiltonian.order,
        "particles": state.hamiltonian.sector,
        "tensors": [[len(own), text] for own, text in zip(root.tensors, entries, strict=True)],
        "type": kind,
        "log_norm": root.log_norm,
        "is_reversed": root.is_reversed,
        "accuracy": [accuracy.step, accuracy.truncation[:2], accuracy.refuses],
    }


def from_spec(spec: dict[str, Any]) -> tuple[Terms, Purification, Accuracy]:
    """The inverse of :func:`to_spec`."""
    terms = Terms(spec["words"], wire_labels(spec["wires"]), spec["labelled"])
    n, kind = len(terms.wires), checks.choice(spec["type"], ["<c16", "<f8"], "type")
    are_words = all(len(word) == n and not word.strip("IXYZ") for word in terms.words)
    if not are_words or sorted(spec["order"]) != list(range(n)) or len(spec["tensors"]) != n:
        raise ValueError("The words, the order and the tensors are not of one chain.")
    tensors = [
        np.frombuffer(base64.b64decode(text), kind).reshape(left, 2, 2, -1)
        for left, text in spec["tensors"]
    ]
    root = MatrixProductOperator(tensors, float(spec["log_norm"]), bool(spec["is_reversed"]))
    coeffs = checks.vector(spec["coeffs"], len(terms.words), "coeffs")
    words, sector = tuple(map(without_identities, terms.words)), spec["particles"]
    chain = ChainHamiltonian(words, coeffs, spec["order"], sector and Sector(*sector))
    step, truncation, refuses = spec["accuracy"]
    state = Purification(chain, checks.number(spec["beta"], "beta"), root)
    return terms, state, Accuracy(step, Truncation(*truncation), refuses)
