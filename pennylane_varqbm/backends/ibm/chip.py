"""Compile tapes for a fixed set of physical qubits, once for each structure.

Routing stays within that set, so one readout calibration covers whatever a circuit measures.
"""

import functools
import itertools
import weakref
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane_qiskit.converter import QISKIT_OPERATION_MAP
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap, Target

from . import plugin, qubits

# Fractional gates are left out: their angles must lie in a range that a free parameter can leave.
_GATES = ("rz", "sx", "x", "cx", "cz", "ecr", "u", "u1", "u2", "u3", "measure", "delay")
_ROUTINGS = 3  # Seeds of the transpiler, of which the one with the fewest two-qubit gates is kept.
_CHIPS: Any = weakref.WeakKeyDictionary()


class Compiled(NamedTuple):
    """A circuit on the backend's qubits.

    Attributes:
        read: The physical qubit behind each measured wire.
        used: The places, among a tape's angles, of the circuit's parameters.
    """

    circuit: QuantumCircuit
    read: tuple[int, ...]
    used: list[int]
    depth: int
    two_qubit_gates: int


class Chip:
    """The physical ``qubits`` on which a device runs the circuits of one width."""

    def __init__(self, device: Any, width: int, chosen: tuple[int, ...] | None = None) -> None:
        self._options, self._full = plugin.transpile_options(device), device.compile_backend.target
        self._full = self._options.pop("target", None) or self._full
        self._size = device.backend.num_qubits
        coupling = self._options.pop("coupling_map", None) or self._full.build_coupling_map()
        self._coupling = CouplingMap(coupling) if isinstance(coupling, list) else coupling
        self._names = self._options.pop("basis_gates", None) or self._full.operation_names
        self._options.pop("initial_layout", None)
        self._given = (given := plugin.given_layout(device)) and given[:width]
        if self._given:
            self.qubits = qubits.connected(self._given, self._coupling)
        else:
            self.qubits = chosen or qubits.best_line(self._full, self._coupling, width)
        self._compiled: dict[Any, Compiled] = {}

    def compile(self, tape: Any, physical: bool = False) -> tuple[Compiled, list[float]]:
        """The tape's circuit and its angles. A ``physical`` tape's wires index ``qubits``."""
        steps, angles = [], []
        for op in tape.operations:
            for name, wires, detail, values in _lowered(op):
                steps.append((name, wires, detail, len(values)))
                angles += values
        key = (tuple(steps), tuple(tape.measurements[0].wires), physical)
        if key not in self._compiled:
            self._compiled[key] = self._transpile(*key)
        compiled = self._compiled[key]
        return compiled, [angles[k] for k in compiled.used]

    @functools.cached_property
    def _target(self) -> Target:
        """The backend's gates and errors on our qubits, which it numbers from 0."""
        count, standard = len(self.qubits), get_standard_gate_name_mapping()
        target = Target(num_qubits=count, dt=self._full.dt)
        edges = self._coupling and set(self._coupling.get_edges())
        for name in (name for name in _GATES if name in self._names or name == "measure"):
            known, found = self._full.get(name) or {None: None}, {}
            for places in itertools.permutations(range(count), standard[name].num_qubits):
                real = tuple(self.qubits[k] for k in places)
                linked = len(real) == 1 or edges is None or real in edges
                if linked and (real in known or None in known):
                    found[places] = known.get(real)
            if found:
                target.add_instruction(standard[name], found)
        return target

    def _transpile(self, steps: Any, measured: tuple[int, ...], physical: bool) -> Compiled:
        plain, options = _circuit(steps, measured, len(self.qubits)), dict(self._options)
        if physical or self._given:
            options["initial_layout"] = list(range(len(self.qubits)))
        seeds = (
            [options.pop("seed_transpiler")] if "seed_transpiler" in options else range(_ROUTINGS)
        )
        tries = (transpile(plain, target=self._target, seed_transpiler=s, **options) for s in seeds)
        routed = min(tries, key=lambda circuit: circuit.num_nonlocal_gates())
        wide = QuantumCircuit(self._size, len(measured)).compose(routed, self.qubits)
        reads = (step for step in wide.data if step.name == "measure")
        read = {wide.find_bit(s.clbits[0]).index: wide.find_bit(s.qubits[0]).index for s in reads}
        return Compiled(
            wide,
            tuple(read[k] for k in range(len(measured))),
            [parameter.index for parameter in wide.parameters],
            routed.depth(lambda step: len(step.qubits) == 2 and step.name != "barrier"),
            routed.num_nonlocal_gates(),
        )


def chip_for(device: Any, width: int, chosen: tuple[int, ...] | None = None) -> Chip:
    """A device keeps its choice of qubits, unless a checkpoint has ``chosen`` others."""
    chips = _CHIPS.setdefault(device, {})
    if width not in chips or (chosen and chips[width].qubits != chosen):
        chips[width] = Chip(device, width, chosen)
    return chips[width]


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


def _circuit(steps: Any, measured: tuple[int, ...], width: int) -> QuantumCircuit:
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
