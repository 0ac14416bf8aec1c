import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pennylane as qp
import pytest
import torch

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
    with np.errstate(all="ignore"):
        assert np.isnan(slope(lambda mean: qp.math.sqrt(0 * mean))).all()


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


STEPPED = vq.QBM(["ZZ", "XI", "IZ"], solver=vq.VarQITE(steps=6))
POINT = np.array([0.5, 0.3, -0.4])


def correlation(device="default.qubit", model=STEPPED, **options):
    @qp.qnode(qp.device(device), **options)
    def circuit(theta):
        vq.VarQBM(theta, model)
        return qp.expval(qp.Z(0) @ qp.Z(1))

    return circuit


def test_a_batch_on_lightning():
    thetas, circuit = qp.numpy.array([POINT, POINT / 2]), correlation("lightning.qubit")
    assert circuit(thetas) == pytest.approx(np.array([*map(correlation(), thetas)]))
    assert qp.grad(lambda rows: circuit(rows)[0])(thetas)[0, 0] == pytest.approx(-0.795, abs=1e-3)


def test_noise_reaches_its_gates():
    noise = qp.NoiseModel({qp.noise.op_eq("CNOT"): qp.noise.partial_wires(qp.BitFlip, 0.01)})
    circuit = correlation("default.mixed")
    noisy = qp.add_noise(circuit, noise)(POINT)
    assert noisy == pytest.approx(qp.add_noise(circuit, noise, level="device")(POINT))
    assert abs(qp.noise.insert(circuit, qp.BitFlip, 0.01)(POINT)) < abs(noisy) < 0.45


def test_templates_of_different_models_differ():
    other = vq.QBM(["XX", "ZI", "IX"], solver=STEPPED.solver)
    first, second = (vq.VarQBM(POINT, model) for model in (STEPPED, other))
    assert hash(first) == hash(vq.VarQBM(POINT.copy(), STEPPED)) != hash(second)
    assert hash(first) != hash(vq.VarQBM(POINT, STEPPED.with_solver(vq.VarQITE())))
    assert qp.equal(first, pickle.loads(pickle.dumps(first)))
    assert not qp.equal(first, second)
    product = qp.prod(first, second)
    assert np.allclose(qp.matrix(qp.simplify(product), range(4)), qp.matrix(product, range(4)))


@pytest.fixture(params=[False, True], ids=["plain", "graph"])
def decompositions(request):
    if request.param:
        qp.decomposition.enable_graph()
    yield
    qp.decomposition.disable_graph()


def test_adjoint_control_and_resources(decompositions):
    @partial(qp.transforms.decompose, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT)
    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        qp.X(4)
        qp.ctrl(vq.VarQBM(theta, STEPPED), 4)
        qp.adjoint(vq.VarQBM)(theta, STEPPED)
        return qp.probs(range(4))

    assert circuit(POINT)[0] == pytest.approx(1)
    lowered = qp.transforms.decompose(correlation(), gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT)
    counts = qp.specs(lowered)(POINT).resources.gate_types
    assert counts["CNOT"] == STEPPED.state(POINT).ansatz.cnots


def counted(function, **settings):
    """The circuits that the solver's device runs for the value, and for the gradient."""
    solver = vq.VarQITE(steps=3, integrator="heun", layers=1, device=qp.device("default.qubit"))
    circuit, found = function(STEPPED.with_solver(replace(solver, **settings))), []
    for call in (circuit, qp.grad(circuit)):
        with qp.Tracker(solver.device) as tracker:
            call(qp.numpy.array(POINT))
        found.append(tracker.totals["executions"])
    return found


@tolerate_poor
def test_one_evolution_serves_a_whole_call():
    def extrapolated(model):
        fold, extrapolate = qp.noise.fold_global, qp.noise.richardson_extrapolate
        return qp.noise.mitigate_with_zne(correlation(model=model), [1, 3, 5], fold, extrapolate)

    once = counted(lambda model: correlation(model=model))
    assert counted(extrapolated) == counted(partial(correlation, "lightning.qubit")) == once


@tolerate_poor
def test_a_budget_counts_the_whole_call():
    def twice(model):
        @qp.qnode(qp.device("default.qubit"))
        def circuit(theta):
            vq.VarQBM(theta, model, range(4))
            vq.VarQBM(theta / 2, model, range(4, 8))
            return qp.expval(qp.Z(0) @ qp.Z(4))

        return circuit

    value, gradient = counted(twice)
    assert counted(twice, max_circuits=gradient) == [value, gradient]
    with pytest.raises(vq.BudgetError):
        counted(twice, max_circuits=value - 1)


@tolerate_poor
def test_each_call_and_each_seed_has_its_own_evolution():
    def angles(*seeds):
        device = qp.device("default.qubit")
        solvers = (vq.VarQITE("compact", device=device, shots=100, seed=seed) for seed in seeds)
        with qp.queuing.AnnotatedQueue() as queue:
            for solver in solvers:
                vq.VarQBM([0.5], vq.QBM(["Z"], solver=solver))
        return [str(op.decomposition()) for op in queue.queue]

    first, second, again = angles(1, 2, 1)
    assert first == again != second
    assert angles(None) != angles(None)


def test_a_tensor_that_changes_in_place_is_evolved_again():
    theta = torch.tensor(POINT, requires_grad=True)
    template = vq.VarQBM(theta, STEPPED)
    with torch.no_grad():
        before = qp.matrix(template, range(4))
    assert qp.matrix(template, range(4)).requires_grad
    with torch.no_grad():
        theta /= 2
        assert not np.allclose(qp.matrix(template, range(4)), before)


COLD = vq.QBM(["ZZI", "IZZ", "XII", "IXI", "IIX"])


@pytest.mark.parametrize("through", ["template", "expval"])
def test_a_cold_gradient_is_right_by_default_and_warns_on_a_named_circuit(through):
    def slope(model):
        @qp.qnode(qp.device("default.qubit"))
        def circuit(theta):
            vq.VarQBM(theta, model)
            return qp.expval(qp.X(1) @ qp.X(2))

        function = circuit if through == "template" else partial(model.expval, observables="IXX")
        return qp.grad(function)(qp.numpy.array([-2.6, -1.7, -2.3, -2.7, -1.9]))

    assert slope(COLD) == pytest.approx([0.10, 0.07, -0.06, -0.10, -0.12], abs=0.01)
    with pytest.warns(vq.AccuracyWarning, match="more layers") as caught:
        slope(COLD.with_solver(vq.VarQITE(layers=2)))
    assert any("gradient" in str(warning.message) for warning in caught)


def test_a_reading_of_the_ancillas_raises_no_false_alarm():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        vq.VarQBM(theta, STEPPED)
        return qp.expval(qp.X(0) @ qp.X(2))

    wanted = reference.differences(circuit, POINT)
    assert qp.grad(circuit)(qp.numpy.array(POINT)) == pytest.approx(wanted.ravel(), abs=1e-6)


def test_it_runs_under_program_capture():
    import jax

    wanted = correlation()(POINT)
    qp.capture.enable()
    try:

        @qp.qnode(qp.device("default.qubit", wires=4))
        def circuit(theta):
            vq.VarQBM(theta, STEPPED, range(4))
            return qp.expval(qp.Z(0) @ qp.Z(1))

        assert circuit(jax.numpy.array(POINT)) == pytest.approx(wanted, abs=1e-5)
    finally:
        qp.capture.disable()
