"""Inputs that once gave a wrong number without a word, or a crash, or advice in a circle."""

import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
from qiskit import qasm2
from qiskit_ibm_runtime.fake_provider import FakeKyoto
from sklearn.model_selection import GridSearchCV

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.tensors.chain import Chain
from problems import cluster, ising, parity, word

BITS, SHOTS = np.array([[0, 1]] * 6 + [[1, 1]] * 3 + [[0, 0]]), [0.1, 0.6, 0, 0.3]
PROPAGATION = vq.VarQITE(method="propagation")
BONDS = {word(16, {k: "Z", k + 1: "Z"}): -1.0 for k in range(15)}


def learnt(data, wires=(0, 1)):
    model = vq.QBM(["ZZ", "ZI", "IZ"], wires=wires, solver=vq.Exact())
    return model.probs(model.fit(data, seed=0).theta)


def through_csv(data, **options):
    return pd.read_csv(io.StringIO(data.to_csv(**options)))


def test_integers_as_the_names_of_levels():
    frame = pd.DataFrame(BITS, columns=[1, 2])
    for data in (
        frame.value_counts(),
        frame.groupby([2, 1]).size(),
        pd.crosstab(frame[2], frame[1]),
        through_csv(frame[[2, 1]].value_counts()),
    ):
        assert learnt(data, [1, 2]) == pytest.approx(SHOTS, abs=1e-4)


def test_bit_strings_that_were_read_as_numbers():
    model, text = vq.QBM.ising(3, solver=vq.Exact()), "shot\n101\n110\n101\n011\n101\n110\n"
    with pytest.raises(ValueError, match="dtype=str"):
        model.fit(pd.read_csv(io.StringIO(text)))
    theta, data = model.initial_params(0), pd.read_csv(io.StringIO(text), dtype=str)
    assert model.loss(theta, data) == pytest.approx(
        model.loss(theta, {"011": 1, "101": 3, "110": 2})
    )


def test_a_saved_index_is_no_count():
    text = pd.Series([f"{a}{b}" for a, b in BITS]).to_csv()
    with pytest.raises(ValueError, match="Unnamed: 0"):
        learnt(pd.read_csv(io.StringIO(text), dtype={"0": str}))


def test_wire_numbers_as_text():
    frame = pd.DataFrame(BITS)[[1, 0]]
    for data in (frame, through_csv(frame, index=False)):
        with pytest.raises(ValueError, match="ambiguous"):
            learnt(data)


def test_a_masked_array():
    model, data = vq.QBM(["Z"]), np.ma.array([[0], [1], [0], [0]], mask=[[0], [0], [1], [1]])
    assert model.probs(model.fit(data, seed=0).theta) == pytest.approx([0.5, 0.5], abs=1e-3)
    with pytest.raises(ValueError, match="finite"):
        vq.ConditionalQBM(model, 1).probs([1.0], data)


def test_a_far_correlator(monkeypatch):
    far = qp.Z(0) @ qp.Z(15)
    assert PROPAGATION.gibbs(BONDS, 1.5).expval(far) == pytest.approx(np.tanh(1.5) ** 15, abs=3e-3)
    monkeypatch.setattr(Chain, "LARGEST_BOND", 1)  # As on a lattice that no chain holds.
    state = PROPAGATION.gibbs(BONDS, 1.5)
    assert state.expval(qp.Z(3) @ qp.Z(5)) == pytest.approx(np.tanh(1.5) ** 2, abs=3e-3)
    with pytest.warns(vq.AccuracyWarning, match="Truncation may move this observable"):
        state.expval(far)


@pytest.mark.parametrize("bond", [64, 1])
def test_a_local_error_is_not_averaged_away(monkeypatch, bond):
    monkeypatch.setattr(Chain, "LARGEST_BOND", bond)
    with pytest.warns(vq.AccuracyWarning, match="probably poor.*worst 4"):
        PROPAGATION.gibbs(cluster(40))


def test_a_reading_answers_for_itself():
    with pytest.warns(vq.AccuracyWarning):
        state = PROPAGATION.gibbs(cluster(40))
    assert state.expval(qp.X(20)) == pytest.approx(np.tanh(0.3), abs=1e-3)
    for read in (state.probs, state.density_matrix, lambda wires: state.sample(1, 0, wires)):
        with pytest.warns(vq.AccuracyWarning, match="differs from that of the Gibbs state"):
            read([1, 2])


def test_a_request_holds_for_the_worst_spot():
    state = vq.VarQITE(method="propagation", infidelity=0.01).gibbs(cluster(30))
    assert reference.fidelity(state.density_matrix([0, 1, 2]), reference.gibbs(cluster(3))) > 0.99


def test_the_entropy_of_a_very_cold_chain():
    assert PROPAGATION.gibbs({"ZZI": -1, "IZZ": -1}, 1000).entropy == pytest.approx(
        np.log(2), abs=0.01
    )


def test_the_promised_wires_can_be_read():
    free = PROPAGATION.gibbs({word(12, {k: "Z"}): -1.0 for k in range(12)})
    assert free.probs()[0] == pytest.approx((1 + np.exp(-2)) ** -12, abs=1e-3)
    state, wires = PROPAGATION.gibbs(ising(30)), [14, 9, 11, 10, 13, 12]
    bonds, fields = np.split(reference.ising_means(np.ones(29), np.ones(30)), [29])
    cube = state.probs(range(9, 21)).reshape(4, -1)
    assert cube.sum(axis=1) @ [1, -1, -1, 1] == pytest.approx(bonds[9], abs=0.01)
    rho = state.density_matrix(wires)
    for letters, wanted in [("IZIZII", bonds[9]), ("XIIIII", fields[14])]:
        assert np.vdot(reference.matrix({letters: 1}), rho) == pytest.approx(wanted, abs=0.01)


@tolerate_poor
@pytest.mark.parametrize("ansatz", [None, "compact", vq.Ansatz.hardware_efficient(4)])
def test_chains_read_any_circuit_as_pennylane_does(ansatz):
    hamiltonian = {"ZIIY": 0.6, "XYZI": -0.5, "IIXX": 0.4, "IYII": 0.3, "ZIZI": 0.5}
    state = vq.VarQITE(ansatz, 2, method="propagation").gibbs(hamiltonian)

    @qp.qnode(qp.device("default.qubit"))
    def wanted():
        state.circuit()
        return qp.density_matrix([3, 0, 1]), qp.probs([2, 0]), qp.expval(qp.Y(0) @ qp.X(3))

    found = state.density_matrix([3, 0, 1]), state.probs([2, 0]), state.expval({"YIIX": 1})
    assert all(np.allclose(a, b, atol=1e-4) for a, b in zip(found, wanted(), strict=True))


@tolerate_poor
def test_more_shots_measure_anew():
    device = qp.device("default.qubit")
    state = vq.VarQITE(device=device, shots=100, seed=0).gibbs({"Z": 1.0})
    wanted = reference.circuit_means(state, ["Z"])[0]
    with qp.Tracker(device) as tracker:
        assert state.with_shots(10**6).energy == pytest.approx(wanted, abs=3e-3)
    assert tracker.totals["shots"] == 10**6


@pytest.mark.parametrize("max_iter", [15, 100])
def test_moments_that_send_theta_away(max_iter):
    model = vq.QBM(["Z", "X"], solver=vq.Exact())
    with pytest.warns(vq.AccuracyWarning, match="(?i)no finite θ fits"):
        model.fit(vq.Moments({"Z": 0.72, "X": 0.72}), max_iter=max_iter, seed=0)
    assert np.abs(model.fit(vq.Moments({"Z": 0.72 * 0.95, "X": 0.72 * 0.95})).theta).max() < 2


def test_parity_sends_theta_away():
    model = vq.QBM.ising(4, couplings=["ZZ", "XX"], solver=vq.Exact())
    with pytest.warns(vq.AccuracyWarning, match="no finite θ fits"):
        model.fit(parity(0.95, 0), seed=0, restarts=6)
    assert np.abs(model.fit(parity(0.95, 0), seed=0, restarts=6, max_iter=10).theta).max() < 30


def test_moments_a_little_past_their_limit():
    model = vq.QBM(["ZZ", "ZI"], solver=vq.Exact())
    with pytest.warns(vq.AccuracyWarning, match="set to their limit"):
        theta = model.fit(vq.Moments({"ZZ": 1.007, "ZI": 0.2}), seed=0).theta
    state = model.state(theta)
    assert [state.expval({w: 1}) for w in ("ZZ", "ZI")] == pytest.approx([1, 0.2], abs=1e-3)


@pytest.mark.parametrize("sizes", [(100, 50), pytest.param((784, 100), marks=slow)])
def test_many_terms_take_memory_by_their_letters(sizes, tmp_path):
    tracemalloc.start()
    model = vq.QBM.ising(*sizes, "restricted", couplings=["ZZ", "ZX"])
    theta = np.zeros(model.n_params)
    vq.Fit(model, theta, 0.0, theta[:1], theta[None], (), 0.0, "").save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").model.with_solver(None) == model
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1500 * model.n_params
    assert (tmp_path / "fit.json").stat().st_size < 60 * model.n_params


@tolerate_poor
def test_openqasm_writes_its_reals_with_a_point():
    ansatz = vq.Ansatz(lambda p: (qp.RY(p[0], 0), qp.RZ(1e-5, 0), qp.S(0), qp.RX(-2e22, 0)), [1.0])
    circuit = qasm2.loads(vq.VarQITE(ansatz).evolve(qp.Z(0), 0).to_openqasm(), strict=True)
    assert [p for step in circuit.data for p in step.params] == [1.0, 1e-5, -2e22]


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


@tolerate_poor
def test_a_grid_search_over_the_solvers_settings():
    X, y, solver = (
        [[0], [0.2], [1], [1.2]] * 2,
        [0, 0, 1, 1] * 2,
        vq.VarQITE(regularization=vq.Tikhonov()),
    )
    grid = {"solver__layers": [1, 2], "solver__regularization__strength": [1e-5]}
    search = GridSearchCV(vq.QBMClassifier(solver, max_iter=3, random_state=0), grid, cv=2).fit(
        X, y
    )
    assert search.best_estimator_.fit_.settings["layers"] == search.best_params_["solver__layers"]
    assert search.best_estimator_.solver.regularization == vq.Tikhonov(1e-5)
    assert solver.layers is None
    with pytest.raises(ValueError, match="solver__layer"):
        vq.QBMClassifier().set_params(solver__layer=1)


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


def test_labels_of_other_types(tmp_path):
    def saved(labels, **settings):
        vq.QBMClassifier(vq.Exact(), **settings).fit([[0], [1]], labels).save(tmp_path / "fit")
        return vq.load(tmp_path / "fit")

    for labels in (
        np.array([5, 7], "m8[s]"),
        np.array([5, 7], "m8[ns]"),
        np.array([5, 7], "M8[D]"),
    ):
        found = saved(labels).predict([[0], [1]])
        assert (found.dtype, list(found)) == (labels.dtype, list(labels))
    with pytest.raises(TypeError, match="bytes"):
        saved(np.array([b"a", b"b"]))


def test_an_oversize_model_gets_advice_that_ends():
    rows = np.random.default_rng(0).integers(0, 2, (9, 16))
    for solver in (None, vq.Exact(), PROPAGATION):
        with pytest.raises(MemoryError, match=r"No solver is known.*SemiQuantumRBM") as caught:
            vq.QBM.ising(16, solver=solver).fit(rows)
        assert "propagation" not in str(caught.value)


def test_a_chain_that_will_explode_says_so_at_its_start():
    with pytest.raises(vq.VarQBMWarning, match="may not finish"):  # Warnings are errors here.
        PROPAGATION.gibbs(qp.spin.heisenberg("chain", [20]))
    assert PROPAGATION.gibbs(qp.spin.heisenberg("chain", [20]), 0.1).energy < -5


def test_the_right_thing_is_blamed():
    state = vq.VarQITE().gibbs({"Z": 1.0})
    with pytest.raises(TypeError, match="index must be a whole number"):
        state.at(0.5)
    with pytest.raises(ValueError, match="observable's coefficients must be real"):
        state.expval(qp.Z(0) @ qp.X(0))
    device = qp.device("qiskit.remote", wires=3, backend=FakeKyoto())
    with pytest.raises(ValueError, match="chip has no 3 qubits that working couplers join"):
        vq.VarQITE("compact", device=device, shots=100).gibbs({"Z": 1.0})
