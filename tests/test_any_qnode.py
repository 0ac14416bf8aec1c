"""VarQITEOptimizer takes McLachlan's step on any QNode, or refuses with a cure."""

import re
import threading
import traceback

import circuits
import numpy as np
import pennylane as qp
import pytest
from circuits import ARITHMETIC, CHANNELS, GATES, MODIFIERS, NO_QUBITS, PREPARATIONS, TRANSFORMS

import pennylane_varqbm as vq

DEVICE = qp.device("default.qubit")


def is_our_refusal(error):
    last = traceback.extract_tb(error.__traceback__)[-1].filename
    return "pennylane_varqbm" in last and re.search("Write it|Use |Take it|Start at", str(error))


@pytest.mark.parametrize("name", GATES | PREPARATIONS | CHANNELS | NO_QUBITS)
def test_each_gate_steps_rightly_or_is_listed_as_refused(name, root):
    points = np.random.default_rng(0).uniform(-1, 1, (2, circuits.SIZE))
    found = circuits.outcome(circuits.around(name), points)
    guide = (root / "docs" / "qnodes.md").read_text("utf-8").partition("## What is refused")[2]
    if found != "right":
        assert is_our_refusal(found)
        assert name in str(found)
        assert f"`{name}`" in guide or name in CHANNELS | NO_QUBITS


@pytest.mark.parametrize("name", sorted(ARITHMETIC.keys() - {"a moving power"}))
def test_operator_arithmetic_steps_rightly(name):
    points = [np.zeros(circuits.SIZE), np.random.default_rng(1).uniform(-1, 1, circuits.SIZE)]
    assert circuits.outcome(circuits.around(name), points) == "right"


def random_circuit(rng):
    """Three entries of the tables on any wires, with shared parameters and any modifiers."""
    entries = GATES | ARITHMETIC
    names, modifiers = rng.choice(list(entries), 3), rng.choice(list(MODIFIERS), 3)
    orders = [(rng.permutation(circuits.SIZE), rng.permutation(4).tolist()) for _ in names]

    def gates(x):
        circuits.mixing(1)
        for name, modifier, (order, wires) in zip(names, modifiers, orders, strict=True):
            MODIFIERS[modifier](lambda: entries[name](x[order], wires), 4)  # noqa: B023
        qp.RY(x[0], 0)

    return gates


@pytest.mark.parametrize("seed", range(16))
def test_random_circuits(seed):
    rng = np.random.default_rng([52, seed])
    gates, transform = random_circuit(rng), TRANSFORMS[rng.choice(list(TRANSFORMS))]
    found = circuits.outcome(gates, [rng.uniform(-1, 1, circuits.SIZE)], transform)
    assert found == "right" or is_our_refusal(found)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_each_transform(name):
    points = np.random.default_rng(2).uniform(-1, 1, (2, circuits.SIZE))
    assert circuits.outcome(circuits.around("CRY"), points, TRANSFORMS[name]) == "right"


def energy_of(gates, observable=lambda: qp.Z(0), device=DEVICE):
    @qp.qnode(device)
    def energy(*args, **kwargs):
        gates(*args, **kwargs)
        return qp.expval(observable())

    return energy


@pytest.mark.parametrize("observable", [lambda: -qp.Z(0), lambda: 0.3 * qp.I(0) - 2 * qp.Z(0)])
def test_a_coefficient_that_a_transform_has_taken(observable):
    energy = qp.transforms.split_non_commuting(energy_of(lambda x: qp.RY(x, 0), observable))
    opt, x = vq.VarQITEOptimizer(0.2), 1.0
    for _ in range(30):
        x, value = opt.step_and_cost(energy, x)
    assert (value, energy(x)) == pytest.approx([energy(0.0)] * 2, abs=1e-6)


def test_a_transform_that_returns_no_mean():
    @qp.transform
    def squared(tape):
        return [tape], lambda results: results[0] ** 2

    with pytest.raises(ValueError, match="no sum of the QNode's means"):
        vq.VarQITEOptimizer().step(squared(energy_of(lambda x: qp.RY(x, 0))), 0.3)


def image(place):
    return np.eye(1024)[place]


def embedded(x, data):
    qp.AmplitudeEmbedding(data, range(10))
    qp.RY(x, 0)


def rooted(x, data):
    qp.RY(x, 0)
    qp.pow(qp.RY(data, 0), 0.5)


@pytest.mark.parametrize(
    ("gates", "x", "first", "second"),
    [
        (embedded, 0.3, image(500), image(520)),
        (rooted, 0.4, 0.3, 0.3 + 2 * np.pi),
        (lambda x, data: qp.RY(1 + x @ data, 0), np.zeros(2), *np.eye(2)),
        (lambda x, data: qp.RY(x[data], 0), np.ones(2), 0, 1),
        (lambda x, data: qp.PauliRot(x, data, 0), 0.3, "Z", "X"),
    ],
)
def test_a_step_never_takes_an_earlier_circuit(gates, x, first, second):
    energy, opt = energy_of(gates), vq.VarQITEOptimizer()
    opt.step(energy, x, data=first)
    moved, value = opt.step_and_cost(energy, x, data=second)
    assert value == pytest.approx(energy(x, second))
    assert moved == pytest.approx(vq.VarQITEOptimizer().step(energy, x, data=second))


@pytest.mark.parametrize(
    ("gates", "x", "wanted"),
    [
        (lambda t: qp.evolve(0.8 * qp.Y(0), t), 0.4, 0.8021),
        (lambda t: qp.exp(qp.X(0) @ qp.Y(1), -1j * t), 0.35, 0.7648),
        (
            lambda c: qp.TrotterProduct(qp.dot(c, [qp.Y(0), qp.X(0) @ qp.X(1)]), 1.0),
            np.array([0.3, 0.5]),
            0.4459,
        ),
        (lambda x: (qp.H(1), qp.ctrl(qp.U3(*x, 0), 1)), np.array([0.5, 0.0, 0.0]), 0.9388),
    ],
)
def test_ordinary_circuits(gates, x, wanted):
    moved, value = vq.VarQITEOptimizer().step_and_cost(energy := energy_of(gates), x)
    assert value == pytest.approx(wanted, abs=1e-4)
    assert energy(moved) < value - 0.01


def test_an_ansatz_takes_a_weighted_evolution():
    def gates(params):
        qp.evolve(0.8 * qp.Y(0), params[0])
        qp.exp(qp.X(0) @ qp.Y(1), -1j * params[1])

    params, ansatz = np.array([0.4, -0.9]), vq.Ansatz(gates, [0.0, 0.0])
    assert qp.matrix(ansatz, [0, 1])(params) == pytest.approx(qp.matrix(gates, [0, 1])(params))


def test_a_compiled_circuit_at_zero():
    energy = qp.compile(energy_of(lambda x: (qp.H(0), qp.RY(x[0], 0), qp.RY(x[1], 0))))
    assert vq.VarQITEOptimizer().step(energy, np.zeros(2)) == pytest.approx([0.05] * 2, rel=1e-3)


@pytest.mark.parametrize("wires", [2, 18])
def test_a_hidden_derivative_is_refused_at_any_width(wires):
    def gates(x):
        for wire in range(wires):
            qp.RY(x if wire < wires - 1 else qp.math.detach(x), wire)

    with pytest.raises(ValueError, match=r"RY cannot.*hides a derivative"):
        vq.VarQITEOptimizer().step(energy_of(gates), 0.3)


def test_a_qnode_that_draws_its_gates_anew_is_refused():
    rng = np.random.default_rng(0)
    energy = energy_of(lambda x: qp.RY(x + rng.normal(), 0))
    with pytest.raises(ValueError, match="random"):
        vq.VarQITEOptimizer().step(energy, 0.3)


def test_the_cures_work():
    def measuring(x):
        qp.RY(x, 1)
        qp.cond(qp.measure(1), qp.X)(0)

    def normalised(x, normalize):
        qp.AmplitudeEmbedding(x, 0, normalize=normalize)

    opt, x = vq.VarQITEOptimizer(), np.array([0.6, 0.8])
    with pytest.raises(ValueError, match="defer_measurements"):
        opt.step(energy_of(measuring), 0.3)
    assert opt.step(qp.defer_measurements(energy_of(measuring)), 0.3) > 0.3
    with pytest.raises(ValueError, match="normalize=True"):
        opt.step(energy_of(normalised), x, normalize=False)
    assert opt.step(energy_of(normalised), x, normalize=True)[0] < 0.6


def test_a_function_that_returns_a_qnodes_value():
    energy, call = energy_of(lambda x, shift: qp.RY(x + shift, 0)), qp.QNode.__call__
    found = vq.VarQITEOptimizer().step_and_cost(lambda x: energy(2 * x, shift=0.1), 0.3)
    wanted = vq.VarQITEOptimizer().step_and_cost(energy_of(lambda x: qp.RY(2 * x + 0.1, 0)), 0.3)
    assert np.array(found) == pytest.approx(np.array(wanted))
    for cost in (
        lambda x: -energy(x, 0.1),
        lambda x: energy(x, 0.1) + x**2,
        lambda x: (energy(x, 0.1), energy(x, 0.2))[0],
        lambda x: energy(x, 0.1) or 1.0,
    ):
        with pytest.raises(TypeError, match="returns its value unchanged"):
            vq.VarQITEOptimizer().step(cost, 0.3)
    assert qp.QNode.__call__ is call


def test_another_thread_still_runs_its_qnodes():
    energy, seen = energy_of(lambda x: qp.RY(x, 0)), []

    def cost(x):
        (thread := threading.Thread(target=lambda: seen.append(energy(0.0)))).start()
        thread.join()
        return energy(x)

    vq.VarQITEOptimizer().step(cost, 0.3)
    assert set(map(float, seen)) == {1.0}


def energies(opt, energy, params, steps):
    found = []
    for _ in range(steps):
        params, value = opt.step_and_cost(energy, params)
        found.append(value)
    return np.array([*found, energy(params)])


@pytest.mark.parametrize(
    ("function", "steps", "goal"),
    [(lambda x: x, 150, -4.49), (lambda x: 3 * qp.math.tanh(x), 20, -3.5)],
)
def test_the_energy_never_rises(function, steps, goal):
    H = qp.spin.transverse_ising("chain", [4])
    energy = energy_of(lambda x: qp.StronglyEntanglingLayers(function(x), range(4)), lambda: H)
    start = np.random.default_rng(0).normal(0, 0.1, (2, 4, 3))
    found = energies(vq.VarQITEOptimizer(method="kernel"), energy, start, steps)
    assert np.diff(found).max() < 1e-12
    assert found[-1] < goal


def test_a_long_step_is_divided_and_a_short_one_is_eulers():
    energy = energy_of(lambda x: qp.RY(x, 0))
    exact = {"regularization": vq.DiagonalShift(1e-12)}
    assert vq.VarQITEOptimizer(0.1, **exact).step(energy, 1.0) == pytest.approx(1 + 0.2 * np.sin(1))
    assert energy(vq.VarQITEOptimizer(20.0, **exact).step(energy, 3.0)) < energy(3.0)


def test_adaptive_steps_follow_a_curved_parameter():
    """Imaginary time takes the angle φ of RY to tan(φ / 2) exp(2τ)."""
    opt = vq.VarQITEOptimizer(0.5, steps=None, tolerance=1e-6)
    x = opt.step(energy_of(lambda x: qp.RY(x**3, 0)), 1.0)
    assert np.tan(x**3 / 2) == pytest.approx(np.tan(0.5) * np.e, rel=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_step_that_would_leave_the_domain_is_divided():
    energy = energy_of(lambda x: qp.RY(qp.math.sqrt(x), 0), lambda: -qp.Z(0))
    assert 0 < vq.VarQITEOptimizer(0.5).step(energy, 0.2) < 0.1


def test_snapshots_and_barriers_are_no_gates():
    energy = energy_of(lambda x: (qp.RY(x, 0), qp.Snapshot(), qp.Barrier(0)))
    plain = vq.VarQITEOptimizer().step(energy_of(lambda x: qp.RY(x, 0)), 1.0)
    assert vq.VarQITEOptimizer().step(energy, 1.0) == pytest.approx(plain)
