import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qp
import pytest
import torch

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import COMPLEX, split

pytestmark = tolerate_poor
TERMS, THETA = split(COMPLEX)
MODEL = vq.QBM(TERMS, solver=vq.VarQITE(steps=4, integrator="heun", layers=1))
CONDITIONAL = vq.ConditionalQBM(MODEL, 1, n_outcomes=3)
DATA = np.array([0.1, 0.2, 0.3, 0.4])


def through_template(device, diff_method="best"):
    @qp.qnode(qp.device(device), diff_method=diff_method)
    def circuit(theta):
        vq.VarQBM(theta, MODEL, wires=["a", "b", 7, 8])
        return qp.expval(qp.Z("a") @ qp.Y("b") + qp.X("a"))

    return circuit


FUNCTIONS = {
    "loss": lambda theta: 2 * MODEL.loss(theta, DATA),
    "exact": lambda theta: MODEL.with_solver(vq.Exact()).loss(theta, DATA),
    "probs": lambda theta: MODEL.probs(theta)[1] ** 2,
    "list": lambda theta: MODEL.probs([theta[0], theta[2], theta[1]])[1],
    "batch": lambda theta: MODEL.probs(qp.math.stack([theta, theta / 2]))[:, 0].sum(),
    "given": lambda theta: MODEL.probs(theta, given={1: 0})[0],
    "conditional": lambda theta: CONDITIONAL.probs(theta, [[1.0], [-0.5], [1.0]])[:, 2].sum(),
    "backprop": through_template("default.qubit"),
    "shift": through_template("default.qubit", "parameter-shift"),
    "lightning": through_template("lightning.qubit"),
    "mixed": through_template("default.mixed"),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_framework_gives_the_derivative(name):
    function = FUNCTIONS[name]
    wanted = reference.differences(function, THETA)
    assert np.abs(wanted).max() > 0.01
    assert np.allclose(qp.grad(function)(qp.numpy.array(THETA)), wanted, atol=1e-7)

    for dtype, atol in [(torch.float64, 1e-7), (torch.float32, 1e-4)]:
        theta = torch.tensor(THETA, dtype=dtype, requires_grad=True)
        function(theta).backward()
        assert theta.grad.dtype == dtype
        assert np.allclose(theta.grad, wanted, atol=atol)

    assert np.allclose(jax.grad(function)(jnp.array(THETA)), wanted, atol=1e-4)
    jax.config.update("jax_enable_x64", True)
    try:
        assert np.allclose(jax.jit(jax.grad(function))(jnp.array(THETA)), wanted, atol=1e-7)
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("name", ["loss", "probs", "backprop"])
def test_vmap(name):
    function, thetas = FUNCTIONS[name], np.linspace(THETA, -THETA / 2, 20)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(jnp.array(thetas))
    assert values.dtype == slopes.dtype == jnp.float32
    for k in (0, 19):
        assert values[k] == pytest.approx(function(thetas[k]), abs=1e-4)
        assert np.allclose(slopes[k], reference.differences(function, thetas[k]), atol=1e-4)


def test_jacobians():
    wanted = reference.differences(MODEL.probs, THETA)
    assert np.allclose(qp.jacobian(MODEL.probs)(qp.numpy.array(THETA)), wanted)
    assert np.allclose(jax.jacrev(MODEL.probs)(jnp.array(THETA)), wanted, atol=1e-5)
    assert np.allclose(torch.autograd.functional.jacobian(MODEL.probs, torch.tensor(THETA)), wanted)
    with pytest.raises(NotImplementedError, match="first derivatives"):
        qp.jacobian(qp.grad(FUNCTIONS["loss"]))(qp.numpy.array(THETA))


def test_training_with_optax():
    model, optimizer = vq.QBM(["ZZ", "ZI", "IZ"]), optax.adam(0.05)

    @jax.jit
    def step(theta, state):
        updates, state = optimizer.update(jax.grad(model.loss)(theta, DATA), state)
        return optax.apply_updates(theta, updates), state

    theta, state = jnp.zeros(3), optimizer.init(jnp.zeros(3))
    for _ in range(100):
        theta, state = step(theta, state)
    assert np.allclose(model.probs(theta), DATA, atol=5e-3)


def test_a_torch_network_produces_theta():
    torch.manual_seed(0)
    model = vq.QBM(["ZZ", "ZI", "IZ"])
    network = torch.nn.Sequential(torch.nn.Linear(1, 8), torch.nn.Tanh(), torch.nn.Linear(8, 3))
    inputs, targets = torch.tensor([[-1.0], [1.0]]), torch.tensor(np.array([DATA, DATA[::-1]]))
    optimizer = torch.optim.Adam(network.parameters(), 0.02)
    for _ in range(120):
        optimizer.zero_grad()
        (-targets * model.probs(network(inputs)).log()).sum().backward()
        optimizer.step()
    assert np.allclose(model.probs(network(inputs)).detach(), targets, atol=0.01)


def test_a_compiled_jacobian_runs_the_circuits_once():
    solver = vq.VarQITE(device=qp.device("default.qubit"), shots=2000, seed=0)
    model = vq.QBM(["Z"], solver=solver)
    with qp.Tracker(solver.device) as tracker:
        found = np.asarray(jax.jit(jax.jacrev(model.probs))(jax.numpy.array([0.3])))
    assert tracker.totals["executions"] == model.resources(gradient=True).circuits
    assert np.allclose(found[:, 0], np.array([-0.5, 0.5]) / np.cosh(0.3) ** 2, atol=0.05)


BITS, SHOTS = np.array([[0, 1]] * 6 + [[1, 1]] * 3 + [[0, 0]]), [0.1, 0.6, 0, 0.3]


def test_data_as_a_traced_argument():
    import jax

    model, theta = vq.QBM(["ZZ", "ZI", "IX"]), np.array([0.3, -0.5, 0.2])
    slope = jax.jit(jax.grad(model.loss))
    for rows in (BITS[:7], BITS[3:]):
        assert slope(theta, rows) == pytest.approx(model.loss_and_grad(theta, rows)[1], abs=1e-5)
    assert jax.jit(model.log_prob)(theta, BITS) == pytest.approx(model.log_prob(theta, BITS))
    conditional, X = vq.ConditionalQBM(model, 1), np.linspace(-1, 1, 10)[:, None]
    wanted = conditional.loss_and_grad(theta, X, BITS)[1]
    assert jax.jit(jax.grad(conditional.loss))(theta, X, BITS) == pytest.approx(wanted, abs=1e-5)
    with pytest.raises(NotImplementedError, match="Only θ"):
        jax.grad(conditional.loss, argnums=1)(theta, X, BITS)


@slow
def test_catalysts_autograph(tmp_path):
    script = """if True:
        import pennylane as qp, pennylane_varqbm as vq
        state = vq.VarQITE().gibbs({"ZZ": 1.0, "XI": 0.3})
        ansatz = state.ansatz

        @qp.qjit(autograph=True)
        @qp.qnode(qp.device("lightning.qubit", wires=4))
        def fixed():
            state.circuit()
            return qp.expval(qp.Z(0) @ qp.Z(1))

        @qp.qjit(autograph=True)
        @qp.qnode(qp.device("lightning.qubit", wires=4))
        def traced(params):
            ansatz(params)
            return qp.expval(qp.Z(0) @ qp.Z(1))

        print(state.expval({"ZZ": 1}), fixed(), traced(state.params))
    """
    # Catalyst switches JAX to double precision, so it gets a process of its own.
    (path := tmp_path / "script.py").write_text(script)
    wanted, *found = map(float, subprocess.check_output([sys.executable, path]).split())
    assert found == pytest.approx([wanted] * 2)


def penalised(function, theta):
    (slope,) = torch.autograd.grad(function(theta), theta, create_graph=True)
    (function(theta) + slope.square().sum()).backward()


SECOND = {
    "autograd": lambda f: qp.jacobian(qp.grad(f))(qp.numpy.array(THETA)),
    "jax": lambda f: jax.hessian(f)(jnp.array(THETA)),
    "jax twice in reverse": lambda f: jax.jacrev(jax.grad(f))(jnp.array(THETA)),
    "torch": lambda f: torch.autograd.functional.hessian(f, torch.tensor(THETA)),
    "torch jvp": lambda f: torch.autograd.functional.jvp(f, *[torch.tensor(THETA)] * 2),
    "torch penalty": lambda f: penalised(f, torch.tensor(THETA, requires_grad=True)),
}


@pytest.mark.parametrize("name", ["loss", "probs", "backprop"])
@pytest.mark.parametrize("way", SECOND)
def test_no_second_derivative_is_a_silent_zero(name, way):
    with pytest.raises(NotImplementedError, match="first derivatives"):
        SECOND[way](FUNCTIONS[name])


def test_torchs_other_modes_work_or_name_the_limit():
    function, wanted = FUNCTIONS["probs"], reference.differences(FUNCTIONS["probs"], THETA)
    for wrap, dtype, atol in [
        (lambda f: f, torch.bfloat16, 2e-3),
        (lambda f: torch.compile(f, backend="eager"), torch.float64, 1e-7),
    ]:
        theta = torch.tensor(THETA, dtype=dtype, requires_grad=True)
        wrap(function)(theta).backward()
        assert np.allclose(theta.grad.float(), wanted, atol=atol)
    with pytest.raises(NotImplementedError, match="vectorize=True"):
        torch.autograd.functional.jacobian(MODEL.probs, torch.tensor(THETA), vectorize=True)
    with pytest.raises(NotImplementedError, match=r"torch\.func"):
        torch.func.grad(function)(torch.tensor(THETA))


def test_a_traced_minibatch_of_ones_is_bits():
    loss, ones = jax.jit(MODEL.loss), np.ones((2, 2), int)
    assert loss(THETA, ones) == pytest.approx(MODEL.loss(THETA, ["11"]), abs=1e-5)
    with pytest.warns(vq.VarQBMWarning, match="rows of spins"):
        loss(THETA, -ones).block_until_ready()


def test_vmap_is_one_batch_and_may_map_the_data_too(monkeypatch):
    model, thetas = MODEL.with_solver(vq.Exact()), jnp.array(np.linspace(THETA, -THETA, 6))
    sizes, prepare = [], vq.Exact.prepare
    monkeypatch.setattr(vq.Exact, "prepare", lambda *a: sizes.append(len(a[2])) or prepare(*a))
    found = jax.vmap(jax.vmap(jax.jacrev(model.probs)))(thetas.reshape(2, 3, -1))
    assert np.allclose(
        found[1, 0], reference.differences(model.probs, np.array(thetas[3], float)), atol=1e-4
    )
    assert sizes[0] == 6
    rows = BITS[4:].reshape(6, 1, 2)
    slopes = jax.vmap(jax.grad(lambda *point: model.log_prob(*point)[0]))(thetas, rows)
    wanted = [
        -model.loss_and_grad(theta, own > 0)[1] for theta, own in zip(thetas, rows, strict=True)
    ]
    assert np.allclose(slopes, wanted, atol=1e-5)


@pytest.mark.parametrize("key", [jax.random.key, jax.random.PRNGKey])
def test_a_jax_key_is_a_seed(key):
    first, again, other = (MODEL.sample(THETA, 50, key(seed)) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_a_float16_beta_does_not_round_theta():
    model, theta = vq.QBM(["Z"], solver=vq.Exact()), 0.123456789
    found = model.log_partition(
        torch.tensor([theta], dtype=torch.float64),
        torch.tensor(2.0, dtype=torch.float16, requires_grad=True),
    )
    assert found.item() == pytest.approx(np.log(2 * np.cosh(2 * theta)), abs=1e-12)


def test_an_infinite_cotangent_gives_nan_in_its_own_row():
    model = vq.QBM(["Z"])

    @qp.qnode(qp.device("default.qubit"))
    def template(theta):
        vq.VarQBM(theta, model)
        return qp.expval(qp.Z(0))

    for function in (template, lambda theta: model.expval(theta, qp.Z(0))):
        theta = torch.ones((2, 1), dtype=torch.float64, requires_grad=True)
        function(theta).backward(torch.tensor([np.inf, 1.0]))
        assert theta.grad[:, 0].tolist() == pytest.approx([np.nan, -0.42], abs=0.01, nan_ok=True)


@pytest.mark.parametrize("derivative", [jax.grad, lambda f: jax.vmap(jax.grad(f)), jax.jacrev])
def test_jax_compiles_nothing_more_outside_jit(derivative, caplog):
    """Each program that it compiled would stay in memory."""
    model = vq.QBM(["ZZ", "XI"], solver=vq.Exact())
    function, theta = derivative(lambda t: model.probs(t)[..., 0].sum()), jax.numpy.ones((2, 2))
    function(theta / 2)
    with jax.log_compiles():
        function(theta)
    assert "Compiling" not in caplog.text
