"""A user's QNode as an ansatz whose parameters are the QNode's own arguments.

The gates are compiled once, in the numbers that the operations hold. With the Jacobian J of those
numbers in the arguments, McLachlan's system is Jᵀ A J and Jᵀ C. J is found again whenever it no
longer predicts them, so the arguments may pass through any function on their way.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import autoray
import numpy as np
import pennylane as qp
from autograd import make_vjp
from autograd.tracer import isbox

from .._runtime import checks
from .._runtime.checks import Array
from .._runtime.queuing import isolated
from .ansatz import Ansatz
from .compiler import compile_circuit
from .program import Gate, Program

FOREIGN = {"jax", "torch"}  # The frameworks that autograd cannot trace.
Slots = tuple[tuple[int, ...], ...]  # For each operation, the places in its data that move.


class Arguments(NamedTuple):
    """The arguments of a cost. ``values`` holds the numbers of those that are ``moving``."""

    given: tuple[Any, ...]
    moving: tuple[int, ...]
    values: Array

    @classmethod
    def of(cls, args: Sequence[Any]) -> "Arguments":
        """The arguments with ``requires_grad`` move. If none has that attribute, the first does."""
        moving = tuple(k for k, arg in enumerate(args) if getattr(arg, "requires_grad", False))
        if not moving and args and not hasattr(args[0], "requires_grad"):
            moving = (0,)
        if not moving:
            raise ValueError("No argument can move. Pass qp.numpy.array(..., requires_grad=True).")
        parts = [checks.real_array(_in_numpy(args[k]), "The parameters").ravel() for k in moving]
        return cls(tuple(args), moving, np.concatenate(parts))

    def at(self, values: Any, convert: Callable[[Any], Any] = lambda part: part) -> list[Any]:
        """All arguments, with these numbers in those that move. None is of JAX or Torch."""
        found, start = [*map(_in_numpy, self.given)], 0
        for k in self.moving:
            shape = np.shape(found[k])
            end = start + int(np.prod(shape))
            found[k], start = convert(values[start:end].reshape(shape)), end
        return found

    def moved(self, values: Array) -> list[Any]:
        """All arguments with new values for those that move, in the kinds of array they came in."""
        found, parts = list(self.given), self.at(values)
        for k in self.moving:
            found[k] = _like(parts[k], self.given[k])
        return found

    def result(self, arguments: list[Any]) -> Any:
        """The arguments as PennyLane's optimizers return them: a single one stands alone."""
        return arguments[0] if len(arguments) == 1 else arguments


def _in_numpy(argument: Any) -> Any:
    is_foreign = autoray.infer_backend(argument) in FOREIGN
    return np.asarray(checks.detached(argument)) if is_foreign else argument


def _like(numbers: Array, given: Any) -> Any:
    """In the kind of array of ``given``, and if that is of JAX or Torch, in its precision."""
    framework = autoray.infer_backend(given)
    if framework == "torch":
        return given.new_tensor(numbers, requires_grad=True)
    if framework == "jax":
        return autoray.do("asarray", numbers, dtype=(1.0 * given).dtype, like="jax")
    return qp.numpy.array(numbers) if isinstance(given, qp.numpy.tensor) else np.array(numbers)


class Recording(NamedTuple):
    """One QNode near one point.

    Attributes:
        structure: All of the tape that does not move, and the arguments that do not.
        gates: The circuit, whose parameters are the numbers in the ``slots``.
        jacobian: Of those numbers in the arguments. They are ``offset + jacobian @ values``.
    """

    slots: Slots
    structure: Any
    gates: tuple[Gate, ...]
    jacobian: Array
    offset: Array
    ansatz: Ansatz


def recorded(
    qnode: Any, arguments: Arguments, options: dict[str, Any], earlier: Recording | None
) -> tuple[Recording, Any]:
    """The recording at these arguments, which is the ``earlier`` if that holds, and the tape."""
    values = arguments.values

    def tape_at(values: Any) -> Any:
        return _tape(qnode, arguments.at(values), options)

    tape = tape_at(values)
    if earlier and len(earlier.slots) == len(tape.operations):
        is_same = _structure(tape, earlier.slots) == earlier.structure
        # Where a value is 0, its factor could have changed unseen.
        if is_same and earlier.jacobian.shape[1] == len(values) and values.all():
            predicted = earlier.offset + earlier.jacobian @ values
            if np.allclose(_numbers(tape, earlier.slots), predicted, rtol=1e-13, atol=1e-13):
                return earlier, tape
    slots, jacobian = _traced(tape_at, values)
    structure, labels = _structure(tape, slots), tuple(tape.wires)
    is_compiled = earlier and (earlier.slots, earlier.structure) == (slots, structure)
    gates = earlier.gates if earlier and is_compiled else tuple(_compiled(tape, slots, labels))
    offset = _numbers(tape, slots) - jacobian @ values
    program = Program(len(labels), tuple(_chained(g, jacobian, offset) for g in gates), len(values))
    ansatz = Ansatz.from_program(program, values, labels, built_in=False)
    return Recording(slots, structure, gates, jacobian, offset, ansatz), tape


def _tape(qnode: Any, args: list[Any], options: dict[str, Any]) -> Any:
    if not isinstance(qnode, qp.QNode):
        raise TypeError(
            f"Imaginary time needs the circuit, so pass the QNode itself, not {qnode!r:.60}. Its "
            "further arguments follow by name, as in step(circuit, params, wires=range(4))."
        )
    try:
        tapes = qp.workflow.construct_batch(qnode, level="user")(*args, **options)[0]
    except TypeError as error:
        error.add_note(
            "Imaginary time traces the QNode with autograd. If it computes with its parameters, "
            "use qp.math for that, in place of numpy, jax.numpy or torch."
        )
        raise
    if len(tapes) > 1:
        raise ValueError(
            "A transform splits this QNode into several circuits. Take it off the QNode. To apply "
            "it to the circuits of A and C, use VarQITEOptimizer(transform=...)."
        )
    (tape,) = tapes
    means = [each for each in tape.measurements if isinstance(each, qp.measurements.ExpectationMP)]
    if len(tape.measurements) != 1 or not means or means[0].obs is None:
        raise ValueError(f"The QNode must return one qp.expval(H), not {tape.measurements!s:.80}.")
    if tape.shots.has_partitioned_shots:
        raise ValueError("The QNode has a shot vector. Give it one number of shots.")
    return tape


def _traced(tape_at: Callable[[Any], Any], values: Array) -> tuple[Slots, Array]:
    slots: list[tuple[int, ...]] = []

    def numbers(values: Any) -> Any:
        tape = tape_at(values)
        if any(map(isbox, tape.measurements[0].obs.data)):
            raise ValueError("H depends on an argument that moves. Give that requires_grad=False.")
        slots.extend(tuple(k for k, x in enumerate(op.data) if isbox(x)) for op in tape.operations)
        if not any(slots):
            raise ValueError("No gate of the QNode depends on its parameters.")
        return qp.math.real(_numbers(tape, tuple(slots), qp.math))

    pullback, found = make_vjp(numbers)(values)
    return tuple(slots), np.array([pullback(unit) for unit in np.eye(len(found))])


def _numbers(tape: Any, slots: Slots, library: Any = np) -> Any:
    parts = (op.data[k] for op, slot in zip(tape.operations, slots, strict=True) for k in slot)
    return library.concatenate([library.reshape(part, (-1,)) for part in parts])


def _structure(tape: Any, slots: Slots) -> Any:
    """PennyLane's own hashes, of the operations with zeros for all that moves."""
    with isolated():
        pairs = zip(tape.operations, slots, strict=True)
        return tuple(tape.wires), [hash(_bound(op, slot, None)) for op, slot in pairs]


def _bound(op: Any, slots: tuple[int, ...], numbers: Array | None) -> Any:
    data, start = list(op.data), 0
    for k in slots:
        shape, end = np.shape(data[k]), start + np.size(data[k])
        data[k], start = (
            np.zeros(shape) if numbers is None else numbers[start:end].reshape(shape),
            end,
        )
    return qp.ops.functions.bind_new_parameters(op, data) if slots else op


def _compiled(tape: Any, slots: Slots, labels: tuple[Any, ...]) -> Iterator[Gate]:
    start = 0
    for op, op_slots in zip(tape.operations, slots, strict=True):

        def queue(numbers: Array, op: Any = op, op_slots: tuple[int, ...] = op_slots) -> None:
            with isolated():
                bound = _bound(op, op_slots, numbers)
            qp.apply(bound)

        size = sum(np.size(op.data[k]) for k in op_slots)
        try:
            gates = compile_circuit(queue, np.zeros(size), labels)[0].gates
        except ValueError as error:
            raise ValueError(
                f"{op.name} cannot be differentiated as a product of Pauli rotations. {error}"
            ) from None
        for gate in gates:
            yield gate._replace(weights=tuple((start + k, weight) for k, weight in gate.weights))
        start += size


def _chained(gate: Gate, jacobian: Array, offset: Array) -> Gate:
    """A gate in the numbers of the tape, as one in the arguments."""
    if not gate.weights:
        return gate
    places, weights = map(np.array, zip(*gate.weights, strict=True))
    slopes = weights @ jacobian[places]
    chained = tuple((int(k), float(slopes[k])) for k in np.flatnonzero(slopes))
    return gate._replace(weights=chained, offset=float(gate.offset + weights @ offset[places]))
