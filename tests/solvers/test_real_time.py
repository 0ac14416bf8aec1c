"""Correlators, spectra and quenches against dense matrices and free fermions."""

import pickle
import re

import numpy as np
import pennylane as qp
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.solvers.matrix_product import problems as chain_problems
from problems import heisenberg, ising, random_chain, word

TIMES = np.array([1.3, 0.0, -0.7, 2.0, 0.4, 1.3])
OMEGAS = np.linspace(-9, 9, 37)
COMPLEX = random_chain(4, np.random.default_rng(0)) | {"XZZY": 0.3, "ZIXI": -0.4, "IIII": 2.0}
AFTER = {"XXII": 0.8, "IYIZ": -0.5, "IIXI": 0.6, "ZIII": 0.3}
RAISING = {"IXII": 0.5, "IYII": 0.5j}
OPERATORS = [{"ZIII": 1.0}, RAISING, {"XIYI": 0.6, "IIII": 0.5, "IIIZ": -0.3j}]
HOPPING = {w: c for w, c in heisenberg(4).items() if "Z" not in w} | {"ZZII": 0.7, "IIIZ": 0.4}
SOLVERS = {
    "exact": (vq.Exact(), 1e-9),
    "lanczos": (vq.Lanczos(), 1e-3),
    "matrix product": (vq.MatrixProduct(), 5e-3),
    "kernel": (vq.VarQITE(), 0.01),
}
every_solver = pytest.mark.parametrize(("solver", "limit"), SOLVERS.values(), ids=SOLVERS)


def lines(hamiltonian, beta, operator, omegas, width):
    levels, vectors = np.linalg.eigh(reference.matrix(hamiltonian))
    weights = np.exp(-beta * levels) / np.exp(-beta * levels).sum()
    strengths = np.abs(vectors.conj().T @ reference.matrix(operator) @ vectors) ** 2 * weights
    detunings = omegas[:, None, None] - (levels[:, None] - levels)
    shapes = np.exp(-((detunings / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    return (strengths * shapes).sum(axis=(1, 2))


def canonical(hamiltonian, beta, count):
    rho = reference.gibbs(hamiltonian, beta)
    rho = rho * (np.bitwise_count(np.arange(len(rho))) == count)
    return rho / rho.trace()


@every_solver
def test_a_correlator(solver, limit):
    state, rho = solver.gibbs(COMPLEX, 0.8), reference.gibbs(COMPLEX, 0.8)
    wanted = [reference.correlator(rho, COMPLEX, each, RAISING, TIMES) for each in OPERATORS]
    error = np.abs(state.correlator(OPERATORS, RAISING, TIMES) - wanted).max()
    assert error < limit
    assert error < 2 * state.error("correlator") + 1e-12 < 3 * limit
    single = state.correlator(OPERATORS[0], OPERATORS[2], 0.9)
    assert np.ndim(single) == 0
    assert (
        abs(single - reference.correlator(rho, COMPLEX, OPERATORS[0], OPERATORS[2], [0.9])[0])
        < limit
    )


@every_solver
def test_a_spectrum(solver, limit):
    found = solver.gibbs(COMPLEX, 0.8).spectrum(OPERATORS, OMEGAS, 0.9)
    wanted = np.array([lines(COMPLEX, 0.8, each, OMEGAS, 0.9) for each in OPERATORS])
    assert np.abs(found - wanted).max() < 2 * limit * wanted.max()


@every_solver
def test_a_quench(solver, limit):
    state, rho = solver.gibbs(COMPLEX, 0.8), reference.gibbs(COMPLEX, 0.8)
    wanted = [reference.correlator(rho, AFTER, each, {"IIII": 1}, TIMES) for each in OPERATORS]
    assert np.abs(state.quench(AFTER, OPERATORS, TIMES) - wanted).max() < 1.5 * limit
    assert state.quench(AFTER, qp.Z(0), TIMES).dtype == float


@every_solver
def test_operators_may_change_a_fixed_count(solver, limit):
    state, rho = solver.gibbs(HOPPING, 0.6, particles=1), canonical(HOPPING, 0.6, 1)
    for operator in (RAISING, {"IXII": 1.0}, {"IZII": 1.0}):
        adjoint = {w: np.conj(c) for w, c in operator.items()}
        wanted = reference.correlator(rho, HOPPING, adjoint, operator, TIMES / 2)
        assert np.abs(state.correlator(adjoint, operator, TIMES / 2) - wanted).max() < limit
    for after in (AFTER, heisenberg(4)):
        wanted = reference.correlator(rho, after, {"ZIII": 1}, {"IIII": 1}, TIMES / 2)
        assert np.abs(state.quench(after, "ZIII", TIMES / 2) - wanted).max() < limit


def test_one_fermion_is_removed_from_a_long_chain():
    n, times = 30, np.array([0.0, 3.0])
    hops = [qp.FermiC(k) * qp.FermiA(k + 1) + qp.FermiC(k + 1) * qp.FermiA(k) for k in range(n - 1)]
    state = vq.Exact().gibbs(qp.jordan_wigner(sum(hops[1:], hops[0])), 1.0, particles=1)
    matrix = np.eye(n, k=1) + np.eye(n, k=-1)
    wanted = [expm((1j * t - 1) * matrix)[9, 12] / expm(-matrix).trace() for t in times]
    pair = (qp.jordan_wigner(each) for each in (qp.FermiC(9), qp.FermiA(12)))
    assert state.correlator(*pair, times) == pytest.approx(wanted, abs=1e-12)


def test_a_spectrum_keeps_detailed_balance_and_its_sum_rule():
    """A Gaussian line times exp(-βω) is that line again, moved by β width²."""
    beta, width, state = 0.8, 0.3, vq.Exact().gibbs(COMPLEX, 0.8)
    lowering, omegas = {"IXII": 0.5, "IYII": -0.5j}, np.linspace(-25, 25, 501)
    gain = state.spectrum(RAISING, OMEGAS - beta * width**2, width)
    loss = state.spectrum(lowering, -OMEGAS, width)
    assert loss == pytest.approx(gain * np.exp(-beta * OMEGAS + (beta * width) ** 2 / 2), abs=1e-8)
    total = np.trapezoid(state.spectrum(RAISING, omegas, width), omegas)
    assert total == pytest.approx((1 - state.expval("IZII")) / 2)


@pytest.mark.parametrize(
    ("solver", "n", "limit"),
    [
        (vq.MatrixProduct(), 30, 0.005),
        pytest.param(vq.VarQITE(method="mps"), 14, 0.02, marks=slow),
        pytest.param(vq.Lanczos(), 11, 0.01, marks=slow),
    ],
    ids=["matrix product", "staircase", "lanczos"],
)
def test_a_free_chain(solver, n, limit):
    chain = {word(n, {k: p, k + 1: p}): 0.25 for k in range(n - 1) for p in "XY"}
    state, times = solver.gibbs(chain, 1.0), np.linspace(0, 5, 23)
    found = state.correlator([qp.Z(k) for k in range(n)], qp.Z(5), times)
    error = np.abs(found - reference.free_chain(n, 1.0, 5, times)).max()
    assert error < min(limit, 4 * state.error("correlator"))


def test_a_time_out_of_reach_is_refused_with_one_that_works(monkeypatch):
    monkeypatch.setattr(chain_problems, "_WORD_BOND", 32)
    chain = {each: coeff / 4 for each, coeff in heisenberg(10).items()}
    state = vq.MatrixProduct().gibbs(chain, 0.5)
    with pytest.raises(vq.SolverError, match="can be reached") as caught:
        state.correlator(qp.Z(4), qp.Z(4), [500.0])
    time = float(re.search(r"about ([\d.]+) can", str(caught.value))[1])
    wanted = vq.Exact().gibbs(chain, 0.5).correlator(qp.Z(4), qp.Z(4), time)
    assert abs(state.correlator(qp.Z(4), qp.Z(4), time) - wanted) < 0.005


PAIR = ising(2) | {"ZI": 0.3}


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_a_device_runs_what_was_priced(device):
    device, rho = qp.device(device), reference.gibbs(PAIR, 1.0)
    state = vq.VarQITE(device=device).gibbs(PAIR)
    call = ["XI", {"IY": 1.0, "II": 0.5j}], {"XZ": 1.0, "II": -0.4}, [0.0, 0.5, -1.0]
    price = state.resources(correlator=call)
    with qp.Tracker(device) as tracker:
        found = state.correlator(*call)
    assert tracker.totals["executions"] == price.circuits > 0
    wanted = [reference.correlator(rho, PAIR, each, *call[1:]) for each in ({"XI": 1}, call[0][1])]
    assert np.abs(found - wanted).max() < 0.012


def test_shots_agree_within_their_errors():
    state = vq.VarQITE().gibbs(PAIR).on(qp.device("default.qubit"), 4000, seed=0)
    exact = vq.Exact().gibbs(PAIR)
    for name, *call in [
        ("correlator", qp.Z(0), qp.X(1), [0.3, 1.0]),
        ("spectrum", qp.Z(0), [-2.0, 0.5, 3.0], 1.5),
        ("quench", {"XI": 1.0, "YY": 0.5}, qp.Z(0), [0.4, 1.0]),
    ]:
        found, stderr = getattr(state, name)(*call, stderr=True)
        distance = np.abs(found - getattr(exact, name)(*call))
        assert (distance < 4 * stderr + 0.025).all()
        assert 0 < stderr.max() < 0.03
        assert state.error(name) == pytest.approx(distance.max(), abs=1e-3)
    assert state.resources(quench=call).width == 4


def test_a_checkpoint_and_a_budget_cover_real_time(tmp_path):
    device, state, call = qp.device("default.qubit"), vq.VarQITE().gibbs(PAIR), ("ZI", "ZI", [0.5])
    first = state.on(device, 500, checkpoint=tmp_path / "run").correlator(*call)
    with qp.Tracker(device) as tracker:
        again = state.on(device, 500, checkpoint=tmp_path / "run")
        assert again.correlator(*call) == first
        with pytest.raises(vq.BudgetError):
            state.on(device, 500, max_circuits=1).correlator(*call)
    assert not tracker.totals
    assert again.correlator("ZI", "ZI", [0.2]) != first


@slow
@tolerate_poor
def test_a_fake_backend_runs_one_job_with_mitigation():
    device = qp.device("qiskit.remote", wires=3, backend=FakeManilaV2())
    state = vq.VarQITE("compact").gibbs({"Z": 0.5, "X": 0.3})
    state = state.on(device, 4000, readout_mitigation=True, noise_scales=(1, 3))
    call = qp.X(0), qp.X(0), [0.0, 1.0]
    assert state.resources(correlator=call).jobs == 1
    wanted = vq.Exact().gibbs({"Z": 0.5, "X": 0.3}).correlator(*call)
    assert np.abs(state.correlator(*call) - wanted).max() < 0.12


@slow
def test_a_wide_shallow_circuit_is_followed_on_a_device():
    chain, call = ising(14), (qp.Z(6), qp.Z(7), [0.25])
    state = vq.VarQITE("shallow", method="propagation").gibbs(chain, 0.3)
    found = state.correlator(*call)
    assert abs(found - vq.MatrixProduct().gibbs(chain, 0.3).correlator(*call)) < 0.02
    assert abs(state.on(qp.device("default.tensor")).correlator(*call) - found) < 1e-3


def test_a_state_that_was_followed_pickles():
    for solver, _ in SOLVERS.values():
        state = solver.gibbs(PAIR)
        found = state.correlator("ZI", "ZI", [0.5])
        assert pickle.loads(pickle.dumps(state)).correlator("ZI", "ZI", [0.5]) == pytest.approx(
            found
        )


@every_solver
def test_trivial_questions(solver, limit):
    state = solver.gibbs(PAIR)
    assert state.correlator("ZI", "ZI", 0) == pytest.approx(1, abs=1e-5)
    assert not state.correlator({"ZI": 0.0}, "ZI", [1.0]).any()
    assert state.quench({"II": 1.0}, "XI", 3.0) == pytest.approx(state.expval("XI"), abs=limit)
    assert state.spectrum("ZI", 1e6, 1.0) == 0
    assert state.correlator([("ZI", 2.0), ("IX", 1.0)], "ZI", [[0.1, 0.2]]).shape == (1, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.correlator("ZI", ["ZI", "IZ"], [1]), "B must be one"),
        (lambda s: s.correlator([], "ZI", [1]), "empty"),
        (lambda s: s.correlator("ZI", "ZI", []), "at least one"),
        (lambda s: s.correlator("ZI", "ZI", [1j]), "must be real"),
        (lambda s: s.correlator("ZI", "ZI", [1e9]), "shorter times"),
        (lambda s: s.correlator(qp.Z(7), "ZI", [1]), "outside the wires"),
        (lambda s: s.spectrum("ZI", [0], 0), "width"),
        (lambda s: s.spectrum("ZI", [0], 1e-9), "larger width"),
        (lambda s: s.quench({"XI": 1j}, "ZI", [1]), "Hermitian"),
        (lambda s: s.error("spectrum"), "Call state.spectrum first"),
        (lambda s: s.resources(quench="ZI"), "three arguments"),
        (lambda s: s.on(qp.device("default.qubit", wires=4)).correlator("ZI", "ZI", 1), "5 wires"),
        (lambda _: vq.METTS(32, 0).gibbs(PAIR).quench(PAIR, "ZI", 1), r"vq.Exact\(\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call(vq.VarQITE().gibbs(PAIR))
