"""Sweeps, heat capacities and susceptibilities, against SciPy and free fermions."""

import warnings
from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm._runtime import progress
from pennylane_varqbm.solvers.varqite import referee, sizing
from problems import COMPLEX, H2, half_filled, heisenberg, ising, total, user_ansatz

BETAS = [0.9, 0.0, 0.25, 0.9, 0.5]
FIELD = {"XI": 1.0, "IY": 0.5, "ZZ": -0.3, "II": 2.0}


def device():
    return qp.device("default.qubit")


SOLVERS = {
    "exact": vq.Exact,
    "kernel": vq.VarQITE,
    "mirrored": lambda: vq.VarQITE("mirrored", layers=3),
    "fixed": lambda: vq.VarQITE(steps=7, integrator="rk4"),
    "requested": lambda: vq.VarQITE(infidelity=1e-5),
    "propagation": lambda: vq.VarQITE(method="propagation"),
    "states": lambda: vq.VarQITE(device=device()),
    "hadamard": lambda: vq.VarQITE("compact", layers=2, device=device(), method="hadamard"),
    "divided": lambda: vq.VarQITE(device=device(), method="kernel"),
}


@pytest.mark.parametrize("hamiltonian", [H2, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("name", SOLVERS)
def test_a_sweep_gives_each_state_with_its_responses(name, hamiltonian):
    states = SOLVERS[name]().sweep(hamiltonian, BETAS)
    assert [state.beta for state in states] == BETAS
    for beta, state in zip(BETAS, states, strict=True):
        assert np.allclose(state.density_matrix(), reference.gibbs(hamiltonian, beta), atol=5e-3)
        wanted = reference.log_partition(hamiltonian, beta)
        assert state.log_partition == pytest.approx(wanted, abs=2e-3)
        slack = 1e-9 if name == "exact" else 0.02
        wanted = reference.heat_capacity(hamiltonian, beta)
        assert state.heat_capacity == pytest.approx(wanted, rel=slack)
        wanted = reference.susceptibility(hamiltonian, FIELD, beta)
        assert state.susceptibility(FIELD, stderr=True) == pytest.approx((wanted, 0), rel=slack)


def test_a_diagonal_hamiltonian_responds_to_any_field():
    hamiltonian = {"ZZ": 1.0, "ZI": -1.0}
    found = vq.Exact().gibbs(hamiltonian, 1.3).susceptibility(FIELD)
    assert found == pytest.approx(reference.susceptibility(hamiltonian, FIELD, 1.3))


def test_an_exact_sweep_diagonalises_once(monkeypatch):
    calls, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: calls.append(1) or eigh(matrix))
    assert len([state.heat_capacity for state in vq.Exact().sweep(H2, range(9))]) == 9
    assert len(calls) == 1


@tolerate_poor
@pytest.mark.parametrize("betas", [[0.1, 0.15, 1.0], [0.0, 0.4, 0.8], np.linspace(0.1, 1, 7)])
def test_a_sweep_runs_the_circuits_that_it_predicts(betas):
    solver = vq.VarQITE("compact", device=device(), shots=100, steps=3)
    with qp.Tracker(solver.device) as tracker:
        solver.sweep({"Z": 1.0}, betas)
    assert tracker.totals["executions"] == solver.resources({"Z": 1.0}, betas).circuits
    assert tracker.totals["batches"] <= 4 + len(betas)


def test_a_sweep_goes_on_after_the_state_has_come_to_rest():
    betas = [*np.geomspace(1e-8, 1, 60), 300.0, 1000.0, 2000.0]
    states = vq.VarQITE().sweep({"Z": 1.0}, betas)
    assert [state.beta for state in states] == betas
    assert np.allclose([state.energy for state in states], -np.tanh(betas), atol=3e-3)


def test_a_sweep_resumes_and_refuses_other_betas(tmp_path):
    path, solver = tmp_path / "run", vq.VarQITE(infidelity=1e-4)
    first, again = (solver.sweep(heisenberg(4), [0.5, 1.5], checkpoint=path) for _ in range(2))
    assert [s.params.tolist() for s in first] == [s.params.tolist() for s in again]
    with pytest.raises(vq.FileFormatError, match="different problem"):
        solver.sweep(heisenberg(4), [0.7, 1.5], checkpoint=path)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()], ids=repr)
@pytest.mark.parametrize("betas", [1.0, [], [-1.0], [[1.0]], [np.inf]])
def test_bad_betas_are_refused(solver, betas):
    with pytest.raises(ValueError, match="betas must"):
        solver.sweep(H2, betas)


@tolerate_poor
def test_responses_need_a_gibbs_state_and_no_bell_pairs():
    turned = vq.Ansatz(lambda params: qp.RY(params[0], 0), [1.0])
    state = vq.VarQITE(turned).evolve(qp.Z(0), 1.0)
    for read in (lambda: state.heat_capacity, lambda: state.susceptibility("Z")):
        with pytest.raises(ValueError, match="Use gibbs"):
            read()
    state = vq.VarQITE(user_ansatz()).gibbs(H2, 0.05)
    assert state.susceptibility("XI") == pytest.approx(0.05, rel=0.02)


@tolerate_poor
@pytest.mark.parametrize("method", ["kernel", "auto"])
def test_shot_errors_match_the_scatter(method):
    hamiltonian, rows = {"Z": 0.8, "X": 0.5}, []
    for seed in range(20):
        solver = vq.VarQITE("compact", device=device(), shots=4000, seed=seed, method=method)
        state = solver.gibbs(hamiltonian)
        rows.append([state.heat_capacity, state.heat_capacity_stderr])
        rows[-1] += state.susceptibility("X", stderr=True)
    heats, heat_errors, fields, field_errors = np.transpose(rows)
    assert heats.mean() == pytest.approx(reference.heat_capacity(hamiltonian, 1), rel=0.05)
    assert fields.mean() == pytest.approx(reference.susceptibility(hamiltonian, {"X": 1}, 1), 0.05)
    assert 0.5 < heats.std() / heat_errors.mean() < 2
    assert 0.5 < fields.std() / field_errors.mean() < 2


def test_a_device_that_only_measures_reads_both_responses():
    state = vq.VarQITE().gibbs(H2).on(measuring := device(), 100_000, seed=0)
    for read in (lambda: state.heat_capacity, lambda: state.susceptibility("XI")):
        with qp.Tracker(measuring) as tracker:
            read()
        assert tracker.totals["executions"] > 0


@pytest.mark.parametrize("has_reference", [True, False])
def test_a_wrong_response_warns_although_the_fidelity_is_high(has_reference, monkeypatch):
    if not has_reference:
        monkeypatch.setattr(referee, "reference_state", lambda *_: None)
    with pytest.warns(vq.AccuracyWarning, match="probably poor"):
        state = vq.VarQITE("mirrored", layers=2).gibbs(heisenberg(6), 2.0)
    assert state.fidelity() > 0.995
    with pytest.warns(vq.AccuracyWarning, match="heat capacity at β = 2 .* off by"):
        assert state.heat_capacity > 1.2 * reference.heat_capacity(heisenberg(6), 2.0)
    with pytest.warns(vq.AccuracyWarning, match="susceptibility"):
        state.susceptibility(total(6, "Z"))
    cured = vq.VarQITE().gibbs(heisenberg(6), 2.0)
    assert cured.heat_capacity == pytest.approx(reference.heat_capacity(heisenberg(6), 2), 0.05)


def test_a_long_chain_has_the_heat_of_free_fermions():
    ones = np.ones(24)
    for state in vq.VarQITE(method="propagation").sweep(ising(24), [0.4, 0.8]):
        wanted = reference.ising_heat(ones[1:], ones, state.beta)
        assert state.heat_capacity == pytest.approx(wanted, rel=0.02)
    means = [reference.ising_means(ones[1:], ones + h, 0.8)[23:].sum() for h in (-1e-4, 1e-4)]
    assert state.susceptibility(total(24, "X")) == pytest.approx(np.diff(means)[0] / 2e-4, 0.02)


@tolerate_poor
def test_a_long_chain_is_judged_against_a_reference():
    state = vq.VarQITE("shallow", method="propagation").gibbs(ising(14), 2.0)
    with pytest.warns(vq.AccuracyWarning, match="heat capacity .* off by"):
        assert abs(state.heat_capacity / reference.ising_heat([1] * 13, [1] * 14, 2) - 1) > 0.1


def test_mirrored_layers_beat_the_default_on_a_heisenberg_chain():
    with warnings.catch_warnings(action="ignore"):
        states = [
            vq.VarQITE(name, layers=2).gibbs(heisenberg(6), 2.0) for name in (None, "mirrored")
        ]
    usual, mirrored = (1 - reference.circuit_fidelity(s, heisenberg(6), 2.0) for s in states)
    assert mirrored < usual / 5


@slow
def test_a_request_shows_its_attempts(capsys):
    hamiltonian, spin = half_filled(3, 4.0)
    states = vq.VarQITE(infidelity=3e-4).sweep(hamiltonian, [1.0, 2.0], progress=True)
    assert "Attempt 2" in capsys.readouterr().err
    for state in states:
        assert 1 - reference.circuit_fidelity(state, hamiltonian, state.beta) < 3e-4
        wanted = reference.susceptibility(hamiltonian, spin, state.beta)
        assert state.susceptibility(spin) == pytest.approx(wanted, rel=0.02)


def test_a_search_says_early_that_it_will_take_long(monkeypatch):
    """Each attempt is made to end 20 minutes after it began."""
    ended, run = [], sizing.Run
    monkeypatch.setattr(sizing, "Run", lambda *a: ended.append(run(*a)) or ended[-1])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: 1200 * len(ended)))
    with pytest.warns(vq.VarQBMWarning, match=r"next attempt has \d+ parameters.* minutes"):
        vq.VarQITE(infidelity=1e-7).gibbs(heisenberg(4), 1.5)


def test_the_plot_draws_three_curves_for_each_wire():
    states = vq.Exact().sweep(H2, BETAS)
    energy, _, heat = vq.plot_sweep(states, label="exact")
    assert np.allclose(energy.lines[0].get_xdata(), [1 / 0.9, 1 / 0.9, 2, 4])
    assert heat.lines[0].get_ydata()[2] == pytest.approx(reference.heat_capacity(H2, 0.5) / 2)
    with pytest.raises(TypeError, match="list of states"):
        vq.plot_sweep(states[0])


def test_mclachlan_knows_the_circuit_that_a_request_has_chosen():
    solver = vq.VarQITE(infidelity=1e-4)
    state = solver.gibbs(heisenberg(4), 1.5)
    wanted = vq.VarQITE(state.ansatz).mclachlan(heisenberg(4), state.params)[1]
    assert np.allclose(solver.mclachlan(heisenberg(4), state.params)[1], wanted)


@pytest.mark.parametrize(
    "betas",
    [
        np.geomspace(1e-8, 2, 200),
        np.append(np.linspace(0.5, 0.5001, 100), 2),
        np.linspace(0.01, 2, 1200),
        np.append(np.linspace(0.5, 0.500001, 38), 2),
        np.append(np.geomspace(1e-9, 1e-7, 44), 2),
    ],
)
def test_a_sweep_through_close_temperatures_goes_on_cooling(betas):
    coldest = vq.VarQITE().sweep(H2, betas)[-1]
    assert np.allclose(coldest.density_matrix(), reference.gibbs(H2, 2.0), atol=0.012)
