"""qiskit.remote on local backends. Nothing here contacts a service."""

from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest
from pennylane_qiskit import qiskit_session
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2, FakeTorino

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.devices.ibm import chip, jobs, pricing, qubits, rehearsal
from problems import COMPLEX, H2, ZNE, user_ansatz

pytestmark = tolerate_poor


@pytest.fixture
def calls(monkeypatch):
    """Each call of SamplerV2.run, with its sampler, pubs and job."""
    seen, run = [], SamplerV2.run

    def spy(sampler, pubs, **options):
        seen.append(SimpleNamespace(sampler=sampler, pubs=pubs, job=run(sampler, pubs, **options)))
        return seen[-1].job

    monkeypatch.setattr(SamplerV2, "run", spy)
    return seen


def remote(backend=None, wires=3, **options):
    return qp.device("qiskit.remote", wires=wires, backend=backend or FakeManilaV2(), **options)


def short(device, **settings):
    return vq.VarQITE("compact", 2, device=device, shots=500, **settings)


def touched(calls):
    circuits = [pub[0] for call in calls for pub in call.pubs]
    return {c.find_bit(q).index for c in circuits for step in c.data for q in step.qubits}


@slow
@pytest.mark.parametrize("layout", [None, [2, 0, 4, 1, 3]])
def test_h2_with_unequal_readout_errors(calls, layout):
    noise = NoiseModel(["rz", "sx", "x", "cx"])
    for qubit, (a, b) in enumerate(
        [(0.01, 0.03), (0.2, 0.1), (0.02, 0.08), (0.1, 0.2), (0.05, 0.01)]
    ):
        noise.add_readout_error(ReadoutError([[1 - a, a], [b, 1 - b]]), [qubit])
    backend = AerSimulator.from_backend(FakeManilaV2(), noise_model=noise)
    device, ansatz = remote(backend, 5, initial_layout=layout), vq.Ansatz.from_paper("H2")
    solver = vq.VarQITE(ansatz, 10, device=device, shots=8192, readout_mitigation=True)
    predicted = solver.resources(H2, tomography=True)
    assert not calls
    with qp.Tracker(device) as tracker:
        rho = solver.gibbs(H2).density_matrix()
    assert len(calls) == predicted.jobs == 12
    assert (predicted.circuits, predicted.shots) == (
        tracker.totals["executions"],
        tracker.totals["shots"],
    )
    # By IBM's guides, a job takes 2 s and a shot the pause of 0.25 ms and its circuit.
    # These are the shots that were sent.
    sent = sum(max(len(angles), 1) * shots for call in calls for _, angles, shots in call.pubs)
    assert predicted.qpu_seconds == pytest.approx(2 * len(calls) + 0.26e-3 * sent, rel=0.05)
    assert reference.fidelity(rho, reference.gibbs(H2)) > 0.985  # Qiskit's noise has no seed.


@pytest.mark.parametrize("method", ["hadamard", "overlap"])
def test_routed_circuits_measure_the_same_system(method):
    device = remote(AerSimulator(), 5, compile_backend=FakeLimaV2())
    point = (COMPLEX, [0.3, -0.5, 0.8, 0.4])
    found = vq.VarQITE(user_ansatz(), device=device, shots=4000, method=method).mclachlan(*point)
    for ours, wanted in zip(found, vq.VarQITE(user_ansatz()).mclachlan(*point), strict=True):
        assert np.allclose(ours, wanted, atol=0.08)


def test_the_users_session_layout_options_and_transforms(calls):
    device = remote(initial_layout=[4, 2, 3], max_execution_time=99)
    solver = short(device, transform=ZNE)
    with qiskit_session(device) as session, qp.Tracker(device) as tracker:
        solver.gibbs({"Z": 1.0})
    assert all(call.sampler.mode is session for call in calls)
    assert calls[0].sampler.options.max_execution_time == 99
    assert touched(calls) <= {2, 3, 4}
    assert tracker.totals["executions"] == 2 * short(device).resources({"Z": 1.0}).circuits
    assert len(calls) == solver.resources({"Z": 1.0}).jobs == 3
    assert calls[0].pubs[0][0] is calls[-1].pubs[0][0]  # It was transpiled once.


def test_the_line_avoids_bad_qubits_and_a_gap_in_a_layout_is_bridged():
    target = FakeManilaV2().target
    coupling = target.build_coupling_map()
    for bad, good in [(0, {1, 2, 3, 4}), (4, {0, 1, 2, 3})]:
        target["measure"][bad,].error = 0.3 + bad / 10
        assert set(qubits.embedded(qubits.Health.of(target, coupling), qubits.line(4))) == good
    assert qubits.connected([4, 1], coupling)[:2] == (4, 1)
    assert set(qubits.connected([4, 1], coupling)) == {1, 2, 3, 4}


@slow
def test_a_device_as_wide_as_a_heron(calls):
    backend = FakeTorino()
    state = short(remote(backend, backend.num_qubits)).gibbs({"ZZ": 0.5, "XI": 0.3})
    assert state.with_shots(4000).fidelity() > 0.9
    assert len(touched(calls)) <= 5
    assert not any("rzz" in pub[0].count_ops() for call in calls for pub in call.pubs)
    assert backend.sim is None  # The model of the whole chip was never built.


def test_the_small_noise_model_is_the_backends_own():
    def errors(model):
        listed = model.to_dict(serializable=True)["errors"]
        own = (e for e in listed if set(e["gate_qubits"][0]) <= {1, 2})
        return {(*e["operations"], *e["gate_qubits"][0]): e["probabilities"] for e in own}

    backend = FakeManilaV2()
    part = rehearsal.noise_model(backend, (1, 2))
    assert errors(part) == errors(NoiseModel.from_backend(backend)) != {}
    assert rehearsal.noise_model(backend, (2, 1)) is part


def test_jobs_are_split_at_the_limit(calls, monkeypatch):
    monkeypatch.setattr(pricing, "MOST_SHOTS", 1200)
    model = vq.QBM(["Z"], solver=short(remote(AerSimulator())))
    model.loss_and_grad([0.3], [0.5, 0.5])
    sizes = [sum(len(angles) * shots for _, angles, shots in call.pubs) for call in calls]
    predicted = model.resources(gradient=True)
    assert (len(calls), sum(sizes), max(sizes)) == (predicted.jobs, predicted.shots, 1200)


def failing(*numbers):
    class Failing(FakeManilaV2):
        count = 0

        def run(self, circuits, **options):
            Failing.count += 1
            if Failing.count in numbers:
                raise RuntimeError("The fridge warmed up.")
            return super().run(circuits, **options)

    return Failing()


def test_a_failed_job_is_retried_and_then_reported(calls, tmp_path):
    short(remote(failing(2))).gibbs({"Z": 1.0})
    assert len(calls) == 4
    solver = short(remote(failing(3, 4, 5)), readout_mitigation=True)
    with pytest.raises(vq.SolverError, match="fridge") as caught:
        solver.gibbs({"Z": 1.0}, checkpoint=tmp_path / "run")
    assert calls[-1].job.job_id() in str(caught.value)
    calls.clear()
    solver.gibbs({"Z": 1.0}, checkpoint=tmp_path / "run")
    assert len(calls) == 1  # Only the last of three.


def test_a_kill_in_mid_gradient_buys_nothing_twice(calls, tmp_path, monkeypatch):
    class Killed(BaseException):
        pass

    def fit(device):
        model = vq.QBM(["Z"], solver=short(device, gradient="analytic"))
        return model.fit([0.2, 0.8], "adam", 1, 0, checkpoint=tmp_path / "run")

    def dying(result, tallies=jobs._tallies):  # noqa: SLF001
        if len(calls) == 6:
            raise Killed
        return tallies(result)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(jobs, "_tallies", dying)
        fit(remote())
    before, device = touched(calls), remote()
    monkeypatch.setattr(qubits, "embedded", lambda *_: (0, 1, 2) if 4 in before else (2, 3, 4))
    assert fit(device).resources.jobs == len(calls) - 1  # A local simulator keeps no job.
    assert touched(calls) <= set(chip.chip_for(device, 3).qubits) >= before
    with pytest.raises(vq.FileFormatError, match="different problem"):
        fit(remote(initial_layout=[0, 1, 2]))
