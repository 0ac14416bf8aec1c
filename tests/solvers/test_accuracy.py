"""With nothing set, a result is within the table or is refused. A named circuit only warns."""

import pickle
import re
import warnings

import jax
import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm
from scipy.special import rel_entr
from scipy.stats import entropy

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.solvers.varqite import ladder
from problems import (
    half_filled,
    heisenberg,
    ising,
    j1_j2,
    random_chain,
    random_two_local,
    split,
    total,
    word,
)

RING = {word(6, {k: p, (k + 1) % 6: p}): 1.0 for k in range(6) for p in "XYZ"}
TRIANGLES = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5), (1, 3), (2, 4)]
FRUSTRATED = {word(6, {a: p, b: p}): 0.25 for a, b in TRIANGLES for p in "XYZ"}
HARD = heisenberg(4) | {"ZIII": 0.7, "IXII": 0.5, "IIYI": 0.6}
COLD = vq.QBM(["ZZI", "IZZ", "XII", "IXI", "IIX"])
THETA = np.array([-2.6, -1.7, -2.3, -2.7, -1.9])


def assert_within_the_table(state, hamiltonian):
    n, beta = len(state.wires), state.beta
    rho, field = reference.gibbs(hamiltonian, beta), total(n, "Z")
    assert 1 - reference.circuit_fidelity(state, hamiltonian, beta) <= max(5e-4, 1e-4 * n)
    assert state.energy == pytest.approx(np.vdot(reference.matrix(hamiltonian), rho).real, 5e-3)
    assert rel_entr(rho.diagonal().real.clip(0), state.probs()).sum() <= 5e-4 * n
    for found, wanted in [
        (state.heat_capacity, reference.heat_capacity(hamiltonian, beta)),
        (state.susceptibility(field), reference.susceptibility(hamiltonian, field, beta)),
    ]:
        assert found == pytest.approx(wanted, rel=0.05, abs=0.01 * n)


@pytest.mark.parametrize(
    ("hamiltonian", "beta"),
    [
        (RING, 3),
        (FRUSTRATED, 10),
        (half_filled(3, 4.0)[0], 4),
        (random_two_local(4, 12, 3), 6),
        (heisenberg(3), 100),
        pytest.param(heisenberg(8), 2, marks=slow),
    ],
    ids=["ring", "frustrated", "hubbard", "complex", "very cold", "chain"],
)
def test_a_cold_state(hamiltonian, beta):
    assert_within_the_table(vq.VarQITE().gibbs(hamiltonian, beta), hamiltonian)


def test_every_state_of_a_sweep():
    for state in vq.VarQITE().sweep(HARD, [0.3, 1, 4]):
        assert_within_the_table(state, HARD)


def test_the_limit_of_work_ends_in_a_refusal_with_the_best_state(monkeypatch):
    monkeypatch.setattr(ladder, "_MOST_PARAMS", 150)
    with pytest.raises(vq.SolverError, match=r"refine it no further.*vq.Exact\(\)") as caught:
        vq.VarQITE().gibbs(RING, 3)
    assert 0.8 < caught.value.state.fidelity() < 0.9994
    with pytest.warns(vq.AccuracyWarning, match="heat capacity"):
        assert caught.value.state.heat_capacity > 0.5  # The Gibbs state has 0.055.
    with pytest.warns(vq.AccuracyWarning, match="probably poor"):
        vq.VarQITE(refine=False).gibbs(RING, 3)


def test_a_named_circuit_keeps_its_gates_and_warns_once():
    with pytest.warns(vq.AccuracyWarning) as caught:
        state = vq.VarQITE(layers=2).gibbs(RING, 3)
    assert (len(caught), state.params.size) == (1, 144)
    assert_within_the_table(vq.VarQITE(layers=2, refine=True).gibbs(HARD, 2), HARD)


def test_a_later_reading_is_refined_and_leaves_the_state_as_it_is(tmp_path):
    hamiltonian, field = ising(3) | dict.fromkeys(total(3, "X"), -0.3), total(3, "Y")
    state = vq.VarQITE().gibbs(hamiltonian, 60)
    wanted = (
        reference.heat_capacity(hamiltonian, 60),
        reference.susceptibility(hamiltonian, field, 60),
    )
    state.save(tmp_path / "state.json")
    params, energy = state.params.copy(), state.energy
    for each in (state, vq.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(state))):
        found = each.heat_capacity, each.susceptibility(field)
        assert found == pytest.approx(wanted, rel=0.05, abs=0.03)
        assert each.error("susceptibility") == pytest.approx(abs(found[1] - wanted[1]), abs=1e-6)
    assert (state.params == params).all()
    assert state.energy == energy
    with pytest.warns(vq.AccuracyWarning, match="susceptibility"):
        vq.VarQITE(state.ansatz).gibbs(hamiltonian, 60).susceptibility(field)
    with pytest.raises(ValueError, match="Name its observable"):
        vq.Exact().gibbs(qp.Z(0)).error("susceptibility")


def test_a_device_without_shots_runs_the_circuit_that_the_kernel_has_sized():
    hamiltonian, device = (
        {"ZZI": -2.0, "IZZ": -2.0, "IXI": -1.0, "IIZ": -2.0},
        qp.device("default.qubit"),
    )
    solver, on_kernel = vq.VarQITE(device=device), vq.VarQITE().gibbs(hamiltonian)
    with qp.Tracker(device) as tracker:
        state = solver.gibbs(hamiltonian)
    assert state.params.size > vq.VarQITE().gibbs(hamiltonian, 0).params.size
    assert state.params == pytest.approx(on_kernel.params, abs=1e-6)
    assert 0 < tracker.totals["executions"] <= solver.resources(hamiltonian).circuits
    assert solver.mclachlan(hamiltonian, state.params)[1].shape == state.params.shape


def test_shots_are_not_spent_on_a_poor_circuit():
    device = qp.device("default.qubit")
    with (
        qp.Tracker(device) as tracker,
        pytest.raises(vq.SolverError, match="circuits in") as caught,
    ):
        vq.VarQITE(device=device, shots=10_000).gibbs(ising(4), 4)
    assert not tracker.totals
    named = {
        key: int(value) for key, value in re.findall(r"(layers|steps)=(\d+)", str(caught.value))
    }
    settings = {"steps": 5, "integrator": "heun", "regularization": vq.Tikhonov(0.3 / 10_000)}
    assert vq.VarQITE(**settings | named, infidelity=0.02).gibbs(ising(4), 4).fidelity() > 0.98


@pytest.mark.parametrize(("beta", "infidelity"), [(1, 0.005), (2, 0.001)])
@pytest.mark.parametrize("family", ["compact", "shallow"])
def test_a_short_family_takes_commutators_for_a_request(family, beta, infidelity):
    ring = {word(6, {k: "Z", (k + 1) % 6: "Z"}): -1.0 for k in range(6)}
    ring |= dict.fromkeys(total(6, "X"), -0.5)
    state = vq.VarQITE(family, infidelity=infidelity).gibbs(ring, beta)
    assert 1 - reference.circuit_fidelity(state, ring, beta) < infidelity
    assert len(re.findall(r"^c[xz] ", state.to_openqasm(), re.MULTILINE)) < (
        71 if family == "compact" else 100
    )


def test_a_cold_staircase():
    state = vq.VarQITE(method="mps").gibbs(j1_j2(10), 8)
    assert state.energy == pytest.approx(vq.Exact().gibbs(j1_j2(10), 8).energy, 3e-3)


def test_a_rare_row():
    model = vq.QBM(["ZZI", "IZZ", "ZIZ", "ZII", "IZI", "IIZ"])
    theta = qp.numpy.array([-2.5, -1.6, 1.8, 0.5, -2.4, -0.4])
    assert model.free_energy(theta, ["010"]) == pytest.approx([8.4], abs=0.1)
    gradient = qp.grad(lambda theta: model.free_energy(theta, ["010"])[0])(theta)
    assert np.linalg.norm(gradient - [-1, -1, 1, 1, -1, 1]) < 0.1 * 6**0.5
    exact = model.with_solver(vq.Exact())
    assert model.loss(theta, ["010"]) == pytest.approx(exact.loss(theta, ["010"]), 0.11)
    assert model.probs(theta, {0: 0, 1: 1}) == pytest.approx(
        exact.probs(theta, {0: 0, 1: 1}), abs=0.02
    )
    with pytest.raises(vq.SolverError, match=r"vq.Exact\(\)"):
        vq.QBM(["Z"]).log_prob([20.0], ["0"])


def test_no_row_of_a_batch_depends_on_the_others():
    thetas = np.array([THETA / 10, THETA, THETA / 2])
    assert len({COLD.state(theta).params.size for theta in thetas}) > 1

    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        vq.VarQBM(theta, COLD)
        return qp.expval(qp.X(1) @ qp.X(2))

    for read in (COLD.probs, circuit, lambda theta: COLD.expval(theta, "IXX")):
        assert read(thetas) == pytest.approx(np.array([*map(read, thetas)]), abs=1e-9)


def test_gates_that_are_fixed_before_theta(monkeypatch):
    def circuit_of(model):
        @qp.qnode(qp.device("lightning.qubit"))
        def circuit(theta):
            vq.VarQBM(theta, model)
            return qp.expval(qp.X(1))

        return circuit

    plain = np.array([-2.0, -2.0, -1.0, -2.0])
    model, theta = vq.QBM(["ZZI", "IZZ", "IXI", "IIZ"]), jax.numpy.array(plain)
    assert jax.jit(circuit_of(model))(theta) == pytest.approx(circuit_of(model)(plain), abs=1e-5)
    monkeypatch.setattr("pennylane_varqbm.solvers.varqite.gates._SPARE_RUNGS", 0)
    with pytest.raises(Exception, match=r"'commutator', layers=\d, refine=True") as caught:
        jax.jit(circuit_of(model))(theta).block_until_ready()
    layers = int(re.search(r"layers=(\d), refine", str(caught.value))[1])
    cured = model.with_solver(vq.VarQITE("commutator", layers=layers, refine=True))
    assert jax.jit(circuit_of(cured))(theta) == pytest.approx(circuit_of(model)(plain), abs=1e-5)


def test_a_fit_names_the_circuit_that_it_has_scored(tmp_path):
    data = COLD.with_solver(vq.Exact()).probs(THETA / 2)
    (fit := COLD.fit(data, seed=0)).save(tmp_path / "fit.json")
    assert fit.model.solver.layers == fit.settings["layers"]
    for model in (COLD, fit.model, vq.load(tmp_path / "fit.json").model):
        assert -data @ np.log(model.probs(fit.theta)) == pytest.approx(fit.loss, abs=1e-12)
    assert fit.model.state(THETA).fidelity() > 1 - 5e-4


@pytest.mark.parametrize("checkpoint", [None, "run"])
def test_a_fit_refines_until_its_circuit_hardly_shifts_theta(checkpoint, tmp_path):
    hamiltonian = random_two_local(3, 9, 24)
    shadow = reference.shadow(reference.gibbs(hamiltonian), 50_000, np.random.default_rng(0))
    model, path = vq.QBM(list(hamiltonian)), checkpoint and tmp_path / checkpoint
    fit, exact = (
        model.fit(shadow, seed=0, checkpoint=path),
        model.with_solver(vq.Exact()).fit(shadow),
    )
    assert fit.settings["layers"] > 1
    assert (np.abs(fit.theta - exact.theta) < 0.5 * fit.stderr).all()
    assert fit.model.loss(fit.theta, shadow) == pytest.approx(fit.loss, abs=1e-12)
    assert (model.fit(shadow, seed=0, checkpoint=path).thetas == fit.thetas).all()


def test_a_shift_that_stays_is_part_of_the_errors(monkeypatch):
    monkeypatch.setattr("pennylane_varqbm.solvers.varqite.solver._QUICK_WORK", 0)
    model, truth = vq.QBM.ising(4, graph="chain", tied=True), np.array([-1.0, 0.2, -1.1])
    exact = model.with_solver(vq.Exact())
    counts = {f"{k:04b}": round(1e9 * p) for k, p in enumerate(exact.probs(truth))}
    fit, best = model.fit(counts, theta=truth), exact.fit(counts, theta=truth)
    with pytest.warns(vq.VarQBMWarning, match="sign"):
        assert (fit.stderr > 3 * best.stderr).all()
    assert (np.abs(fit.theta - truth) < 2 * fit.stderr).all()


def test_a_fit_that_cannot_be_right_is_refused_and_not_lost(monkeypatch):
    monkeypatch.setattr(ladder, "_MOST_PARAMS", 0)
    terms, theta = split(HARD)
    state = vq.Exact().gibbs(HARD)
    moments = vq.Moments({term: state.expval({term: 1}) for term in terms})
    with warnings.catch_warnings(action="ignore"), pytest.raises(vq.SolverError) as caught:
        vq.QBM(terms).fit(moments, seed=0, max_iter=3)
    assert caught.value.fit.theta.shape == theta.shape


PARITY = dict.fromkeys(["000", "011", "101", "110"], 90)


def test_a_fit_ends_at_the_last_point_that_its_circuit_can_follow(monkeypatch, tmp_path):
    monkeypatch.setattr(ladder.Ladder, "finer", lambda *_: None)
    model = vq.QBM.ising(3, hidden=1, solver=vq.VarQITE(layers=2, steps=60, refine=True))
    with pytest.warns(vq.VarQBMWarning, match="loss still falls") as caught:
        fit = model.fit(PARITY, seed=0)
    assert (fit.status, len(caught)) == (vq.Status.OUT_OF_REACH, 1)
    assert fit.loss == fit.history[-1] < np.log(4) + 0.02
    assert (fit.theta == fit.thetas[-1]).all()
    weights = expm(-qp.matrix(qp.dot(fit.theta, model.terms), range(4))).diagonal().real
    wanted = weights.reshape(8, 2).sum(axis=1) / weights.sum()
    assert rel_entr(wanted, fit.model.probs(fit.theta)).sum() < 3 * 5e-4
    cured = model.with_solver(vq.Exact()).fit(PARITY, theta=fit.theta, max_iter=10)
    assert cured.loss < fit.loss - 0.003
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").status is fit.status


def test_a_fit_is_refused_as_soon_as_it_moves_further_from_the_table(monkeypatch):
    monkeypatch.setattr(ladder.Ladder, "finer", lambda *_: None)
    with pytest.raises(vq.SolverError, match="distribution") as caught:
        vq.QBM.ising(3, hidden=1, solver=vq.VarQITE(layers=1, refine=True)).fit(PARITY, seed=0)
    assert len(caught.value.fit.history) == 1


def test_an_outlier_gets_its_own_probabilities_or_is_named():
    model = vq.ConditionalQBM(vq.QBM(["ZZ", "ZI", "XI", "IX"], visible=[0]), 1)
    theta, inputs = np.array([1.0, 0.4, 0.7, -0.5]), [[0.5], [1e6], [-1], [1e6]]
    wanted = model.with_solver(vq.Exact()).probs(theta, inputs)
    assert model.probs(theta, inputs) == pytest.approx(wanted, abs=0.01)
    with pytest.raises(vq.SolverError, match=r"rows \[1, 3\] of X.*vq.Exact") as caught:
        model.with_solver(vq.VarQITE(max_steps=25)).probs(theta, inputs)
    assert caught.value.rows == [1, 3]


def test_a_matrix_product_lowers_its_own_cutoff():
    terms, theta = split(heisenberg(8))
    model, row = vq.QBM(terms, beta=1.5, solver=vq.MatrixProduct()), ["0" * 8]
    wanted = np.log(reference.gibbs(heisenberg(8), 1.5)[0, 0].real)
    assert model.log_prob(theta, row) == pytest.approx([wanted], abs=0.25)
    with pytest.warns(vq.AccuracyWarning, match="lower cutoff"):
        model.with_solver(vq.MatrixProduct(cutoff=1e-6)).log_prob(theta, row)


def test_one_number_has_one_rule():
    with pytest.warns(vq.AccuracyWarning):
        state = vq.VarQITE("mirrored", layers=1).gibbs(
            qp.spin.transverse_ising("chain", [5], h=0.8), 1.43
        )
    for read in (lambda: state.expval(qp.Z(0) @ qp.Z(4)), lambda: state.correlations(wires=[0, 4])):
        with pytest.warns(vq.AccuracyWarning, match="0.01 is allowed"):
            read()


@tolerate_poor
def test_one_measurement_serves_a_value_and_its_error():
    hamiltonian, device = (
        qp.spin.transverse_ising("chain", [3], h=0.6),
        qp.device("default.qubit", seed=5),
    )
    state = vq.VarQITE().gibbs(hamiltonian, 0.7).on(device, 200)
    energy = state.expval(hamiltonian)
    with qp.Tracker(device) as tracker:
        assert state.error("energy") == pytest.approx(abs(energy + 1.713), abs=1e-3)
        assert state.energy == energy
    assert not tracker.totals


def test_noise_is_named_as_the_cause():
    def depolarise(op, **_):
        return [qp.DepolarizingChannel(0.02, wire) for wire in op.wires]

    gates = {"CNOT", "CZ", "RX", "RY", "RZ", "Hadamard", "S", "GlobalPhase"}
    noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): depolarise})
    transform = [
        lambda t: qp.transforms.decompose(t, gate_set=gates),
        lambda t: qp.add_noise(t, noise),
    ]
    solver = vq.VarQITE(
        "compact", device=qp.device("default.mixed"), shots=2000, seed=0, transform=transform
    )
    with pytest.warns(
        vq.AccuracyWarning, match="^Noise on the device.*more layers would add noise"
    ):
        solver.gibbs({"ZZ": -1.0, "XI": 0.4, "IX": 0.4, "ZI": 0.2})


@pytest.mark.parametrize(
    ("side", "cure"), [(4, r"Lanczos.*METTS"), (5, r"MatrixProduct\(max_bond_dim=64\)")]
)
@pytest.mark.parametrize("method", ["auto", "mps"])
def test_a_lattice_is_sent_to_no_solver_that_refuses_it(method, side, cure):
    lattice = qp.spin.transverse_ising("square", [side, side])
    with pytest.raises(MemoryError, match=cure) as caught:
        vq.VarQITE(method=method).gibbs(lattice, 1)
    assert not re.search(r"Exact|MatrixProduct\(\)|Use .*mps", str(caught.value))


def test_a_poor_grown_circuit_is_told_a_cure_that_works():
    with pytest.warns(vq.AccuracyWarning, match="Growth reached"):
        ansatz = vq.Ansatz.grow(ising(3), 2, max_cnots=4)
    with pytest.warns(vq.AccuracyWarning, match="Use a richer ansatz.* no ansatz"):
        vq.VarQITE(ansatz).gibbs(ising(3), 2)


def test_a_loose_request_takes_a_smaller_circuit():
    loose, usual = (vq.VarQITE(infidelity=goal).gibbs(heisenberg(5), 1.5) for goal in (0.02, None))
    assert loose.params.size < usual.params.size
    assert 5e-4 < 1 - reference.circuit_fidelity(loose, heisenberg(5), 1.5) < 0.02


def test_a_cold_entropy_does_not_rest_on_a_loose_bound():
    """The two lowest levels are 8 temperatures apart, where Rényi's upper bound is 0.037.

    Rounding decides whether two states agree on so small a difference, so it may be refused.
    """
    rng = np.random.default_rng([3, 111])
    beta, n, _ = 10 ** rng.uniform(-1, 6), int(rng.integers(4, 9)), rng.random()
    hamiltonian = random_chain(n, rng)
    levels = beta * np.linalg.eigvalsh(reference.matrix(hamiltonian))
    assert levels[1] - levels[0] == pytest.approx(8, abs=0.1)
    wanted = entropy(np.exp(levels[0] - levels))
    try:
        found = vq.MatrixProduct().gibbs(hamiltonian, beta).entropy
    except vq.SolverError as error:
        assert "vq.Exact()" in str(error)
    else:
        assert found == pytest.approx(wanted, abs=0.01)
