"""Compile tapes for a fixed set of physical qubits, once for each structure.

Routing stays within that set, so one readout calibration covers whatever a circuit measures.
"""

import contextlib
import functools
import itertools
import math
import weakref
from dataclasses import dataclass, replace
from typing import Any

import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap, Target
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.exceptions import IBMError

from ...ansatz.graphs import Edge, distances, spanning_tree
from ...errors import warn
from .. import qiskit_plugin as plugin
from ..runner import SentTape
from . import lowering, pricing, qubits

# Fractional gates are left out: their angles must lie in a range that a free parameter can leave.
_GATES = ("rz", "sx", "x", "cx", "cz", "ecr", "u", "u1", "u2", "u3", "measure", "delay")
_TIMING = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")
_OWN_INVERSES = ("x", "cx", "cz", "ecr")
_ROUTINGS = 3  # Seeds of the transpiler, of which the shortest circuit is kept.
_KEPT = 2048  # Structures.
_CHIPS: Any = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Compiled:
    """A circuit on the backend's qubits.

    Attributes:
        read: The physical qubit behind each measured wire.
        used: The places, among a tape's angles, of the circuit's parameters.
        duration: The seconds of one shot.
    """

    circuit: QuantumCircuit
    read: tuple[int, ...]
    used: list[int]
    depth: int
    two_qubit_gates: int
    duration: float

    @functools.cached_property
    def load(self) -> pricing.Load:
        """What it takes of a job's limits."""
        return pricing.Load(self.duration, pricing.instructions(self.circuit), self.two_qubit_gates)


class Chip:
    """The physical ``qubits`` on which a device runs the circuits of one width.

    With ``edges``, the pairs of wires that the circuits join, wire k is placed on qubit k of those.
    """

    def __init__(
        self, device: Any, width: int, edges: tuple[Edge, ...], chosen: tuple[int, ...] | None
    ) -> None:
        self._options, self._full = plugin.transpile_options(device), device.compile_backend.target
        self._full = self._options.pop("target", None) or self._full
        self._size, self._name = device.backend.num_qubits, device.backend.name
        coupling = self._options.pop("coupling_map", None) or self._full.build_coupling_map()
        self._coupling = CouplingMap(coupling) if isinstance(coupling, list) else coupling
        self._names = self._options.pop("basis_gates", None) or self._full.operation_names
        self._options.pop("initial_layout", None)
        given = plugin.given_layout(device)
        self._given = given[:width] if given else None
        self._edges = edges
        self.qubits = self._given or tuple(range(width))
        if self._coupling is not None:
            self._health = qubits.Health.of(self._full, self._coupling)
            self.qubits = self._choose(width, edges, chosen)
        self._compiled = functools.lru_cache(_KEPT)(self._transpile)

    def compile(self, item: SentTape) -> tuple[Compiled, list[float]]:
        """The circuit for a tape, and its angles."""
        steps, angles = lowering.lowered(item.tape, item.fenced)
        measured = tuple(item.tape.measurements[0].wires)
        compiled = self._compiled(steps, measured, item.physical, item.scale)
        return compiled, [angles[k] for k in compiled.used]

    def is_outdated(self, target: Target) -> bool:
        """Whether a newer calibration has a fault in a qubit or a coupler that is in use."""
        if self._coupling is None:
            return False
        now, used = qubits.Health.of(target, self._coupling), set(self.qubits)
        return any(
            qubit not in now.links
            or (self._health.links[qubit].keys() & used) - {*now.links[qubit]}
            for qubit in used
        )

    def _choose(
        self, width: int, edges: tuple[Edge, ...], chosen: tuple[int, ...] | None
    ) -> tuple[int, ...]:
        """The user's qubits, or the best ones that the graph fits on, or a line, or any."""
        health = self._health
        if chosen:
            if not health.joins(chosen):
                warn(
                    f"{self._name} now reports a fault among the qubits {list(chosen)}. The run "
                    "goes on elsewhere, so its noise changes."
                )
                chosen = None
            if not chosen or chosen[:width] != self._given:
                self._given = None
        if self._given and not chosen:
            self._check_layout(self._given)
            return qubits.connected(self._given, health.coupling(self._size))
        if chosen:
            return chosen
        nodes, parents = zip(*spanning_tree(width, edges), strict=True)
        for shape in (parents, qubits.line(width), [None] * width):
            if found := qubits.embedded(health, shape):
                return tuple(qubit for _, qubit in sorted(zip(nodes, found, strict=True)))
        raise ValueError(
            f"This chip has no {width} qubits that working couplers join, by the errors that "
            f"{self._name} reports. Use another backend, or fewer wires."
        )

    def _check_layout(self, layout: tuple[int, ...]) -> None:
        """Refuse the user's layout if a qubit is dead, and warn of a dead coupler."""
        health, listed = self._health, set(self._coupling.get_edges())
        if broken := [qubit for qubit in layout if qubit not in health.qubits]:
            raise ValueError(
                f"{self._name} reports that the qubits {broken} of initial_layout do not work. "
                "Name others, or leave it out."
            )
        pairs = itertools.permutations(layout, 2)
        if dead := [(a, b) for a, b in pairs if (a, b) in listed and b not in health.links[a]]:
            warn(
                f"{self._name} reports that the coupler {dead[0]} in initial_layout does not "
                "work. Circuits are routed around it, which makes them longer."
            )

    @functools.cached_property
    def _target(self) -> Target:
        """The backend's gates and errors on our qubits, which it numbers from 0."""
        count, standard = len(self.qubits), get_standard_gate_name_mapping()
        timing = {name: getattr(self._full, name) for name in _TIMING}
        target = Target(num_qubits=count, **timing)
        edges = self._coupling and set(self._coupling.get_edges())
        for name in (name for name in _GATES if name in self._names or name == "measure"):
            known, found = self._full.get(name) or {None: None}, {}
            for places in itertools.permutations(range(count), standard[name].num_qubits):
                real = tuple(self.qubits[k] for k in places)
                linked = len(real) == 1 or edges is None or real in edges
                if len(real) == 2 and edges:
                    linked &= real[1] in self._health.links[real[0]]
                if linked and (real in known or None in known):
                    found[places] = known.get(real)
            if found:
                target.add_instruction(standard[name], found)
        return target

    def _transpile(
        self, steps: Any, measured: tuple[int, ...], physical: bool, scale: int
    ) -> Compiled:
        if scale > 1:
            return _folded(self._compiled(steps, measured, physical, 1), scale)
        options, count = dict(self._options), len(self.qubits)
        seeds = (
            [options.pop("seed_transpiler")] if "seed_transpiler" in options else range(_ROUTINGS)
        )
        ways: list[tuple[Any, Any]] = [] if physical or self._given else [(steps, None)]
        if physical or self._given or self._edges:
            ways.insert(0, (lowering.bridged(steps, self._path), list(range(count))))
        tries = (
            transpile(
                lowering.as_circuit(variant, measured, count),
                target=self._target,
                seed_transpiler=seed,
                initial_layout=layout,
                **options,
            )
            for variant, layout in ways
            for seed in seeds
        )
        routed = min(tries, key=lambda circuit: circuit.num_nonlocal_gates() + _depth(circuit))
        wide = QuantumCircuit(self._size, len(measured)).compose(routed, self.qubits)
        reads = (step for step in wide.data if step.name == "measure")
        read = {wide.find_bit(s.clbits[0]).index: wide.find_bit(s.qubits[0]).index for s in reads}
        order = tuple(read[k] for k in range(len(measured)))
        return Compiled(
            wide,
            order,
            [parameter.index for parameter in wide.parameters],
            _depth(routed),
            routed.num_nonlocal_gates(),
            lowering.duration_of(wide, self._full, order),
        )

    def _path(self, start: int, end: int) -> list[int]:
        """The places among our qubits from one to another."""
        if self._links is None or max(start, end) >= len(self.qubits):
            return [start, end]
        return list(
            rustworkx.dijkstra_shortest_paths(self._links, start, end, weight_fn=float)[end]
        )

    @functools.cached_property
    def _links(self) -> Any:
        """The graph for routing. Of equal paths, it prefers those on wires that are joined."""
        if (coupling := self._target.build_coupling_map()) is None:
            return None
        count, graph = len(self.qubits), rustworkx.PyGraph()
        apart = distances(count, self._edges).clip(max=count)
        graph.extend_from_weighted_edge_list([(*e, count**2 + apart[e]) for e in coupling])
        return graph


def chip_for(
    device: Any, width: int, edges: tuple[Edge, ...] = (), chosen: tuple[int, ...] | None = None
) -> Chip:
    """A device keeps its choice of qubits, unless a checkpoint has ``chosen`` others."""
    chips, key = _CHIPS.setdefault(device, {}), (width, edges)
    if key not in chips or (chosen and chips[key].qubits != chosen):
        chips[key] = Chip(device, width, edges, chosen)
    return chips[key]


def refreshed(device: Any, width: int, edges: tuple[Edge, ...]) -> Chip:
    """The chip for these circuits, after asking a real backend for its latest calibration."""
    chip = chip_for(device, width, edges)
    if isinstance(device.backend, IBMBackend):
        with contextlib.suppress(IBMError):  # An outage is for the submission to wait out.
            device.backend.refresh()
        if chip.is_outdated(device.compile_backend.target):
            chip = _CHIPS[device][width, edges] = Chip(device, width, edges, chip.qubits)
    return chip


def _depth(circuit: QuantumCircuit) -> int:
    return circuit.depth(lambda step: len(step.qubits) == 2 and step.name != "barrier")


def _folded(compiled: Compiled, scale: int) -> Compiled:
    """Each native pulse G as G (G† G) … (G† G), so that errors and waits all grow by ``scale``.

    Nothing transpiles the result again.
    """
    circuit = compiled.circuit.copy_empty_like()
    for step in compiled.circuit.data:
        circuit.append(step)
        inverse = [step] if step.name in _OWN_INVERSES else []
        if step.name == "sx":
            turn = step.replace(operation=RZGate(math.pi))
            inverse = [turn, step, turn]
        if inverse:
            for repeated in [*inverse, step] * (scale // 2):
                circuit.append(repeated)
    return replace(
        compiled,
        circuit=circuit,
        depth=scale * compiled.depth,
        duration=scale * compiled.duration,
        two_qubit_gates=scale * compiled.two_qubit_gates,
    )
