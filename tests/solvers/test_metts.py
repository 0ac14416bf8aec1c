"""METTS against dense Gibbs states."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest
from scipy.linalg import expm

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.solvers.metts import chains
from problems import H2, heisenberg, ising, ising_on, random_chain, ring, spin_model, total, word

CHAIN = ising(4)


def sigmas(state, exact, reading):
    found, wanted = (
        getattr(each, reading) if isinstance(reading, str) else each.expval(reading)
        for each in (state, exact)
    )
    return abs(found - wanted) / state.error(reading)


def on_device(**settings):
    return vq.METTS(32, 0, device=qp.device("default.qubit"), **{"layers": 1} | settings)


@pytest.fixture(scope="module")
def state():
    return vq.METTS(200, seed=0).gibbs(CHAIN, 0.8)


@pytest.mark.parametrize(
    ("hamiltonian", "beta"),
    [
        (ising(6), 0.5),
        (heisenberg(6) | {word(6, {}): 7.0}, 1.0),
        (random_chain(6, np.random.default_rng(0)), 2.0),
        (ising_on(6, ring(6), 0.0), 0.5),
        (ising(6), 0.0),
    ],
    ids=["ising", "heisenberg", "complex", "classical", "infinitely hot"],
)
def test_results_are_within_their_errors(hamiltonian, beta):
    state, exact = vq.METTS(seed=1).gibbs(hamiltonian, beta), vq.Exact().gibbs(hamiltonian, beta)
    for reading in ("energy", qp.Z(0) @ qp.Z(3), qp.X(1) @ qp.X(2), qp.Y(2) @ qp.X(3) + qp.Z(4)):
        assert sigmas(state, exact, reading) < 3.5
    assert state.error("energy") < 0.3
    assert state.heat_capacity == pytest.approx(
        exact.heat_capacity, abs=3.5 * state.error("heat_capacity")
    )


def test_each_member_is_its_start_cooled(state):
    cooling = expm(-0.4 * reference.matrix(CHAIN))
    assert len(state.members) == 200
    for member in state.members[::23]:
        start, found = (
            qp.matrix(member.ansatz, range(4))(params)[:, 0]
            for params in (member.trajectory.params[0], member.params)
        )
        wanted = cooling @ start
        assert abs(np.vdot(found, wanted)) ** 2 > 0.98 * np.vdot(wanted, wanted).real
        assert "qreg q[4]" in member.to_openqasm()
    assert state.energy == pytest.approx(np.mean([member.energy for member in state.members]))


def test_the_other_readings(state):
    exact = vq.Exact().gibbs(CHAIN, 0.8)
    for read in (
        lambda each: each.probs([2, 0], stderr=True),
        lambda each: each.correlations("XX", stderr=True),
        lambda each: each.density_matrix([1], stderr=True),
    ):
        (found, errors), (wanted, _) = read(state), read(exact)
        assert (np.abs(found - wanted) <= 4 * np.abs(errors) + 0.01).all()
    rows = state.sample(4000, seed=0, bases="X")
    assert 1 - 2 * rows[:, 1].mean() == pytest.approx(state.expval(qp.X(1)), abs=0.05)
    with pytest.raises(ValueError, match="commutes with H"):
        state.susceptibility(qp.Z(0))


def test_the_susceptibility_of_a_conserved_field():
    state, field = vq.METTS(seed=0).gibbs(heisenberg(4), 0.3), total(4, "Z")
    wanted = reference.susceptibility(heisenberg(4), field, 0.3)
    assert abs(state.susceptibility(field) - wanted) < 3 * state.error("susceptibility") < wanted


def test_a_sweep_gives_the_entropy_and_is_saved(tmp_path):
    betas = [2.0, 0.25, 0.5, 1.0]
    states = vq.METTS(96, seed=0).sweep(CHAIN, betas)
    for state, exact in zip(states, vq.Exact().sweep(CHAIN, betas), strict=True):
        for reading in ("log_partition", "entropy"):
            assert sigmas(state, exact, reading) < 3 and state.error(reading) < 0.4
    assert len(vq.plot_sweep(states)) == 3
    plt.close("all")
    states[0].save(tmp_path / "state.json")
    for back in vq.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(states[0])):
        assert (back.energy, back.entropy) == (states[0].energy, states[0].entropy)
        assert back.expval(qp.X(0)) == pytest.approx(states[0].expval(qp.X(0)))
    with pytest.raises(vq.SolverError, match="Use sweep"):
        _ = vq.METTS(32, seed=0).gibbs(CHAIN, 6.0).entropy


ORDERED = ising_on(8, ring(8), 0.0) | dict.fromkeys(total(8, "Z"), -0.05)


def test_an_ordered_phase_has_the_right_weights():
    state = vq.METTS(seed=0).gibbs(ORDERED, 4.0)
    assert sigmas(state, vq.Exact().gibbs(ORDERED, 4.0), qp.Z(0)) < 3
    assert state.error(qp.Z(0)) < 0.05


def test_chains_that_have_not_mixed_get_no_small_error(monkeypatch):
    """Measured only in Z, each chain stays where it has begun."""
    monkeypatch.setattr(chains, "basis_of", lambda number: "Z")
    state = vq.METTS(seed=0, layers=1).gibbs(ORDERED, 4.0)
    with pytest.warns(vq.AccuracyWarning, match="chains disagree"):
        found = state.expval(qp.Z(0))
    assert abs(found - vq.Exact().gibbs(ORDERED, 4.0).expval(qp.Z(0))) < 1.5 * state.error(qp.Z(0))


@tolerate_poor
def test_the_error_holds_the_bias_of_a_poor_circuit():
    hamiltonian = ising_on(6, [(a, b, -1.0) for a in range(6) for b in range(a)], 1.0)
    state = vq.METTS(seed=0, layers=1, steps=3).gibbs(hamiltonian, 3.0)
    wanted = vq.Exact().gibbs(hamiltonian, 3.0).energy
    assert 5 * state.expval(hamiltonian, stderr=True)[1] < state.energy - wanted
    assert state.energy - wanted < 2 * state.error("energy")


@slow
def test_workers_change_nothing():
    first, second = (
        vq.METTS(32, 3, layers=2, n_jobs=jobs).gibbs(ising(11), 0.3).energy for jobs in (None, 2)
    )
    assert first == pytest.approx(second, abs=1e-9)


@tolerate_poor
@pytest.mark.parametrize("settings", [{"shots": 2000, "steps": 3}, {"steps": 3}])
def test_a_device_runs_all_that_was_predicted(settings):
    solver = on_device(integrator="heun", **settings)
    predicted = solver.resources(H2, 1.0)
    with qp.Tracker(solver.solver.device) as tracker:
        state = solver.gibbs(H2, 1.0)
    assert tracker.totals["executions"] == predicted.circuits
    assert tracker.totals["batches"] == predicted.jobs
    assert tracker.totals.get("shots", 0) == predicted.shots
    assert sigmas(state, vq.Exact().gibbs(H2), "energy") < 3
    with pytest.raises(vq.BudgetError):
        on_device(max_circuits=predicted.circuits - 1, integrator="heun", **settings).gibbs(H2)


@tolerate_poor
def test_a_checkpoint_buys_nothing_twice(tmp_path):
    calls = []

    def failing(tape):
        if len(calls) == 3000:
            calls.append(None)
            raise ConnectionError
        calls.append(None)
        return [tape], lambda results: results[0]

    def run(**options):
        solver = on_device(shots=100, steps=2, transform=failing)
        with qp.Tracker(solver.solver.device) as tracker:
            try:
                energy = solver.gibbs(H2, **options).energy
            except ConnectionError:
                energy = None
        return energy, tracker.totals.get("executions", 0)

    path = tmp_path / "run.json"
    (stopped, first), (resumed, second), (whole, total_count) = (
        run(checkpoint=path),
        run(checkpoint=path),
        run(),
    )
    assert stopped is None and first and resumed == whole and first + second == total_count
    unseeded = [vq.METTS(32).gibbs(H2, checkpoint=tmp_path / "free.json").energy for _ in "ab"]
    assert unseeded[0] == unseeded[1]


def test_a_device_measures_all_members_in_one_batch(state):
    device = qp.device("default.qubit")
    run = state.on(device, shots=200, seed=0)
    predicted = run.resources()
    with qp.Tracker(device) as tracker:
        energy, error = run.energy, run.error("energy")
        assert pickle.loads(pickle.dumps(run)).energy == energy
    assert (tracker.totals["batches"], tracker.totals["executions"]) == (1, predicted.circuits)
    assert energy != state.energy and abs(energy - state.energy) < error < 0.15
    assert run.sample(5, seed=0, wires=[1, 2], bases="XZ").shape == (5, 2)
    solver = on_device(method="kernel", shots=100, layers=2)
    with qp.Tracker(solver.solver.device) as tracker:
        assert solver.gibbs(H2).energy < 0
    assert tracker.totals["executions"] == solver.resources(H2).circuits


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: vq.METTS(samples=5), ValueError, "samples"),
        (lambda: vq.METTS(ansatz="compact"), ValueError, "Give layers"),
        (lambda: vq.METTS(method="mps"), ValueError, "Leave out method"),
        (lambda: vq.METTS().gibbs(heisenberg(2), particles=1), ValueError, "Lanczos"),
        (lambda: vq.QBM(["Z"], solver=vq.METTS()).probs([1.0]), ValueError, "Train on"),
        (lambda: vq.METTS().gibbs(ising(40)), MemoryError, "memory"),
        (lambda: vq.METTS(32).gibbs(H2).circuit, AttributeError, "circuit"),
    ],
)
def test_refusals(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_an_error_buys_no_further_circuits():
    device = qp.device("default.qubit")
    state = vq.METTS(32, 0, layers=1).gibbs({"ZZ": 1.0, "XI": 0.5, "IX": 0.5}, 0.5).on(device, 200)
    state.expval(qp.Y(0))
    with qp.Tracker(device) as tracker:
        assert state.error(qp.Y(0)) > 0
    assert not tracker.totals


@slow
def test_a_cold_susceptibility_allows_for_members_that_were_never_drawn():
    """Triplets carry all of it, and some runs meet none."""
    square, field = spin_model(4, [(k, (k + 1) % 4, 1.0) for k in range(4)]), total(4, "Z")
    wanted = reference.susceptibility(square, field, 5.0)
    states = [vq.METTS(seed=seed).gibbs(square, 5.0) for seed in (5, 6, 7)]
    for state in states:
        assert abs(state.susceptibility(field) - wanted) < 3 * state.error("susceptibility")
    assert min(state.susceptibility(field) for state in states) < wanted / 3


@slow
def test_a_cold_heat_capacity_allows_for_members_that_were_never_drawn():
    """One member in 200 has another magnetisation, and gives a quarter of the heat capacity."""
    bonds = [(0, 1, 1), (1, 2, 1), (0, 2, 1), (2, 3, 1), (3, 4, 1), (2, 4, 1), (0, 4, 0.3)]
    cluster = spin_model(5, bonds)
    exact = vq.Exact().gibbs(cluster, 7.0)
    for seed in (2, 6, 11):
        assert sigmas(vq.METTS(seed=seed).gibbs(cluster, 7.0), exact, "heat_capacity") < 2.5
