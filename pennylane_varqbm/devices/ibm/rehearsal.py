"""Make fake backends quick, and simulate wide circuits under the noise that they report.

In a wide circuit, each gate is followed by depolarising noise of its reported error. A qubit that
waits after its first gate decays by its T1 and T2, as Pauli noise. Each readout flips with its
reported error.

The noisy state is a matrix product with the Pauli coefficients of one qubit on each site, from
which any number of shots is drawn at once. Where it is too entangled, Aer follows each shot.

The local service copies a backend for every job, and the copy builds the noise model of the whole
chip. While a job runs, the backend gets a model of the qubits in use instead, and is not copied.
"""

import contextlib
import functools
import weakref
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import PTM
from qiskit.result import Result
from qiskit.transpiler import Target
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from ..._runtime import threads
from ..._runtime.checks import Array
from ...ansatz.graphs import spanning_tree
from ...tensors.operators import Truncation
from ...tensors.states import MatrixProductState, TooEntangled
from .lowering import reported, scheduled

# A gate or None, its sites, and the factor by which noise then shrinks each Pauli word there.
Event = tuple[Any, tuple[int, ...], Array]
_TRUNCATION = Truncation(cutoff=1e-9, max_bond=64)
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])  # Of commuting.
_WIDEST = 14  # Qubits that Aer simulates under the backend's own noise model.
_MODELS: Any = weakref.WeakKeyDictionary()


def sampled_bits(circuit: Any, target: Any, shots: int, rng: np.random.Generator) -> Array:
    """A row of the circuit's classical bits for each shot."""
    index = {qubit: k for k, qubit in enumerate(circuit.qubits)}
    touched = [
        tuple(index[q] for q in step.qubits) for step in circuit.data if step.name != "barrier"
    ]
    active = sorted({qubit for qubits in touched for qubit in qubits})
    edges = {
        (active.index(qubits_of_gate[0]), active.index(qubits_of_gate[1]))
        for qubits_of_gate in touched
        if len(qubits_of_gate) == 2
    }
    sites = {active[node]: k for k, (node, _) in enumerate(spanning_tree(len(active), edges))}
    reads = (step for step in circuit.data if step.name == "measure")
    qubit_of_bit = {circuit.find_bit(step.clbits[0]).index: index[step.qubits[0]] for step in reads}
    read = [qubit_of_bit[bit] for bit in sorted(qubit_of_bit)]
    events = list(_events(circuit, target, sites))
    try:
        with threads.team():
            bits = _from_matrix_product(events, len(sites), shots, rng)
    except TooEntangled:
        bits = _from_aer(events, len(sites), shots, rng)
    errors = [reported(target, "measure", (qubit,), "error") for qubit in read]
    return bits[:, [sites[qubit] for qubit in read]] ^ (rng.random((shots, len(read))) < errors)


def _events(circuit: Any, target: Any, sites: dict[int, int]) -> Iterator[Event]:
    free_since: dict[int, float] = {}

    def wait(qubit: int, until: float) -> Iterator[Event]:
        known = target.qubit_properties[qubit] if target.qubit_properties else None
        time = free_since.get(qubit, until) - until
        if time > 1e-12 and known and known.t1 and known.t2:
            across, along = np.exp(-time / min(known.t2, 2 * known.t1)), np.exp(-time / known.t1)
            yield None, (sites[qubit],), np.array([1, across, across, along])

    for step, qubits, early, duration in scheduled(circuit, target):
        if step.name not in ("barrier", "delay"):
            for qubit in qubits:
                yield from wait(qubit, early)
                free_since[qubit] = early - duration
            size, error = 2 ** len(qubits), reported(target, step.name, qubits, "error")
            factors = np.r_[1, np.full(size**2 - 1, max(0, 1 - error * size / (size - 1)))]
            yield step.operation, tuple(sites[qubit] for qubit in qubits), factors
    for qubit in list(free_since):
        yield from wait(qubit, 0.0)


def _from_matrix_product(
    events: list[Event], count: int, shots: int, rng: np.random.Generator
) -> Array:
    state = MatrixProductState(
        [(k,) for k in range(count)], np.array([1.0, 0, 0, 1]) / 2**0.5, _TRUNCATION
    )
    waiting, known = [np.eye(4)] * count, {}
    for gate, sites, factors in events:
        if gate is not None and (key := (gate.name, *gate.params)) not in known:
            known[key] = PTM(gate).data.real
        matrix = factors[:, None] * (np.eye(4) if gate is None else known[key])
        if len(sites) == 1:
            waiting[sites[0]] = matrix @ waiting[sites[0]]
            continue
        second, first = sites  # Qiskit's first qubit is the less significant.
        cube = (matrix @ np.kron(waiting[first], waiting[second])).reshape(4, 4, 4, 4)
        waiting[first] = waiting[second] = np.eye(4)
        state.apply_pair(cube if first < second else cube.transpose(1, 0, 3, 2), state.span(sites))
    projectors = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
    return state.draw([projectors @ matrix for matrix in waiting], shots, rng).astype(bool)


def _from_aer(events: list[Event], count: int, shots: int, rng: np.random.Generator) -> Array:
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import PauliError

    circuit = QuantumCircuit(count)
    for gate, sites, factors in events:
        if gate is not None:
            circuit.append(gate, sites)
        if factors.min() < 1:
            signs = functools.reduce(np.kron, [_SIGNS] * len(sites))
            words = "IXYZ" if len(sites) == 1 else [a + b for a in "IXYZ" for b in "IXYZ"]
            chances = (signs @ factors / len(factors)).clip(0)
            circuit.append(PauliError(list(words), chances / chances.sum()), sites)
    circuit.measure_all()
    simulator = AerSimulator(
        method="matrix_product_state", matrix_product_state_truncation_threshold=1e-6
    )
    job = simulator.run(
        circuit, shots=shots, memory=True, seed_simulator=int(rng.integers(1 << 31))
    )
    return np.array([[bit == "1" for bit in row[::-1]] for row in job.result().get_memory()])


class _Part(BackendV2):
    """Some qubits of a backend, under their own numbers. It only lends Aer its target."""

    target = max_circuits = run = None

    def __init__(self, full: Target, qubits: frozenset[int]) -> None:
        super().__init__()
        self.target = Target("", full.num_qubits, full.dt, qubit_properties=full.qubit_properties)
        for name in full.operation_names:
            kept = {at: known for at, known in full[name].items() if at and qubits.issuperset(at)}
            if kept:
                self.target.add_instruction(full.operation_from_name(name), kept, name=name)

    @classmethod
    def _default_options(cls) -> Options:
        return Options()


def noise_model(backend: Any, qubits: tuple[int, ...]) -> Any:
    """The errors of a fake backend on these qubits. The model is built once."""
    from qiskit_aer.noise import NoiseModel

    models = _MODELS.setdefault(backend, {})
    if (key := frozenset(qubits)) not in models:
        models[key] = NoiseModel.from_backend(_Part(backend.target, key))
    return models[key]


@contextlib.contextmanager
def with_local_noise(backend: Any, qubits: tuple[int, ...]) -> Iterator[None]:
    """Change a fake backend for one job. A noise model that the user has set stays."""
    if not isinstance(backend, FakeBackendV2):
        yield
        return
    from qiskit_aer import AerSimulator

    simulator, model = backend.sim, backend.options.noise_model
    if is_wide := len(qubits) > _WIDEST and model is None:
        backend.run = functools.partial(_run_wide, backend)
    elif simulator is None:
        backend.sim = AerSimulator()
        backend.set_options(noise_model=model or noise_model(backend, qubits))
    backend.__deepcopy__ = lambda memo: backend
    try:
        yield
    finally:
        del backend.__deepcopy__
        if is_wide:
            del backend.run
        backend.sim = simulator
        backend.set_options(noise_model=model)


def _run_wide(
    backend: Any, circuits: list[Any], shots: int, seed_simulator: int | None = None, **_: Any
) -> Any:
    """Stands in for ``backend.run``, as far as the local Sampler uses that."""
    rng, results = np.random.default_rng(seed_simulator), []
    for circuit in circuits:
        bits = sampled_bits(circuit, backend.target, shots, rng)
        rows = np.packbits(bits, axis=1, bitorder="little")[:, ::-1]
        memory = [f"0x{row.tobytes().hex()}" for row in rows]
        results.append({"shots": shots, "success": True, "data": {"memory": memory}})
    result = Result.from_dict({"backend_name": backend.name, "success": True, "results": results})
    return SimpleNamespace(result=lambda: result)
