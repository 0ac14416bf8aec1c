"""Every solver gives a model's readings and their gradients, against expm and differences."""

import dataclasses

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from scipy.linalg import expm, logm

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import chain_strengths, ising

TERMS, FIXED, BETA = ["ZZI", "IXY", "XII", "IZI", "IIZ"], {"ZIZ": 0.2}, 0.8
THETA = np.array([0.5, -0.4, 0.3, 0.2, -0.3])
ROWS = np.array([[0, 1], [1, np.nan], [1, 1]])
OBSERVABLES = ["IXY", {"ZII": 1.0, "XZI": 0.5, "III": 2.0}, "IIX"]
DEVICE = qp.device("default.qubit")
# Each solver, and the error that it may have.
SOLVERS = {
    "exact": (vq.Exact(), 1e-6),
    "chain": (vq.MatrixProduct(), 3e-3),
    "kernel": (vq.VarQITE(), 1e-2),
    "thermofield": (vq.VarQITE(gradient="thermofield"), 1e-2),
    "differences": (vq.VarQITE(gradient="finite-diff"), 1e-2),
    "mps": (vq.VarQITE(method="mps", layers=2), 1e-2),
    "propagation": (vq.VarQITE(method="propagation"), 1e-2),
    "state": (vq.VarQITE(device=DEVICE, steps=2, integrator="heun"), 2e-2),
    "divided": (vq.VarQITE(device=DEVICE, method="kernel", gradient="thermofield"), 1e-2),
}


def weights(theta, beta=BETA):
    return expm(-beta * reference.matrix(dict(zip(TERMS, theta, strict=True)) | FIXED))


def gibbs(theta, beta=BETA):
    return weights(theta, beta) / weights(theta, beta).trace()


def of_rows(matrix):
    outcomes = matrix.diagonal().real.reshape(4, 2).sum(axis=1)
    return np.log([outcomes[1], outcomes[2:].sum(), outcomes[3]])


def means(rho):
    sums = (own if isinstance(own, dict) else {own: 1} for own in OBSERVABLES)
    return np.array([np.trace(rho @ reference.matrix(own)).real for own in sums])


def hidden_pair(rho):
    return np.einsum("abcade->cbed", rho.reshape([2] * 6)).reshape(4, 4)


def as_reals(matrix):
    return qp.math.stack([qp.math.real(matrix), qp.math.imag(matrix)])


# Each reading of a model, and the same from dense matrices.
READINGS = {
    "log_partition": (
        lambda model, theta, **beta: model.log_partition(theta, **beta),
        lambda *point: np.log(weights(*point).trace().real),
    ),
    "log_prob": (
        lambda model, theta, **beta: model.log_prob(theta, ROWS, **beta),
        lambda *point: of_rows(gibbs(*point)),
    ),
    "free_energy": (
        lambda model, theta, **beta: model.free_energy(theta, ROWS, **beta),
        lambda theta, beta=BETA: -of_rows(weights(theta, beta)) / beta,
    ),
    "expval": (
        lambda model, theta, **beta: model.expval(theta, OBSERVABLES, **beta),
        lambda *point: means(gibbs(*point)),
    ),
    "density_matrix": (
        lambda model, theta, **beta: qp.math.moveaxis(
            as_reals(model.density_matrix(theta, [2, 1], **beta)), 0, -1
        ),
        lambda *point: np.moveaxis(as_reals(hidden_pair(gibbs(*point))), 0, -1),
    ),
}


def model_on(solver):
    return vq.QBM(TERMS, [0, 1], BETA, solver, fixed=FIXED)


def mixed(function):
    """One number that depends on every entry of a reading."""

    def total(*arguments, **options):
        found = function(*arguments, **options)
        factors = np.cos(np.arange(np.prod(found.shape, dtype=int))).reshape(found.shape)
        return (found * (torch.tensor(factors) if torch.is_tensor(found) else factors)).sum()

    return total


@tolerate_poor
@pytest.mark.parametrize("name", READINGS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_values_and_gradients_of_a_batch(solver, name):
    (solver, slack), (read, wanted) = SOLVERS[solver], READINGS[name]
    model, thetas = model_on(solver), np.array([THETA, 0 * THETA])
    assert read(model, thetas) == pytest.approx(np.array([*map(wanted, thetas)]), abs=slack)
    slopes = qp.grad(lambda rows: mixed(read)(model, rows))(qp.numpy.array(thetas))
    whole = mixed(lambda flat: np.array([*map(wanted, flat.reshape(2, -1))]))
    differences = reference.differences(whole, thetas.ravel())
    assert slopes.ravel() == pytest.approx(differences.ravel(), abs=3 * slack)


@tolerate_poor
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_metric_is_the_hessian_of_ln_z(solver):
    def slopes(theta):
        return -BETA * np.array(
            [np.trace(gibbs(theta) @ reference.matrix({w: 1})).real for w in TERMS]
        )

    (solver, slack), wanted = SOLVERS[solver], reference.differences(slopes, THETA)
    assert model_on(solver).metric(THETA) == pytest.approx(wanted, abs=2 * slack)


@pytest.mark.parametrize("name", READINGS)
def test_every_framework_differentiates_in_theta_and_beta(name):
    (read, wanted), model = map(mixed, READINGS[name]), model_on(vq.Exact())
    slopes = reference.differences(lambda x: wanted(x[:-1], x[-1]), np.append(THETA, 1.3)).ravel()

    def function(theta, beta):
        return read(model, theta, beta=beta)

    assert function(THETA, 1.3) == pytest.approx(wanted(THETA, 1.3))
    found = qp.grad(function)(qp.numpy.array(THETA), qp.numpy.array(1.3))
    assert np.append(*found) == pytest.approx(slopes, abs=1e-6)
    found = jax.jit(jax.grad(function, (0, 1)))(THETA, 1.3)
    assert np.append(*found) == pytest.approx(slopes, abs=1e-4)
    theta, beta = (torch.tensor(np.array(x), requires_grad=True) for x in (THETA, 1.3))
    assert np.append(*torch.autograd.grad(function(theta, beta), [theta, beta])) == pytest.approx(
        slopes, abs=1e-6
    )
    assert torch.autograd.grad(function(THETA, beta), beta)[0] == pytest.approx(
        slopes[-1], abs=1e-6
    )


def test_one_beta_for_each_state():
    model, betas = model_on(vq.Exact()), np.array([0.0, 0.5, 2.0])
    assert model.expval(THETA, OBSERVABLES, betas) == pytest.approx(
        np.array([means(gibbs(THETA, beta)) for beta in betas])
    )
    with pytest.raises(ValueError, match="one for each θ"):
        model.log_partition([THETA] * 2, betas)
    with pytest.raises(ValueError, match="no free energy"):
        model.free_energy(THETA, ROWS, 0)


def test_shots_in_other_bases_have_a_free_energy():
    shots = vq.Snapshots(ROWS, "XY")
    for solver, slack in (SOLVERS[name] for name in ("exact", "chain", "kernel", "mps")):
        model = model_on(solver)
        parts = model_on(vq.Exact()).log_prob(THETA, shots) + READINGS["log_partition"][1](THETA)
        assert model.free_energy(THETA, shots) == pytest.approx(-parts / BETA, abs=slack)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.MatrixProduct()], ids=repr)
def test_the_loss_has_a_gradient_in_its_distribution(solver):
    model, target = vq.QBM(["Z"], solver=solver), torch.tensor([0.3, 0.7], requires_grad=True)
    (loss := model.loss([0.5], target)).backward()
    assert target.grad + loss.item() == pytest.approx([1.313, 0.313], abs=2e-3)
    slope = jax.grad(model.loss, 1)(np.array([0.5]), jax.numpy.array([0.3, 0.7]))
    assert slope == pytest.approx(target.grad.numpy(), abs=1e-4)


def needing_a_gradient(values):
    return torch.tensor(values, requires_grad=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda: vq.QBM(["Z"]).state(needing_a_gradient([0.5])),
        lambda: vq.QBM(["Z"], beta=needing_a_gradient(0.5)),
        lambda: vq.QBM(["Z"], fixed={"X": needing_a_gradient(0.5)}),
        lambda: vq.QBM(["Z"]).log_prob(needing_a_gradient([0.5]), needing_a_gradient([[1.0]])),
        lambda: vq.ConditionalQBM(vq.QBM(["Z"]), 1).probs([0.5], needing_a_gradient([[1.0]])),
    ],
)
def test_a_gradient_that_is_cut_off_warns(call):
    with pytest.warns(vq.VarQBMWarning, match="gradient is lost.*free_energy"):
        call()
    with torch.no_grad():
        call()


@pytest.mark.parametrize("solver", ["exact", "chain", "kernel"])
def test_a_density_matrix_is_learnt_with_a_hidden_wire(solver):
    def visible(theta):
        return np.einsum("acbc->ab", gibbs(theta).reshape(4, 2, 4, 2))

    def loss(theta):
        return np.trace(target @ (logm(target) - logm(visible(theta)))).real

    (solver, slack), target = SOLVERS[solver], visible(2 * THETA)
    value, gradient = model_on(solver).loss_and_grad(THETA, target)
    assert value == pytest.approx(loss(THETA), abs=slack)
    assert gradient == pytest.approx(reference.differences(loss, THETA).ravel(), abs=slack)
    assert loss(model_on(solver).fit(target, seed=0).theta) < 1e-3
    if isinstance(solver, vq.Exact):
        assert model_on(solver).fit(target, "natural", 30, seed=0).loss < 1e-6


def test_a_budget_covers_the_gradient_of_a_mean():
    for gradient in ("thermofield", "analytic"):
        solver = vq.VarQITE("compact", device=DEVICE, shots=5000, seed=0, gradient=gradient)

        def slope(solver):
            return qp.grad(lambda x: vq.QBM(["Z"], solver=solver).expval(x, "Z"))(
                qp.numpy.array([0.2])
            )

        with qp.Tracker(DEVICE) as tracker:
            assert slope(solver) == pytest.approx(-0.96, abs=0.1)
        spent = tracker.totals["executions"]
        slope(dataclasses.replace(solver, max_circuits=spent))
        with pytest.raises(vq.BudgetError):
            slope(dataclasses.replace(solver, max_circuits=spent - 1))


@slow
def test_a_long_chain_against_free_fermions():
    strengths = chain_strengths(100, seed=1)
    model, theta = vq.QBM(list(ising(100)), solver=vq.MatrixProduct()), -np.concatenate(strengths)
    traced = torch.tensor(theta, requires_grad=True)
    (value := model.log_partition(traced)).backward()
    levels = np.linalg.svd(np.diag(strengths[1]) + np.diag(strengths[0], 1), compute_uv=False)
    assert value.item() == pytest.approx(np.log(2 * np.cosh(levels)).sum(), rel=1e-3)
    wanted = -reference.ising_means(*strengths)
    assert np.linalg.norm(traced.grad.numpy() - wanted) < 1e-3 * np.linalg.norm(wanted)
