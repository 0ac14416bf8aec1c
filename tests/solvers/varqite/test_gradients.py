import tracemalloc

import numpy as np
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import COMPLEX, H2, solver_on, split, user_ansatz

pytestmark = tolerate_poor
DATA = [0.3, 0.7]


def assert_gradient(model, theta, data=DATA, atol=1e-6):
    wanted = reference.differences(lambda t: model.loss(t, data), theta, 1e-6)
    assert np.abs(wanted).max() > 1e-2
    assert np.allclose(model.loss_and_grad(theta, data)[1], wanted, rtol=0, atol=atol)


@pytest.mark.parametrize("hamiltonian", [H2, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("integrator", ["euler", "heun", "rk23", "rk4"])
@pytest.mark.parametrize("regularization", [None, vq.Tikhonov(1e-5), vq.Lasso(1e-4)], ids=repr)
def test_reverse_pass_is_exact(hamiltonian, integrator, regularization):
    terms, theta = split(hamiltonian)
    solver = vq.VarQITE(steps=4, integrator=integrator, regularization=regularization)
    assert_gradient(vq.QBM(terms, visible=[0], beta=1.3, solver=solver), theta + 0.1 * theta**2)


@pytest.mark.parametrize("backend", ["kernel", "default.qubit/state", "lightning.qubit/state"])
@pytest.mark.parametrize("gradient", ["analytic", "finite-diff"])
@pytest.mark.parametrize("ansatz", [user_ansatz(), vq.Ansatz.from_paper("bell")])
def test_gradients_with_other_circuits(backend, gradient, ansatz):
    terms, theta = split(COMPLEX)
    solver = solver_on(backend, ansatz, steps=3, gradient=gradient)
    assert_gradient(vq.QBM(terms, visible=[0], solver=solver), theta)


@pytest.mark.parametrize(
    "regularization", [None, vq.Tikhonov("lcurve"), vq.Lasso("lcurve")], ids=repr
)
def test_adaptive_choices_count_as_constants(regularization):
    """Finite differences replay the same steps and strengths, for every row of a batch."""
    terms, theta = split(COMPLEX)
    results = []
    for gradient in ("analytic", "finite-diff"):
        solver = vq.VarQITE(regularization=regularization, gradient=gradient, layers=1)
        model = vq.ConditionalQBM(vq.QBM(terms, visible=[0], solver=solver), 1)
        results.append(model.loss_and_grad(theta, [[0.1], [1.0], [-3.0]], [0, 1, 1])[1])
    assert np.allclose(*results, atol=1e-5)


def test_default_gradient_is_near_the_exact_one():
    model, data = vq.QBM.ising(3, hidden=1), np.arange(8) / 28
    theta = model.initial_params(0)
    wanted = model.with_solver(vq.Exact()).loss_and_grad(theta, data)[1]
    assert np.allclose(model.loss_and_grad(theta, data)[1], wanted, atol=0.01)


@pytest.mark.parametrize("terms", [["ZZ", "ZI", "IZ"], list(H2), list(COMPLEX)])
def test_exact_gradient(terms):
    model = vq.QBM(terms, visible=[0], beta=0.7, solver=vq.Exact(), fixed={"II": 0.4})
    theta = model.initial_params(1, scale=1)
    rho = reference.gibbs(dict(zip(terms, theta, strict=True)), 0.7)
    assert np.allclose(model.state(theta).density_matrix(), rho)
    assert_gradient(model, theta, atol=1e-8)


@pytest.mark.parametrize("gradient", ["analytic", "finite-diff"])
def test_params_jacobian(gradient):
    terms, theta = split(H2)
    model = vq.QBM(terms, solver=vq.VarQITE(vq.Ansatz.from_paper("H2"), 5, gradient=gradient))
    wanted = reference.differences(lambda t: model.state(t).params, theta)
    assert np.allclose(model.params_jacobian(theta), wanted, atol=1e-6)


def test_reverse_pass_stores_no_states():
    """Twenty more steps take far less memory than twenty states."""

    def peak(steps):
        solver = vq.VarQITE(vq.Ansatz.hardware_efficient(7, 1), steps)
        model = vq.QBM(["ZZIIIII", "XIIIIII"], visible=[0], solver=solver)
        tracemalloc.start()
        model.loss_and_grad([0.1, 0.1], DATA)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(21) - peak(1) < 20 * (16 << 14) / 4


def test_exact_handles_twenty_diagonal_qubits():
    state = vq.Exact().gibbs({"Z" + "I" * 18 + "Z": 1.0, "I" * 19 + "Z": 0.5})
    small = reference.gibbs({"ZZ": 1.0, "IZ": 0.5})
    assert np.allclose(state.probs([0, 19]), small.diagonal())
    assert state.expval({"X" + "I" * 19: 1.0}) == 0
    with pytest.raises(MemoryError, match="probs"):
        state.density_matrix()
