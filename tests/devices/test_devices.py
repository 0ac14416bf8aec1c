import functools

import numpy as np
import pennylane as qp
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import ZNE

NOISE = qp.NoiseModel(
    {qp.noise.op_eq(qp.CNOT): lambda op, **_: [qp.DepolarizingChannel(0.02, w) for w in op.wires]}
)
add_noise = functools.partial(qp.add_noise, noise_model=NOISE)
WANTED = 1 / (1 + np.e**2)


def fake(wires=3, **options):
    return qp.device("qiskit.remote", wires=wires, backend=FakeManilaV2(), **options)


@tolerate_poor
def test_noise_and_zero_noise_extrapolation():
    errors, device = [], qp.device("default.mixed")
    for transform in (None, [ZNE, add_noise], add_noise):
        settings = {"regularization": vq.Tikhonov(1e-3), "device": device, "transform": transform}
        solver = vq.VarQITE(vq.Ansatz.from_paper("H1"), 4, "heun", **settings)
        with qp.Tracker(device) as tracker:
            state = solver.gibbs(qp.Z(0))
        assert tracker.totals["executions"] == solver.resources(qp.Z(0)).circuits
        errors.append(abs(state.probs()[0] - WANTED))
        assert state.sample(20, seed=0).shape == (20, 1)
    assert errors[0] < errors[1] < errors[2] / 2


@tolerate_poor
def test_mitigation_undoes_readout_errors():
    @qp.transform
    def misread(tape):
        errors = [qp.AmplitudeDamping(0.1 + 0.05 * w, w) for w in tape.measurements[0].wires]
        return [tape.copy(operations=[*tape.operations, *errors])], lambda results: results[0]

    def prepare(**settings):
        solver = vq.VarQITE(steps=3, layers=1, device=qp.device("default.mixed"), **settings)
        return solver.gibbs({"Z": 1.0, "Y": 0.5}).density_matrix()

    assert np.allclose(prepare(transform=misread, readout_mitigation=True), prepare(), atol=1e-8)
    assert not np.allclose(prepare(transform=misread), prepare(), atol=0.02)


@pytest.mark.parametrize("shots", [None, 4000])
@pytest.mark.parametrize("place", ["all", "end"])
def test_a_state_that_noise_spoils_warns(place, shots):
    damp = functools.partial(qp.noise.insert, op=qp.AmplitudeDamping, op_args=0.3, position=place)
    device = qp.device("default.mixed")
    solver = vq.VarQITE(steps=5, layers=1, device=device, transform=damp, shots=shots, seed=0)
    with pytest.warns(vq.AccuracyWarning, match="^Noise on the device spoils") as caught:
        rho = solver.gibbs({"Z": 1.0, "X": 0.5}).density_matrix()
    assert not any("Use more layers" in str(warning.message) for warning in caught)
    assert reference.fidelity(rho, reference.gibbs({"Z": 1.0, "X": 0.5})) < 0.98


def test_unreadable_wires_are_reported():
    scramble = functools.partial(qp.noise.insert, op=qp.BitFlip, op_args=0.5, position="end")
    solver = vq.VarQITE(
        device=qp.device("default.mixed"), transform=scramble, readout_mitigation=True
    )
    with pytest.raises(vq.SolverError, match="readout cannot be corrected"):
        solver.gibbs(qp.Z(0))


@pytest.mark.parametrize("name", ["default.qubit", "default.mixed"])
def test_wide_circuits_are_counted_but_not_simulated(name):
    solver = vq.VarQITE(device=qp.device(name), shots=100)
    assert solver.resources(qp.Z(0), wires=range(30)).width >= 60
    with pytest.raises(MemoryError, match="61 wires"):
        solver.gibbs(qp.Z(0), wires=range(30))


def test_a_density_matrix_device_has_no_state_method():
    with pytest.raises(ValueError, match="no state vector"):
        vq.VarQITE(device=qp.device("default.mixed"), method="state").gibbs(qp.Z(0))


@pytest.mark.filterwarnings("ignore::pennylane.exceptions.PennyLaneDeprecationWarning")
def test_the_devices_own_shots_are_honoured():
    assert vq.VarQITE(device=qp.device("default.qubit", shots=77)).shots == 77
    with pytest.raises(ValueError, match="shot vector"):
        vq.VarQITE(device=qp.device("default.qubit", shots=(10, 10)))


@tolerate_poor
@slow
@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_qiskit_devices_with_any_labels(name):
    device = (
        fake(5, initial_layout=[1, 0, 2, 3, 4]) if "remote" in name else qp.device(name, wires=5)
    )
    solver = vq.VarQITE(None, 2, "heun", device=device, shots=4000, readout_mitigation=True)
    with qp.Tracker(device) as tracker:
        state = solver.gibbs(qp.Z("b"), wires=["b", "a"])
    cost = solver.resources(qp.Z("b"), wires=["b", "a"])
    assert tracker.totals["executions"] == cost.circuits
    assert cost.jobs == (5 if "remote" in name else 6)  # On a chip, each batch calibrates.
    # Qiskit's noise cannot be seeded, so ask only which wire is polarised: b, to 0.88 if noiseless.
    for probs in (state.probs().reshape(2, 2), state.probs(["a", "b"]).reshape(2, 2).T):
        assert probs[1].sum() > 0.62
        assert probs[:, 1].sum() == pytest.approx(0.5, abs=0.1)
    halves = state.sample(2000, seed=0).reshape(2, 1000, 2).mean(axis=1)
    assert np.allclose(*halves, atol=0.12)


@tolerate_poor
@slow
def test_a_training_step_runs_on_a_fake_backend():
    model = vq.QBM(["Z"], solver=vq.VarQITE(steps=1, layers=1, device=fake(), shots=2000))
    theta, cost = vq.VarQBMOptimizer(model, [0.1, 0.9]).step_and_cost([0.0])
    assert theta[0] == pytest.approx(0.1)
    assert cost == pytest.approx(np.log(2), abs=0.15)


def test_unsafe_qiskit_set_ups_are_caught():
    with pytest.raises(ValueError, match="permutes"):
        vq.VarQITE(device=fake([1, 0]), shots=10)
    with pytest.warns(vq.VarQBMWarning, match="seed_simulator"):
        vq.VarQITE(device=fake(simulator={"seed_simulator": 1}), shots=10)
    with pytest.warns(vq.VarQBMWarning, match="seed_simulator"):
        vq.VarQITE(device=qp.device("qiskit.aer", wires=2, seed_simulator=1), shots=10)
    with pytest.warns(vq.VarQBMWarning, match="1024 shots"):
        assert vq.VarQITE(device=fake()).shots == 1024


@slow
def test_a_tensor_network_device():
    solver = vq.VarQITE(device=qp.device("default.tensor"), layers=1, steps=3, integrator="heun")
    assert solver.gibbs({"Z": 1.0}).fidelity() > 0.999


@tolerate_poor
@pytest.mark.parametrize("gradient", ["analytic", "finite-diff"])
def test_a_device_that_does_not_pickle_gives_the_serial_result(gradient):
    device = qp.device("lightning.qubit")
    model = vq.QBM(["Z"], solver=vq.VarQITE(None, 2, device=device, gradient=gradient, n_jobs=2))
    serial, spread = (model.fit([0.2, 0.8], None, 2, 0, restarts=2, n_jobs=n) for n in (1, 2))
    assert serial.theta == spread.theta


@pytest.mark.parametrize("name", ["default.qubit", "default.mixed"])
def test_a_device_with_a_jax_key_follows_the_seed(name):
    import jax

    state, device = vq.VarQITE().gibbs({"Z": 0.2}), qp.device(name, seed=jax.random.PRNGKey(0))
    found = [state.on(device, 10_000, seed=seed).probs()[0] for seed in (1, 2, 1)]
    assert found[0] == found[2] != found[1]


def after_cnot(error):
    model = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): lambda op, **_: error(0.02, op.wires[1])})
    return functools.partial(qp.add_noise, noise_model=model)


@tolerate_poor
@pytest.mark.parametrize("is_on_device", [False, True])
def test_noise_on_cnot_reaches_every_gate_on_several_wires(is_on_device):
    noise, device = after_cnot(qp.DepolarizingChannel), qp.device("default.mixed")
    rotations = functools.partial(
        qp.transforms.decompose, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT
    )
    state = vq.VarQITE().gibbs({"ZZ": -1.0, "XI": 0.4})
    noisy = {"device": noise(device)} if is_on_device else {"device": device, "transform": noise}
    found = state.energy - state.on(**noisy).energy
    wanted = state.energy - state.on(device, transform=[rotations, noise]).energy
    assert abs(wanted) > 0.05
    assert found == pytest.approx(wanted, rel=0.15)


@tolerate_poor
def test_gates_become_cnots_only_for_noise_that_would_miss_them():
    def sent(transform):
        device = qp.device("default.qubit")
        with qp.Tracker(device) as tracker:
            state.on(device, transform=transform).probs()
        return set(tracker.history["resources"][-1].gate_types)

    state = vq.VarQITE().gibbs({"ZZ": -1.0, "XI": 0.4})
    assert "PauliRot" not in sent(after_cnot(qp.RX))
    assert "PauliRot" in sent(functools.partial(qp.noise.insert, op=qp.RX, op_args=0.1))
