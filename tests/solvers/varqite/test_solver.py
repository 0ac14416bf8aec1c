import pickle

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import COMPLEX, H2, PAPER, heisenberg, ising, random_two_local


def infidelity(hamiltonian, beta=1.0, solver=None):
    rho = (solver or vq.VarQITE()).gibbs(hamiltonian, beta).density_matrix()
    return 1 - reference.fidelity(rho, reference.gibbs(hamiltonian, beta))


@tolerate_poor
@pytest.mark.parametrize(("name", "wanted"), [("H1", 0.99995), ("H2", 0.99915), ("H3", 0.9455)])
def test_the_papers_circuits(name, wanted):
    solver = vq.VarQITE(vq.Ansatz.from_paper(name), steps=10)
    assert 1 - infidelity(PAPER[name], solver=solver) == pytest.approx(wanted, abs=1e-4)


@tolerate_poor
def test_the_papers_printed_matrices():
    second = [[10, -6, -6, 1], [-6, 43, 2, -5], [-6, 2, 43, -5], [1, -5, -5, 5]]
    for name, printed in {"H1": np.diag([12, 88]), "H2": np.array(second)}.items():
        assert np.abs(100 * vq.VarQITE().gibbs(PAPER[name]).density_matrix() - printed).max() < 0.6
        state = vq.VarQITE(vq.Ansatz.from_paper(name), steps=10).gibbs(PAPER[name])
        assert np.abs(100 * state.density_matrix() - printed).max() < 2.5


@pytest.mark.parametrize("name", PAPER)
def test_defaults_on_the_papers_hamiltonians(name):
    assert infidelity(PAPER[name]) <= 1e-4


@pytest.mark.parametrize("beta", [1, 5])
@pytest.mark.parametrize("chain", [*map(ising, range(2, 7)), heisenberg(4)], ids=range(6))
def test_defaults_on_chains(chain, beta):
    assert infidelity(chain, beta) <= 6e-4


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("n", "count"), [(2, 8), (3, 8), (3, 12), (4, 8), (4, 16), (4, 66)])
def test_defaults_on_random_hamiltonians(n, count, seed):
    assert infidelity(random_two_local(n, count, seed)) <= 5e-4


def test_a_poor_state_warns_with_its_cure():
    with pytest.warns(vq.AccuracyWarning, match="steps=None") as caught:
        assert vq.VarQITE(steps=10).gibbs(heisenberg(4), 5).fidelity() < 0.99
    assert caught[0].filename == __file__
    with pytest.warns(vq.AccuracyWarning, match="more layers"):
        vq.VarQITE(layers=1).gibbs(ising(4), 5)
    with pytest.warns(vq.AccuracyWarning, match="richer ansatz"):
        vq.VarQITE(vq.Ansatz.from_paper("H3")).gibbs(PAPER["H3"])


def test_a_run_that_cannot_finish_says_why():
    with pytest.raises(vq.SolverError, match="max_steps"):
        vq.VarQITE(max_steps=3).gibbs(H2, 20)


@tolerate_poor
@pytest.mark.parametrize(("name", "order"), [("euler", 1), ("heun", 2), ("rk23", 3), ("rk4", 4)])
def test_integrators_converge_at_their_order(name, order):
    def error(steps):
        solver = vq.VarQITE(None, steps, name, vq.DiagonalShift(1e-12), layers=1)
        return abs(solver.gibbs({"Z": 1.0}, 2).probs()[0] - 1 / (1 + np.e**4))

    assert np.log2(error(16) / error(32)) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("name", ["euler", "heun", "rk23", "rk4"])
def test_every_integrator_can_adapt(name):
    assert infidelity(H2, 2, vq.VarQITE(integrator=name)) < 1e-3


@tolerate_poor
@pytest.mark.parametrize(
    "regularization",
    [vq.DiagonalShift(1e-4), vq.Tikhonov(), vq.Tikhonov("lcurve"), vq.Lasso(), vq.Lasso("lcurve")],
    ids=repr,
)
@pytest.mark.parametrize("ansatz", [None, vq.Ansatz.from_paper("H2")])
def test_every_regulariser_works(ansatz, regularization):
    assert infidelity(H2, 1, vq.VarQITE(ansatz, 10, regularization=regularization)) < 2e-3


def test_thermodynamics_along_the_trajectory():
    state = vq.VarQITE(tolerance=1e-4).gibbs(H2, 3)
    for index in (0, 2, -1):
        early = state.at(index)
        rho = reference.gibbs(H2, early.beta)
        values = np.linalg.eigvalsh(rho)
        assert early.log_partition == pytest.approx(
            reference.log_partition(H2, early.beta), abs=3e-3
        )
        assert early.energy == pytest.approx((rho @ reference.matrix(H2)).trace().real, abs=3e-3)
        assert early.entropy == pytest.approx(-values @ np.log(values), abs=5e-3)
    assert state.free_energy == pytest.approx(-reference.log_partition(H2, 3) / 3, abs=1e-3)
    assert state.residual < 0.05


def test_the_residual_is_what_the_ansatz_cannot_follow():
    stuck = vq.Ansatz(lambda p: (qp.H(0), qp.RZ(p[0], 0)), [0.0])
    with pytest.warns(vq.AccuracyWarning):
        state = vq.VarQITE(stuck).evolve({"Z": 2.0}, 0.5)
    assert state.residual == pytest.approx(1.0)  # The spread of H is 2.


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()])
def test_measurements_of_a_state(solver):
    state, rho = solver.gibbs(COMPLEX), reference.gibbs(COMPLEX)
    assert state.expval(qp.Z(0) @ qp.Y(1) + 2) == pytest.approx(
        (rho @ reference.matrix({"ZY": 1})).trace().real + 2, abs=2e-3
    )
    assert state.probs(wires=[0]) == pytest.approx(
        rho.diagonal().reshape(2, 2).sum(1).real, abs=1e-3
    )
    assert state.fidelity() == pytest.approx(reference.fidelity(state.density_matrix(), rho))
    rows = state.sample(20_000, seed=0)
    assert np.bincount(rows @ [2, 1]) / 20_000 == pytest.approx(state.probs(), abs=0.01)
    assert (rows == state.sample(20_000, seed=0)).all()
    assert np.allclose(pickle.loads(pickle.dumps(state)).probs(), state.probs())
    assert np.allclose(solver.gibbs(COMPLEX, beta=0).probs(), 0.25)


def test_the_circuit_runs_in_a_users_qnode():
    state = vq.VarQITE().gibbs(qp.Z("a") @ qp.Y("b") + qp.X("a"))

    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        state.circuit()
        return qp.density_matrix(["a", "b"])

    assert np.allclose(circuit(), state.density_matrix())


def test_evolve_reaches_the_ground_state():
    def circuit(params):
        qp.BasicEntanglerLayers(params, range(2), rotation=qp.RY)

    state = vq.VarQITE(vq.Ansatz(circuit, np.full((3, 2), 0.4))).evolve(ising(2), time=4)
    assert state.energy == pytest.approx(
        np.linalg.eigvalsh(reference.matrix(ising(2)))[0], abs=1e-4
    )
    assert state.fidelity() > 0.9999
    with pytest.raises(ValueError, match="maximally mixed"):
        _ = state.log_partition


def test_mclachlan_takes_the_parameters_of_a_deepened_ansatz():
    hamiltonian = heisenberg(4)
    state = vq.VarQITE().gibbs(hamiltonian, 2)
    assert len(state.params) > vq.Ansatz.from_terms(hamiltonian).initial_params.size
    assert vq.VarQITE().mclachlan(hamiltonian, state.params)[1].shape == state.params.shape


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps": 0}, "steps must be an integer"),
        ({"integrator": "rk5"}, "'rk4'"),
        ({"shots": 100}, "need a device"),
        ({"method": "hadamard"}, "need a device"),
        ({"device": qp.device("default.qubit"), "method": "state", "shots": 5}, "takes no shots"),
        ({"device": "default.qubit"}, r"qp\.device"),
        ({"regularization": 1e-4}, "DiagonalShift"),
        ({"ansatz": print}, r"vq\.Ansatz"),
        ({"ansatz": vq.Ansatz.from_paper("H1"), "layers": 2}, "either"),
    ],
)
def test_bad_settings_name_their_cure(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        vq.VarQITE(**settings)
