"""Remake the paper's figures and tables: python -m benchmarks.reproduce [TRAIN.csv TEST.csv]

Tables are printed; figures and circuit drawings go to output/.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from sklearn import metrics

import pennylane_varqbm as vq
from demos import datafiles, fraud
from tests.problems import BELL, H2, PAPER

from . import circuits

OUTPUT = Path("output")


def as_in_paper(circuit, **changes):
    settings = {"steps": 10, "regularization": vq.Tikhonov("lcurve")} | changes
    return vq.VarQITE(vq.Ansatz.from_paper(circuit), **settings)


def table(title, header, rows):
    print(f"\n## {title}\n")
    for cells in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(f"{c:.5g}" if isinstance(c, float) else c for c in cells), "|")


def draw_circuits():
    drawings = []
    for name in ("H1", "H2", "bell", "H3"):
        ansatz = vq.Ansatz.from_paper(name)
        draw = qp.draw(ansatz, wire_order=ansatz.wires, max_length=200)
        drawings.append(f"{name}\n{draw(ansatz.initial_params)}\n")
    (OUTPUT / "paper_circuits.txt").write_text("\n".join(drawings), encoding="utf-8")


def gibbs_states():
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for name, (left, right) in zip(("H1", "H2"), axes, strict=True):
        state = as_in_paper(name).gibbs(PAPER[name])
        vq.plot_evolution(state, ax=left, label="The paper's settings").set_title(name)
        vq.plot_evolution(vq.VarQITE().gibbs(PAPER[name]), ax=left, label="Our defaults").legend()
        vq.plot_density_matrix(state, ax=right).set_title(f"{name}, the paper's settings")
    figure.savefig(OUTPUT / "paper_gibbs.png", dpi=100)
    rows = [
        [
            name,
            as_in_paper(name).gibbs(H).fidelity() if name <= "H3" else "no circuit",
            f"{1 - vq.VarQITE().gibbs(H).fidelity():.0e}",
        ]
        for name, H in PAPER.items()
    ]
    table("Gibbs states", ["", "F, the paper's settings", "1 - F, our defaults"], rows)


def regularisers():
    rows, names = [], ["H1", "H2", "H3"]
    for kind in (
        vq.Tikhonov("lcurve"),
        vq.Lasso("lcurve"),
        vq.Tikhonov(1e-3),
        vq.DiagonalShift(1e-4),
    ):
        ideal = [
            as_in_paper(name, regularization=kind).gibbs(PAPER[name]).fidelity() for name in names
        ]
        noisy = {"regularization": kind, "device": qp.device("default.qubit"), "shots": 100}
        states = [as_in_paper("H2", seed=seed, **noisy).gibbs(H2) for seed in range(10)]
        worst = min(state.with_shots(100_000).fidelity() for state in states)
        rows.append([repr(kind), *ideal, f"{worst:.3f}"])
    table("Regularisers: F", ["", *names, "H2 at 100 shots, worst of 10"], rows)


def bell_task():
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    rows, extremes = [], {}
    for label, solver in {
        "The paper's settings": as_in_paper("bell"),
        "Our defaults": None,
    }.items():
        model = vq.QBM(["ZZ", "IZ", "ZI"], solver=solver)
        fits = [
            model.fit(BELL, "amsgrad", 200, theta=model.initial_params(s, 1)) for s in range(10)
        ]
        probs = np.array([model.probs(fit.thetas[[*range(51), 200]]) for fit in fits])
        distances = np.abs(probs - BELL).sum(axis=2)
        vq.plot_history([fit.history[:51] for fit in fits], axes[0], label=label).legend()
        vq.plot_history(distances[:, :51], axes[1]).set_ylabel("ℓ1 distance")
        rows.append([label, *(f"{d:.4f}" for d in distances[:, 50:].mean(axis=0))])
        order = distances[:, 50].argsort()
        extremes = extremes or {"Best": probs[order[0], 50], "Worst": probs[order[-1], 50]}
    vq.plot_distribution(extremes, BELL, axes[2]).set_title("The paper's settings, 50 iterations")
    figure.savefig(OUTPUT / "paper_bell.png", dpi=100)
    table("Bell task: mean ℓ1 of 10 seeds", ["", "50 iterations", "200"], rows)


def ghz_task():
    rows = []
    for n, solver, label in [
        (3, as_in_paper("H3"), "the H3 circuit"),
        (3, None, "our defaults"),
        (4, None, "our defaults"),
    ]:
        model, target = vq.QBM.ising(n, fields="Z", solver=solver), np.zeros(2**n)
        target[[0, -1]] = 0.5
        thetas = [model.fit(target, "amsgrad", 200, seed).theta for seed in range(3)]
        rows.append(
            [f"GHZ-{n}, {label}", f"{np.abs(model.probs(thetas) - target).sum(1).mean():.4f}"]
        )
    table("GHZ statistics: mean ℓ1 of 3 seeds", ["", "200 iterations"], rows)


def fraud_table(paths):
    tables = [datafiles.read_transactions(path) for path in paths] or [
        fraud.made_up_transactions(count, seed) for seed, count in enumerate([500, 250])
    ]
    (train, labels), (test, truth) = [(datafiles.binned(rows), y) for rows, y in tables]
    results = {
        name: fraud.predictions(classifier, train, labels, test)
        for name, classifier in fraud.classical_classifiers().items()
    }
    mean, scale = train.mean(axis=0), train.std(axis=0)
    model = vq.ConditionalQBM(vq.QBM(list(H2), visible=[0], solver=vq.Exact()), 4)
    start = np.random.default_rng(0).uniform(-1, 1, model.n_params)
    fit = model.fit((train - mean) / scale, labels, optimizer="tnc", theta=start)
    for name, solver in {
        "the paper's settings": as_in_paper("H2"),
        "the same θ, exact states": vq.Exact(),
    }.items():
        scores = model.with_solver(solver).probs(fit.theta, (test - mean) / scale)[:, 1]
        results[f"VarQBM, {name}"] = scores > 0.5, scores
    largest = np.abs(model.coefficients(fit.theta, (test - mean) / scale)).max()
    ours = vq.QBMClassifier(random_state=0)
    results["VarQBM, our defaults"] = fraud.predictions(ours, train, labels, test)

    rows = []
    for name, (found, scores) in results.items():
        precision = metrics.precision_score(truth, found, zero_division=0)
        values = [np.mean(truth == found), metrics.recall_score(truth, found), precision]
        rows.append(
            [name, *(f"{v:.2f}" for v in [*values, *fraud.f1_and_auc(truth, found, scores)])]
        )
    title = "Fraud detection" + ("" if paths else ", on made-up transactions")
    table(title, ["", "Accuracy", "Recall", "Precision", "F1", "AUC"], rows)
    print(f"\nOn the paper's settings, the largest coefficient of H(x) is {largest:.0f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.AccuracyWarning)  # The paper's circuits are coarse.
    OUTPUT.mkdir(exist_ok=True)
    draw_circuits()
    gibbs_states()
    regularisers()
    bell_task()
    ghz_task()
    fraud_table(sys.argv[1:])
    print("\n## Complexity\n")
    circuits.main()
