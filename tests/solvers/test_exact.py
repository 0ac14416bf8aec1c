"""Diagonalisation at its extremes."""

import numpy as np
import pytest

import pennylane_varqbm as vq
import reference


def test_degenerate_spectrum():
    model, data = vq.QBM.ising(2, hidden=1, solver=vq.Exact()), [0.1, 0.2, 0.3, 0.4]
    theta = np.zeros(model.n_params)
    wanted = reference.differences(lambda t: model.loss(t, data), theta)
    assert np.allclose(model.loss_and_grad(theta, data)[1], wanted, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_overflow():
    state = vq.Exact().gibbs({"Z": 500})
    assert state.probs().tolist() == [0, 1]
    assert state.log_partition == 500
    assert np.isfinite(
        vq.QBM(["Z", "X"], solver=vq.Exact()).loss_and_grad([500, 1], [0.5] * 2)[1]
    ).all()
