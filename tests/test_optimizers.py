"""The optimizers in PennyLane's form."""

import pickle

import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import torch

import pennylane_varqbm as vq
from marks import slow

H = 0.7 * qp.Z("a") @ qp.Z("b") - 0.4 * qp.X("b") @ qp.Y(2) + 0.3 * qp.X("a") + 0.2 * qp.I(2)
WIRES, NO_SHIFT = ["a", "b", 2], vq.DiagonalShift(1e-12)
START = qp.numpy.array(np.random.default_rng(0).uniform(-1, 1, (2, 3)))


def test_any_cost_with_several_arguments():
    def cost(a, frozen, b, scale=1.0):
        return scale * ((a - frozen) ** 2).sum() + (b - 1) ** 2

    frozen, opt = qp.numpy.array([1.0, -2.0], requires_grad=False), vq.VarQBMOptimizer(0.2)
    args = [qp.numpy.zeros(2), frozen, qp.numpy.array(3.0)]
    moved, value = opt.step_and_cost(cost, *args, scale=2.0)
    assert value == 14
    assert np.hstack(moved) == pytest.approx([0.2, -0.2, 1, -2, 2.8])
    for _ in range(150):
        moved = opt.step(cost, *moved)
    assert np.hstack(moved) == pytest.approx([1, -2, 1, -2, 1], abs=1e-4)
    assert [own.requires_grad for own in moved] == [True, False, True]


def test_a_given_gradient_a_plain_array_and_what_cannot_move():
    opt = vq.VarQBMOptimizer()
    moved, value = opt.step_and_cost(np.sum, np.ones(2), grad_fn=lambda x: -x)
    assert (moved, value) == (pytest.approx([1.1, 1.1]), 2)
    with pytest.raises(ValueError, match="requires_grad=True"):
        opt.step(np.sum, qp.numpy.ones(2, requires_grad=False))
    with pytest.raises(TypeError, match="not of torch"):
        opt.step(np.sum, torch.ones(2))
    bound = vq.VarQBMOptimizer(vq.QBM(["Z"]), [0.2, 0.8])
    assert bound.step(qp.numpy.ones(1, requires_grad=False)) == 1


def test_a_keyword_called_theta_reaches_the_cost():
    def cost(x, theta):
        return (x - theta) ** 2

    moved, value = vq.VarQBMOptimizer().step_and_cost(cost, qp.numpy.array(1.0), theta=2.0)
    assert (moved, value) == (pytest.approx(1.1), 1)
    bound = vq.VarQBMOptimizer(vq.QBM(["Z"]), [0.2, 0.8])
    assert bound.step(theta=np.zeros(1)) == pytest.approx([0.1])


def test_a_given_gradient_must_fit_the_arguments():
    args, opt = (qp.numpy.ones(2), qp.numpy.ones((1, 3))), vq.VarQBMOptimizer()
    first, second = opt.step(np.add, *args, grad_fn=lambda a, b: [a, -b])
    assert [*first, *second[0]] == pytest.approx([0.9] * 2 + [1.1] * 3)
    for wrong in (lambda a, b: [b, a], lambda a, b: (a,), lambda a, b: (a, b, b)):
        with pytest.raises(ValueError, match="one array for each"):
            opt.step(np.add, *args, grad_fn=wrong)
    with pytest.raises(ValueError, match="one array for each"):
        opt.step(np.sum, args[0], grad_fn=lambda a: np.ones(1))


def gates(params, scale=1.0):
    qp.BasisState(np.array([1, 0, 0]), WIRES)
    qp.BasicEntanglerLayers(params[:1], WIRES, rotation=qp.RY)
    qp.CRY(scale * params[1, 0] + params[0, 1], ["a", 2])
    qp.Rot(params[1, 1], 0.3, -2 * params[1, 2], "b")
    qp.IsingXY(qp.math.sin(params[1, 0] * params[0, 0]), ["b", 2])


def energy_on(device="default.qubit", **options):
    @qp.qnode(qp.device(device, wires=WIRES), **options)
    def energy(params, scale=1.0):
        gates(params, scale)
        return qp.expval(H)

    return energy


def velocity(params, scale=1.0):
    """McLachlan's, from finite differences of PennyLane's own states."""

    def state(flat):
        return qp.matrix(gates, WIRES)(flat.reshape(2, 3), scale)[:, 0]

    flat, matrix = np.array(params).ravel(), qp.matrix(H, WIRES)
    shifts, psi = 1e-5 * np.eye(6), state(flat)
    tangents = np.array([state(flat + own) - state(flat - own) for own in shifts]) / 2e-5
    phases = tangents @ psi.conj()
    metric = (tangents.conj() @ tangents.T - np.outer(phases.conj(), phases)).real
    return np.linalg.solve(metric, -(tangents.conj() @ matrix @ psi).real).reshape(2, 3)


@pytest.mark.parametrize(
    ("device", "method"),
    [
        ("default.qubit", "auto"),
        ("default.qubit", "kernel"),
        ("default.qubit", "overlap"),
        ("lightning.qubit", "auto"),
        pytest.param("default.mixed", "auto", marks=slow),
    ],
)
def test_it_follows_mclachlans_equation(device, method):
    opt, params = vq.VarQITEOptimizer(1e-3, method, regularization=NO_SHIFT), START
    energy = energy_on(device)
    for scale in (1.0, 1.0, -0.5):
        with qp.Tracker(energy.device) as tracker:
            moved, value = opt.step_and_cost(energy, params, scale=scale)
        assert bool(tracker.totals) == (method != "kernel")
        assert value == pytest.approx(energy(params, scale))
        assert (moved - params) / 1e-3 == pytest.approx(velocity(params, scale), abs=1e-6, rel=1e-6)
        params = moved
    assert params.requires_grad


def test_shots_and_several_arguments():
    @qp.qnode(qp.device("default.qubit"), shots=2000)
    def energy(first, data, second):
        qp.RY(first + data, 0)
        qp.RY(second[0], 1)
        qp.CNOT([0, 1])
        return qp.expval(qp.Z(0) + qp.Z(1))

    opt = vq.VarQITEOptimizer(0.15, seed=0)
    args = [qp.numpy.array(1.0), 0.5, qp.numpy.array([0.8])]
    with qp.Tracker(energy.device) as tracker:
        for _ in range(20):
            args, value = opt.step_and_cost(energy, *args)
    assert value == pytest.approx(-2, abs=0.05)
    assert (args[1], set(tracker.history["shots"]) <= {2000 * k for k in range(99)}) == (0.5, True)


@pytest.mark.parametrize("kind", ["imaginary time", "cost", "model"])
def test_a_pickled_optimizer_goes_on_alike(kind):
    model = vq.QBM(["ZZ", "ZI", "IX"])
    opt, first, params = {
        "imaginary time": (vq.VarQITEOptimizer(), [energy_on()], START),
        "cost": (vq.VarQBMOptimizer(), [energy_on()], START),
        "model": (vq.VarQBMOptimizer(model, [0.1, 0.2, 0.3, 0.4]), [], START[0]),
    }[kind]
    once = opt.step(*first, params)
    assert pickle.loads(pickle.dumps(opt)).step(*first, once) == pytest.approx(
        opt.step(*first, once)
    )
    opt.reset()
    assert opt.step(*first, params) == pytest.approx(once)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda x: qp.BitFlip(x, 0), "BitFlip cannot be differentiated"),
        (lambda x: qp.BlockEncode(x * np.ones((1, 1)), [0]), "BlockEncode cannot"),
        (lambda x: qp.evolve(qp.X(0) + qp.Z(0), x), "Evolution cannot"),
        (lambda x: qp.RX(0.1, 0), "No gate"),
    ],
)
def test_a_gate_is_refused_by_name(body, message):
    @qp.qnode(qp.device("default.mixed"))
    def energy(x):
        body(x)
        return qp.expval(qp.Z(0))

    with pytest.raises(ValueError, match=message):
        vq.VarQITEOptimizer().step(energy, qp.numpy.array(0.3))


def circuit_energy(params, scale=1.0):
    gates(params, scale)
    return qp.expval(H)


@pytest.mark.parametrize(
    ("framework", "array"),
    [("jax", jnp.asarray), ("torch", lambda x: torch.tensor(x, requires_grad=True))],
)
def test_a_script_in_another_framework_takes_the_same_steps(framework, array):
    device, start = qp.device("default.qubit"), np.float32(START.numpy())
    wanted = vq.VarQITEOptimizer().step(qp.QNode(circuit_energy, device), start, 0.5)[0]
    energy, given = qp.QNode(circuit_energy, device, framework), array(start)
    frozen = torch.tensor(0.5) if framework == "torch" else jnp.asarray(0.5)
    moved, kept = vq.VarQITEOptimizer().step(energy, given, frozen)
    assert (type(moved), moved.dtype, kept) == (type(given), given.dtype, frozen)
    assert qp.math.toarray(qp.math.detach(moved)) == pytest.approx(wanted, abs=1e-6)
    assert energy(moved, frozen) < energy(given, frozen)


@pytest.mark.parametrize("library", [np, jnp, torch])
def test_a_function_that_cannot_be_traced_gets_its_cure(library):
    def energy(angle):
        qp.RY(library.sin(angle), 0)
        return qp.expval(qp.Z(0))

    with pytest.raises(TypeError, match=r"use qp\.math"):
        vq.VarQITEOptimizer().step(qp.QNode(energy, qp.device("default.qubit")), 0.3)


def test_what_is_no_energy_is_refused():
    opt, device = vq.VarQITEOptimizer(), qp.device("default.qubit")
    with pytest.raises(TypeError, match="QNode itself"):
        opt.step(lambda x: x, 0.3)
    with pytest.raises(ValueError, match=r"one qp\.expval"):
        opt.step(qp.QNode(lambda x: (qp.RX(x, 0), qp.probs(0))[1], device), 0.3)
    with pytest.raises(ValueError, match="H depends"):
        opt.step(
            qp.QNode(lambda x: (qp.RX(x, 0), qp.expval(qp.s_prod(x, qp.Z(0))))[1], device), 0.3
        )
    with pytest.raises(TypeError, match="needs a QNode"):
        vq.QBM(["Z"]).fit([0.2, 0.8], opt)


def test_hydrogen_reaches_its_ground_state():
    molecule = qp.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    hamiltonian, wires = qp.qchem.molecular_hamiltonian(molecule)
    singles, doubles = qp.qchem.excitations(2, wires)

    @qp.qnode(qp.device("default.qubit"))
    def energy(params):
        qp.AllSinglesDoubles(params, range(wires), qp.qchem.hf_state(2, wires), singles, doubles)
        return qp.expval(hamiltonian)

    opt, params = vq.VarQITEOptimizer(0.5), qp.numpy.zeros(3)
    for _ in range(8):
        params = opt.step(energy, params)
    assert energy(params) == pytest.approx(np.linalg.eigvalsh(qp.matrix(hamiltonian))[0], abs=1e-6)
