"""The evolution loop at very low temperatures, and under Ctrl-C."""

import signal

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
from problems import ising


@pytest.mark.parametrize("beta", [1e3, 1e9])
def test_very_low_temperatures_finish(beta):
    state = vq.VarQITE().gibbs(qp.spin.transverse_ising("chain", [3]), beta)
    assert state.energy == pytest.approx(-3.49396, abs=1e-4)
    assert state.beta == beta
    assert len(state.trajectory) < 300


def test_slow_motion_is_not_taken_for_rest():
    state = vq.VarQITE().gibbs({"ZI": 1.0, "IZ": 0.003}, 500)
    assert state.expval({"IZ": 1}) == pytest.approx(-np.tanh(1.5), abs=0.02)


def test_the_gradient_of_a_state_at_rest():
    model, theta = vq.QBM(list(ising(2)), beta=300), np.array([-1.0, -0.8, -0.6])
    data = [0.4, 0.1, 0.2, 0.3]
    wanted = model.with_solver(vq.Exact()).loss_and_grad(theta, data)[1]
    assert model.loss_and_grad(theta, data)[1] == pytest.approx(wanted, abs=0.01)


def test_an_interrupted_preparation_carries_its_warmer_state(terminal):
    def stop(totals, **_):
        if totals["batches"] > 6:
            signal.raise_signal(signal.SIGINT)

    device = qp.device("default.qubit")
    with qp.Tracker(device, stop), pytest.raises(KeyboardInterrupt) as caught:
        vq.VarQITE(device=device, steps=10).gibbs({"Z": 1.0}, 2.0)
    assert caught.value.state.beta == pytest.approx(1.0)
    assert caught.value.state.fidelity() > 0.99
