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
def test_starts_and_restarts_leave_the_classical_solution_of_parity():
    model, target = MODEL.with_solver(vq.Exact()), parity(0.95, 0)

    def kl(**options):
        return rel_entr(target, model.probs(model.fit(target, seed=0, **options).theta)).sum()

    assert kl(optimizer="l-bfgs-b", restarts=6) < 0.02
    assert kl() < 0.03  # It ends where θ runs away. The classical model has 0.49.


@tolerate_poor
def test_restarts_widen_the_couplings_alone():
    starts = []
    model = vq.QBM(["ZZI", "XXI", "ZXZ", "ZII", "IIX"], solver=vq.Exact(), beta=2)
    original = LineSearch.run
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LineSearch, "run", lambda *args: starts.append(args[2]) or original(*args))
        model.fit(np.ones(8) / 8, seed=0, restarts=30, max_iter=1, guide=False)
    first, *others = 2 * np.abs(starts[:30])
    assert first.max() <= 0.3
    reach = np.max(others, axis=0) / [1.5, 1.5, 1.5, 0.3, 0.3]
    assert ((reach > 0.8) & (reach <= 1)).all()


@tolerate_poor
def test_they_leave_it_through_varqite_too():
    target = parity(0.92, 1)
    fit = MODEL.fit(target, seed=0, max_iter=10)
    assert rel_entr(target, MODEL.probs(fit.theta)).sum() < 0.1  # The classical model has 0.41.
