"""What a fit does with nothing set: its optimizer, its stopping rule and its rough stages."""

import signal

import numpy as np
import pennylane as qp
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
from pennylane_varqbm.learning.training import descent
from pennylane_varqbm.solvers.varqite import solver as solver_module

MODEL = vq.QBM.ising(2, hidden=1)
COUNTS = {"00": 45_000, "01": 5000, "10": 10_000, "11": 40_000}
PROBS = np.array([*COUNTS.values()]) / 100_000


@pytest.fixture
def evolved(monkeypatch):
    """The parameters, tolerance and rows of each evolution."""
    seen, run = [], solver_module.Run

    def noted(setup, coeffs, *rest):
        seen.append((setup.layout.initial.size, setup.stepping.tolerance, len(coeffs)))
        return run(setup, coeffs, *rest)

    monkeypatch.setattr(solver_module, "Run", noted)
    return seen


def test_early_steps_are_cheap_and_the_models_solver_judges(evolved, monkeypatch):
    monkeypatch.setattr(vq.Exact, "prepare", None)
    fit = MODEL.fit(COUNTS, seed=0)
    assert list(dict.fromkeys(evolved)) == [(15, 1e-2, 1), (48, 1e-2, 1), (48, 1e-3, 1)]
    assert evolved.count((48, 1e-3, 1)) <= len(fit.history) <= 4
    assert (fit.settings["optimizer"], len(fit.settings["rough_stages"])) == ("natural", 2)
    assert fit.history == pytest.approx([MODEL.loss(theta, COUNTS) for theta in fit.thetas])
    assert rel_entr(PROBS, MODEL.probs(fit.theta)).sum() < fit.settings["tol"] / 10


def test_the_size_of_the_data_sets_the_tolerance():
    assert MODEL.fit(COUNTS, seed=0).settings["tol"] == 9 / 200_000
    assert MODEL.fit({"00": 4, "11": 3}, seed=0).settings["tol"] == 2e-3
    assert MODEL.fit(COUNTS, seed=0, tol=1e-7).settings["tol"] == 1e-7
    fit = MODEL.fit(PROBS, seed=0)
    assert fit.settings["tol"] == 1e-9
    assert rel_entr(PROBS, MODEL.probs(fit.theta)).sum() < 1e-7


def test_exact_states_keep_the_line_search():
    X = np.random.default_rng(0).normal(size=(600, 1))
    classifier = vq.QBMClassifier(vq.Exact(), hidden=0, max_iter=1).fit(X, X[:, 0] > 0)
    for fit in (MODEL.with_solver(vq.Exact()).fit(COUNTS), classifier.fit_):
        assert (fit.settings["optimizer"], fit.settings["rough_stages"]) == ("l-bfgs-b", ())


def test_a_given_start_or_a_device_has_no_rough_stage(evolved):
    start = MODEL.initial_params(0)
    assert (MODEL.fit(COUNTS, theta=start).thetas[0] == start).all()
    solver = vq.VarQITE(device=qp.device("default.qubit"), steps=4, integrator="heun")
    with qp.Tracker(solver.device) as tracker:
        fit = vq.QBM(["ZZ", "ZI"], solver=solver).fit(COUNTS, seed=0)
    assert {tolerance for _, tolerance, _ in evolved} == {1e-3}
    assert fit.resources.circuits == tracker.totals["executions"]


def test_the_classifier_follows_the_same_rule_on_fewer_rows(evolved):
    X = np.random.default_rng(0).normal(size=(900, 1))
    y = X[:, 0] + np.random.default_rng(1).logistic(size=900) > 0
    fitted = vq.QBMClassifier(hidden=0, random_state=0).fit(X, y)
    assert {rows for _, tolerance, rows in evolved if tolerance > 1e-3} == {100}
    assert sum(rows for _, tolerance, rows in evolved if tolerance == 1e-3) % 900 == 0
    best = vq.QBMClassifier(vq.Exact(), hidden=0, random_state=0).fit(X, y)
    assert fitted.fit_.loss < best.fit_.loss + 2e-3


def test_a_finished_fit_can_be_extended(tmp_path):
    MODEL.fit(PROBS, max_iter=1, seed=0, checkpoint=tmp_path / "run")
    longer = MODEL.fit(PROBS, seed=0, checkpoint=tmp_path / "run")
    assert (longer.thetas == MODEL.fit(PROBS, seed=0).thetas).all()


def test_ctrl_c_in_a_rough_stage_gives_a_judged_result(monkeypatch, request):
    # A shell starts background jobs with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    record = descent.Descent.record

    def interrupted(self, theta, loss):
        record(self, theta, loss)
        if len(self.history) == 2:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(descent.Descent, "record", interrupted)
    with pytest.warns(vq.VarQBMWarning, match="ended early"):
        fit = MODEL.fit(COUNTS, seed=0, restarts=3)
    assert (fit.status, len(fit.histories)) == (vq.Status.INTERRUPTED, 1)
    assert fit.loss == MODEL.loss(fit.theta, COUNTS) < MODEL.loss(MODEL.initial_params(0), COUNTS)
