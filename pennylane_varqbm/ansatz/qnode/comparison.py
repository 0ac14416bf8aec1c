"""Compare the compiled gates of a QNode with PennyLane's own simulation of it, in value and slope.

This runs on a simulator of its own, and only judges.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices.qubit import apply_operation

from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ...operators.terms import Labels
from ..contents import Contents
from ..lowering import ROTATIONS_INSTEAD, lowered, refusal
from ..program import CLIFFORDS, Gate
from .cost import QNodeCost

_WIDEST, _WIDEST_MATRIX = 16, 8  # In wires, for a simulation and for a gate in it.
_SHIFT = 1e-5  # Of the parameters, to either side.
_VALUE, _SLOPE = 1e-5, 1e-2  # The errors that are allowed: of a state, and of its derivative.
_PAULIS = {"X": qp.X, "Y": qp.Y, "Z": qp.Z}
_DIFFERS = (
    "The gates that autograd finds in it are not what PennyLane simulates. Something in it or on "
    "the way to it is random, is not smooth here, or hides a derivative."
)


@functools.lru_cache(maxsize=4)
def direction(size: int) -> Array:
    """A fixed vector without any pattern, whose entries all have sizes from 1 to 2."""
    rng = np.random.default_rng(0)
    return rng.uniform(1, 2, size) * rng.choice([-1, 1], size)


def require_same_circuit(
    cost: QNodeCost, values: Array, pieces: Sequence[Sequence[Gate]], labels: Labels
) -> None:
    """Refuse gates that are not the QNode's. ``pieces`` has those of each of its operations.

    Of a circuit that is too wide to simulate, one operation of each kind is simulated, and the
    angles of all others are compared.
    """
    points = [values + sign * _SHIFT * direction(len(values)) for sign in (1, -1)]
    try:
        tapes = [cost.at(point).operations for point in points]
    except Exception as error:
        raise ValueError(
            f"The QNode fails right beside its parameters, so it has no derivative: {error!r:.200}"
            ". Let it take any numbers, as by normalize=True, or start at other parameters."
        ) from error
    gates, is_narrow = [gate for piece in pieces for gate in piece], len(labels) <= _WIDEST
    with isolated():
        if is_narrow and _agree(tapes, gates, points, labels, labels):
            return
        is_aligned = all(len(tape) == len(pieces) for tape in tapes)
        kinds: set[str] = set()
        for *ops, piece in zip(*tapes, pieces, strict=True) if is_aligned else ():
            is_simulated = (is_narrow or ops[0].name not in kinds) and len(ops[0].wires) <= _WIDEST
            kinds.add(ops[0].name)
            if not (_acts_alike if is_simulated else _turns_alike)(ops, piece, points, labels):
                raise refusal(ops[0], _DIFFERS, ROTATIONS_INSTEAD)
    if is_narrow or not is_aligned:
        raise ValueError(
            "The QNode queues other gates right beside its parameters, so it has no derivative. "
            "Remove any branching or randomness, and any transform that drops small angles."
        )


def has_gates(op: Any, gates: Sequence[Gate], values: Array, tolerance: float) -> bool:
    """Whether an operation that was built at these values decomposes into these gates."""
    try:
        with isolated():
            found = lowered(op, is_moving=True)
    except ValueError:
        return False
    return len(found) == len(gates) and all(
        own.word == gate.word and abs(own.angle - gate.angle(values)) < tolerance
        for own, gate in zip(found, gates, strict=True)
    )


def _turns_alike(ops: list[Any], gates: Sequence[Gate], points: list[Array], _: Labels) -> bool:
    """Whether one operation, as it was built at each point, has the angles of these gates."""
    if len({Contents.of(op).key() for op in ops}) == 1:
        return True
    pairs = zip(ops, points, strict=True)
    return all(has_gates(op, gates, point, _SLOPE * _SHIFT) for op, point in pairs)


def _acts_alike(ops: list[Any], gates: Sequence[Gate], points: list[Array], labels: Labels) -> bool:
    """Whether one operation, as it was built at each point, acts as these gates on some state."""
    op, before = ops[0], []
    wires = tuple(dict.fromkeys([*op.wires, *(labels[k] for gate in gates for k in gate.wires)]))
    for wire in () if isinstance(op, qp.operation.StatePrepBase) else op.wires:
        place = labels.index(wire)
        before += [Gate("R", (place,), axis, offset=0.7 + 0.3 * place) for axis in "YZ"]
    prepared = [gate.operation((), labels) for gate in before]
    tapes = [[*prepared, each] for each in ops]
    return not wires or _agree(tapes, [*before, *gates], points, labels, wires)


def _agree(
    tapes: list[list[Any]], gates: list[Gate], points: list[Array], labels: Labels, wires: Labels
) -> bool:
    """Whether the gates make each tape's state at its point, on these of the labelled wires."""
    errors = []
    for operations, point in zip(tapes, points, strict=True):
        if (theirs := _simulated(operations, wires)) is None:
            return True
        ours = _applied(gates, point, labels, wires)
        phase = np.exp(1j * np.angle(np.vdot(theirs, ours)))
        errors.append(phase * theirs - ours)
    of_slope = np.linalg.norm(errors[0] - errors[1]) / (2 * _SHIFT)
    return bool(np.linalg.norm(errors) <= _VALUE and of_slope <= _SLOPE)


def _simulated(operations: list[Any], wires: Labels) -> Array | None:
    """PennyLane's state, or ``None`` if its simulator cannot run these operations."""
    device = qp.device("default.qubit", wires=wires, seed=0)
    try:
        tape = qp.tape.QuantumScript(list(_without_wide_matrices(operations)), [qp.state()])
        return np.asarray(qp.execute([tape], device, diff_method=None, cache=False)[0]).ravel()
    except (qp.exceptions.DeviceError, qp.exceptions.WireError):
        return None


def _without_wide_matrices(operations: Iterable[Any]) -> Iterator[Any]:
    for op in operations:
        is_wide = len(op.wires) > _WIDEST_MATRIX and not isinstance(op, qp.operation.StatePrepBase)
        if is_wide and op.has_decomposition:
            yield from _without_wide_matrices(op.decomposition())
        else:
            yield op


def _applied(gates: list[Gate], values: Array, labels: Labels, wires: Labels) -> Array:
    """The state of our gates."""
    state = np.zeros((2,) * len(wires), complex)
    state.flat[0] = 1
    for gate in gates:
        axes = [wires.index(labels[wire]) for wire in gate.wires]
        if gate.name != "R":
            state = apply_operation(CLIFFORDS[gate.name](axes), state)
            continue
        image, half = state, gate.angle(values) / 2
        for letter, axis in zip(gate.word, axes, strict=True):
            image = apply_operation(_PAULIS[letter](axis), image)
        state = np.cos(half) * state - 1j * np.sin(half) * image
    return state.ravel()
