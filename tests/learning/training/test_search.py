"""What a fit does with nothing set: its guide, its stopping rule and its limits of time."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pennylane as qp
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.learning.training import descent, restart
from pennylane_varqbm.solvers.varqite import refined
from problems import BELL

MODEL = vq.QBM.ising(2, hidden=1)
COUNTS = {"00": 45_000, "01": 5000, "10": 10_000, "11": 40_000}
PROBS = np.array([*COUNTS.values()]) / 100_000


@pytest.fixture
def evolved(monkeypatch):
    """The parameters, tolerance and rows of each evolution."""
    seen, run = [], refined.Run

    def noted(state_of, setup, coeffs, *rest):
        seen.append((setup.layout.initial.size, setup.stepping.tolerance, len(coeffs)))
        return run(state_of, setup, coeffs, *rest)

    monkeypatch.setattr(refined, "Run", noted)
    return seen


def test_exact_states_guide_and_the_models_solver_judges(evolved):
    fit = MODEL.fit(COUNTS, seed=0)
    assert set(evolved) == {(48, 1e-3, 1)}
    assert len(evolved) <= 3
    assert (fit.settings["guide"], fit.status) == ("Exact()", vq.Status.CONVERGED)
    assert "guided by Exact()" in repr(fit)
    assert fit.history == pytest.approx([MODEL.loss(theta, COUNTS) for theta in fit.thetas], 1e-12)
    assert fit.loss == fit.history[-1]
    assert rel_entr(PROBS, MODEL.probs(fit.theta)).sum() < fit.settings["tol"] / 10


@pytest.mark.parametrize("options", [{"guide": False}, {"optimizer": "natural"}, {"stepsize": 0.1}])
def test_the_papers_training_takes_no_exact_state(options, monkeypatch):
    monkeypatch.setattr(vq.Exact, "prepare", None)
    monkeypatch.setattr(vq.Exact, "likelihood", None)
    fit = MODEL.fit(COUNTS, seed=0, **options)
    assert not fit.settings["guide"]
    assert (fit.thetas[0] == MODEL.initial_params(0)).all()
    assert rel_entr(PROBS, MODEL.probs(fit.theta)).sum() < 1e-3


def test_a_wrong_guide_is_refused():
    with pytest.raises(ValueError, match=r"never guided.*warm_up"):
        MODEL.fit(COUNTS, "adam", guide=True)
    with pytest.raises(TypeError, match="True, False or None"):
        MODEL.fit(COUNTS, guide="exact")


@tolerate_poor
def test_the_correction_fits_a_circuit_that_is_far_from_the_gibbs_state():
    model = vq.QBM(["ZZ", "ZI", "IZ", "XI"], solver=vq.VarQITE("compact", steps=2))
    exact = model.with_solver(vq.Exact()).fit(COUNTS, seed=0)
    assert rel_entr(PROBS, model.probs(exact.theta)).sum() > 1e-3
    fit = model.fit(COUNTS, seed=0)
    assert rel_entr(PROBS, model.probs(fit.theta)).sum() < fit.settings["tol"]


def every_kind_of_data():
    rng, terms = np.random.default_rng(0), {"ZZ": 0.6, "ZI": -0.3, "IX": 0.5}
    rho = reference.gibbs(terms)
    rows = vq.Exact().gibbs(terms).sample(2000, seed=0)
    shadow = reference.shadow(rho, 500, rng)
    return {
        "rows": rows,
        "gaps": np.where(rng.random(rows.shape) < 0.2, np.nan, rows),
        "readout": vq.Snapshots(rows, readout=(0.02, 0.05)),
        "bases": vq.Snapshots(shadow.bits, shadow.recipes),
        "moments": vq.Moments({w: np.trace(rho @ reference.matrix({w: 1})).real for w in terms}),
        "state": rho,
    }


@pytest.mark.parametrize("kind", every_kind_of_data())
def test_every_kind_of_data_is_guided_to_the_unguided_minimum(kind):
    model, data = vq.QBM(["ZZ", "ZI", "IX"]), every_kind_of_data()[kind]
    guided, plain = (model.fit(data, seed=0, guide=guide) for guide in (None, False))
    assert guided.settings["guide"] == "Exact()"
    assert guided.loss == pytest.approx(model.loss(guided.theta, data), 1e-12)
    assert guided.loss < plain.loss + max(guided.settings["tol"], 1e-5)
    assert len(guided.history) <= len(plain.history)


def test_rows_and_snapshots_give_one_fit_and_one_warning():
    model = vq.QBM.ising(3, graph="chain", tied=True, solver=vq.Exact())
    rows = model.sample([-0.7, 0.2, -0.8], 20_000, seed=0)
    fits, errors = [model.fit(data, seed=0) for data in (rows, vq.Snapshots(rows))], []
    for fit in fits:
        assert "cannot tell the sign" in repr(fit)
        with pytest.warns(vq.VarQBMWarning, match=r"sign of 1 .*θ\[2\]"):
            errors.append(fit.stderr)
    assert fits[0].theta == pytest.approx(fits[1].theta, abs=1e-6)
    assert errors[0] == pytest.approx(errors[1], 1e-4)


def test_the_size_of_the_data_sets_the_tolerance():
    assert MODEL.fit(COUNTS, seed=0).settings["tol"] == 9 / 200_000
    assert MODEL.fit({"00": 4, "11": 3}, seed=0).settings["tol"] == 2e-3
    fit = MODEL.fit(PROBS, seed=0)
    assert fit.settings["tol"] == 1e-9
    assert rel_entr(PROBS, MODEL.probs(fit.theta)).sum() < 1e-7


def test_a_given_tol_holds_through_the_guide():
    counts, probs = {"00": 9, "01": 1, "10": 2, "11": 8}, np.array([9, 1, 2, 8]) / 20
    rough, fine = (MODEL.fit(counts, seed=0, tol=tol) for tol in (0.5, 1e-9))
    assert len(rough.history) < len(fine.history)
    assert rel_entr(probs, MODEL.probs(fine.theta)).sum() < 1e-8


def test_exact_is_its_own_guide_unless_the_loss_is_convex():
    hidden = MODEL.with_solver(vq.Exact()).fit(COUNTS)
    convex = vq.QBM.ising(2, fields="Z", solver=vq.Exact()).fit(COUNTS)
    assert [fit.settings["guide"] for fit in (hidden, convex)] == ["Exact()", None]
    assert hidden.settings["optimizer"] == convex.settings["optimizer"] == "l-bfgs-b"


def test_a_long_chain_gets_its_start_from_a_matrix_product():
    model = vq.QBM.ising(12, graph="chain", fields="Z", tied=True, solver=vq.MatrixProduct())
    rows = model.sample([-0.4, 0.1], 1000, seed=0)
    fit = model.with_solver(vq.VarQITE(method="mps", layers=1)).fit(rows, seed=0)
    assert fit.settings["guide"] == "MatrixProduct()"
    assert fit.loss == pytest.approx(fit.model.loss(fit.theta, rows), 1e-12)
    assert fit.theta == pytest.approx([-0.4, 0.1], abs=0.05)


def test_a_given_start_is_taken_as_it_is():
    start = MODEL.initial_params(0)
    assert (MODEL.fit(COUNTS, theta=start).thetas[0] == start).all()


def test_a_device_is_guided_only_on_request():
    solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, seed=0)
    circuits = {}
    for guide in (None, True):
        with qp.Tracker(solver.device) as tracker:
            fit = MODEL.with_solver(solver).fit(COUNTS, seed=0, guide=guide)
        assert bool(fit.settings["guide"]) == bool(guide)
        assert fit.resources.circuits == tracker.totals["executions"]
        assert (
            rel_entr(PROBS, MODEL.with_solver(vq.VarQITE("compact")).probs(fit.theta)).sum() < 2e-3
        )
        circuits[guide] = fit.resources.circuits
    assert 0 < circuits[True] < circuits[None]


def test_the_classifier_evolves_its_rows_only_a_few_times(evolved):
    X = np.random.default_rng(0).normal(size=(900, 1))
    y = X[:, 0] + np.random.default_rng(1).logistic(size=900) > 0
    fitted = vq.QBMClassifier(hidden=0, random_state=0).fit(X, y)
    assert sum(rows for *_, rows in evolved) in (900, 1800, 2700)
    best = vq.QBMClassifier(vq.Exact(), hidden=0, random_state=0).fit(X, y)
    assert fitted.fit_.loss < best.fit_.loss + 2e-3


def test_a_finished_fit_can_be_extended(tmp_path):
    MODEL.fit(PROBS, max_iter=1, seed=0, checkpoint=tmp_path / "run")
    longer = MODEL.fit(PROBS, seed=0, checkpoint=tmp_path / "run")
    assert (longer.thetas == MODEL.fit(PROBS, seed=0).thetas).all()


def test_a_fit_says_when_no_finite_theta_is_best():
    fit = vq.QBM(["ZZ", "ZI", "IZ"]).fit(BELL, seed=0)
    assert fit.message.startswith("converged, but no finite θ fits best")
    assert vq.QBM(["ZZ", "ZI", "IZ"]).fit([0.499, 0.001, 0.001, 0.499]).message == "converged"


@slow
def test_one_seed_gives_one_fit_in_any_process():
    script = (
        "import pennylane_varqbm as vq"
        "; counts = {f'{k:04b}': 3 + k * k % 23 * 20 for k in range(16)}"
        "; print(vq.QBM.ising(4, hidden=1).fit(counts, seed=3).theta.tolist())"
    )
    environments = (os.environ | {"PYTHONHASHSEED": k, "OMP_NUM_THREADS": k} for k in "12")
    first, second = (
        json.loads(subprocess.check_output([sys.executable, "-c", script], env=own))
        for own in environments
    )
    assert first == pytest.approx(second, abs=1e-6)


@pytest.fixture
def ctrl_c_in_the_first_start(monkeypatch, terminal):
    record = descent.Descent.record

    def interrupted(self, theta, loss):
        record(self, theta, loss)
        if len(self.history) == 3:
            signal.raise_signal(signal.SIGINT)

    MODEL.loss(np.zeros(9), COUNTS)  # Compiles.
    monkeypatch.setattr(descent.Descent, "record", interrupted)


def test_ctrl_c_on_the_guide_gives_a_judged_result(ctrl_c_in_the_first_start, monkeypatch):
    monkeypatch.setattr(restart, "_GRACE", 600)
    with pytest.warns(vq.VarQBMWarning, match="ended early"):
        fit = MODEL.fit(COUNTS, seed=0, restarts=3)
    assert (fit.status, len(fit.histories)) == (vq.Status.INTERRUPTED, 1)
    assert fit.loss == MODEL.loss(fit.theta, COUNTS) < MODEL.loss(MODEL.initial_params(0), COUNTS)


def test_a_slow_solver_is_not_waited_for(ctrl_c_in_the_first_start, monkeypatch, tmp_path):
    monkeypatch.setattr(restart, "_GRACE", -1)
    with pytest.warns(vq.VarQBMWarning, match="fit.loss is NaN"):
        MODEL.fit(COUNTS, seed=0).save(tmp_path / "fit.json")
    fit = vq.load(tmp_path / "fit.json")
    assert np.isnan([fit.loss, *fit.history]).all()
    assert MODEL.loss(fit.theta, COUNTS) < MODEL.loss(MODEL.initial_params(0), COUNTS)


@pytest.mark.parametrize("solver", [vq.VarQITE(), vq.Exact(), vq.MatrixProduct()], ids=repr)
def test_max_seconds_keeps_the_best_theta_and_the_checkpoint(solver, monkeypatch, tmp_path):
    clock, model = [time.time()], MODEL.with_solver(solver)
    monkeypatch.setattr(time, "time", lambda: clock[0])
    options = {"optimizer": "amsgrad", "max_iter": 6, "seed": 0, "checkpoint": tmp_path / "run"}

    def tick(*_):
        clock[0] += 20

    fit = model.fit(COUNTS, max_seconds=50, callback=tick, restarts=2, **options)
    assert (fit.status, len(fit.history)) == (vq.Status.MAX_SECONDS, 4)
    assert fit.loss == fit.history.min() < fit.history[0]
    assert len(model.fit(COUNTS, **options).history) == 7
    at_once = model.fit(COUNTS, seed=0, max_seconds=0, callback=tick, restarts=1, max_iter=0)
    assert at_once.loss == pytest.approx(model.loss(at_once.theta, COUNTS))


def test_the_bar_names_the_phase_and_forecasts_the_rest(capsys):
    MODEL.fit(COUNTS, seed=0, progress=True, callback=lambda *_: time.sleep(0.7))
    shown = capsys.readouterr().err
    assert "by the gradient" in shown or "Correcting Exact()" in shown
    assert "left, loss" in shown
