"""What a fit reports of its result, and how it ends under Ctrl-C."""

import itertools
import os
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
from marks import slow, tolerate_poor
from pennylane_varqbm._runtime import progress
from problems import H2, parity


@pytest.mark.parametrize("max_iter", [15, 100])
def test_moments_that_send_theta_away(max_iter):
    model = vq.QBM(["Z", "X"], solver=vq.Exact())
    with pytest.warns(vq.AccuracyWarning, match="(?i)no finite θ fits"):
        model.fit(vq.Moments({"Z": 0.72, "X": 0.72}), max_iter=max_iter, seed=0)
    assert np.abs(model.fit(vq.Moments({"Z": 0.72 * 0.95, "X": 0.72 * 0.95})).theta).max() < 2


def test_parity_sends_theta_away_and_the_fit_ends_there():
    model = vq.QBM.ising(4, couplings=["ZZ", "XX"], solver=vq.Exact())
    with pytest.warns(vq.AccuracyWarning, match="no finite θ fits"):
        fit = model.fit(parity(0.95, 0), seed=0, max_iter=10_000)
    assert fit.status is vq.Status.RUNAWAY
    assert len(fit.history) < 100
    assert np.abs(model.fit(parity(0.95, 0), seed=0, max_iter=1).theta).max() < 30


def test_moments_a_little_past_their_limit():
    model = vq.QBM(["ZZ", "ZI"], solver=vq.Exact())
    with pytest.warns(vq.AccuracyWarning, match="set to their limit|do not fix θ") as caught:
        theta = model.fit(vq.Moments({"ZZ": 1.007, "ZI": 0.2}), seed=0).theta
    assert "set to their limit" in str(caught[0].message)
    state = model.state(theta)
    assert [state.expval({w: 1}) for w in ("ZZ", "ZI")] == pytest.approx([1, 0.2], abs=1e-3)


DATA = [0.1, 0.2, 0.3, 0.4]


def interrupt_after(seconds):
    threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGINT]).start()


@slow
@tolerate_poor
def test_ctrl_c_at_any_moment_of_a_fit(terminal):
    model, data = vq.QBM.ising(3), np.arange(1, 9) / 36
    for delay in np.random.default_rng(0).uniform(0, 0.03, 40):
        waiting = [delay]

        def arm(*_, waiting=waiting):
            if waiting:
                interrupt_after(waiting.pop())

        with pytest.warns(vq.VarQBMWarning, match="interrupted"):
            fit = model.fit(data, "amsgrad", 999, 0, callback=arm)
        assert fit.loss <= fit.history.min()
        assert len(fit.thetas) == len(fit.history)


def test_an_interrupt_that_compiled_code_turns_into_another_error(terminal):
    def mangle(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError from None

    with pytest.warns(vq.VarQBMWarning, match="interrupted"):
        assert len(vq.QBM(["ZZ", "ZI"]).fit(DATA, callback=mangle).history) == 2


def test_progress_and_the_forecast_of_a_long_fit(capsys, monkeypatch):
    vq.VarQITE().gibbs(H2, progress=True)
    assert "Evolving" in capsys.readouterr().err
    solver = vq.VarQITE(device=qp.device("default.qubit"), shots=100, gradient="finite-diff")
    with (
        qp.Tracker(solver.device) as tracker,
        pytest.raises(vq.VarQBMWarning, match=r"hours.*compact"),
    ):
        vq.QBM.ising(4, solver=solver).fit(np.full(16, 1 / 16), "amsgrad")
    assert not tracker.totals
    clock = itertools.count(step=100)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with pytest.warns(vq.VarQBMWarning, match=r"hours.*Exact"):
        vq.QBM(["ZZ"]).fit(DATA, "l-bfgs-b", max_iter=1000, restarts=9)
