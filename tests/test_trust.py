"""Inputs on which a number could be wrong without a word."""

import itertools

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import entr

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import H2, ising, random_two_local

SOLVERS = {
    "exact": vq.Exact,
    "kernel": vq.VarQITE,
    "lasso": lambda: vq.VarQITE(steps=4, layers=1, regularization=vq.Lasso(1e-4)),
    "shots": lambda: vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, seed=0),
}
FORMS = {
    "strings": lambda h: h,
    "operator": lambda h: vq.Exact().gibbs(h, 0).hamiltonian,
    "matrix": lambda h: qp.Hermitian(reference.matrix(h), [0, 1]),
}
seeds = st.integers(0, 1000)


@tolerate_poor
@pytest.mark.parametrize("solver", SOLVERS)
@given(seed=seeds, power=st.integers(-24, 24), form=st.sampled_from(list(FORMS)))
def test_the_unit_of_energy_changes_nothing(solver, seed, power, form):
    def prepare(unit):
        hamiltonian = {word: unit * c for word, c in random_two_local(2, 2, seed).items()}
        state = SOLVERS[solver]().gibbs(FORMS[form](hamiltonian), 0.7 / unit)
        return [*state.probs(), state.energy / unit, state.log_partition, state.entropy]

    assert prepare(10.0**power) == pytest.approx(prepare(1.0), abs=1e-6)


@pytest.mark.parametrize("optimizer", ["l-bfgs-b", "natural", "amsgrad"])
@pytest.mark.parametrize("unit", [1e-24, 1e24])
def test_training_does_not_depend_on_the_unit(optimizer, unit):
    def fit(unit):
        model = vq.QBM(["ZZ", "ZI", "IX"], beta=1 / unit)
        return model.fit([0.4, 0.1, 0.2, 0.3], optimizer, 4, seed=0).theta / unit

    assert fit(unit) == pytest.approx(fit(1.0), abs=1e-6)


@given(seed=seeds, labels=st.permutations(["a", 7, 0]), order=st.permutations(range(4)))
def test_labels_and_the_order_of_terms_change_nothing(seed, labels, order):
    hamiltonian = {word: c / 2 for word, c in random_two_local(3, 4, seed).items()}
    operator = qp.map_wires(vq.Exact().gibbs(hamiltonian).hamiltonian, dict(enumerate(labels)))
    shuffled = qp.dot(*([part[k] for k in order] for part in operator.terms()))
    wanted = reference.gibbs(hamiltonian)
    assert np.allclose(vq.Exact().gibbs(shuffled, wires=labels).density_matrix(), wanted)
    found = vq.VarQITE().gibbs(shuffled, wires=labels).density_matrix()
    assert reference.fidelity(found, wanted) > 0.999


@given(seed=seeds)
def test_the_order_of_rows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    X, y, order = rng.normal(size=(6, 2)), rng.integers(0, 2, 6), rng.permutation(6)
    model = vq.ConditionalQBM(vq.QBM(["Z", "X"]), 2)
    theta = model.initial_params(seed)
    assert model.loss(theta, X[order], y[order]) == model.loss(theta, X, y)


@tolerate_poor
@pytest.mark.parametrize(
    ("solver", "beta"), [*itertools.product(SOLVERS, [0, 0.01, 1]), ("exact", 30), ("kernel", 30)]
)
@settings(max_examples=8)
@given(seed=seeds)
def test_entropy_is_that_of_the_gibbs_state(solver, beta, seed):
    hamiltonian = random_two_local(2, 2, seed)
    state = SOLVERS[solver]().gibbs(hamiltonian, beta)
    wanted = entr(np.linalg.eigvalsh(reference.gibbs(hamiltonian, beta)).clip(0)).sum()
    slack = {"exact": 1e-9, "kernel": 0.02}.get(solver, 0.15)
    assert state.entropy == pytest.approx(wanted, abs=slack)


@slow
@tolerate_poor
def test_thermodynamics_of_a_cold_lattice():
    state = vq.VarQITE().gibbs(qp.spin.heisenberg("rectangle", [2, 3]), 5)
    assert 0 <= state.entropy < 0.03
    assert 62 < state.log_partition <= 62.588


def test_a_small_matrix_keeps_its_terms():
    matrix = 1e-8 * np.array([[1.2, 0.9], [0.9, -1.2]])
    state = vq.Exact().gibbs(qp.Hermitian(matrix, 0), 1e8)
    assert state.probs() == pytest.approx([0.138, 0.862], abs=1e-3)


def test_single_precision_adds_no_terms():
    matrix = reference.matrix(H2 | {"ZY": 0.1}).astype(np.complex64)
    assert len(vq.Exact().gibbs(qp.Hermitian(matrix, [0, 1])).hamiltonian.terms()[0]) == 6
    assert vq.Exact().gibbs({"Z": np.complex64(0.5 + 1e-7j)}).energy < 0


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "zero", [{"Z": 0}, 0 * qp.X(0), qp.Hermitian(np.zeros((2, 2)), 0), qp.Z(0) - qp.Z(0), {}]
)
def test_a_zero_hamiltonian(solver, zero):
    state = SOLVERS[solver]().gibbs(zero, wires=[0])
    assert state.entropy == pytest.approx(np.log(2), abs=0.01)


def test_rounding_in_coefficients():
    assert vq.Exact().gibbs((0.5 + 1e-11j) * qp.Z(0)).energy == pytest.approx(-np.tanh(0.5) / 2)
    with pytest.raises(ValueError, match="X is complex, with the imaginary part 1e-20"):
        vq.Exact().gibbs({"Z": 1e-20, "X": 1e-20j})


@pytest.mark.parametrize("n", [4, 11])
def test_a_pure_start_that_is_stuck_warns(n):
    ansatz = vq.Ansatz(lambda p: qp.BasicEntanglerLayers(p, range(n)), np.zeros((2, n)))
    hamiltonian = qp.spin.transverse_ising("chain", [n], coupling=-1.0, h=0.01)
    with pytest.warns(vq.AccuracyWarning, match="initial_params"):
        vq.VarQITE(ansatz).evolve(hamiltonian, 3)


def test_a_stuck_start_that_is_too_wide_to_check_warns():
    ansatz = vq.Ansatz(lambda p: [qp.RZ(p[k], k) for k in range(24)], np.zeros(24))
    hamiltonian = qp.spin.transverse_ising("chain", [24], coupling=-1.0, h=0.001)
    with pytest.warns(vq.AccuracyWarning, match="initial_params"):
        vq.VarQITE(ansatz, method="propagation").evolve(hamiltonian, 3)


def test_a_bias_that_shots_do_not_cure():
    hamiltonian = {"ZZ": 1, "ZI": -0.2, "IX": 0.3}
    settings = {"device": qp.device("default.qubit"), "shots": 100_000, "seed": 0}
    with pytest.warns(vq.AccuracyWarning, match="bias of the ansatz or the regulariser"):
        vq.VarQITE(**settings).gibbs(hamiltonian)
    state = vq.VarQITE("compact", **settings).gibbs(hamiltonian)
    assert state.expval(qp.Z(0)) == pytest.approx(0.197, abs=0.05)


@pytest.mark.parametrize("beta", [1e3, 1e9])
def test_very_low_temperatures_finish(beta):
    state = vq.VarQITE().gibbs(qp.spin.transverse_ising("chain", [3]), beta)
    assert state.energy == pytest.approx(-3.49396, abs=1e-4)
    assert state.beta == beta
    assert len(state.trajectory) < 300


def test_slow_motion_is_not_taken_for_rest():
    state = vq.VarQITE().gibbs({"ZI": 1.0, "IZ": 0.003}, 500)
    assert state.expval({"IZ": 1}) == pytest.approx(-np.tanh(1.5), abs=0.02)


def test_the_gradient_of_a_state_at_rest():
    model, theta = vq.QBM(list(ising(2)), beta=300), np.array([-1.0, -0.8, -0.6])
    data = [0.4, 0.1, 0.2, 0.3]
    wanted = model.with_solver(vq.Exact()).loss_and_grad(theta, data)[1]
    assert model.loss_and_grad(theta, data)[1] == pytest.approx(wanted, abs=0.01)


@tolerate_poor
@pytest.mark.parametrize("far", [999.0, 1e12])
def test_a_far_off_row_does_not_cost_the_batch(far):
    classifier = vq.QBMClassifier(random_state=0).fit([[0], [0.2], [1], [1.2]], [0, 0, 1, 1])
    assert classifier.predict([[0.1], [far]]).tolist() == [0, 1]
