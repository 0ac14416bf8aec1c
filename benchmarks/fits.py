"""Default fits beside the last release: python -m benchmarks.fits [--seeds N] [SECTION ...]

Each side runs once, in a process of its own, after the kernel has been compiled. Nothing is set
but the seed, and each model is scored through its own solver.
"""

import itertools
import warnings

import numpy as np
import pennylane as qp
from scipy.special import rel_entr

import pennylane_varqbm as vq

from . import data, minima
from .harness import apart, release, run_sections, timed


def _ready(task, *arguments):
    warnings.simplefilter("ignore")
    for n in (2, 7):
        vq.QBM.ising(n, graph="chain", tied=True).loss_and_grad([0.01] * 3, ["0" * n])
    return task(*arguments)


def beside_release(name, task, *arguments):
    """``task`` returns its seconds and its scores."""
    with release():
        before, old = apart(_ready, task, *arguments)
    now, new = apart(_ready, task, *arguments)
    print(f"| {name} | {now:.3g} s: {new} | {before:.3g} s: {old} | {before / now:.1f}× |")


def _neurons(count, seed):
    model = vq.QBM.ising(count, couplings=["ZZ", "XX"])
    fit, seconds = timed(model.fit, data.retina_counts(count), seed=seed)
    probs = model.probs(fit.theta)
    train, test = (rel_entr(part, probs).sum() for part in data.retina(count))
    return seconds, f"KL {train:.4f}, held out {test:.4f}"


def six(seeds):
    for seed in seeds:
        beside_release(f"Six neurons, seed {seed}", _neurons, 6, seed)


def eight(_):
    beside_release("Eight neurons", _neurons, 8, 0)


def _hidden(sets):
    seconds, passed, held = 0.0, 0, []
    for (train, test, goal), seed in itertools.product(sets, range(3)):
        fit, took = timed(vq.QBM.ising(train.shape[1], hidden=1).fit, train, seed=seed)
        seconds, passed = seconds + took, passed + (minima.kl(train, fit) < goal)
        held.append(minima.kl(test, fit))
    return seconds, f"{passed} pass, median held-out KL {np.median(held):.4f}"


def hidden(_):
    """The sets and the mark of ``benchmarks.minima``."""
    sets = [
        (own.train, own.test, minima.goal(own))
        for own in itertools.islice(minima.column_sets(seed=0), 20)
    ]
    beside_release("60 fits with a hidden qubit", _hidden, sets)


def _classifier(name, solver):
    from sklearn.datasets import load_digits, load_iris
    from sklearn.decomposition import PCA
    from sklearn.model_selection import train_test_split

    if name == "MNIST":
        (X, y), (held, truth) = data.mnist("train"), data.mnist("test")
    else:
        whole = (load_digits if name == "digits" else load_iris)(return_X_y=True)
        X, held, y, truth = train_test_split(*whole, random_state=0)
    if name == "digits":
        components = PCA(8).fit(X)
        X, held = components.transform(X), components.transform(held)
    fitted, seconds = timed(vq.QBMClassifier(getattr(vq, solver)(), random_state=0).fit, X, y)
    return seconds, f"loss {fitted.fit_.loss:.4f}, accuracy {fitted.score(held, truth):.3f}"


def classifiers(_):
    for name, solver in itertools.product(("iris", "MNIST", "digits"), ("VarQITE", "Exact")):
        beside_release(f"Classifier, {name}, {solver}", _classifier, name, solver)


def _chain(method):
    model = vq.QBM.ising(100, graph="chain", tied=True, solver=vq.MatrixProduct())
    train, test = np.split(model.sample([-1.0, 0.1, -1.2], 10_000, seed=0), 2)
    if method:
        model = model.with_solver(vq.VarQITE(method=method))
        model.solver.gibbs({"ZZ": 1.0, "XI": 1.0})  # Compiles.
    fit, seconds = timed(model.fit, train, seed=0)
    return seconds, f"held-out loss {model.loss(fit.theta, test):.4f}"


def chains(_):
    beside_release("100 sites on MatrixProduct", _chain, None)
    beside_release("100 sites through method='mps'", _chain, "mps")


def device(_):
    """The README's fit, without a guide and with one. θ is scored without shots."""
    counts = {"00": 45, "01": 5, "10": 10, "11": 40}
    model = vq.QBM.ising(2, hidden=1, solver=vq.VarQITE("compact"))
    for guide in (None, True):
        found = []
        for seed in range(10):
            solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, seed=seed)
            fit = model.with_solver(solver).fit(counts, seed=seed, guide=guide)
            kl = rel_entr(np.array([*counts.values()]) / 100, model.probs(fit.theta)).sum()
            found.append([fit.resources.circuits, kl])
        circuits, kl = np.median(found, axis=0)
        print(f"| guide={guide} | median of {circuits:,.0f} circuits, KL {kl:.4f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    if data.has("retina_patterns.csv") and data.has("binary"):
        run_sections(__doc__, [six, eight, hidden, classifiers, chains, device], 3)
