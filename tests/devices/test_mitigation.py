"""Mitigation on each device that takes a noise model, and the warnings of noise."""

import functools

import numpy as np
import pennylane as qp
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeSherbrooke

import pennylane_varqbm as vq
from marks import tolerate_poor
from pennylane_varqbm.devices.ibm.chip import chip_for
from pennylane_varqbm.devices.runner import SentTape

STATE = vq.VarQITE("shallow").gibbs({"ZZ": 1.0, "XI": 0.5, "IX": 0.5})
ERROR = 0.04


def with_noise(error, counts):
    """Transforms that put noise after each CNOT, and note how many a circuit has."""

    def noisy(tape):
        operations = []
        for op in tape.operations:
            operations += [
                op,
                *(qp.DepolarizingChannel(error / 2, w) for w in op.wires if op.wires[1:]),
            ]
        counts.append(sum(len(op.wires) == 2 for op in operations))
        return [tape.copy(operations=operations)], lambda results: results[0]

    return [
        functools.partial(qp.transforms.decompose, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT),
        noisy,
    ]


@pytest.fixture
def circuits(monkeypatch):
    """All that Aer is given to run."""
    seen, run = [], AerSimulator.run

    def spy(self, given, *arguments, **options):
        seen.extend(given if isinstance(given, list) else [given])
        return run(self, given, *arguments, **options)

    monkeypatch.setattr(AerSimulator, "run", spy)
    return seen


def noisy_device(name, counts, monkeypatch):
    if name == "default.mixed":
        return qp.device(name), {"transform": with_noise(ERROR, counts)}
    if name == "braket.local.qubit":
        braket = pytest.importorskip("braket.circuits")
        pytest.importorskip("braket.circuits.noise_model")
        noise, pairs = (
            braket.noise_model.NoiseModel(),
            [braket.Gate.CNot, braket.Gate.CY, braket.Gate.CZ],
        )
        noise.add_noise(
            braket.noises.TwoQubitDepolarizing(ERROR), braket.noise_model.GateCriteria(pairs)
        )
        device = qp.device(name, wires=4, backend="braket_dm", noise_model=noise)
        run = device._device.run  # noqa: SLF001

        def spy(circuit, **options):
            counts.append(
                sum(isinstance(step.operator, braket.Noise) for step in circuit.instructions)
            )
            return run(circuit, **options)

        monkeypatch.setattr(device._device, "run", spy)  # noqa: SLF001
        return device, {}
    noise = NoiseModel(["rz", "sx", "x", "cx"])
    noise.add_all_qubit_quantum_error(depolarizing_error(ERROR, 2), "cx")
    return qp.device(name, wires=4, backend=AerSimulator(noise_model=noise)), {}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "name", ["default.mixed", "qiskit.aer", "qiskit.remote", "braket.local.qubit"]
)
def test_folds_survive_and_the_energy_comes_nearer(name, circuits, monkeypatch):
    device, options = noisy_device(name, counts := [], monkeypatch)
    plain = STATE.on(device, 50_000, **options).energy
    counts.clear(), circuits.clear()
    mitigated = STATE.on(device, 50_000, noise_scales=(1, 3), **options).energy
    counts = sorted(counts or [circuit.num_nonlocal_gates() for circuit in circuits])
    assert len(counts) == 4
    assert counts[2:] == [3 * count for count in counts[:2]] > [0, 0]
    assert abs(mitigated - STATE.energy) < abs(plain - STATE.energy) / 2


def test_aer_calibrates_the_qubits_that_it_reads(circuits):
    noise = NoiseModel(["rz", "sx", "x", "cx"])
    for qubit, error in enumerate(np.random.default_rng(0).uniform(0, 0.3, 16)):
        noise.add_readout_error(ReadoutError([[1, 0], [error, 1 - error]]), [qubit])
    device = qp.device(
        "qiskit.aer",
        wires=4,
        backend=AerSimulator.from_backend(FakeGuadalupeV2(), noise_model=noise),
    )
    assert STATE.on(device, 100_000, readout_mitigation=True).energy == pytest.approx(
        STATE.energy, abs=0.05
    )
    assert len({tuple(circuit.layout.final_index_layout()) for circuit in circuits}) == 1
    assert device.transpile_args == {}


@pytest.mark.parametrize(
    "read",
    [
        lambda run: run.energy,
        lambda run: run.expval(run.hamiltonian),
        lambda run: run.probs(),
        lambda run: run.density_matrix(),
        lambda run: run.density_matrix([0]),
        lambda run: run.correlations(),
    ],
)
def test_every_spoilt_reading_warns_and_shot_noise_does_not(read):
    with pytest.warns(vq.AccuracyWarning, match="Noise on the device spoils"):
        read(STATE.on(qp.device("default.mixed"), transform=with_noise(0.4, [])))
    read(STATE.on(qp.device("default.qubit"), 30, seed=0))


@tolerate_poor
def test_a_schedule_keeps_the_alignment_of_the_backend():
    backend = FakeSherbrooke()
    device = qp.device("qiskit.remote", wires=127, backend=backend, scheduling_method="alap")
    chip = chip_for(device, 2)
    tape = qp.tape.QuantumScript([qp.RY(0.3, 0), qp.CNOT([0, 1]), qp.H(1)], [qp.probs([0, 1])], 10)
    assert chip._target.acquire_alignment == backend.target.acquire_alignment == 16  # noqa: SLF001
    assert "delay" in chip.compile(SentTape(tape))[0].circuit.count_ops()
