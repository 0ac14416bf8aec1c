"""VarQRTE against SciPy's exponential and PennyLane's simulator."""

import pickle
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

import pennylane_varqbm as vq
import reference

H = {"ZZ": 0.8, "XI": -0.6, "IY": 0.5, "XZ": 0.3, "II": 1.5}
START = np.random.default_rng(0).uniform(0.3, 2.5, 8)


def full(params):
    for wire in (0, 1):
        qp.RY(params[wire], wire)
        qp.RZ(params[2 + wire], wire)
    qp.CNOT([0, 1])
    for wire in (0, 1):
        qp.RY(params[4 + wire], wire)
        qp.RX(params[6 + wire], wire)


def real(params):
    qp.RY(params[0], 0)
    qp.CNOT([0, 1])
    qp.RY(params[1] + 2 * params[0], 1)


def vector(circuit, params):
    @qp.qnode(qp.device("default.qubit", wires=2))
    def state():
        circuit(params)
        return qp.state()

    return state()


def infidelity(state, time):
    wanted = expm(-1j * time * reference.matrix(H)) @ vector(full, START)
    return 1 - abs(np.vdot(wanted, vector(full, state.params))) ** 2


ANSATZ = vq.Ansatz(full, START)
METHODS = {
    "kernel": {},
    "state": {"device": qp.device("default.qubit")},
    "hadamard": {"device": qp.device("default.qubit"), "method": "hadamard"},
    "divided": {"device": qp.device("lightning.qubit"), "method": "kernel"},
}


@pytest.mark.parametrize("settings", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize(("circuit", "start"), [(full, START), (real, START[:2])])
def test_the_force_is_that_of_real_time(settings, circuit, start):
    psi, matrix = vector(circuit, start), reference.matrix(H)
    tangents = reference.differences(lambda params: vector(circuit, params), start)
    wanted = (tangents.conj().T @ (matrix @ psi - np.vdot(psi, matrix @ psi) * psi)).imag
    metric, force = vq.VarQRTE(vq.Ansatz(circuit, start), **settings).mclachlan(H)
    assert force == pytest.approx(wanted, abs=1e-8)
    assert metric == pytest.approx(reference.mclachlan(circuit, start, H, 2)[0], abs=1e-8)


@pytest.mark.parametrize(("time", "limit"), [(0.0, 1e-12), (1.5, 1e-4), (30.0, 5e-3)])
def test_it_follows_the_exact_motion(time, limit):
    state = vq.VarQRTE(ANSATZ).evolve(H, time)
    assert infidelity(state, time) < limit
    assert 1 - state.fidelity() == pytest.approx(infidelity(state, time), abs=1e-6)
    assert state.energy == pytest.approx(state.trajectory.energies[0], abs=0.05)


def test_shots_run_what_was_priced():
    device = qp.device("default.qubit")
    solver = vq.VarQRTE(ANSATZ, device=device, shots=20_000, seed=0)
    with qp.Tracker(device) as tracker:
        state = solver.evolve(H, 0.5)
    assert tracker.totals["executions"] == solver.resources(H, 0.5).circuits
    assert infidelity(state, 0.5) < 0.01


def test_a_wide_circuit_shares_its_work_between_threads():
    n, rng = 12, np.random.default_rng(0)

    def fields(params):
        for layer in params:
            for wire, angle in enumerate(layer):
                qp.RX(angle, wire)
        qp.GlobalPhase(0.0)

    strengths = rng.uniform(0.5, 1.5, n)
    solver = vq.VarQRTE(vq.Ansatz(fields, np.zeros((6, n))), steps=2)
    state = solver.evolve(qp.dot(strengths, [qp.X(k) for k in range(n)]), 0.7)
    assert state.params.reshape(6, n).sum(axis=0) == pytest.approx(1.4 * strengths, abs=1e-3)


def test_its_state_is_stored_as_one_of_real_time(tmp_path):
    solver = vq.VarQRTE(ANSATZ, steps=20, integrator="rk4")
    state = solver.evolve(H, 1.0, checkpoint=tmp_path / "run")
    state.save(tmp_path / "state")
    again = pickle.loads(pickle.dumps(replace(solver))).evolve(H, 1.0, checkpoint=tmp_path / "run")
    for other in (vq.load(tmp_path / "state"), pickle.loads(pickle.dumps(state)), again):
        assert other.fidelity() == pytest.approx(state.fidelity()) == pytest.approx(1, abs=1e-4)
    assert infidelity(state.at(10), 0.5) < 1e-4
    with pytest.raises(vq.FileFormatError):
        vq.VarQITE(ANSATZ, steps=20, integrator="rk4").evolve(H, 1.0, checkpoint=tmp_path / "run")
    assert vq.plot_evolution(state, "energy").get_xlabel() == "Time t"


def test_a_pure_state_has_correlators_but_no_spectrum():
    state = vq.VarQRTE(ANSATZ).evolve(H, 0.3)
    psi, turn = vector(full, state.params), expm(-1j * reference.matrix(H))
    first, second = (reference.matrix({each: 1}) for each in ("ZI", "IX"))
    wanted = np.vdot(turn @ psi, first @ turn @ second @ psi)
    assert abs(state.correlator("ZI", "IX", 1.0) - wanted) < 0.02
    with pytest.raises(ValueError, match="at rest"):
        state.spectrum("ZI", [0.0], 1.0)


@pytest.mark.parametrize(
    ("solver", "cure"),
    [
        (vq.VarQRTE(vq.Ansatz(real, START[:2])), "richer ansatz"),
        (vq.VarQRTE(ANSATZ, steps=2), "more steps"),
        (vq.VarQRTE(ANSATZ, regularization=vq.DiagonalShift(0.1)), "weaker regularization"),
    ],
)
def test_a_poor_state_names_its_cause(solver, cure):
    with pytest.warns(vq.AccuracyWarning, match=cure):
        solver.evolve(H, 1.5)


def test_refusals():
    with pytest.raises(TypeError, match="prepares its start"):
        vq.VarQRTE()
    with pytest.raises(ValueError, match="Leave out gradient"):
        vq.VarQRTE(ANSATZ, **METHODS["hadamard"]).qnodes(H, gradient=True)
    for settings in (
        {"method": "mps"},
        {"method": "overlap", "device": qp.device("default.qubit")},
    ):
        with pytest.raises(ValueError, match="force of real time"):
            vq.VarQRTE(ANSATZ, **settings).evolve(H, 1.0)
