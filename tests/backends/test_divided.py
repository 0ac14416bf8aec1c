"""A classical method finds the circuit, and a device measures it."""

import functools

import numpy as np
import pennylane as qp
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import COMPLEX, chain_strengths, ising, user_ansatz, word

CHAIN = vq.VarQITE("shallow", layers=1, method="propagation")


def noisy(chance):
    """Depolarising noise on both wires of every gate that has two."""
    condition = qp.BooleanFn(lambda op: len(op.wires) == 2)
    model = {condition: lambda op, **_: [qp.DepolarizingChannel(chance, w) for w in op.wires]}
    return functools.partial(qp.add_noise, noise_model=qp.NoiseModel(model))


@tolerate_poor
@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("ansatz", [None, "compact", "shallow", "own"])
def test_without_noise_a_device_agrees_with_the_state(name, ansatz):
    state = vq.VarQITE(user_ansatz() if ansatz == "own" else ansatz).gibbs(COMPLEX)
    run = state.on(qp.device(name, wires=len(state.circuit_wires)))
    assert run.energy == pytest.approx(state.energy)
    assert run.probs([1, 0]) == pytest.approx(state.probs([1, 0]))
    assert run.expval(qp.Y(0) @ qp.X(1)) == pytest.approx(state.expval(qp.Y(0) @ qp.X(1)))
    assert run.density_matrix() == pytest.approx(state.density_matrix())
    assert run.entropy == pytest.approx(state.entropy)


@tolerate_poor
def test_rotations_on_scattered_wires_of_a_matrix_product_simulator():
    state = CHAIN.gibbs(qp.spin.heisenberg("chain", [4], coupling=[0.3, 0.3, 0.5]), 0.5)
    run = state.on(qp.device("default.tensor", wires=8, method="mps"))
    assert run.energy == pytest.approx(state.energy, abs=1e-4)


@slow
@tolerate_poor
def test_fifty_sites_on_a_matrix_product_simulator():
    state = CHAIN.gibbs(ising(50))
    run = state.on(qp.device("default.tensor", wires=100, method="mps"))
    for letters in ({24: "Z", 25: "Z"}, {3: "X"}):
        observable = {word(50, letters): 1}
        assert run.expval(observable) == pytest.approx(state.expval(observable), abs=3e-3)


@tolerate_poor
def test_the_price_is_what_runs_and_the_error_is_the_scatter():
    state, device = vq.VarQITE("shallow").gibbs(ising(3)), qp.device("default.qubit")
    with qp.Tracker(device) as tracker:
        run = state.on(device, 500, readout_mitigation=True, noise_scales=(1, 3), seed=0)
        price = run.resources()
        assert not tracker.totals
        run.expval(state.hamiltonian)
    assert (price.circuits, price.shots) == (tracker.totals["executions"], tracker.totals["shots"])

    runs = (state.on(device, 500, noise_scales=(1, 3), seed=seed) for seed in range(40))
    values, errors = np.transpose([run.expval(state.hamiltonian, stderr=True) for run in runs])
    assert values.std() == pytest.approx(errors.mean(), rel=0.35)
    assert values.mean() == pytest.approx(state.energy, abs=errors.mean())


def test_extrapolation_removes_gate_noise_and_noise_that_stays_is_told():
    state, device = vq.VarQITE("shallow", layers=2).gibbs(ising(2)), qp.device("default.mixed")
    raw = state.on(device, transform=noisy(0.005)).energy
    mitigated = state.on(device, transform=noisy(0.005), noise_scales=(1, 3)).energy
    assert abs(mitigated - state.energy) < abs(raw - state.energy) / 10
    with pytest.warns(vq.AccuracyWarning, match="Noise on the device spoils"):
        assert state.on(device, transform=noisy(0.2)).energy > state.energy


@pytest.mark.parametrize("scales", [(1,), (1, 2), (3, 3), 3, (-1, 1), "13"])
def test_scales_that_cannot_be_folded(scales):
    with pytest.raises(ValueError, match=r"distinct odd numbers, such as \(1, 3\)"):
        vq.VarQITE().gibbs(qp.Z(0)).on(qp.device("default.qubit"), noise_scales=scales)


def test_a_device_that_is_too_small():
    with pytest.raises(ValueError, match="wires"):
        vq.VarQITE().gibbs(ising(2)).on(qp.device("default.qubit", wires=3))


@tolerate_poor
def test_training_fits_what_the_device_gives(tmp_path):
    """Under noise, θ must differ from that of the noiseless fit."""
    data, device = np.array([0.42, 0.08, 0.13, 0.37]), qp.device("default.mixed")
    solver = vq.VarQITE("compact", method="kernel", device=device, transform=noisy(0.02))
    model = vq.QBM.ising(2, solver=solver)
    with qp.Tracker(device) as tracker:
        fit = model.fit(data, seed=0)
    assert fit.resources.circuits == tracker.totals["executions"] > 0
    ideal = model.with_solver(vq.VarQITE("compact")).fit(data, seed=0)
    trained, transferred = (rel_entr(data, model.probs(f.theta)).sum() for f in (fit, ideal))
    assert trained < transferred / 5
    assert (fit.settings["method"], fit.settings["device"]) == ("kernel", "default.mixed")


@tolerate_poor
@pytest.mark.parametrize("method", ["kernel", "propagation"])
def test_moments_are_learnt_and_the_method_is_saved(method, tmp_path):
    device, strengths = qp.device("default.qubit"), chain_strengths(3, 0)
    solver = vq.VarQITE("shallow", method=method, device=device, shots=4000, seed=0)
    moments = dict(zip(ising(3), reference.ising_means(*strengths, 0.5), strict=True))
    fit = vq.QBM(list(moments), solver=solver).fit(vq.Moments(moments), seed=0)
    assert fit.theta == pytest.approx(-np.concatenate(strengths) / 2, abs=0.08)

    fit.save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json", device=device).model.solver
    assert (back.method, back.device, back.shots) == (method, device, 4000)
    with pytest.warns(vq.VarQBMWarning, match="trained on default.qubit"):
        assert vq.load(tmp_path / "fit.json").model.solver.method == method
