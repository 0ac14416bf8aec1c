"""What every solver must give."""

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
from problems import random_two_local, split

SOLVERS = {
    "exact": vq.Exact,
    "matrix product": vq.MatrixProduct,
    "lanczos": vq.Lanczos,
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


@given(seed=seeds, labels=st.permutations(["a", 7, 0]), order=st.permutations(range(4)))
def test_labels_and_the_order_of_terms_change_nothing(seed, labels, order):
    hamiltonian = {word: c / 2 for word, c in random_two_local(3, 4, seed).items()}
    operator = qp.map_wires(vq.Exact().gibbs(hamiltonian).hamiltonian, dict(enumerate(labels)))
    shuffled = qp.dot(*([part[k] for k in order] for part in operator.terms()))
    wanted = reference.gibbs(hamiltonian)
    assert np.allclose(vq.Exact().gibbs(shuffled, wires=labels).density_matrix(), wanted)
    found = vq.VarQITE().gibbs(shuffled, wires=labels).density_matrix()
    assert reference.fidelity(found, wanted) > 0.999


@tolerate_poor
@pytest.mark.parametrize(
    ("solver", "beta"),
    [
        *itertools.product(SOLVERS, [0, 0.01, 1]),
        ("exact", 30),
        ("matrix product", 30),
        ("kernel", 30),
    ],
)
@settings(max_examples=8)
@given(seed=seeds)
def test_entropy_is_that_of_the_gibbs_state(solver, beta, seed):
    hamiltonian = random_two_local(2, 2, seed)
    state = SOLVERS[solver]().gibbs(hamiltonian, beta)
    wanted = entr(np.linalg.eigvalsh(reference.gibbs(hamiltonian, beta)).clip(0)).sum()
    slack = {"exact": 1e-9, "matrix product": 1e-3, "kernel": 0.02}.get(solver, 0.15)
    assert state.entropy == pytest.approx(wanted, abs=slack)


@slow
@tolerate_poor
def test_thermodynamics_of_a_cold_lattice():
    state = vq.VarQITE().gibbs(qp.spin.heisenberg("rectangle", [2, 3]), 5)
    assert 0 <= state.entropy < 0.03
    assert 62 < state.log_partition <= 62.588


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "zero", [{"Z": 0}, 0 * qp.X(0), qp.Hermitian(np.zeros((2, 2)), 0), qp.Z(0) - qp.Z(0), {}]
)
def test_a_zero_hamiltonian(solver, zero):
    state = SOLVERS[solver]().gibbs(zero, wires=[0])
    assert state.entropy == pytest.approx(np.log(2), abs=0.01)


# Each solver with the error that its readings may have.
CONTRACT = {
    "exact": (vq.Exact, 1e-8),
    "matrix product": (vq.MatrixProduct, 1e-3),
    "lanczos": (vq.Lanczos, 1e-3),
    "kernel": (vq.VarQITE, 5e-3),
    "propagation": (lambda: vq.VarQITE(method="propagation"), 5e-3),
    "mps": (lambda: vq.VarQITE(method="mps"), 5e-3),
    "device": (lambda: vq.VarQITE(device=qp.device("lightning.qubit"), layers=1, steps=8), 3e-2),
    "divided": (lambda: vq.VarQITE(method="kernel", device=qp.device("default.qubit")), 5e-3),
}
HAMILTONIAN, BETA = {"ZZI": 0.6, "IXY": -0.4, "XII": 0.3, "IIZ": 0.2}, 0.8
SPINS = 1 - 2 * np.indices([2] * 3).reshape(3, -1)


@pytest.fixture(params=CONTRACT)
def contender(request):
    build, slack = CONTRACT[request.param]
    return build(), slack


@tolerate_poor
def test_every_reading_of_a_state(contender):
    solver, slack = contender
    state, rho = solver.gibbs(HAMILTONIAN, BETA), reference.gibbs(HAMILTONIAN, BETA)
    energy = np.vdot(reference.matrix(HAMILTONIAN), rho).real
    log_partition = reference.log_partition(HAMILTONIAN, BETA)
    probs = rho.diagonal().real
    field = {"XII": 1.0, "IZI": 0.5}
    for found, wanted in [
        (state.energy, energy),
        (state.log_partition, log_partition),
        (state.entropy, BETA * energy + log_partition),
        (state.free_energy, -log_partition / BETA),
        (state.heat_capacity, reference.heat_capacity(HAMILTONIAN, BETA)),
        (state.susceptibility(field), reference.susceptibility(HAMILTONIAN, field, BETA)),
        (state.expval(field), np.vdot(reference.matrix(field), rho).real),
        (state.probs(), rho.diagonal().real),
        (state.probs([2, 0]), qp.math.reduce_dm(rho, [2, 0]).diagonal().real),
        (state.density_matrix(), rho),
        (state.density_matrix([2, 1]), qp.math.reduce_dm(rho, [2, 1])),
        (state.fidelity(), 1.0),
        (state.correlations("XY", [1, 2])[0], [0, np.vdot(reference.matrix({"IXY": 1}), rho).real]),
        (state.correlations("ZZ", connected=True), np.cov(SPINS, aweights=probs, ddof=0)),
    ]:
        assert np.allclose(found, wanted, rtol=0, atol=slack)
    rows = state.sample(4000, seed=0)
    assert np.allclose(np.bincount(rows @ [4, 2, 1]) / 4000, rho.diagonal(), atol=0.03 + slack)


def test_a_sweep_keeps_the_order_of_its_temperatures(contender):
    solver, slack = contender
    betas = [BETA, 0.0, 0.3]
    for state, beta in zip(solver.sweep(HAMILTONIAN, betas), betas, strict=True):
        assert state.beta == pytest.approx(beta)
        wanted = reference.log_partition(HAMILTONIAN, beta)
        assert state.log_partition == pytest.approx(wanted, abs=slack)


@pytest.mark.filterwarnings("ignore:This model was trained on")
def test_a_model_learns_moments_and_is_saved(contender, tmp_path):
    (solver, slack), (words, theta) = contender, split({"ZZ": 0.6, "XI": -0.3})
    rho = reference.gibbs(dict(zip(words, theta, strict=True)))
    means = {word: np.vdot(reference.matrix({word: 1}), rho).real for word in words}
    fit = vq.QBM(words, solver=solver).fit(vq.Moments(means, stderr=0.05), seed=0, tol=1e-9)
    assert fit.theta == pytest.approx(theta, abs=1e-4 + slack)
    assert ((fit.stderr > 0.05) & (fit.stderr < 0.1)).all()
    fit.save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json")
    assert type(back.model.solver) is type(solver)
    assert back.model.probs(back.theta) == pytest.approx(rho.diagonal().real, abs=1e-4 + slack)


def test_an_operator_that_is_not_hermitian(contender):
    solver, slack = contender
    state, rho = solver.gibbs(HAMILTONIAN, BETA), reference.gibbs(HAMILTONIAN, BETA)
    lowering = np.array([[0, 1], [0, 0]])
    for operator in [
        qp.jordan_wigner(qp.FermiC(1) * qp.FermiA(2)),
        qp.RX(0.7, 0),
        qp.pauli_decompose(lowering, check_hermitian=False),
    ]:
        found = state.expval(operator)
        assert isinstance(found, complex)
        assert found == pytest.approx(np.trace(qp.matrix(operator, range(3)) @ rho), abs=slack)
    assert isinstance(state.expval(qp.Z(0) + 0j * qp.X(0)), float)


def test_a_large_constant_changes_no_response(contender):
    state = contender[0].gibbs(HAMILTONIAN, BETA)
    shifted = state.susceptibility({"IIZ": 1.0, "III": 1e8})
    assert shifted == pytest.approx(state.susceptibility({"IIZ": 1.0}), abs=1e-9)
