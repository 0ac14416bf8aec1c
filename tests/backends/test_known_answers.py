"""Small inputs with known answers, on every backend."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import BACKENDS, solver_on

everywhere = pytest.mark.parametrize("backend", BACKENDS)


@everywhere
def test_phase_term(backend):
    ansatz = vq.Ansatz(lambda p: (qp.RY(p[0], 0), qp.RZ(p[1], 0)), [0, 0])
    metric, force = solver_on(backend, ansatz).mclachlan(qp.Z(0), [np.pi / 3, 0.4])
    assert np.allclose(metric, np.diag([0.25, 0.1875]))
    assert np.allclose(force, [3**0.5 / 4, 0])


@everywhere
@pytest.mark.parametrize("regularization", [None, vq.Tikhonov(), vq.Lasso(), vq.Tikhonov("lcurve")])
def test_singular_metric(backend, regularization):
    ansatz = vq.Ansatz(lambda p: (qp.RY(p[0], 0), qp.RY(p[1], 0)), [np.pi / 4] * 2)
    solver = solver_on(backend, ansatz, steps=1, regularization=regularization)
    metric, force = solver.mclachlan(qp.Z(0))
    assert np.allclose(metric, 0.25)
    assert np.allclose(force, 0.5)
    velocity = (solver.evolve(qp.Z(0), 0.01).params - np.pi / 4) / 0.01
    assert np.allclose(velocity, 1, atol=1e-3)


@everywhere
def test_generator_that_is_no_pauli_word(backend):
    ansatz = vq.Ansatz(lambda p: (qp.H(0), qp.RY(p[0], 1), qp.CRY(p[1], [0, 1])), [0, 0])
    metric, _ = solver_on(backend, ansatz).mclachlan(qp.Z(1), [0.3, 0.8])
    assert np.allclose(metric, [[0.25, 0.125], [0.125, 0.125]])


@everywhere
def test_state_is_not_transposed(backend):
    rho = solver_on(backend).gibbs(qp.Y(0)).density_matrix()
    assert rho[0, 1] == pytest.approx(0.3808j, abs=2e-4)


@everywhere
def test_wire_order_and_idle_wire(backend):
    state = solver_on(backend).gibbs(qp.Z(0), wires=[0, 1])
    assert np.allclose(state.probs(), [0.0596, 0.0596, 0.4404, 0.4404], atol=1e-4)
    assert np.allclose(state.probs([1, 0]), [0.0596, 0.4404, 0.0596, 0.4404], atol=1e-4)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_device_without_a_spare_wire(name):
    device = qp.device(name, wires=2)
    assert vq.VarQITE(device=device, shots=4000, seed=0).gibbs(qp.Z(0)).fidelity() > 0.995
    with pytest.raises(ValueError, match=r"need 3 wires.*overlap"):
        vq.VarQITE(device=device, method="hadamard").gibbs(qp.Z(0))


@pytest.mark.parametrize("method", ["state", "hadamard", "overlap"])
@pytest.mark.parametrize("wires", [None, [5, "aux", 1, "x", 0, 2]])
def test_wires_named_like_ours_do_not_clash(wires, method):
    solver = vq.VarQITE(device=qp.device("default.qubit", wires=wires), method=method)
    found = solver.gibbs(qp.Z("aux") + 0.5 * qp.X(1)).density_matrix()
    assert np.allclose(found, reference.gibbs({"ZI": 1, "IX": 0.5}), atol=1e-3)


@everywhere
def test_trajectory_ends_exactly(backend):
    times = solver_on(backend, steps=10).gibbs(qp.Z(0)).trajectory.times
    assert len(times) == 11
    assert times[-1] == 0.5
