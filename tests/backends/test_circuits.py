import dataclasses

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from problems import BELL, COMPLEX, H2, ON_DEVICES, solver_on, split, user_ansatz

PROBLEMS = {
    "paper": (vq.Ansatz.from_paper("H2"), H2),
    "user": (user_ansatz(), COMPLEX),
    "terms": (vq.Ansatz.from_terms(["ZY", "ZI"], 1), COMPLEX | {"II": 0.3}),
}


def sampling(shots=1000, seed=0, device="default.qubit", **settings):
    return vq.VarQITE(device=qp.device(device), shots=shots, seed=seed, **settings)


@tolerate_poor
@pytest.mark.parametrize("backend", ON_DEVICES)
@pytest.mark.parametrize("name", [pytest.param(n, marks=[slow] * (n != "terms")) for n in PROBLEMS])
def test_every_method_agrees_with_the_kernel(name, backend):
    ansatz, hamiltonian = PROBLEMS[name]
    terms, theta = split(hamiltonian)
    params = np.random.default_rng(0).uniform(-2, 2, ansatz.initial_params.size)
    results = []
    for where in ("kernel", backend):
        solver = solver_on(where, ansatz, steps=2, gradient="analytic")
        model = vq.QBM(terms, visible=[0], solver=solver)
        state = model.state(theta)
        results.append(
            [
                *solver.mclachlan(hamiltonian, params),
                model.loss_and_grad(theta, [0.3, 0.7])[1],
                state.density_matrix(),
                state.trajectory.residuals**2,
                state.expval({"XY": 1.0, "ZI": 2.0}),
            ]
        )
    for kernel, device in zip(*results, strict=True):
        assert np.allclose(kernel, device, rtol=0, atol=1e-9)


@tolerate_poor
@pytest.mark.parametrize("method", ["state", "hadamard", "overlap"])
def test_tikhonov_gradient_is_measured_too(method):
    terms, theta = split(COMPLEX)
    settings = {"steps": 2, "regularization": vq.Tikhonov(1e-3), "gradient": "analytic"}
    model = vq.QBM(
        terms, [0], solver=solver_on(f"default.qubit/{method}", user_ansatz(), **settings)
    )
    wanted = reference.differences(lambda t: model.loss(t, [0.3, 0.7]), theta)
    assert np.allclose(model.loss_and_grad(theta, [0.3, 0.7])[1], wanted, atol=1e-7)


@tolerate_poor
@pytest.mark.parametrize("backend", ON_DEVICES)
@pytest.mark.parametrize("gradient", ["analytic", "finite-diff"])
@pytest.mark.parametrize("shots", [None, 50])
def test_predictions_equal_the_tracker(backend, gradient, shots):
    noisy = {"shots": shots, "readout_mitigation": True} if shots and "state" not in backend else {}
    ansatz = vq.Ansatz.from_terms(["Z"], 1) if backend == "lightning.qubit/overlap" else None
    noisy |= {"ansatz": ansatz, "layers": None if ansatz else 1}
    solver = solver_on(backend, steps=2, integrator="heun", gradient=gradient, **noisy)
    hamiltonian = {"Z": 0.5, "Y": 0.3}
    terms, theta = split(hamiltonian)
    model = vq.QBM(terms, solver=solver)
    for predicted, run in [
        (solver.resources(hamiltonian), lambda: solver.gibbs(hamiltonian)),
        (solver.resources(hamiltonian, beta=0), lambda: solver.gibbs(hamiltonian, 0)),
        (model.resources(), lambda: model.loss(theta, [0.3, 0.7])),
        (
            solver.resources(hamiltonian, gradient=True),
            lambda: model.loss_and_grad(theta, [0.3, 0.7]),
        ),
    ]:
        with qp.Tracker(solver.device) as tracker:
            run()
        totals = [tracker.totals.get(key, 0) for key in ("executions", "shots", "batches")]
        assert totals == [predicted.circuits, predicted.shots, predicted.jobs]


def test_adaptive_runs_stay_within_the_prediction():
    solver = solver_on("default.qubit/hadamard", max_steps=20)
    with qp.Tracker(solver.device) as tracker:
        solver.gibbs(qp.Z(0))
    assert 0 < tracker.totals["executions"] <= solver.resources(qp.Z(0)).circuits


def test_auto_takes_the_cheaper_gradient():
    winners = set()
    for ansatz, terms in [
        (vq.Ansatz.from_paper("H2"), H2),
        (vq.Ansatz.from_paper("bell"), {"ZZ": 1}),
    ]:
        counts = {
            gradient: solver_on("default.qubit/hadamard", ansatz, steps=5, gradient=gradient)
            .resources(terms, gradient=True)
            .circuits
            for gradient in ("analytic", "finite-diff", "auto")
        }
        assert counts["auto"] == min(counts.values())
        winners.add(min(counts, key=counts.get))
    assert winners == {"analytic", "finite-diff"}


def test_the_budget_refuses_before_anything_runs():
    solver = sampling(steps=5)
    cost = solver.resources(H2).circuits
    tight = dataclasses.replace(solver, max_circuits=cost - 1)
    enough = dataclasses.replace(solver, max_circuits=cost + 1)
    terms, theta = split(H2)
    with qp.Tracker(solver.device) as tracker:
        for run in [
            lambda: tight.gibbs(H2),
            lambda: vq.QBM(terms, solver=enough).loss_and_grad(theta, BELL),
            lambda: vq.QBM(terms, solver=enough).fit(BELL),
            lambda: vq.QBMClassifier(enough).fit([[0], [1]], [0, 1]),
        ]:
            with pytest.raises(vq.BudgetError, match="max_circuits"):
                run()
    assert not tracker.totals
    assert enough.gibbs(H2).residual >= 0


@tolerate_poor
@pytest.mark.parametrize("backend", ON_DEVICES)
@pytest.mark.parametrize("gradient", ["auto", "analytic", "finite-diff"])
def test_the_budget_covers_the_jacobian_of_the_parameters(backend, gradient):
    ansatz = vq.Ansatz.from_terms(["Z"], 1)
    solver = solver_on(backend, ansatz, steps=2, gradient=gradient)
    terms, theta = ["Z", "Y"], [0.5, 0.3]
    with qp.Tracker(solver.device) as tracker:
        found = vq.QBM(terms, solver=solver).params_jacobian(theta)
    wanted = vq.QBM(terms, solver=vq.VarQITE(ansatz, 2)).params_jacobian(theta)
    assert np.allclose(found, wanted, atol=1e-5)

    def within(budget):
        return vq.QBM(terms, solver=dataclasses.replace(solver, max_circuits=budget))

    within(tracker.totals["executions"]).params_jacobian(theta)
    with pytest.raises(vq.BudgetError):
        within(tracker.totals["executions"] - 1).params_jacobian(theta)


@tolerate_poor
@pytest.mark.parametrize("method", ["hadamard", "overlap"])
@pytest.mark.parametrize("gradient", ["analytic", "finite-diff"])
def test_a_jacobian_costs_one_gradient(method, gradient):
    settings = {"steps": 2, "integrator": "heun", "layers": 1}
    solver = solver_on(f"default.qubit/{method}", gradient=gradient, **settings)
    model, theta = vq.QBM(["ZZ", "IX"], solver=solver), qp.numpy.array([0.5, 0.3])
    with qp.Tracker(solver.device) as tracker:
        found = qp.jacobian(model.probs)(theta)
    assert tracker.totals["executions"] == model.resources(gradient=True).circuits
    wanted = qp.jacobian(model.with_solver(vq.VarQITE(**settings)).probs)(theta)
    assert np.allclose(found, wanted, atol=1e-5)


def test_a_line_search_stops_at_the_budget():
    solver = solver_on("default.qubit/state", steps=10, layers=1)
    budget = 2 * vq.QBM(["Z"], solver=solver).resources(gradient=True).circuits
    model = vq.QBM(["Z"], solver=dataclasses.replace(solver, max_circuits=budget))
    with qp.Tracker(solver.device) as tracker:
        fit = model.fit([0.49, 0.51], "l-bfgs-b", max_iter=1, theta=[0.0])
    assert (fit.message, tracker.totals["executions"]) == ("reached max_circuits", budget)


def test_qnodes_can_be_drawn_and_run():
    ansatz = vq.Ansatz.from_paper("H2")
    solver = solver_on("default.qubit/hadamard", ansatz, steps=10)
    nodes, cost = solver.qnodes(H2), solver.resources(H2)
    assert 11 * len(nodes) == cost.circuits <= 500
    tapes = [qp.workflow.construct_tape(node)(ansatz.initial_params) for node in nodes]
    assert max(len(tape.wires) for tape in tapes) == cost.width == 5
    assert "Probs" in qp.draw(nodes[0])(ansatz.initial_params)

    # The Hadamard test of the first rotation of RY(a) RY(b) on one wire measures 4 A[0, 1] = 1.
    double = vq.Ansatz(lambda p: (qp.RY(p[0], 0), qp.X(0), qp.X(0), qp.RY(p[1], 0)), [0.3, 0.2])
    results = [
        node([0.3, 0.2]) for node in solver_on("default.qubit/hadamard", double).qnodes(qp.Z(0))
    ]
    assert any(r.shape == (4,) and r @ [1, -1, -1, 1] == pytest.approx(1) for r in results)
    assert len(solver.qnodes(H2, gradient=True)) > len(nodes)


@pytest.mark.parametrize("method", ["hadamard", "overlap"])
def test_depth_is_that_of_the_circuits(method):
    solver = solver_on(f"default.qubit/{method}", layers=1, steps=1)
    params, depths = np.ones(vq.Ansatz.from_terms(H2, 1).initial_params.size), []
    for node in solver.qnodes(H2):
        (tape,), _ = qp.transforms.decompose(
            qp.workflow.construct_tape(node)(params),
            gate_set={"CNOT", "CY", "CZ", "RX", "RY", "RZ", "H", "X"},
        )
        pairs = [op for op in tape.operations if len(op.wires) == 2]
        depths.append(qp.tape.QuantumScript(pairs).graph.get_depth())
    assert solver.resources(H2).depth == max(depths)


@pytest.mark.parametrize("seed", range(10))
def test_h2_at_a_thousand_shots(seed):
    paper = sampling(seed=seed, ansatz=vq.Ansatz.from_paper("H2"), steps=10)
    # Tomography with only 1,000 shots would itself cost about 0.005 of the fidelity.
    for solver, limit in [(paper, 0.99), (sampling(seed=seed), 0.98)]:
        rho = solver.gibbs(H2).with_shots(100_000).density_matrix()
        assert reference.fidelity(rho, reference.gibbs(H2)) >= limit


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_a_seed_repeats_a_run(device):
    first, again, other = (sampling(seed=s, device=device).gibbs(qp.Z(0)) for s in (1, 1, 2))
    assert (first.params == again.params).all()
    assert (first.probs() == again.probs()).all()
    assert (first.sample(50, seed=0) == again.sample(50, seed=0)).all()
    assert (first.params != other.params).any()
    unseeded = sampling(seed=None, device=device)
    one, another = (unseeded.gibbs(qp.Z(0)).trajectory.params for _ in range(2))
    assert (one != another).any()  # Their ends alone are sums of counts, and can agree by chance.


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_equal_circuits_draw_different_noise(device):
    ansatz = vq.Ansatz(lambda p: [qp.RY(angle, 0) for angle in p], np.full(6, 0.1))
    force = sampling(10_000, device=device, ansatz=ansatz).mclachlan(qp.Z(0))[1]
    assert len(set(force)) >= 5


def test_standard_errors_match_the_scatter():
    ansatz, values, errors = vq.Ansatz.from_paper("H2"), [], []
    for seed in range(30):
        _, force, _, error = sampling(200, seed, ansatz=ansatz).mclachlan(
            H2, np.ones(8), stderr=True
        )
        values.append(force)
        errors.append(error)
    assert np.allclose(np.std(values, axis=0) / np.mean(errors, axis=0), 1, atol=0.4)
    state = sampling().gibbs(qp.Z(0))
    mean, error = state.expval(qp.Z(0), stderr=True)
    assert error == pytest.approx(np.sqrt((1 - mean**2) / 1000), rel=0.15)
    assert vq.VarQITE().gibbs(qp.Z(0)).probs(stderr=True)[1].tolist() == [0, 0]


def test_measurements_run_on_the_device():
    solver = sampling()
    state = solver.gibbs(H2)
    with qp.Tracker(solver.device) as tracker:
        rho, (fidelity, error) = state.density_matrix(), state.fidelity(stderr=True)
        assert state.sample(7).shape == (7, 2)
    assert (tracker.totals["executions"], tracker.totals["shots"]) == (10, 9007)
    assert np.linalg.eigvalsh(rho).min() > -1e-12
    assert fidelity == pytest.approx(reference.fidelity(rho, reference.gibbs(H2)))
    assert 0 < error < 0.01


def test_finite_differences_survive_shot_noise():
    wanted = vq.QBM(["Z"], solver=vq.Exact()).loss_and_grad([0.3], [0.8, 0.2])[1]
    for gradient in ("finite-diff", "analytic"):
        model = vq.QBM(["Z"], solver=sampling(4000, gradient=gradient))
        assert model.loss_and_grad([0.3], [0.8, 0.2])[1] == pytest.approx(wanted, abs=0.12)


@slow
def test_the_bell_task_trains_with_shots():
    model = vq.QBM(["ZZ", "IZ", "ZI"], solver=sampling(gradient="finite-diff"))
    fit = model.fit(BELL, max_iter=15, seed=0, stepsize=0.3)
    assert np.abs(model.probs(fit.theta) - BELL).sum() <= 0.1
