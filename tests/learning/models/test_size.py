"""Large models take little memory, and those that are too large are refused with advice."""

import tracemalloc

import numpy as np
import pytest

import pennylane_varqbm as vq
from marks import slow

PROPAGATION = vq.VarQITE(method="propagation")


@pytest.mark.parametrize("sizes", [(100, 50), pytest.param((784, 100), marks=slow)])
def test_many_terms_take_memory_by_their_letters(sizes, tmp_path):
    tracemalloc.start()
    model = vq.QBM.ising(*sizes, "restricted", couplings=["ZZ", "ZX"])
    theta = np.zeros(model.n_params)
    vq.Fit(model, theta, 0.0, theta[:1], theta[None], (), 0.0, "").save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").model.with_solver(None) == model
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1500 * model.n_params
    assert (tmp_path / "fit.json").stat().st_size < 60 * model.n_params


def test_an_oversize_model_gets_advice_that_ends():
    rows = np.random.default_rng(0).integers(0, 2, (9, 16))
    for solver in (None, vq.Exact(), PROPAGATION):
        with pytest.raises(MemoryError, match=r"No solver is known.*SemiQuantumRBM") as caught:
            vq.QBM.ising(16, solver=solver).fit(rows)
        assert "propagation" not in str(caught.value)
