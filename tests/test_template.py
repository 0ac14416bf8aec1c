import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import BACKENDS, H2, solver_on, split

TERMS, THETA = split(H2)
MODEL = vq.QBM(TERMS, visible=[0])


@pytest.mark.parametrize("wires", [range(4), ["d", 0, "a", 9], None])
def test_it_is_a_valid_operation(wires):
    qp.ops.functions.assert_valid(vq.VarQBM(qp.numpy.array(THETA), MODEL, wires=wires))
    assert vq.VarQBM.shape(MODEL) == THETA.shape


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_it_prepares_draws_and_broadcasts(device):
    @qp.qnode(qp.device(device))
    def circuit(theta):
        vq.VarQBM(theta, MODEL, wires=range(4))
        return qp.probs(wires=[0, 1])

    assert np.allclose(circuit(THETA), reference.gibbs(H2).diagonal(), atol=2e-3)
    assert np.allclose(circuit(np.array([THETA, 0 * THETA])), [circuit(THETA), [0.25] * 4])
    assert "VarQBM" in qp.draw(circuit)(THETA)
    assert "RYZX" in qp.draw(circuit, level="device")(THETA) or device == "lightning.qubit"


def test_the_solvers_device_runs_the_evolution():
    solver = vq.VarQITE(steps=20, device=qp.device("default.qubit"), method="hadamard")
    model = vq.QBM(["Z"], solver=solver)

    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        vq.VarQBM(theta, model)
        return qp.expval(qp.Z(0))

    with qp.Tracker(solver.device) as tracker:
        assert circuit([0.5]) == pytest.approx(-np.tanh(0.5), abs=5e-3)
    assert tracker.totals["executions"] == solver.resources(qp.Z(0)).circuits
    assert qp.grad(circuit)(qp.numpy.array([0.5])) == pytest.approx(-(np.cosh(0.5) ** -2), abs=0.01)


@tolerate_poor
@pytest.mark.parametrize("backend", BACKENDS)
def test_work_inside_a_qnode_queues_no_gates(backend):
    solver = solver_on(backend, steps=1, layers=1)
    with qp.queuing.AnnotatedQueue() as queue:
        state = solver.gibbs(qp.Z(0) + 0.5 * qp.X(0))
        state.expval(qp.Hermitian(np.eye(2), 0))
        state.expval(qp.Hadamard(0) + qp.Projector([0], [0]))
        state.fidelity()
        vq.Ansatz.from_terms(qp.Z(0) + qp.X(1))
        model = vq.QBM([qp.Z(0), qp.Y(0)], solver=solver, fixed=0.1 * qp.X(0))
        model.loss_and_grad([0.1, 0.2], [0.3, 0.7])
        assert len(model.terms) == 2
        assert model.hamiltonian([1, 2]).wires == state.hamiltonian.wires
    assert queue.queue == []


def test_a_state_prepared_inside_a_qnode():
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        vq.VarQITE().gibbs(qp.Z(0) + qp.X(1)).circuit()
        return qp.density_matrix([0, 1])

    assert np.allclose(circuit(), reference.gibbs({"ZI": 1, "IX": 1}), atol=2e-3)


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="takes 4 wires"):
        vq.VarQBM(THETA, MODEL, wires=[0, 1])
    with pytest.raises(ValueError, match=r"shape \(5,\)"):
        vq.VarQBM([1.0], MODEL)
    with pytest.raises(ValueError, match="with_solver"):
        vq.VarQBM(THETA, MODEL.with_solver(vq.Exact()))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_template_on_a_density_matrix_device():
    def slope(after=lambda mean: mean, **options):
        @qp.qnode(qp.device("default.mixed"), **options)
        def circuit(theta):
            vq.VarQBM(theta, vq.QBM(["Z"]), [0, 1])
            return qp.expval(qp.Z(0))

        return qp.grad(lambda theta: after(circuit(theta)))(qp.numpy.array([1.0]))

    assert slope(diff_method="parameter-shift") == pytest.approx([-0.42], abs=0.005)
    # Rounding decides whether the device itself gives a NaN, so the root of 0 supplies one.
    with pytest.raises(vq.SolverError, match='diff_method="parameter-shift"'):
        slope(lambda mean: qp.math.sqrt(0 * mean))


def test_program_capture_and_qjit(monkeypatch):
    import jax

    qp.capture.enable()
    try:
        state = vq.VarQITE(device=qp.device("default.qubit"), shots=2000, seed=0).gibbs({"Z": 1})
        assert state.probs()[0] == pytest.approx(0.119, abs=0.04)
    finally:
        qp.capture.disable()
    monkeypatch.setattr(qp.compiler, "active", lambda: True)
    with pytest.raises(NotImplementedError, match="qjit"):
        jax.jit(vq.QBM(["Z"]).probs)(jax.numpy.ones(1))
