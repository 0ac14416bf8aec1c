import networkx as nx
import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import logm

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import BELL, COMPLEX, split

KNOWN = {"ZZI": 0.8, "IZZ": -0.5, "XII": 0.6, "IXI": -0.3, "IIX": 0.4, "YYI": 0.5, "IZY": -0.7}


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()])
def test_visible_wires_in_the_users_order(solver):
    terms, theta = split(KNOWN)
    model = vq.QBM(terms, ["c", "a"], 0.7, solver, wires=["a", "b", "c"], fixed=0.2 * qp.Z("a"))
    joint = reference.gibbs(KNOWN | {"ZII": 0.2}, 0.7).diagonal().real.reshape(2, 2, 2)
    wanted = joint.sum(axis=1).T
    assert model.hidden == ("b",)
    assert np.allclose(model.probs(theta), wanted.ravel(), atol=2e-3)
    assert np.allclose(model.probs([0 * theta, theta])[1], model.probs(theta))
    drawn = np.bincount(model.sample(theta, 20_000, seed=0) @ [2, 1]) / 20_000
    assert np.allclose(drawn, wanted.ravel(), atol=0.01)

    conditional = wanted[:, 1] / wanted[:, 1].sum()
    assert np.allclose(model.probs(theta, given={"a": 1}), conditional, atol=3e-3)
    rows = model.sample(theta, 20_000, seed=0, given={"a": 1})
    assert rows.shape == (20_000, 1)
    assert rows.mean() == pytest.approx(conditional[1], abs=0.01)


def test_operator_terms_share_a_parameter():
    model = vq.QBM([qp.Z(0) @ qp.Z(1), qp.X(0) + 2 * qp.X(1)], solver=vq.Exact())
    wanted = reference.matrix({"ZZ": 0.5, "XI": 0.1, "IX": 0.2})
    assert np.allclose(qp.matrix(model.hamiltonian([0.5, 0.1]), wire_order=[0, 1]), wanted)
    assert np.allclose(
        qp.matrix(model.terms[1], wire_order=[0, 1]), reference.matrix({"XI": 1, "IX": 2})
    )


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 6 + 8),
        ({"graph": "chain", "fields": "Z"}, 3 + 4),
        ({"graph": "restricted", "couplings": ["ZZ", "XX"]}, 6 + 8),
        ({"graph": [(0, 3)], "fields": "XYZ"}, 1 + 12),
        ({"graph": nx.cycle_graph(4)}, 4 + 8),
    ],
)
def test_builders(options, count):
    model = vq.QBM.ising(3, hidden=1, **options)
    assert (model.n_params, model.visible, model.hidden) == (count, (0, 1, 2), (3,))


@pytest.mark.parametrize(("solver", "error"), [(vq.Exact(), 1e-3), (vq.VarQITE(), 0.02)])
def test_a_hamiltonian_is_recovered_from_its_state(solver, error):
    terms, wanted = split(KNOWN)
    fit = vq.QBM(terms, solver=solver).fit(reference.gibbs(KNOWN), seed=0)
    assert np.abs(fit.theta - wanted).max() <= error


def test_relative_entropy_and_its_cost():
    terms, theta = split(COMPLEX)
    target = reference.gibbs({"XY": 0.4, "ZI": -1.0})
    swapped = target.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)

    def entropy(theta):
        rho = reference.gibbs(dict(zip(terms, theta, strict=True)), 1.5)
        return (target @ (logm(target) - logm(rho))).trace().real

    device = qp.device("default.qubit")
    for solver, atol in [
        (vq.Exact(), 1e-8),
        (vq.VarQITE(device=device, steps=8, integrator="rk4"), 1e-2),
    ]:
        with qp.Tracker(device) as tracker:
            loss, gradient = vq.QBM(terms, [1, 0], 1.5, solver).loss_and_grad(theta, swapped)
        assert loss == pytest.approx(entropy(theta), abs=atol)
        assert np.allclose(gradient, reference.differences(entropy, theta), atol=atol)
    assert tracker.totals["executions"] == solver.resources(COMPLEX).circuits + 2  # ln Z, means


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vq.QBM([]), "at least one term"),
        (lambda: vq.QBM(["ZZ"], visible=[2]), r"visible names \[2\]"),
        (lambda: vq.QBM(["ZZ"], beta=-1), "beta"),
        (lambda: vq.QBM(["ZZ"], solver="exact"), r"vq\.Exact"),
        (lambda: vq.QBM(["ZZ"]).probs([1, 2]), r"shape \(1,\)"),
        (lambda: vq.QBM(["ZZ"]).probs([np.nan]), "NaN"),
        (lambda: vq.QBM(["ZZ"]).probs([1], given={0: 2}), "0 or 1"),
        (lambda: vq.QBM(["ZZ"], [0]).loss([1], vq.Moments({"Z": 0.5})), "no hidden"),
        (lambda: vq.QBM.ising(2, graph="restricted"), "hidden >= 1"),
        (lambda: vq.QBM.ising(2, graph=[(0, 2)]), "edge"),
        (lambda: vq.QBM.ising(40, graph="chain").fit(["0" * 40]), "needs about"),
        (lambda: vq.QBM(["Z"], solver=vq.Exact()).params_jacobian([1]), "Only VarQITE"),
    ],
)
def test_mistakes_name_their_cause(call, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call()


def test_log_of_zero():
    loss, gradient = vq.QBM(["ZZ"], solver=vq.Exact()).loss_and_grad([-1000], BELL)
    assert loss == pytest.approx(np.log(2))
    assert gradient == pytest.approx([0])


@tolerate_poor
def test_a_sampled_zero_gives_no_nan():
    solver = vq.VarQITE(device=qp.device("default.qubit"), shots=20, seed=0, steps=10)
    model = vq.QBM(["Z"], solver=solver)
    assert model.probs([4.0])[0] == 0
    loss, gradient = model.loss_and_grad([4.0], [0.5, 0.5])
    assert np.isfinite([loss, *gradient]).all()
