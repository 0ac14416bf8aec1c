"""A fit tells a saddle from a minimum, and leaves it where that costs no circuit."""

import math

import numpy as np
import pennylane as qp
import pytest
from scipy.special import rel_entr
from sklearn.datasets import load_digits

import pennylane_varqbm as vq
from marks import tolerate_poor

ROWS = load_digits().data[:, [20, 28, 36, 43]] > 7
SHARES = np.bincount(ROWS @ [8, 4, 2, 1]) / len(ROWS)
MIXTURE = {"000": 300, "111": 300, "011": 90, "101": 90, "110": 90, "001": 9, "010": 9, "100": 9}


def kl(fit, shares=SHARES):
    return rel_entr(shares, fit.model.probs(fit.theta)).sum()


def pairwise(data, width):
    return vq.QBM.ising(width, fields="Z", solver=vq.Exact()).fit(data, seed=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_default_fit_uses_its_hidden_qubit(seed):
    fit = vq.QBM.ising(4, hidden=1).fit(ROWS, seed=seed)
    assert kl(fit) < kl(pairwise(ROWS, 4)) / 3
    assert (np.diff(fit.history) <= 0).all()
    assert (fit.theta == fit.thetas[-1]).all()


def on_the_saddle(model):
    """The pairwise model's θ, with zeros for all that it lacks."""
    best = pairwise(MIXTURE, 3)
    known = dict(zip(map(repr, best.model.terms), best.theta, strict=True))
    return np.array([known.get(repr(term), 0.0) for term in model.terms]), best.loss


@pytest.mark.filterwarnings("ignore:θ has run away")
@pytest.mark.parametrize("optimizer", ["natural", "l-bfgs-b", "tnc"])
@pytest.mark.parametrize("fields", ["Z", "ZX"])
def test_every_rule_leaves_an_exact_saddle(optimizer, fields, tmp_path):
    model = vq.QBM.ising(3, hidden=1, fields=fields, solver=vq.Exact())
    start, loss = on_the_saddle(model)
    assert np.abs(model.loss_and_grad(start, MIXTURE)[1]).max() < 1e-4
    options = {"theta": start, "tol": 1e-5, "checkpoint": tmp_path / "run"}
    stopped = model.fit(MIXTURE, optimizer, callback=lambda step, *_: step == 1, **options)
    fit = model.fit(MIXTURE, optimizer, **options)
    assert (stopped.status, len(stopped.history)) == (vq.Status.CALLBACK, 2)
    assert fit.loss < loss - 0.05
    assert (fit.thetas == model.fit(MIXTURE, optimizer, theta=start, tol=1e-5).thetas).all()


@tolerate_poor
@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(), vq.MatrixProduct()], ids=repr)
def test_the_default_search_leaves_it_too(solver):
    model = vq.QBM.ising(3, hidden=1, solver=solver)
    start, loss = on_the_saddle(model)
    assert model.fit(MIXTURE, theta=start, max_iter=8).loss < loss - 0.05


def test_a_fit_that_runs_out_of_iterations_has_not_converged():
    model = vq.QBM.ising(3, hidden=1, solver=vq.Exact())
    fit = model.fit(MIXTURE, "natural", 0, theta=on_the_saddle(model)[0])
    assert (fit.status, len(fit.history)) == (vq.Status.MAX_ITER, 1)


@pytest.mark.parametrize("guide", [None, False])
@pytest.mark.parametrize("solver", [vq.MatrixProduct(), vq.VarQITE(method="mps")], ids=repr)
def test_a_hidden_wire_between_two_visible_ones_from_any_seed(solver, guide):
    model = vq.QBM(["ZZI", "IZZ"], visible=[0, 2], solver=solver)
    counts = {"00": 400, "01": 100, "10": 100, "11": 400}
    losses = [model.fit(counts, seed=seed, guide=guide).loss for seed in range(4)]
    assert losses == pytest.approx([1.194] * 4, abs=2e-3)


@pytest.mark.parametrize("factors", [2, 3])
@pytest.mark.parametrize("start", [None, 1e-4, 0.0])
def test_coefficients_that_are_products_of_parameters(factors, start):
    def function(theta, x):
        return math.prod(theta[k] for k in range(factors)) * x

    model = vq.ConditionalQBM(vq.QBM(["Z"]), 1, function=function, n_params=factors)
    theta = None if start is None else [start] * factors
    fit = model.fit([[1.0]] * 5, [0, 0, 0, 0, 1], seed=0, theta=theta)
    assert np.prod(fit.theta) == pytest.approx(-np.log(2), abs=0.01)


def test_a_device_pays_nothing_for_the_doubt():
    solver = vq.VarQITE("compact", method="kernel", device=qp.device("default.qubit"))
    model = vq.QBM.ising(3, hidden=1, solver=solver)
    start = on_the_saddle(model)[0]
    with pytest.warns(vq.AccuracyWarning, match="saddle.*warm_up"):
        fit = model.fit(MIXTURE, theta=start)
    assert fit.status is vq.Status.MAYBE_SADDLE
    assert fit.resources == model.resources(max_iter=len(fit.history) - 1)
    with pytest.warns(vq.AccuracyWarning):  # The compact circuit is poor at the minimum.
        assert model.fit(MIXTURE, theta=start, warm_up=100).loss < fit.loss - 0.03


def test_a_coefficient_whose_best_value_is_zero():
    classical = vq.QBM(["ZZI", "IZZ", "ZII"], solver=vq.Exact())
    field = qp.X(0) + qp.X(1) + qp.X(2)
    target = 0.9 * classical.probs([-2, 1.5, 0.7]) + 0.1 * classical.probs([-2, -1.5, 0.7])
    best = classical.fit(target, seed=0)
    model = vq.QBM([*classical.terms, field], solver=vq.Exact())
    fit = model.fit(target, "natural", theta=[0.1, 0.1, 0.1, 0.01])
    assert fit.status is vq.Status.CONVERGED
    assert fit.loss < best.loss + 1e-7
