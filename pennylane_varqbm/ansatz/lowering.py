"""Write one PennyLane operation as Pauli rotations and Clifford gates, up to a global phase.

The angles are found by arithmetic alone, so autograd can trace them.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd.tracer import getval, isbox

from .._runtime.checks import detached
from ..operators.terms import Labels

# PennyLane's gates in ours. Numbers index the gate's own wires.
_FIXED: dict[str, list[tuple[Any, ...]]] = {
    "Hadamard": [("H", 0)],
    "PauliX": [("X", 0)],
    "PauliY": [("Z", 0), ("X", 0)],
    "PauliZ": [("Z", 0)],
    "S": [("S", 0)],
    "Adjoint(S)": [("S", 0), ("Z", 0)],
    "SX": [("H", 0), ("S", 0), ("H", 0)],
    "CNOT": [("CNOT", 0, 1)],
    "CY": [("S", 1), ("Z", 1), ("CNOT", 0, 1), ("S", 1)],
    "CZ": [("H", 1), ("CNOT", 0, 1), ("H", 1)],
    **{name: [] for name in ("Identity", "GlobalPhase", "Barrier", "Snapshot", "WireCut")},
}
_AXES = {qp.RX: "X", qp.RY: "Y", qp.RZ: "Z"}
_WIDEST_MATRIX = 6  # A fixed gate without a decomposition is decomposed as a matrix, in wires.
ROTATIONS_INSTEAD = (
    "Write it with rotations, such as qp.Rot, qp.ArbitraryUnitary or qp.ArbitraryStatePreparation, "
    "or keep the parameters out of it."
)


class Lowered(NamedTuple):
    """A ``Gate`` on the user's wire labels, with its angle as a number."""

    name: str
    wires: Labels
    word: str = ""
    angle: Any = 0.0


def lowered(op: Any, is_moving: bool) -> list[Lowered]:
    """The gates of an operation. Those of one that ``is_moving`` must be smooth in its data.

    Raises:
        ValueError: With the operation's name, and what to write in its place.
    """
    if getattr(op, "batch_size", None):
        raise ValueError(f"{op.name} got a batch of angles. Give each gate one value.")
    try:
        return list(_gates([op], is_moving))
    except _Unfit as unfit:
        raise refusal(op, *unfit.args) from None
    except Exception as error:  # PennyLane's decompositions fail in many ways under a trace.
        cause = f"PennyLane's decomposition of it fails with {error!r:.200}."
        raise refusal(op, cause, ROTATIONS_INSTEAD) from error


def refusal(op: Any, cause: str, cure: str) -> ValueError:
    """The error for an operation that cannot be part of an ansatz."""
    return ValueError(
        f"{op.name} cannot be differentiated as a product of Pauli rotations. {cause} {cure}"
    )


def require_preparations_first(operations: Iterable[Any]) -> None:
    """A state preparation decomposes into gates that need its wires in |0…0⟩."""
    touched: set[Any] = set()
    for op in operations:
        if isinstance(op, qp.operation.StatePrepBase) and touched & set(op.wires):
            raise ValueError(f"{op.name} follows other gates on its wires. Move it first.")
        touched |= set(op.wires)


class _Unfit(Exception):
    """Its arguments are the cause and the cure."""


def _gates(operations: Iterable[Any], is_moving: bool) -> Iterator[Lowered]:
    for op in operations:
        if type(op) in _AXES:
            yield Lowered("R", tuple(op.wires), _AXES[type(op)], _real(op.data[0]))
        elif op.name in _FIXED:
            for name, *places in _FIXED[op.name]:
                yield Lowered(name, tuple(op.wires[k] for k in places))
        elif (generator := _commuting_generator(op)) is not None:
            for word, coeff in generator.items():
                angle = -2 * coeff * _real(op.data[0])
                yield Lowered("R", tuple(word), "".join(word.values()), angle)
        else:
            yield from _gates(_decomposition(op, is_moving), is_moving)


def _commuting_generator(op: Any) -> dict[Any, Any] | None:
    """``G`` without its identity part, if the op is ``exp(i data[0] G)`` with commuting words."""
    if len(op.data) != 1 or isinstance(op, qp.ops.Exp) or not op.has_generator:
        return None
    if np.ndim(datum := detached(getval(op.data[0]))) or np.iscomplexobj(datum):
        return None
    words = {
        word: coeff
        for word, coeff in _sentence(op.generator()).items()
        if len(word) and (isbox(coeff) or abs(coeff) > 1e-14)
    }
    if not all(map(_is_real, words.values())) or not _commute(list(words)):
        return None
    return {word: _real(coeff) for word, coeff in words.items()}


def _decomposition(op: Any, is_moving: bool) -> Sequence[Any]:
    """PennyLane's own, except where that is missing, or passes through a matrix."""
    if isinstance(op, qp.ops.Exp) and _commute(list(sentence := _sentence(op.base))):
        return [_rotation(word, 2j * op.coeff * coeff) for word, coeff in sentence.items()]
    if isinstance(op, qp.ops.Adjoint) and isinstance(op.base, qp.ops.Exp):
        return [qp.adjoint(part) for part in _decomposition(op.base, is_moving)[::-1]]
    if isinstance(op, qp.ops.Pow) and isinstance(op.base, qp.ops.Exp):
        return [qp.exp(op.base.base, op.z * op.base.coeff)]
    if is_moving and type(op) in (qp.ops.Controlled, qp.ops.ControlledOp) and len(op.base.data) > 1:
        parts = _decomposition(op.base, is_moving)
        return [qp.ctrl(part, op.control_wires, op.control_values) for part in parts]
    if op.has_decomposition:
        return op.decomposition()
    if op.has_matrix and len(op.wires) <= _WIDEST_MATRIX and not any(map(isbox, op.data)):
        matrix = np.asarray(detached(op.matrix()))
        is_unitary = np.allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-6)
        if is_unitary and not (is_moving and isinstance(op, qp.ops.Exp)):
            return [qp.QubitUnitary(matrix, op.wires)]
    raise _without_decomposition(op)


def _without_decomposition(op: Any) -> _Unfit:
    if isinstance(op, qp.operation.Channel):
        cure = "Take it out, and add noise with the argument transform, as by qp.add_noise."
        return _Unfit(f"{op.name} is a channel.", cure)
    if isinstance(op, qp.ops.Exp):
        return _Unfit("The terms of its exponent do not commute.", "Use qp.TrotterProduct.")
    if "Measure" in op.name or isinstance(op, qp.ops.Conditional):
        cure = "Use controlled gates in its place, as qp.defer_measurements does."
        return _Unfit("The circuit measures on its way.", cure)
    return _Unfit(f"{op.name} does not decompose into such gates.", ROTATIONS_INSTEAD)


def _rotation(word: Any, angle: Any) -> Any:
    """exp(-i angle word / 2)."""
    if not _is_real(angle):
        raise _Unfit("It is not unitary.", "Give it an imaginary exponent, as qp.evolve does.")
    if not word:
        return qp.GlobalPhase(_real(angle) / 2)
    return qp.PauliRot(_real(angle), "".join(word.values()), list(word))


def _sentence(operator: Any) -> Any:
    if operator.pauli_rep is not None:
        return operator.pauli_rep
    return qp.pauli_decompose(qp.matrix(operator), wire_order=operator.wires, pauli=True)


def _commute(words: list[Any]) -> bool:
    letters = {pair for word in words for pair in word.items()}
    has_one_basis = len(letters) == len(dict(letters))
    return has_one_basis or all(a.commutes_with(b) for a, b in itertools.combinations(words, 2))


def _is_real(number: Any) -> bool:
    return bool(abs(np.imag(detached(getval(number)))) < 1e-12)


def _real(number: Any) -> Any:
    """A float, or a real number that autograd goes on tracing."""
    if not isbox(number):
        return float(np.real(detached(number)))
    return qp.math.real(number) if np.iscomplexobj(getval(number)) else number
