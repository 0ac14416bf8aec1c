"""The runs behind the files in tests/fixtures/v*.

``python tests/stored.py FOLDER`` writes a set with the installed package: the files, and in
numbers.json what each of them must give. Files that exist stay as they are, so an earlier release
can add to its own set: put its package first on PYTHONPATH.
"""

import json
import pickle
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

DATA = [0.1, 0.2, 0.3, 0.4]
TERMS = ["ZZ", "ZI", "IZ", "XI"]
HAMILTONIAN = {"ZZ": 1.0, "ZI": -0.2, "IX": 0.3}
MEANS = {"ZZ": -0.4, "ZI": 0.3, "IZ": -0.2, "XI": 0.3}
X = np.array([[0.0, 1.0], [0.2, 3.0], [1.0, 2.0], [1.2, 0.0], [2.0, 2.5], [2.4, 1.0]])
Y = ["low", "low", "mid", "mid", "high", "high"]


class Failing(qp.devices.DefaultQubit):
    """Loses its connection after some batches."""

    def __init__(self, batches=np.inf):
        super().__init__()
        self.batches_left = batches

    def execute(self, circuits, execution_config=None):
        self.batches_left -= 1
        if self.batches_left < 0:
            raise ConnectionError("The job failed.")
        return super().execute(circuits, execution_config)


def tilt(tape):
    """A transform, whose gates are part of a checkpoint's identity."""
    return [tape.copy(operations=[qp.RZ(0.1, 0), *tape.operations])], lambda results: results[0]


def sampling(device=None, **settings):
    return vq.VarQITE(device=device or qp.device("default.qubit"), shots=1000, seed=0, **settings)


def model(solver=None, beta=1.0):
    return vq.QBM(TERMS, beta=beta, solver=solver)


def classifier(solver=None):
    return vq.QBMClassifier(solver, max_iter=4, random_state=0)


FITS = {
    "exact": lambda: model(vq.Exact()).fit(DATA, seed=0, restarts=2),
    "kernel": lambda: vq.QBM.ising(2, hidden=1, beta=0.8).fit(DATA, max_iter=5, seed=0),
    "shots": lambda: model(sampling()).fit(DATA, max_iter=2, seed=0),
    "paper": lambda: model(vq.VarQITE(vq.Ansatz.from_paper("bell"), 10)).fit(DATA, None, 5, 0),
    "classifier": lambda: classifier().fit(X, Y).fit_,
}
PICKLES = {
    "default": lambda: classifier(),
    "exact": lambda: classifier(vq.Exact()),
    "ansatz": lambda: classifier(
        vq.VarQITE(vq.Ansatz.from_terms(["ZZI", "XII"], 1), 3, "heun", vq.Tikhonov(1e-4))
    ).set_params(terms=["ZZI", "XII"]),
}
# Each takes the options of ``fit``.
TRAININGS = {
    "fit_kernel": lambda **options: model().fit(DATA, max_iter=5, seed=0, **options),
    "fit_shots": lambda **options: model(sampling()).fit(DATA, max_iter=4, seed=0, **options),
    "fit_classifier": lambda **options: classifier().fit(X, Y, **options).fit_,
    "fit_exact_cold": lambda **options: model(vq.Exact(), 2.0).fit(DATA, None, 9, 0, **options),
    "fit_exact_restarts": lambda **options: model(vq.Exact()).fit(
        DATA, None, 9, 0, restarts=3, **options
    ),
    "fit_exact_classifier": lambda **options: classifier(vq.Exact()).fit(X, Y, **options).fit_,
    "fit_exact_matrix": lambda **options: model(vq.Exact(), 0.5).fit(
        np.diag(DATA), "adam", 5, 0, **options
    ),
    "fit_kernel_cold": lambda **options: model(None, 2.0).fit(DATA, "amsgrad", 5, 0, **options),
    "fit_conditional": lambda **options: vq.ConditionalQBM(model(), 2, intercept=True).fit(
        X, [0, 0, 1, 1, 2, 3], l2=0.01, max_iter=5, seed=0, **options
    ),
    "fit_states": lambda **options: model(vq.VarQITE(device=Failing(), layers=1, steps=4)).fit(
        DATA, None, 4, 0, tol=1e-7, **options
    ),
    "fit_transform": lambda **options: vq.QBM(["Z"], solver=sampling(transform=tilt)).fit(
        [0.1, 0.9], max_iter=4, seed=0, **options
    ),
}
# From format version 2 on.
LATER_FITS = {
    "compact": lambda: model(vq.VarQITE("compact", layers=2)).fit(DATA, "natural", 3, 0),
    "grown": lambda: model(vq.VarQITE(vq.Ansatz.grow(HAMILTONIAN))).fit(DATA, None, 3, 0),
    "requested": lambda: model(vq.VarQITE(infidelity=1e-4)).fit(DATA, None, 2, 0),
    "warmed": lambda: model().fit(DATA, None, 2, 0, warm_up=3),
    "propagated": lambda: model(vq.VarQITE(method="propagation")).fit(DATA, None, 2, 0),
}
LATER_TRAININGS = {
    "fit_moments": lambda **options: model().fit(vq.Moments(MEANS), None, 6, 0, **options),
    "fit_propagated": lambda **options: model(vq.VarQITE(method="propagation")).fit(
        vq.Moments(MEANS), None, 6, 0, **options
    ),
    "fit_warmed": lambda **options: model().fit(DATA, None, 4, 0, warm_up=1, **options),
    "fit_requested": lambda **options: model(vq.VarQITE(infidelity=1e-4)).fit(
        DATA, None, 4, 0, **options
    ),
}
# From format version 3 on. Hidden wires make rough stages long, and a line search makes trials.
COUNTS = {"000": 40, "011": 35, "101": 30, "110": 45, "001": 6, "010": 9, "100": 5, "111": 7}
STAGED_TRAININGS = {
    "fit_hidden": lambda **options: vq.QBM.ising(3, hidden=1).fit(COUNTS, None, 6, 0, **options),
    "fit_hidden_exact": lambda **options: vq.QBM.ising(3, hidden=1, solver=vq.Exact()).fit(
        COUNTS, None, 12, 0, **options
    ),
}
# From format version 3 on. They are trained by exact sums and by chains.
BITS = (np.random.default_rng(0).random((60, 22)) < np.linspace(0.1, 0.9, 60)[:, None]) * 1.0
BITS[::5, 1] = np.nan
MACHINES = {"machine_sums": BITS[:, :4], "machine_chains": BITS}


def machine():
    return vq.SemiQuantumRBM(2, max_iter=4, random_state=0)


# Each makes the solver for a device, which fails after this many batches.
PREPARATIONS = {
    "gibbs_states": (lambda device: vq.VarQITE(device=device), 7),
    "gibbs_shots": (sampling, 7),
    "gibbs_transform": (lambda device: sampling(device, transform=tilt), 7),
    "gibbs_long": (
        lambda device: vq.VarQITE(vq.Ansatz.from_paper("H2"), device=device, tolerance=2e-8),
        142,
    ),
}
BETA = 1.5
# From format version 2 on. Each evolves several times, and its checkpoint holds all the attempts.
SEARCHES = {"gibbs_deepened": {}, "gibbs_requested": {"infidelity": 1e-5}}


def search(name, path):
    hard = {"ZZI": -1.0, "IZZ": -1.0, "IXI": -0.5, "IIZ": -1.0}
    return vq.VarQITE(**SEARCHES[name]).gibbs(hard, 2.0, checkpoint=path)


def snapshots_fit(solver, **options):
    """From format version 4 on."""
    shots = vq.Snapshots(BITS[:, :6], np.arange(360).reshape(60, 6) % 3, (0.01, 0.05))
    return vq.QBM.ising(6, graph="chain", tied=True, solver=solver).fit(
        shots, None, 3, 0, **options
    )


CHAIN_SOLVERS = {"chain": lambda: vq.MatrixProduct(), "staircase": lambda: vq.VarQITE(method="mps")}


def joint_fit():
    """From format version 5 on, as are the canonical states."""
    runs = [
        vq.Snapshots(BITS[:, :2], "XZ"),
        vq.Snapshots(BITS[:, 2:4], beta=0.5, fixed={"ZI": 0.3}),
    ]
    return vq.QBM(["XI", "ZZ", "IZ"], solver=vq.Exact()).fit(runs, seed=0)


CANONICAL = {
    "canonical_chain": lambda: vq.MatrixProduct(),
    "canonical_circuit": lambda: vq.VarQITE(),
}
HOPPING = {"XXI": 0.5, "YYI": 0.5, "IXX": 0.3, "IYY": 0.3, "ZII": 0.2}


def canonical_fit():
    """From format version 6 on, as are the sampled states."""
    model = vq.QBM([HOPPING, "IZI"], solver=vq.Exact(), particles=1)
    return model.fit(vq.Snapshots({"100": 45, "010": 35, "001": 20}, "Z"), theta=[1.0, 0.0])


LATTICE = qp.spin.transverse_ising("square", [3, 4], h=2.0)
SAMPLED = {
    "lanczos": lambda: vq.Lanczos(seed=1).gibbs(LATTICE, 2.0),
    "metts": lambda **options: vq.METTS(32, 0, layers=1).sweep(HAMILTONIAN, [0.5, 1], **options)[1],
}


def real_time(**options):
    ansatz = vq.Ansatz(lambda params: qp.Rot(*params, wires=0), [0.4, 0.9, 0.2])
    return vq.VarQRTE(ansatz).evolve({"X": 0.7, "Z": 0.4}, 1.0, **options)


def sampled_numbers(state):
    readings = state.energy, state.heat_capacity, state.entropy
    return {"thermodynamics": readings, "probs": state.probs([0, 1])}


def measured_energy(state, path):
    return state.on(Failing(), 100, checkpoint=path).energy


def fit_numbers(fit):
    inputs = [X] if isinstance(fit.model, vq.ConditionalQBM) else []
    names = ("theta", "loss", "history", "thetas", "residual")
    numbers = {name: getattr(fit, name) for name in names}
    return numbers | {"probs": fit.model.probs(fit.theta, *inputs), "last": fit.histories[-1]}


def state_numbers(state):
    return {"params": state.trajectory.params, "energies": state.trajectory.energies}


def write(folder):
    folder.mkdir(parents=True, exist_ok=True)
    record, later = folder / "numbers.json", folder.name != "v1"
    numbers = json.loads(record.read_text()) if record.exists() else {}

    def missing(runs, suffix):
        paths = ((name, folder / f"{name}.{suffix}", run) for name, run in runs.items())
        return [(name, path, run) for name, path, run in paths if not path.exists()]

    for name, path, train in missing(FITS | LATER_FITS if later else FITS, "json"):
        train().save(path)
        numbers[name] = fit_numbers(vq.load(path))
    for _, path, build in missing(PICKLES, "pickle"):
        path.write_bytes(pickle.dumps(fitted := build().fit(X, Y)))
        numbers[path.name] = {"probs": fitted.predict_proba(X)}
    for name, path, build in missing({"whole_classifier": classifier} if later else {}, "json"):
        (fitted := build().fit(X, Y)).save(path)
        numbers[name] = {"probs": fitted.predict_proba(X)}
    for name, path, rows in missing(MACHINES if folder.name > "v2" else {}, "json"):
        (fitted := machine().fit(rows)).save(path)
        path.with_suffix(".pickle").write_bytes(pickle.dumps(fitted))
        stop = {"checkpoint": path.with_suffix(".checkpoint"), "callback": lambda k, *_: k == 2}
        numbers[name] = {"scores": fitted.score_samples(rows), "thetas": fitted.fit_.thetas[:3]}
        machine().fit(rows, **stop)
    trainings = TRAININGS | LATER_TRAININGS if later else TRAININGS
    if folder.name > "v2":
        trainings = trainings | STAGED_TRAININGS
    for name, path, train in missing(trainings, "checkpoint"):
        train(checkpoint=path, callback=lambda step, *_: step == 2)
        numbers[name] = {"thetas": train().thetas}
    for _, path, train in missing({"fit_shots_continued": TRAININGS["fit_shots"]}, "checkpoint"):
        if folder.name > "v2":  # Version 2 began this run.
            shutil.copy(folder.with_name("v2") / "fit_shots.checkpoint", path)
            train(checkpoint=path, callback=lambda step, *_: step == 3)
    for name, path, (solver, batches) in missing(PREPARATIONS, "checkpoint"):
        try:
            solver(Failing(batches)).gibbs(HAMILTONIAN, BETA, checkpoint=path)
        except ConnectionError:
            numbers[name] = state_numbers(solver(Failing()).gibbs(HAMILTONIAN, BETA))
    for name, path, _ in missing(SEARCHES if later else {}, "checkpoint"):
        numbers[name] = state_numbers(search(name, path))
    for name, path, solver in missing(CHAIN_SOLVERS if folder.name > "v3" else {}, "json"):
        (fit := snapshots_fit(solver(), checkpoint=path.with_suffix(".checkpoint"))).save(path)
        numbers[name] = fit_numbers(fit) | {"stderr": fit.stderr}
    for name, path, solver in missing({"state": vq.VarQITE} if folder.name > "v3" else {}, "json"):
        (state := solver(method="mps").gibbs(HAMILTONIAN, BETA)).save(path)
        measured = measured_energy(state, path.with_suffix(".checkpoint"))
        numbers[name] = state_numbers(state) | {"probs": state.probs(), "measured": measured}
    for name, path, train in missing({"joint": joint_fit} if folder.name > "v4" else {}, "json"):
        (fit := train()).save(path)
        numbers[name] = fit_numbers(fit) | {"stderr": fit.stderr}
    for name, path, solver in missing(CANONICAL if folder.name > "v4" else {}, "json"):
        (state := solver().gibbs(HOPPING, BETA, particles=1)).save(path)
        numbers[name] = {"probs": state.probs(), "log_partition": state.log_partition}
    for name, path, train in missing(
        {"fixed": canonical_fit} if folder.name > "v5" else {}, "json"
    ):
        (fit := train()).save(path)
        numbers[name] = fit_numbers(fit) | {"stderr": fit.stderr}
    for name, path, prepare in missing(SAMPLED if folder.name > "v5" else {}, "json"):
        (state := prepare()).save(path)
        numbers[name] = sampled_numbers(state)
        if name == "metts":
            prepare(checkpoint=path.with_suffix(".checkpoint"))
    for name, path, evolve in missing(
        {"real_time": real_time} if folder.name > "v5" else {}, "json"
    ):
        (state := evolve(checkpoint=path.with_suffix(".checkpoint"))).save(path)
        numbers[name] = {"params": state.params, "fidelity": state.fidelity()}
    if folder.name > "v4" and not (path := folder / "fit_not_begun.checkpoint").exists():
        model().fit(DATA, max_iter=0, seed=0, checkpoint=path)
    record.write_text(json.dumps(numbers, default=np.ndarray.tolist) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    write(Path(sys.argv[1]))
