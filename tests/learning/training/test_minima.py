"""Restarts leave the classical solution."""

import numpy as np
import pytest
from scipy.special import rel_entr

import pennylane_varqbm as vq
from marks import tolerate_poor
from pennylane_varqbm.learning.training.optimizers.adapters import LineSearch
from problems import parity

MODEL = vq.QBM.ising(4, couplings=["ZZ", "XX"])


@tolerate_poor
def test_restarts_leave_the_classical_solution_of_parity():
    model, target = MODEL.with_solver(vq.Exact()), parity(0.95, 0)
    assert rel_entr(target, model.probs(model.fit(target, seed=0).theta)).sum() > 0.4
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


@tolerate_poor
def test_restarts_leave_it_through_varqite_too():
    target = parity(0.92, 1)
    fit = MODEL.fit(target, seed=0, restarts=3, max_iter=10)
    assert fit.histories[0][-1] > fit.loss + 0.1
