"""Layouts and rehearsals of many qubits, on fake backends."""

import functools
import itertools

import numpy as np
import pennylane as qp
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2, FakeNighthawk

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.devices.ibm import qubits, rehearsal
from problems import chain_strengths, ising

CHAIN = vq.VarQITE("shallow", layers=1, method="propagation")


def remote(backend, **options):
    return qp.device("qiskit.remote", wires=backend.num_qubits, backend=backend, **options)


@pytest.mark.filterwarnings("ignore:Properties of fake_nighthawk")
@pytest.mark.parametrize("kind", [FakeFez, FakeNighthawk])
def test_a_line_of_100_qubits_has_only_working_couplers(kind):
    target = kind().target
    found = qubits.embedded(qubits.Health.of(target, target.build_coupling_map()), qubits.line(100))
    assert len(set(found)) == 100
    assert all(target["cz"][pair].error < 0.5 for pair in itertools.pairwise(found))


def test_the_rehearsal_agrees_with_aer_and_decays_during_waits():
    backend, circuit, shots = FakeManilaV2(), QuantumCircuit(3, 3), 40_000
    circuit.ry(1.0, 0)
    for _ in range(3):
        circuit.cx(0, 1)
        circuit.cx(1, 2)
        circuit.barrier()
    circuit.measure([0, 1, 2], [2, 0, 1])

    def rehearsed(circuit):
        native = transpile(circuit, backend, initial_layout=[0, 1, 2], optimization_level=0)
        return native, rehearsal.sampled_bits(
            native, backend.target, shots, np.random.default_rng(0)
        )

    native, bits = rehearsed(circuit)
    job = AerSimulator.from_backend(backend).run(native, shots=shots, seed_simulator=0)
    wanted = [job.result().get_counts().get(f"{k:03b}", 0) / shots for k in range(8)]
    assert np.bincount(bits @ [1, 2, 4], minlength=8) / shots == pytest.approx(wanted, abs=0.03)

    waiting, t1 = QuantumCircuit(3, 1), backend.target.qubit_properties[0].t1
    waiting.x(0)
    waiting.barrier()
    for _ in range(steps := round(t1 / backend.target["cx"][1, 2].duration)):
        waiting.cx(1, 2)
    waiting.barrier()
    waiting.measure(0, 0)
    contrast = 1 - 2 * backend.target["measure"][0,].error
    assert steps > 100
    assert 2 * rehearsed(waiting)[1].mean() - 1 == pytest.approx(contrast / np.e, abs=0.02)


@slow
@tolerate_poor
def test_a_chain_runs_on_a_fake_heron_and_mitigation_helps():
    n, device = 16, remote(FakeFez(), dynamical_decoupling={"enable": True})
    state, wanted = CHAIN.gibbs(ising(n)), -reference.ising_means(*chain_strengths(n)).sum()
    raw = state.on(device, 4000)
    mitigated = state.on(device, 4000, readout_mitigation=True, noise_scales=(1, 3))
    price = raw.resources()
    assert (price.jobs, price.circuits) == (1, 2)
    assert price.two_qubit_gates <= 2 * 5.3 * n
    energy, error = mitigated.expval(state.hamiltonian, stderr=True)
    assert energy == pytest.approx(wanted, rel=0.07)
    assert raw.energy > energy + 2 * error
    assert raw.sample(5).shape == (5, n)
    assert mitigated.probs([7, 8]) == pytest.approx(state.probs([7, 8]), abs=0.05)


@tolerate_poor
def test_moments_that_a_noisy_device_cannot_reach_end_the_fit():
    blur = functools.partial(qp.noise.insert, op=qp.BitFlip, op_args=0.2, position="end")
    settings = {"device": qp.device("default.mixed"), "transform": blur, "shots": 1000, "seed": 0}
    model = vq.QBM(["Z"], solver=vq.VarQITE("shallow", method="kernel", **settings))
    with pytest.warns(vq.AccuracyWarning):
        fit = model.fit(vq.Moments({"Z": 0.9}), seed=0)
    assert fit.status is vq.Status.STALLED
    assert fit.resources.jobs < 25  # Far from max_iter.


@slow
@tolerate_poor
def test_training_takes_one_job_an_evaluation():
    solver = vq.VarQITE("compact", method="kernel", device=remote(FakeManilaV2()), shots=1000)
    fit = vq.QBM(["ZZ", "ZI"], solver=solver).fit([0.45, 0.05, 0.1, 0.4], seed=0, max_iter=4)
    assert fit.resources.jobs <= 5
    assert fit.loss < fit.history[0] - 0.1
