"""Grown circuits, and accuracy on request, judged on PennyLane's own simulator."""

import itertools

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import BACKENDS, COMPLEX, H2, ising, random_two_local, solver_on, xx_ring


def judged(ansatz, hamiltonian, beta=1.0):
    state = vq.VarQITE(ansatz).gibbs(hamiltonian, beta)
    return 1 - reference.circuit_fidelity(state, hamiltonian, beta), reference.cnots(state)


@pytest.mark.parametrize(
    ("hamiltonian", "beta", "goal", "most"),
    [
        (H2, 1, 1e-4, 8),
        (ising(4), 1, 0.01, 16),
        *[(xx_ring(n), b, 0.01, c) for n, c in [(2, 10), (3, 15), (4, 16)] for b in (0.5, 1, 2, 5)],
        (random_two_local(3, 6, 1), 1, 1e-3, 50),
        ({"XYZ": 0.6, "ZII": 0.4}, 1, 1e-3, 30),
        ({"ZI": 0.0}, 1, 1e-3, 2),
    ],
)
def test_grown_circuits_are_shallow_and_accurate(hamiltonian, beta, goal, most):
    ansatz = vq.Ansatz.grow(hamiltonian, beta, goal)
    error, cnots = judged(ansatz, hamiltonian, beta)
    assert ansatz.infidelity == pytest.approx(error, abs=1e-6)
    assert error <= goal
    assert ansatz.cnots == len(cnots) <= most


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 1), (1, 2)],
        [(0, 1), (1, 2), (0, 4), (1, 3), (2, 5), (3, 4)],
        list(itertools.pairwise([3, 0, 1, 4, 2, 5])),
        list(itertools.pairwise(range(6))),
    ],
)
def test_a_coupling_map_is_kept(edges):
    hamiltonian = {word: c / 2 for word, c in ising(3).items()} | {"ZIZ": 0.3}
    error, cnots = judged(vq.Ansatz.grow(hamiltonian, coupling=edges), hamiltonian)
    allowed = edges + [(k, k + 3) for k in range(3)] * (len(edges) == 2)
    assert set(map(frozenset, cnots)) <= set(map(frozenset, allowed))
    assert error <= 0.01


def test_a_budget():
    with pytest.warns(vq.AccuracyWarning, match="Growth reached"):
        assert vq.Ansatz.grow(ising(3), max_cnots=5).cnots <= 5
    spent = vq.Ansatz.grow(H2, infidelity=None, max_cnots=8)
    assert spent.cnots <= 8
    assert judged(spent, H2)[0] < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_cnots": 1}, "Bell pairs alone"),
        ({"infidelity": 2}, "below 1"),
        ({"infidelity": None}, "has an end"),
        ({"coupling": [(0, 9)]}, "ancillas"),
        ({"coupling": [(0, 1), (2, 3)]}, "ancilla of its own"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(ValueError, match=message):
        vq.Ansatz.grow(H2, **options)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_grown_ansatz_runs_everywhere_with_its_labels(backend):
    hamiltonian = 0.7 * qp.Z("b") @ qp.Y("a") - 0.4 * qp.X("b")
    ansatz = vq.Ansatz.grow(hamiltonian, infidelity=1e-3)
    assert solver_on(backend, ansatz).gibbs(hamiltonian, wires=["a", "b"]).fidelity() > 0.999


@tolerate_poor
def test_it_trains_draws_saves_and_loads(tmp_path):
    ansatz = vq.Ansatz.grow(H2)
    fit = vq.QBM(list(H2), solver=vq.VarQITE(ansatz)).fit([0.1, 0.4, 0.3, 0.2], seed=0)
    assert fit.loss < fit.model.loss(fit.model.initial_params(0), [0.1, 0.4, 0.3, 0.2])
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").model.solver.ansatz == ansatz
    assert "H" in qp.draw(ansatz)(ansatz.initial_params)


@tolerate_poor
@pytest.mark.parametrize("ansatz", [None, "compact", vq.Ansatz.from_paper("H2")])
def test_a_states_ansatz_serves_another_solver(ansatz):
    state = vq.VarQITE(ansatz).gibbs(COMPLEX)
    assert state.ansatz.cnots == len(reference.cnots(state))
    assert (vq.VarQITE(state.ansatz).gibbs(COMPLEX).params == state.params).all()


@pytest.mark.parametrize(
    ("hamiltonian", "beta", "goal"),
    [
        (H2, 1, 1e-7),
        (random_two_local(3, 9, 4), 4, 1e-3),
        pytest.param(qp.spin.heisenberg("rectangle", [2, 3]), 1, 1e-3, marks=slow),
    ],
)
def test_a_request_is_met(hamiltonian, beta, goal):
    state = vq.VarQITE(infidelity=goal).gibbs(hamiltonian, beta)
    assert 1 - reference.circuit_fidelity(state, hamiltonian, beta) <= goal


def test_a_miss_warns_and_a_poor_state_names_the_option():
    with pytest.warns(vq.AccuracyWarning, match="1e-06 is allowed"):
        vq.VarQITE(layers=1, infidelity=1e-6).gibbs(ising(3))
    with pytest.warns(vq.AccuracyWarning, match="a family with infidelity="):
        vq.VarQITE(layers=1).gibbs(ising(4), 4)


def test_a_request_on_a_device_and_in_a_saved_model(tmp_path):
    solver = vq.VarQITE(
        device=qp.device("default.qubit"), steps=8, integrator="heun", infidelity=1e-4
    )
    with qp.Tracker(solver.device) as tracker:
        state = solver.gibbs(H2)
    assert tracker.totals["executions"] == solver.resources(H2).circuits
    assert state.fidelity() > 1 - 1e-4
    model = vq.QBM(list(H2), solver=vq.VarQITE(infidelity=1e-6))
    model.fit([0.1, 0.4, 0.3, 0.2], max_iter=0, theta=list(H2.values())).save(tmp_path / "fit.json")
    back = vq.load(tmp_path / "fit.json")
    assert np.allclose(back.model.probs(back.theta), reference.gibbs(H2).diagonal(), atol=5e-4)
