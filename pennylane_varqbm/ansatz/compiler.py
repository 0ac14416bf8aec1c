"""Compile a user's PennyLane function to a :class:`Program`.

The function is recorded at one generic point and at one more for each parameter. The recordings
are decomposed in step, and the differences between their angles give the weights.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array, to_numpy
from .._runtime.queuing import isolated
from ..operators.terms import Labels, natural_order
from .program import Gate, Program

# PennyLane's gates in ours, up to a global phase. Numbers index the gate's own wires.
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
_STRUCTURE = "The ansatz must queue the same gates for all parameter values. Remove any branching."


def compile_circuit(
    circuit: Callable[[Array], Any], initial: Array, wires: Labels
) -> tuple[Program, Labels]:
    """The program, and its wires: ``wires``, then any others that the circuit touches."""
    base, check = np.random.default_rng(0).uniform(0.2, 1.2, (2, initial.size))
    points = np.vstack([base, base + np.eye(initial.size), -check, initial.ravel()])
    with isolated():
        tapes = [qp.tape.make_qscript(circuit)(p.reshape(initial.shape)) for p in points]
        if tapes[0].measurements:
            raise ValueError("The ansatz must only queue gates. Remove its measurements.")
        labels = wires + natural_order(w for w in tapes[0].wires if w not in wires)
        if not labels:
            raise ValueError("The ansatz queued no gate. Pass a plain function, not a QNode.")
        recordings = [tape.operations for tape in tapes]
        touched: set[Any] = set()
        for op in recordings[0]:
            if isinstance(op, qp.operation.StatePrepBase) and touched & set(op.wires):
                raise ValueError(f"{op.name} follows other gates on its wires. Move it first.")
            touched |= set(op.wires)
        gates = tuple(_lower(recordings, points, labels))
    return Program(len(labels), gates, initial.size), labels


def _lower(recordings: Sequence[Sequence[Any]], points: Array, labels: Labels) -> Iterator[Gate]:
    """The gates of one list of operations, recorded at each point, or at one if it is constant."""
    if len({len(recording) for recording in recordings}) > 1:
        raise ValueError(_STRUCTURE)
    for ops in zip(*recordings, strict=True):
        op = ops[0]
        if any(other.name != op.name or other.wires != op.wires for other in ops):
            raise ValueError(_STRUCTURE)
        if getattr(op, "batch_size", None):
            raise ValueError(f"{op.name} got a batch of angles. Give each gate one value.")
        if all(_same(op, other) for other in ops[1:]):
            ops = ops[:1]
        if op.name in _FIXED:
            for name, *places in _FIXED[op.name]:
                yield Gate(name, tuple(labels.index(op.wires[k]) for k in places))
        elif (generator := _commuting_generator(ops)) is not None:
            values = np.array([to_numpy(other.data[0]).real for other in ops], dtype=float)
            for word, coeff in generator.items():
                wires = tuple(labels.index(wire) for wire in word)
                weights, offset = _linear_fit(-2 * coeff * values, points, op.name)
                yield Gate("R", wires, "".join(word.values()), weights, offset)
        else:
            yield from _lower([_decompose(other) for other in ops], points, labels)


def _same(op: Any, other: Any) -> bool:
    return bool(qp.equal(op, other, False, False, rtol=0, atol=0))


def _commuting_generator(ops: Sequence[Any]) -> dict[Any, float] | None:
    """``G`` without its identity part, if each op is ``exp(i data[0] G)`` with commuting words."""
    op = ops[0]
    if len(op.data) != 1 or not op.has_generator or np.ndim(op.data[0]) or np.imag(op.data[0]):
        return None
    generator = op.generator()
    sentence = generator.pauli_rep
    if sentence is None:
        matrix = qp.matrix(generator, wire_order=op.wires)
        sentence = qp.pauli_decompose(matrix, wire_order=op.wires, pauli=True)
    if len(ops) > 1 and not isinstance(op, qp.RX | qp.RY | qp.RZ):
        # A parameter may also sit inside the generator, as in qp.evolve(params[0] * P).
        twin = ops[-2].generator().pauli_rep
        if twin is not None and dict(twin) != dict(sentence):
            return None
    words = {word: c for word, c in sentence.items() if len(word) and abs(c) > 1e-14}
    if np.iscomplex(list(words.values())).any():
        return None
    if not all(a.commutes_with(b) for a, b in itertools.combinations(words, 2)):
        return None
    return {word: float(np.real(c)) for word, c in words.items()}


def _decompose(op: Any) -> list[Any]:
    try:
        return list(op.decomposition())
    except qp.exceptions.DecompositionUndefinedError:
        raise ValueError(
            f"{op.name} does not decompose into rotations and fixed unitary gates, so it cannot be "
            "part of an ansatz. For a sum of non-commuting terms use qp.TrotterProduct; for noise "
            "use VarQITE(transform=...)."
        ) from None


def _linear_fit(
    values: Array, points: Array, name: str
) -> tuple[tuple[tuple[int, float], ...], float]:
    """The weights and offset of an angle that took ``values`` at ``points``."""
    if len(values) == 1:
        return (), float(values[0])
    slopes = np.round(values[1:-2] - values[0], 13)
    offset = np.round(values[0] - slopes @ points[0], 13)
    if not np.allclose(offset + points @ slopes, values, rtol=1e-10, atol=1e-10):
        raise ValueError(
            f"The angle of a {name} in the ansatz is not linear in the parameters. Sums, multiples "
            "and offsets are fine; make anything else a parameter of its own."
        )
    return tuple((int(k), float(slopes[k])) for k in np.flatnonzero(slopes)), float(offset)
