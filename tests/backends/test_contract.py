"""What every backend must give. test_known_answers.py adds small inputs with known answers."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import BACKENDS, solver_on, split

pytestmark = pytest.mark.parametrize("backend", BACKENDS)
HAMILTONIAN = {"ZY": 0.5, "XI": -0.3}
WORDS, THETA = split(HAMILTONIAN)
FIXED = {"layers": 1, "steps": 2, "integrator": "rk23"}


def test_the_readings_of_a_state(backend):
    state, rho = solver_on(backend, **FIXED).gibbs(HAMILTONIAN), reference.gibbs(HAMILTONIAN)
    assert np.allclose(state.density_matrix(), rho, atol=2e-3)
    assert np.allclose(state.density_matrix([0]), qp.math.reduce_dm(rho, [0]), atol=2e-3)
    assert np.allclose(state.probs(), rho.diagonal(), atol=2e-3)
    assert state.energy == pytest.approx(np.vdot(reference.matrix(HAMILTONIAN), rho).real, abs=2e-3)
    assert state.log_partition == pytest.approx(reference.log_partition(HAMILTONIAN), abs=2e-3)
    assert state.sample(5, seed=0).shape == (5, 2)


def test_a_loss_on_moments_uses_the_states_own_ln_z(backend):
    model, means = vq.QBM(WORDS, solver=solver_on(backend, **FIXED)), [-0.2, 0.1]
    loss = model.loss(THETA, vq.Moments(dict(zip(WORDS, means, strict=True))))
    assert loss == pytest.approx(THETA @ means + model.state(THETA).log_partition, abs=1e-12)


def test_the_gradient_of_a_loss(backend):
    model, data = vq.QBM(["Z", "X"], solver=solver_on(backend, **FIXED)), [0.3, 0.7]
    wanted = reference.differences(lambda t: model.with_solver(vq.Exact()).loss(t, data), THETA)
    assert model.loss_and_grad(THETA, data)[1] == pytest.approx(wanted, abs=5e-3)


def test_derivatives_of_the_circuit(backend):
    model = vq.QBM(["Z", "X"], solver=solver_on(backend, "compact", **FIXED))
    wanted = reference.differences(lambda t: model.state(t).params, THETA)
    assert np.allclose(model.params_jacobian(THETA), wanted, atol=1e-5)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        vq.VarQBM(theta, model, [0, 1])
        return qp.expval(qp.Z(0))

    wanted = reference.differences(circuit, THETA)
    assert qp.grad(circuit)(qp.numpy.array(THETA)) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.filterwarnings("ignore::pennylane_varqbm.AccuracyWarning")
@pytest.mark.parametrize("data", [[0.3, 0.7], vq.Moments({"Z": -0.2, "X": 0.1})])
@pytest.mark.parametrize("optimizer", ["adam", "natural"])
def test_a_fit_runs_what_was_predicted(backend, data, optimizer):
    model = vq.QBM(["Z", "X"], solver=solver_on(backend, "compact", steps=1))
    fit = model.fit(data, optimizer, 0, seed=0)
    predicted = model.resources(data, max_iter=0, optimizer=optimizer).circuits
    if optimizer == "adam":  # Its last evaluation needs no gradient.
        predicted = model.resources(data).circuits
    assert fit.resources.circuits == predicted
