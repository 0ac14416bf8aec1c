"""Fits leave the classical solution, and go on where a line search stalls."""

import numpy as np
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
from marks import slow, tolerate_poor
from pennylane_varqbm.learning.optimizers.adapters import LineSearch
from problems import parity

MODEL = vq.QBM.ising(4, couplings=["ZZ", "XX"])
COUPLINGS = [2, 2.4, -2.8, 3.3, -2.2, -0.6, 2, -3.3, -3.7, 2.4, 1.8, -3.2]
STALL = [*COUPLINGS, -0.7, 0.3, -0.6, -0.1, -0.3, -0.7, 0.1, 0.1]  # On odd parity, at KL 0.16.


@pytest.fixture
def stalled(monkeypatch):
    """Rounding decides where a real line search stalls. This one does so at its start."""

    def run(self, descent, start, max_iter, tol):
        descent.record(start, descent.evaluate(start, 1).loss)
        return "found no further descent"

    monkeypatch.setattr(LineSearch, "run", run)


@tolerate_poor
def test_restarts_leave_the_classical_solution_of_parity():
    model, target = MODEL.with_solver(vq.Exact()), parity(0.95, 0)
    with pytest.warns(vq.VarQBMWarning, match="restarts=6"):
        assert model.fit(target, seed=0).message.endswith("classical solution")
    assert rel_entr(target, model.probs(model.fit(target, seed=0, restarts=6).theta)).sum() < 0.02


@tolerate_poor
def test_restarts_widen_the_couplings_alone():
    starts = []
    model = vq.QBM(["ZZI", "XXI", "ZXZ", "ZII", "IIX"], solver=vq.Exact(), beta=2)
    original = LineSearch.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LineSearch, "run", lambda *args: starts.append(args[2]) or original(*args))
        model.fit(np.ones(8) / 8, seed=0, restarts=30, max_iter=1)
    first, *others = 2 * np.abs(starts[:30])
    assert first.max() <= 0.3
    reach = np.max(others, axis=0) / [1.5, 1.5, 1.5, 0.3, 0.3]
    assert ((reach > 0.8) & (reach <= 1)).all()


@slow
@tolerate_poor
def test_rescaling_follows_the_valley_of_parity(stalled):
    fit = MODEL.fit(target := parity(0.9, 1), theta=STALL)
    assert (np.diff(fit.history) <= 0).all()
    for model in (MODEL, MODEL.with_solver(vq.Exact())):
        assert rel_entr(target, model.probs(fit.theta)).sum() < 0.02


@tolerate_poor
def test_rescaling_keeps_to_max_iter_and_resumes(stalled, tmp_path):
    options = {"theta": STALL, "checkpoint": tmp_path / "run"}
    assert len(MODEL.fit(parity(0.9, 1), max_iter=2, **options).history) == 3
    resumed = MODEL.fit(parity(0.9, 1), max_iter=4, **options)
    assert resumed.loss < resumed.history[0]
    assert (resumed.theta == MODEL.fit(parity(0.9, 1), max_iter=4, theta=STALL).theta).all()


@tolerate_poor
def test_exact_states_have_no_ripples_to_step_over(stalled):
    assert len(MODEL.with_solver(vq.Exact()).fit(parity(0.9, 1), theta=STALL).history) == 1
