"""From tapes to Qiskit circuits with free angles, and the times at which their gates run."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane_qiskit.converter import QISKIT_OPERATION_MAP
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

Step = tuple[str, tuple[int, ...], Any, int]  # A name, wires, what else tells it apart, its angles.


def lowered(tape: Any, fenced: bool) -> tuple[tuple[Step, ...], list[float]]:
    """The structure of a tape, and its angles.

    If ``fenced``, barriers keep the transpiler from cancelling gates on several wires.
    """
    parts: list[tuple[str, tuple[int, ...], Any, list[float]]] = []
    for part in (part for op in tape.operations for part in _lowered(op)):
        parts += [part, ("Barrier", part[1], None, [])] if fenced and part[1][1:] else [part]
    steps = tuple((name, wires, detail, len(values)) for name, wires, detail, values in parts)
    return steps, [angle for *_, values in parts for angle in values]


def bridged(steps: Sequence[Step], path: Callable[[int, int], Sequence[int]]) -> tuple[Step, ...]:
    """Carry a controlled gate across wires that are still |0⟩, by copying its control there.

    Each such wire takes two CNOTs, where moving a qubit past it would take three.
    """
    found: list[Step] = []
    used: set[int] = set()
    for name, wires, detail, count in steps:
        between = list(path(*wires))[1:-1] if name in ("CNOT", "CY", "CZ") else []
        if between and used.isdisjoint(between):
            copies = [("CNOT", pair, None, 0) for pair in itertools.pairwise([wires[0], *between])]
            found += [*copies, (name, (between[-1], wires[1]), None, 0), *copies[::-1]]
        else:
            found.append((name, wires, detail, count))
        used.update(wires)
    return tuple(found)


def _lowered(op: Any) -> list[tuple[str, tuple[int, ...], Any, list[float]]]:
    """Steps of a name, wires, what else tells them apart, and angles."""
    name, wires = op.name, tuple(op.wires)
    if name in ("Identity", "GlobalPhase"):
        return []
    if name == "RX" and type(op.data[0]) is float and op.data[0] == np.pi / 2:
        return [("SX", wires, None, [])]  # A fixed change of basis.
    if name == "PauliRot":
        return [(name, wires, op.hyperparameters["pauli_word"], [float(op.data[0])])]
    if name == "Barrier" or (name in QISKIT_OPERATION_MAP and not any(map(np.ndim, op.data))):
        return [(name, wires, None, [float(value) for value in op.data])]
    try:
        return [step for part in op.decomposition() for step in _lowered(part)]
    except qp.exceptions.DecompositionUndefinedError:
        raise ValueError(
            f"qiskit.remote cannot run {name}. Remove it from the transform."
        ) from None


def as_circuit(steps: Sequence[Step], measured: tuple[int, ...], width: int) -> QuantumCircuit:
    """The steps on ``width`` qubits, with a free parameter for each angle."""
    circuit = QuantumCircuit(width, len(measured))
    angles = iter(ParameterVector("a", sum(step[3] for step in steps)))
    for name, wires, word, count in steps:
        if max(wires, default=0) >= width:
            raise ValueError(f"A transform uses the wires {wires}, and the circuits have {width}.")
        if name == "PauliRot":
            _rotate(
                circuit, {w: p for w, p in zip(wires, word, strict=True) if p != "I"}, next(angles)
            )
        elif name == "Barrier":
            circuit.barrier(*wires)
        else:
            circuit.append(QISKIT_OPERATION_MAP[name](*itertools.islice(angles, count)), wires)
    circuit.measure(measured, range(len(measured)))
    return circuit


def _rotate(circuit: QuantumCircuit, letters: dict[int, str], angle: Any) -> None:
    """A ladder of CNOTs around one RZ."""
    ladder = QuantumCircuit(circuit.num_qubits)
    for wire, letter in letters.items():
        if letter != "Z":
            (ladder.h if letter == "X" else ladder.sx)(wire)
    for pair in itertools.pairwise(letters):
        ladder.cx(*pair)
    if letters:
        circuit.compose(ladder, inplace=True)
        circuit.rz(angle, list(letters)[-1])
        circuit.compose(ladder.inverse(), inplace=True)


class Timed(NamedTuple):
    """An instruction on physical qubits. It begins ``early`` seconds before the readout."""

    step: Any
    qubits: tuple[int, ...]
    early: float
    duration: float


def scheduled(circuit: Any, target: Any) -> list[Timed]:
    """The gates, each as late as possible, as IBM's service runs them. Readouts are left out."""
    busy: dict[int, float] = defaultdict(float)
    found = []
    for step in reversed(circuit.data):
        if step.name != "measure":
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            duration = reported(target, step.name, qubits, "duration")
            early = duration + max(busy[qubit] for qubit in qubits)
            busy.update(dict.fromkeys(qubits, early))
            found.append(Timed(step, qubits, early, duration))
    return found[::-1]


def duration_of(circuit: Any, target: Any, read: tuple[int, ...]) -> float:
    """The seconds from the first gate to the end of the readout of these qubits."""
    gates = max((timed.early for timed in scheduled(circuit, target)), default=0.0)
    return gates + max(reported(target, "measure", (qubit,), "duration") for qubit in read)


def reported(target: Any, name: str, qubits: tuple[int, ...], what: str) -> float:
    """The ``"duration"`` or ``"error"`` of an instruction, or 0 if there is none."""
    return getattr(target[name].get(qubits) if name in target else None, what, None) or 0.0
