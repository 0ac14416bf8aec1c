"""What training costs on a device: python -m benchmarks.training [--seeds N] [SECTION ...]

Circuits are counted by qp.Tracker. Each θ is scored without noise, through the ansatz that it was
trained on, and in brackets through exact states.
"""

import functools
import warnings

import numpy as np
import pennylane as qp
from pennylane.devices.qubit_mixed.apply_operation import apply_operation, apply_operation_tensordot
from scipy.special import rel_entr
from sklearn.metrics import roc_auc_score

import pennylane_varqbm as vq
from tests.problems import BELL

from . import data
from .harness import run_sections

README = np.array([45, 5, 10, 40]) / 100


def kl(target, probs):
    return rel_entr(target, probs).sum()


def l1(target, probs):
    return np.abs(target - probs).sum()


def report(name, rows):
    circuits, *scores = np.transpose(rows)
    own, exact = (f"{np.median(s):.2g}, {s.max():.2g}" for s in scores)
    print(f"| {name} | {np.median(circuits):,.0f}, {circuits.max():,.0f} | {own} ({exact}) |")


def train(model, target, seed, shots, *, test=None, score=kl, device="default.qubit", **settings):
    device, settings = qp.device(device), {"ansatz": "compact"} | settings
    solver = vq.VarQITE(device=device, shots=shots, seed=seed, **settings)
    with qp.Tracker(device) as tracker:
        fit = model.with_solver(solver).fit(target, seed=seed)
    judges = vq.VarQITE(settings["ansatz"], layers=1), vq.Exact()
    found = (model.with_solver(judge).probs(fit.theta) for judge in judges)
    return tracker.totals["executions"], *(
        score(target if test is None else test, p) for p in found
    )


def hidden(seeds):
    model = vq.QBM.ising(2, hidden=1)
    report("README's data", [train(model, README, seed, 1000) for seed in seeds])
    others = np.random.default_rng(2026).dirichlet([2] * 4, len(seeds))
    report("Random data", [train(model, others[seed], seed, 1000) for seed in seeds])


def bell(seeds):
    model = vq.QBM(["ZZ", "IZ", "ZI"])
    for ansatz in (None, "compact"):
        rows = [train(model, BELL, seed, 1000, score=l1, ansatz=ansatz) for seed in seeds]
        report(f"Bell, ℓ1, {ansatz or 'default'} ansatz", rows)


def retina(seeds):
    if data.has("retina_patterns.csv"):
        model, (target, test) = vq.QBM.ising(4, couplings=["ZZ", "XX"]), data.retina(4)
        report("Retina-4", [train(model, target, seed, 4000, test=test) for seed in seeds])


def cards(seeds):
    def auc(classifier):
        return roc_auc_score(truth, classifier.predict_proba(test)[:, 1])

    if data.has("card_train.csv"):
        rows, (test, truth) = [], data.cards("test")
        for seed in seeds:
            kernel = auc(vq.QBMClassifier(random_state=seed).fit(*data.cards("train")))
            solver = vq.VarQITE(
                "compact", device=qp.device("default.qubit"), shots=20_000, seed=seed
            )
            with qp.Tracker(solver.device) as tracker:
                fitted = vq.QBMClassifier(solver, random_state=seed).fit(*data.cards("train"))
            found = (auc(fitted.set_params(solver=s)) for s in (vq.VarQITE("compact"), vq.Exact()))
            rows.append([tracker.totals["executions"], *(abs(kernel - x) for x in found)])
        report("Cards, AUC's distance from the kernel's", rows)


def lightning(seeds):
    run = functools.partial(train, vq.QBM.ising(2, hidden=1), README, device="lightning.qubit")
    report("README's data, lightning.qubit", [run(seed, 1000) for seed in seeds])


def mixed(seeds):
    """A CNOT is followed by each of the 15 Pauli errors with the chance 0.005 / 15."""
    words = qp.pauli.pauli_group(2)
    kraus = [qp.matrix(word, wire_order=[0, 1]) * (0.005 / 15) ** 0.5 for word in words]
    kraus[0] = np.eye(4) * 0.995**0.5
    for gate in (qp.QubitChannel, qp.CNOT):  # The same result as einsum, ten times sooner.
        apply_operation.register(gate, apply_operation_tensordot)

    def noisy(tape):
        gates = []
        for gate in tape.operations:
            gates.append(gate)
            if len(gate.wires) == 2:
                gates.append(qp.QubitChannel(kraus, gate.wires))
        return [tape.copy(operations=gates)], lambda results: results[0]

    lower = functools.partial(qp.transforms.decompose, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT)
    options = {"device": "default.mixed", "transform": [lower, noisy]}
    rows = [train(vq.QBM.ising(2, hidden=1), README, seed, 1000, **options) for seed in seeds]
    report("README's data, default.mixed with noise", rows)


def recipes(_):
    """One evaluation is predicted; the evaluations to KL 0.003 are counted without shots."""
    model, entropy = vq.QBM.ising(2, hidden=1), -README @ np.log(README)
    print("\n| Ansatz, gradient, optimizer | Evaluations | Circuits | Shots | Two-qubit gates |")
    paper = {"ansatz": vq.Ansatz.from_paper("H3"), "steps": 10}
    for name, settings, gradients in [
        ("the paper's", paper, ["analytic", "finite-diff"]),
        ("default", {}, ["finite-diff", "thermofield"]),
        ("compact", {"ansatz": "compact"}, ["analytic", "finite-diff", "thermofield"]),
    ]:
        for gradient in gradients:
            plain = model.with_solver(vq.VarQITE(gradient=gradient, **settings))
            on_device = {"device": qp.device("default.qubit"), "shots": 1000, **settings}
            measured = model.with_solver(vq.VarQITE(gradient=gradient, **on_device))
            for optimizer in ["amsgrad", "natural"][: 1 + (settings is not paper)]:
                starts = (plain.initial_params(seed) for seed in range(3))
                fits = (plain.fit(README, optimizer, 40, theta=start) for start in starts)
                steps = int(np.median([np.argmax(f.history < entropy + 0.003) or 40 for f in fits]))
                cost = measured.resources(max_iter=steps, optimizer=optimizer)
                cells = (f"{n:,}" for n in (cost.circuits, cost.shots, cost.two_qubit_gates))
                print(f"| {name}, {gradient}, {optimizer}", steps + 1, *cells, "", sep=" | ")


def growth(_):
    print("\n| Wires | Terms | Analytic | Differences | Thermofield | Of those, after evolving |")
    for n in range(2, 6):
        cells = []
        for gradient in ("analytic", "finite-diff", "thermofield"):
            device = qp.device("default.qubit")
            solver = vq.VarQITE("compact", device=device, shots=1000, gradient=gradient)
            model = vq.QBM.ising(n, solver=solver)
            cells.append(model.resources(gradient=True).circuits)
        cells.append(cells[-1] - solver.resources(model.hamiltonian([1] * model.n_params)).circuits)
        print(f"| {n}", model.n_params, *(f"{cell:,}" for cell in cells), "", sep=" | ")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.AccuracyWarning)  # The table shows each result.
    print("| Task | Circuits: median, worst | Result: median, worst |")
    run_sections(__doc__, [hidden, bell, retina, cards, lightning, mixed, recipes, growth], 10)
