"""Compile a QNode near one point, by tracing its gates with autograd.

Each angle is then a linear function of the arguments. For most circuits that is exact everywhere,
and one recording serves all steps. Any other is recorded again at each point.
"""

import traceback
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from autograd import make_vjp
from autograd.core import backward_pass
from autograd.tracer import getval, isbox
from scipy import sparse

from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ...operators.terms import Labels
from ..contents import Contents, real_parts
from ..lowering import ROTATIONS_INSTEAD, Lowered, lowered, refusal, require_preparations_first
from ..program import Gate, Program
from .comparison import direction, has_gates, require_same_circuit
from .cost import USE_QP_MATH, QNodeCall, QNodeCost

_BESIDE = 1e-6  # So near a point, the numbers of a tape show their slopes too.
_FAR = 13.0  # More than 4π, so that an angle which wraps around shows.


class LinearTape(NamedTuple):
    """A QNode's gates, whose numbers are ``offset + slopes @ values``."""

    source: Hashable
    form: Hashable
    slopes: Any
    offset: Array

    def describes(self, call: QNodeCall, values: Array) -> bool:
        """Whether this is the tape of a call at these values."""
        contents = Contents.of(call.operations)
        if (_source(call), contents.form) != (self.source, self.form):
            return False
        errors = np.abs(contents.numbers() - self.offset - self.slopes @ values)
        return bool((errors <= 1e-13 * (1 + np.abs(self.offset) + np.abs(values).max())).all())


class Recording(NamedTuple):
    """The circuit of a QNode at ``values``.

    Attributes:
        tape: Its numbers as a function of the values, if the program holds at all values.
        fixed: The gates of the operations that do not move, by their contents.
    """

    program: Program
    labels: Labels
    values: Array
    tape: LinearTape | None
    fixed: dict[Hashable, list[Lowered]]

    def holds_at(self, values: Array) -> bool:
        return self.tape is not None or np.array_equal(values, self.values)

    def has_gates_of(self, other: "Recording") -> bool:
        """Whether the two differ only in their angles."""
        shapes = ([gate[:3] for gate in each.program.gates] for each in (self, other))
        return self.labels == other.labels and next(shapes) == next(shapes)


def recorded(cost: QNodeCost, earlier: Recording | None) -> tuple[Recording, QNodeCall]:
    """The recording at the cost's arguments, which is the earlier if that holds, and a call."""
    values = cost.arguments.values
    if earlier and earlier.tape and len(earlier.values) == len(values):
        beside = values + _BESIDE * direction(len(values))
        if (call := _quietly(cost, beside)) and earlier.tape.describes(call, beside):
            return earlier, call
    call = cost.at(values)  # An error of the user's own shows here, outside any trace.
    return record(cost, values, earlier), call


def record(cost: QNodeCost, values: Array, earlier: Recording | None) -> Recording:
    """A new recording. It is compared with PennyLane's simulation, unless it only follows a curve.

    Raises:
        ValueError: If a gate cannot be differentiated, or is not what PennyLane simulates.
    """
    call, known = _traced(cost, values), earlier.fixed if earlier else {}
    require_preparations_first(call.operations)
    fixed: dict[Hashable, list[Lowered]] = {}
    moving, each_op = [], []
    with isolated():
        for place, op in enumerate(call.operations):
            if (contents := Contents.of(op)).is_traced:
                moving.append(place)
                each_op.append(lowered(op, is_moving=True))
            else:
                key = contents.key()
                fixed[key] = known.get(key) or fixed.get(key) or lowered(op, is_moving=False)
                each_op.append(fixed[key])
    work_wires = (wire for gates in each_op for gate in gates for wire in gate.wires)
    labels = tuple(dict.fromkeys([*call.wires, *work_wires]))
    pieces = [
        [_linearised(op, gate, values, labels) for gate in gates]
        for op, gates in zip(call.operations, each_op, strict=True)
    ]
    program = Program(len(labels), tuple(gate for piece in pieces for gate in piece), len(values))
    recording = Recording(program, labels, values, None, fixed)
    if earlier and not earlier.tape and recording.has_gates_of(earlier):
        return recording
    require_same_circuit(cost, values, pieces, labels)
    if not program.moving:
        raise ValueError("No gate of the QNode depends on its parameters, but by a global phase.")
    tape = _linear_tape(call, values)
    far = _FAR * direction(len(values))
    for point in (values + far, values - far):
        there = _quietly(cost, point)
        if not (there and tape.describes(there, point)):
            return recording
        if not all(has_gates(there.operations[k], pieces[k], point, 1e-10) for k in moving):
            return recording
    return recording._replace(tape=tape)


def _traced(cost: QNodeCost, values: Array) -> QNodeCall:
    """The call with data that know how they depend on the values."""
    calls = []

    def call(traced_values: Any) -> Any:
        calls.append(cost.at(traced_values))
        return traced_values

    try:
        make_vjp(call)(values)
    except Exception as error:
        owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
        gate = next((own for own in owners if isinstance(own, qp.operation.Operator)), None)
        if gate is not None:
            raise ValueError(
                f"{type(gate).__name__} cannot be built from parameters that autograd traces: "
                f"{error!r:.200}. {ROTATIONS_INSTEAD}"
            ) from error
        raise _untraceable(error) from error
    calls[0].require_fixed_hamiltonian()
    return calls[0]


def _gradient(traced: Any, cotangent: Any = 1.0) -> Array:
    """The gradient of ``cotangent · traced``. It visits only what that number depends on."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(backward_pass(cotangent, traced._node))  # noqa: SLF001
    except Exception as error:
        raise _untraceable(error) from error


def _untraceable(error: Exception) -> TypeError:
    return TypeError(
        f"Imaginary time traces the QNode with autograd, which fails with {error!r:.200}. "
        f"{USE_QP_MATH} Turn lists into arrays. If a transform fails, take that off the QNode."
    )


def _linearised(op: Any, gate: Lowered, values: Array, labels: Labels) -> Gate:
    """A gate of an operation, with its angle as a linear function of the values."""
    wires, angle = tuple(map(labels.index, gate.wires)), float(getval(gate.angle))
    slopes = _gradient(gate.angle) if isbox(gate.angle) else np.zeros(0)
    if not np.isfinite(angle + slopes.sum()):
        cure = f"Start at other parameters, such as small random ones. {ROTATIONS_INSTEAD}"
        raise refusal(op, "One of its angles has no finite value or slope here.", cure)
    if not slopes.size:
        return Gate(gate.name, wires, gate.word, offset=angle)
    # A gate whose slope vanishes here still counts as moving.
    weights = tuple((int(k), float(slopes[k])) for k in np.flatnonzero(slopes)) or ((0, 0.0),)
    return Gate("R", wires, gate.word, weights, angle - float(slopes @ values))


def _linear_tape(call: QNodeCall, values: Array) -> LinearTape:
    contents = Contents.of(call.operations)
    numbers = contents.numbers()
    slopes, start = sparse.lil_array((len(numbers), len(values))), 0
    for part in (part for datum in contents.data for part in real_parts(datum)):
        shape = np.shape(getval(part))
        for place, index in enumerate(np.ndindex(shape) if isbox(part) else ()):
            unit = np.zeros(shape)
            unit[index] = 1
            columns = np.flatnonzero(gradient := _gradient(part, unit))
            slopes.rows[start + place] = columns.tolist()
            slopes.data[start + place] = gradient[columns].tolist()
        start += int(np.prod(shape))
    return LinearTape(_source(call), contents.form, slopes.tocsr(), numbers - slopes @ values)


def _quietly(cost: QNodeCost, values: Array) -> QNodeCall | None:
    """The call at values that the user has not asked for, or ``None`` if it fails there."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return cost.at(values)
    except Exception:
        return None


def _source(call: QNodeCall) -> Hashable:
    """The QNode's code and wires. With other code, the same gates may come with a moving H."""
    return getattr(call.qnode.func, "__code__", call.qnode.func), call.wires
