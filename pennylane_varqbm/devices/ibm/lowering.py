"""From tapes to Qiskit circuits whose angles are free parameters."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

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
