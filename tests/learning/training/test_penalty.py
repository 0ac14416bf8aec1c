"""The penalty of a generative fit."""

import numpy as np
import pytest
from scipy import optimize

import pennylane_varqbm as vq
import reference

COUNTS = {"00": 30, "11": 20}
TERMS = ["ZZ", "ZI", "XI"]


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(), vq.MatrixProduct()], ids=repr)
def test_it_gives_the_finite_minimum_of_outcomes_that_never_occur(solver):
    def loss(theta):
        probs = reference.gibbs(dict(zip(TERMS, theta, strict=True)), 2.0).diagonal().real
        return -np.log(probs[[0, 3]]) @ [0.6, 0.4] + 0.01 * 4 * theta @ theta

    fit = vq.QBM(TERMS, beta=2.0, solver=solver).fit(COUNTS, l2=0.01, seed=0, tol=1e-7)
    best = optimize.minimize(loss, np.full(3, 0.1))
    assert fit.theta == pytest.approx(best.x, abs=0.02)
    assert (fit.loss, fit.settings["l2"]) == (pytest.approx(best.fun, abs=1e-3), 0.01)


def test_the_errors_hold_what_it_has_moved(tmp_path):
    model = vq.QBM(["Z"], solver=vq.Exact())
    fit = model.fit({"0": 11_920, "1": 88_080}, l2=0.02, seed=0)
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").stderr == pytest.approx(1 - fit.theta, rel=0.15)


def test_a_checkpoint_knows_it(tmp_path):
    model, path = vq.QBM(TERMS, solver=vq.Exact()), tmp_path / "run"
    model.fit(COUNTS, l2=0.01, seed=0, checkpoint=path)
    with pytest.raises(vq.FileFormatError):
        model.fit(COUNTS, l2=0.02, seed=0, checkpoint=path)
    with pytest.raises(ValueError, match="l2"):
        model.fit(COUNTS, l2=-1)
