"""The runs behind the files in tests/fixtures/v*.

``python tests/stored.py FOLDER`` writes a set with the installed package: the files, and in
numbers.json what each of them must give. Write a set once, when a format version is new.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

DATA = [0.1, 0.2, 0.3, 0.4]
TERMS = ["ZZ", "ZI", "IZ", "XI"]
HAMILTONIAN = {"ZZ": 1.0, "ZI": -0.2, "IX": 0.3}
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


def model(solver=None):
    return vq.QBM(TERMS, solver=solver)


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
}
# From format version 2 on.
LATER_FITS = {
    "compact": lambda: model(vq.VarQITE("compact", layers=2)).fit(DATA, "natural", 3, 0),
    "grown": lambda: model(vq.VarQITE(vq.Ansatz.grow(HAMILTONIAN))).fit(DATA, None, 3, 0),
    "requested": lambda: model(vq.VarQITE(infidelity=1e-4)).fit(DATA, None, 2, 0),
    "warmed": lambda: model().fit(DATA, None, 2, 0, warm_up=3),
    "propagated": lambda: model(vq.VarQITE(method="propagation")).fit(DATA, None, 2, 0),
}
# Each makes the solver for a device.
PREPARATIONS = {
    "gibbs_states": lambda device: vq.VarQITE(device=device),
    "gibbs_shots": sampling,
    "gibbs_transform": lambda device: sampling(device, transform=tilt),
}
BETA = 1.5


def fit_numbers(fit):
    inputs = [X] if isinstance(fit.model, vq.ConditionalQBM) else []
    names = ("theta", "loss", "history", "thetas", "residual")
    numbers = {name: getattr(fit, name) for name in names}
    return numbers | {"probs": fit.model.probs(fit.theta, *inputs), "last": fit.histories[-1]}


def state_numbers(state):
    return {"params": state.trajectory.params, "energies": state.trajectory.energies}


def write(folder):
    folder.mkdir(parents=True)
    numbers = {}
    for name, train in (FITS | LATER_FITS).items():
        train().save(folder / f"{name}.json")
        numbers[name] = fit_numbers(vq.load(folder / f"{name}.json"))
    for name, build in PICKLES.items():
        fitted = build().fit(X, Y)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(fitted))
        numbers[f"{name}.pickle"] = {"probs": fitted.predict_proba(X)}
    (fitted := classifier().fit(X, Y)).save(folder / "whole_classifier.json")
    numbers["whole_classifier"] = {"probs": fitted.predict_proba(X)}
    for name, train in TRAININGS.items():
        train(checkpoint=folder / f"{name}.checkpoint", callback=lambda step, *_: step == 2)
        numbers[name] = {"thetas": train().thetas}
    for name, solver in PREPARATIONS.items():
        try:
            solver(Failing(7)).gibbs(HAMILTONIAN, BETA, checkpoint=folder / f"{name}.checkpoint")
        except ConnectionError:
            numbers[name] = state_numbers(solver(Failing()).gibbs(HAMILTONIAN, BETA))
    (folder / "numbers.json").write_text(json.dumps(numbers, default=np.ndarray.tolist) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    write(Path(sys.argv[1]))
