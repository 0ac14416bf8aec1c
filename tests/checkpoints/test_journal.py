import dataclasses
import functools
import json
import shutil
import subprocess
import sys

import numpy as np
import pennylane as qp
import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2

import pennylane_varqbm as vq
import stored
from marks import tolerate_poor
from pennylane_varqbm import defaults
from pennylane_varqbm.solvers.integrators import TABLEAUS, Tableau
from problems import H2, split

DATA = [0.1, 0.2, 0.3, 0.4]


class Flaky(qp.devices.DefaultQubit):
    """Loses its connection after some batches."""

    batches_left = np.inf

    def execute(self, circuits, execution_config=None):
        self.batches_left -= 1
        if self.batches_left < 0:
            raise ConnectionError("The job failed.")
        return super().execute(circuits, execution_config)


@pytest.mark.parametrize("settings", [{}, {"shots": 500, "seed": 0, "steps": 8}])
def test_an_evolution_resumes_after_a_failed_job(tmp_path, settings):
    device, path, hamiltonian = Flaky(), tmp_path / "run.json", {"Z": 1.0, "X": 0.5}
    solver = vq.VarQITE(device=device, **settings)
    with qp.Tracker(device) as whole:
        unbroken = solver.gibbs(hamiltonian)
    device.batches_left = 5
    with pytest.raises(ConnectionError):
        solver.gibbs(hamiltonian, checkpoint=path)
    device.batches_left = np.inf
    with qp.Tracker(device) as rest:
        resumed = solver.gibbs(hamiltonian, checkpoint=path)
    assert (resumed.trajectory.params == unbroken.trajectory.params).all()
    assert resumed.log_partition == unbroken.log_partition
    assert rest.totals["batches"] <= whole.totals["batches"] - 4


@pytest.mark.slow
def test_an_evolution_resumes_after_a_killed_process(tmp_path):
    script = """if True:
        import os, sys, pennylane as qp, pennylane_varqbm as vq
        device = qp.device("default.qubit")
        with qp.Tracker(device, lambda totals, **_: totals["batches"] > 6 and os._exit(9)):
            vq.VarQITE(device=device, steps=10).gibbs(qp.Z(0), checkpoint=sys.argv[1])
    """
    path = tmp_path / "run.json"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    solver = vq.VarQITE(device=qp.device("default.qubit"), steps=10)
    with qp.Tracker(solver.device) as tracker:
        resumed = solver.gibbs(qp.Z(0), checkpoint=path)
    assert tracker.totals["batches"] == 5
    assert (resumed.params == solver.gibbs(qp.Z(0)).params).all()


def test_another_problem_is_refused(tmp_path):
    path = tmp_path / "run.json"
    vq.VarQITE().gibbs(H2, checkpoint=path)
    before = path.read_bytes()
    for other in [
        lambda: vq.VarQITE().gibbs(H2, 2, checkpoint=path),
        lambda: vq.VarQITE().gibbs(H2 | {"ZZ": 0.9}, checkpoint=path),
        lambda: vq.VarQITE(steps=5).gibbs(H2, checkpoint=path),
        lambda: vq.VarQITE(layers=3).gibbs(H2, checkpoint=path),
        lambda: vq.QBM(list(H2)).fit(DATA, checkpoint=path),
    ]:
        with pytest.raises(vq.FileFormatError, match="different problem"):
            other()
    assert path.read_bytes() == before


def flips(chance):
    return functools.partial(qp.noise.insert, op=qp.BitFlip, op_args=chance, position="end")


def fake(backend):
    return qp.device("qiskit.remote", wires=3, backend=backend())


@tolerate_poor
@pytest.mark.parametrize(
    ("settings", "first", "second"),
    [
        (lambda p: {"device": qp.device("default.mixed"), "transform": flips(p)}, 0.01, 0.02),
        (lambda backend: {"device": fake(backend), "shots": 100}, FakeManilaV2, FakeLimaV2),
    ],
)
def test_other_noise_is_another_problem(tmp_path, settings, first, second):
    def run(noise):
        solver = vq.VarQITE(steps=1, layers=1, **settings(noise))
        return solver.gibbs(qp.Z(0), checkpoint=tmp_path / "run.json").params

    assert (run(first) == run(first)).all()
    with pytest.raises(vq.FileFormatError, match="different problem"):
        run(second)


@tolerate_poor
def test_a_run_with_a_random_transform_resumes(tmp_path):
    rng = np.random.default_rng(0)

    def jitter(tape):
        gates = [qp.RZ(rng.normal(), 0), *tape.operations]
        return [tape.copy(operations=gates)], lambda results: results[0]

    solver = vq.VarQITE(steps=8, layers=1, device=qp.device("default.qubit"), transform=jitter)
    solver.gibbs(qp.Z(0), checkpoint=tmp_path / "run.json")
    with qp.Tracker(solver.device) as tracker:
        solver.gibbs(qp.Z(0), checkpoint=tmp_path / "run.json")
    assert not tracker.totals


def test_another_function_or_gradient_is_refused(tmp_path):
    def fit(power, gradient):
        qbm = vq.QBM(["Z"], solver=vq.VarQITE(gradient=gradient))
        model = vq.ConditionalQBM(qbm, 1, function=lambda t, x: t * x**power, n_params=1)
        return model.fit([[1], [2]], [0, 1], max_iter=2, checkpoint=tmp_path / "fit.json").theta

    assert fit(1, "analytic") == fit(1, "analytic")
    for other in [(2, "analytic"), (1, "finite-diff")]:
        with pytest.raises(vq.FileFormatError, match="different problem"):
            fit(*other)


@pytest.mark.parametrize(
    "optimizer", ["l-bfgs-b", "tnc", "amsgrad", "adam", qp.MomentumOptimizer(0.2)]
)
def test_a_fit_resumes_to_the_unbroken_result(tmp_path, optimizer):
    model, path = vq.QBM(split(H2)[0]), tmp_path / "fit.json"
    seed = None if optimizer == "amsgrad" else 0  # An unseeded start must come back too.

    def interrupt(iteration, theta, loss):
        if iteration == 2:
            raise KeyboardInterrupt

    with pytest.warns(vq.VarQBMWarning, match="interrupted"):
        broken = model.fit(DATA, optimizer, 6, seed, callback=interrupt, checkpoint=path)
    resumed = model.fit(DATA, optimizer, 6, seed, checkpoint=path)
    unbroken = model.fit(DATA, optimizer, 6, theta=broken.thetas[0])
    assert len(resumed.history) > len(broken.history)
    assert (resumed.thetas == unbroken.thetas).all()
    with pytest.raises(vq.FileFormatError, match="different problem"):
        model.fit(DATA[::-1], optimizer, 6, seed, checkpoint=path)


def test_a_resumed_fit_repeats_no_circuit(tmp_path):
    solver = vq.VarQITE(device=qp.device("default.qubit"), shots=500, seed=0)
    model, options = vq.QBM(["Z"], solver=solver), {"seed": 0, "restarts": 2, "stepsize": 0.1}
    model.fit([0.2, 0.8], max_iter=3, checkpoint=tmp_path / "fit.json", **options)
    with qp.Tracker(solver.device) as tracker:
        longer = model.fit([0.2, 0.8], max_iter=4, checkpoint=tmp_path / "fit.json", **options)
    assert tracker.totals["executions"] == 2 * model.resources(gradient=True).circuits
    assert (longer.thetas == model.fit([0.2, 0.8], max_iter=4, **options).thetas).all()


def test_a_checkpoint_keeps_its_defaults_when_they_change(tmp_path, monkeypatch):
    def runs(iterations=4, folder=None):
        first, second = (folder and folder / name for name in ("gibbs", "fit"))
        fit = vq.QBM(list(H2)).fit(DATA, max_iter=iterations, seed=0, checkpoint=second)
        return vq.VarQITE().gibbs(H2, checkpoint=first).params.tolist(), fit.theta.tolist()

    before = runs()
    runs(2, tmp_path)
    changed = {"layers": 3, "shift": 1e-3, "optimizer": "adam", "start_scale": 0.5}
    monkeypatch.setattr(defaults, "CURRENT", dataclasses.replace(defaults.CURRENT, **changed))
    assert all(new != old for new, old in zip(runs(), before, strict=True))
    assert runs(4, tmp_path) == before


def test_a_new_default_integrator(tmp_path, monkeypatch):
    def run():
        return vq.VarQITE().gibbs(H2, checkpoint=tmp_path / "run").params

    monkeypatch.setitem(TABLEAUS, "midpoint", Tableau([[1 / 2], [0, 1.0]], [-1, 1, 0], 2))
    changed = dataclasses.replace(defaults.CURRENT, integrator="midpoint")
    monkeypatch.setattr(defaults, "CURRENT", changed)
    assert (run() == run()).all()
    monkeypatch.undo()
    with pytest.raises(vq.FileFormatError, match="integrator 'midpoint', which is not registered"):
        run()


@tolerate_poor
@pytest.mark.parametrize(("first", "second"), [(0, 100), (100, 0), (1, 100), (100, 1), (0, 0)])
@pytest.mark.parametrize("options", [{"seed": 0}, {"theta": np.full(9, 0.1)}, {"warm_up": 2}])
def test_a_guided_fit_goes_on_with_another_max_iter(tmp_path, first, second, options):
    def fit(max_iter, **more):
        return vq.QBM.ising(3).fit(
            stored.COUNTS, max_iter=max_iter, **{"seed": 0} | options, **more
        )

    fit(first, checkpoint=tmp_path / "run")
    assert np.array_equal(fit(second, checkpoint=tmp_path / "run").thetas, fit(second).thetas)


def test_a_fit_that_0_5_0_stopped_at_once_goes_on(tmp_path, root):
    path = shutil.copy(root / "tests/fixtures/v5/fit_not_begun.checkpoint", tmp_path)
    resumed = stored.model().fit(DATA, seed=0, checkpoint=path)
    with_its_circuit = stored.model(vq.VarQITE(layers=2))
    assert np.array_equal(resumed.thetas, with_its_circuit.fit(DATA, seed=0).thetas)


def aer(chance):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(chance, 2), ["cx"])
    return qp.device("qiskit.aer", wires=3, noise_model=model)


def remote_aer(chance):
    return qp.device("qiskit.remote", wires=3, backend=aer(chance).backend)


def noisy_device(chance):
    flip = qp.noise.partial_wires(qp.BitFlip, chance)
    return qp.add_noise(qp.device("default.mixed"), qp.NoiseModel({qp.noise.op_eq("H"): flip}))


@tolerate_poor
@pytest.mark.parametrize("device", [aer, remote_aer, noisy_device])
@pytest.mark.parametrize("only_measures", [True, False])
def test_another_noise_model_is_another_problem(tmp_path, device, only_measures):
    def energy(chance):
        if only_measures:
            state = vq.VarQITE().gibbs(qp.Z(0))
            return state.on(device(chance), 100, checkpoint=tmp_path / "run").energy
        solver = vq.VarQITE(steps=1, layers=1, device=device(chance), shots=100)
        return solver.gibbs(qp.Z(0), checkpoint=tmp_path / "run").energy

    assert energy(0.01) == energy(0.01)
    with pytest.raises(vq.FileFormatError, match="different problem: it differs in noise_model"):
        energy(0.2)


@tolerate_poor
@pytest.mark.parametrize("name", ["qiskit.aer", "qiskit.remote"])
def test_a_fake_backend_is_the_same_after_it_has_run(tmp_path, name):
    state, device = vq.VarQITE().gibbs(qp.Z(0)), qp.device(name, wires=2, backend=FakeManilaV2())
    first, second = (state.on(device, 100, checkpoint=tmp_path / "run").energy for _ in range(2))
    assert first == second


def test_a_checkpoint_states_its_problem(tmp_path):
    vq.VarQITE(steps=3).gibbs({"Z": 0.5}, 0.4, checkpoint=tmp_path / "run")
    problem = json.loads((tmp_path / "run").read_text().splitlines()[0])["content"]["problem"]
    assert (problem["words"], problem["coeffs"], problem["times"]) == (["Z"], [0.5], [0.2])
    with pytest.raises(vq.FileFormatError, match="differs in steps"):
        vq.VarQITE(steps=4).gibbs({"Z": 0.5}, 0.4, checkpoint=tmp_path / "run")
