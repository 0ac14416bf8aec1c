"""Natural-gradient steps, with and without shots."""

import numpy as np
import pennylane as qp
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import BELL

DATA = np.array([0.45, 0.05, 0.1, 0.4])


def sampled(shots=1000, device="default.qubit", **settings):
    return vq.VarQITE("compact", device=qp.device(device), shots=shots, seed=0, **settings)


def small(**settings):
    return vq.QBM(["ZZ", "ZI", "IZ"], solver=sampled(**settings))


def kl(fit, target):
    return rel_entr(target, fit.model.with_solver(vq.Exact()).probs(fit.theta)).sum()


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(), vq.VarQITE("compact")])
def test_without_shots_few_steps_suffice_and_none_rises(solver):
    fit = vq.QBM.ising(2, hidden=1, solver=solver).fit(DATA, "natural", 10, seed=0)
    assert kl(fit, DATA) < 1e-4
    assert (np.diff(fit.history) <= 0).all()


@pytest.mark.parametrize("device", ["default.qubit", pytest.param("lightning.qubit", marks=slow)])
def test_a_model_with_a_hidden_wire_takes_thousands_of_circuits(device):
    model = vq.QBM.ising(2, hidden=1, solver=sampled(device=device))
    with qp.Tracker(model.solver.device) as tracker:
        fit = model.fit(DATA, seed=0)
    assert fit.resources.circuits == tracker.totals["executions"] <= 6000
    assert fit.resources == model.resources(max_iter=len(fit.history) - 1)
    assert kl(fit, DATA) < 0.003


@tolerate_poor
def test_the_bell_task():
    fit = small().fit(BELL, seed=0)
    assert fit.resources.circuits <= 3000
    assert np.abs(fit.model.with_solver(vq.Exact()).probs(fit.theta) - BELL).sum() < 0.05


def test_the_result_is_the_last_accepted_point_and_not_the_luckiest():
    fits = [small(shots=200).fit(DATA, seed=seed) for seed in range(4)]
    assert all((fit.theta == fit.thetas[-1]).all() for fit in fits)
    assert any(fit.loss > fit.history.min() for fit in fits)


def test_checkpoints_restarts_and_callbacks(tmp_path):
    model, options = small(), {"seed": 0, "restarts": 2, "checkpoint": tmp_path / "run"}
    stopped = model.fit(DATA, callback=lambda step, *_: step == 1, **options)
    with qp.Tracker(model.solver.device) as tracker:
        resumed = model.fit(DATA, **options)
    assert (resumed.thetas == model.fit(DATA, seed=0, restarts=2).thetas).all()
    assert tracker.totals["executions"] == resumed.resources.circuits - stopped.resources.circuits


def test_the_budget_bounds_a_fit():
    each = small().resources(gradient=True).circuits
    fit = small(max_circuits=2 * each + 1).fit(DATA, seed=0)
    assert (fit.message, fit.resources.circuits) == ("reached max_circuits", 2 * each)


def test_a_density_matrix_and_a_conditional_model():
    target = reference.gibbs({"ZZ": 0.5, "XI": -0.3, "IY": 0.2})
    fit = vq.QBM(["ZZ", "XI", "IY"], solver=sampled(10_000)).fit(target, seed=0)
    assert fit.theta == pytest.approx([0.5, -0.3, 0.2], abs=0.06)
    model = vq.ConditionalQBM(vq.QBM(["Z"], solver=sampled(10_000)), 1)
    fit = model.fit([[1.0]] * 5 + [[-1.0]] * 5, [1, 1, 1, 1, 0, 0, 0, 0, 0, 1], seed=0)
    assert fit.theta == pytest.approx([np.log(2)], abs=0.05)


def test_a_circuit_that_cannot_follow_is_reported():
    ansatz = vq.Ansatz.compact(["ZI"])  # It cannot move the second wire.
    solver = vq.VarQITE(ansatz, device=qp.device("default.qubit"), shots=1000, seed=0)
    with pytest.warns(vq.AccuracyWarning) as caught:
        vq.QBM(["ZI", "IZ"], solver=solver).fit([0.7, 0.05, 0.2, 0.05], seed=0)
    assert any("stalled" in str(warning.message) for warning in caught)


def test_the_compact_family_is_saved_by_name(tmp_path):
    fit = vq.QBM(["ZY", "XI"], solver=vq.VarQITE("compact", layers=2)).fit(DATA, max_iter=2, seed=0)
    fit.save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json")
    assert (back.model.probs(back.theta) == fit.model.probs(fit.theta)).all()


def test_a_warm_up_runs_no_circuit_and_is_recorded(tmp_path):
    target, path = np.array([0.1, 0.2, 0.3, 0.4]), tmp_path / "checkpoint"
    solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, seed=0)
    model = vq.QBM.ising(2, solver=solver)
    with qp.Tracker(solver.device) as tracker:
        fit = model.fit(target, max_iter=1, seed=0, warm_up=8, checkpoint=path)
    assert tracker.totals["executions"] == fit.resources.circuits
    assert fit.resources.circuits <= model.resources(max_iter=1).circuits
    assert np.allclose(model.with_solver(vq.Exact()).probs(fit.thetas[0]), target, atol=1e-3)
    assert "warm-up" in repr(fit)

    again = model.fit(target, max_iter=1, seed=0, warm_up=8, checkpoint=path)
    assert np.array_equal(again.theta, fit.theta)
    with pytest.raises(vq.FileFormatError, match="different problem"):
        model.fit(target, max_iter=1, seed=0, checkpoint=path)
    with pytest.raises(ValueError, match="warm_up"):
        model.fit(target, warm_up=-1)
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json", device=solver.device).warm_up == 8
