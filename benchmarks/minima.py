"""Whether default fits reach what their model can: python -m benchmarks.minima [--seeds N]

A set is 4 or 5 random columns of a public data set, on which the pairwise model's KL times the rows
is over 10. A fit of QBM.ising(n, hidden=1) passes if its KL on the training rows is below a third
of the pairwise model's, or within 2 / rows of the best of 10 long line searches on exact states.
"""

import itertools
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

import pennylane_varqbm as vq

from . import data
from .harness import run_sections

SOURCES = ("nltcs", "plants", "baudio", "mushrooms")


class Columns(NamedTuple):
    name: str
    train: np.ndarray
    test: np.ndarray
    pairwise: vq.Fit


def kl(rows, fit):
    width = rows.shape[1]
    shares = np.bincount(rows @ (1 << np.arange(width)[::-1]), minlength=1 << width) / len(rows)
    return rel_entr(shares, fit.model.probs(fit.theta)).sum()


def column_sets(seed):
    """An endless series of sets, which takes the sources and the widths in turn."""
    rng, tables = np.random.default_rng(seed), {name: data.binary(name) for name in SOURCES}
    for width, name in itertools.cycle(itertools.product((4, 5), SOURCES)):
        train, _, test = tables[name]
        for _ in range(200):
            columns = np.sort(rng.choice(train.shape[1], width, replace=False))
            rows = train[:, columns]
            pairwise = vq.QBM.ising(width, fields="Z", solver=vq.Exact()).fit(rows, seed=0)
            if kl(rows, pairwise) * len(rows) > 10:
                yield Columns(f"{name} {columns.tolist()}", rows, test[:, columns], pairwise)
                break


def best_kl(rows):
    model = vq.QBM.ising(rows.shape[1], hidden=1, solver=vq.Exact())
    return kl(rows, model.fit(rows, "l-bfgs-b", 1000, seed=0, restarts=10, tol=1e-12))


def goal(columns):
    """The KL on the training rows below which a fit passes."""
    _, train, _, pairwise = columns
    return max(kl(train, pairwise) / 3, best_kl(train) + 2 / len(train))


def hidden(seeds, solver=None):
    print("| Columns | Pairwise | Goal | Default | Held out: pairwise | Default | Passed | Time |")
    passed = []
    for own_set in itertools.islice(column_sets(seed=0), 20):
        name, train, test, pairwise = own_set
        model, began = vq.QBM.ising(train.shape[1], hidden=1, solver=solver), time.perf_counter()
        fits = [model.fit(train, seed=seed) for seed in seeds]
        seconds = (time.perf_counter() - began) / len(fits)
        plain, best, found = kl(train, pairwise), goal(own_set), [kl(train, fit) for fit in fits]
        passed += [own < best for own in found]
        columns = [plain], [best], found, [kl(test, pairwise)], [kl(test, fit) for fit in fits]
        cells = (", ".join(f"{value:.4f}" for value in column) for column in columns)
        print(f"| {name}", *cells, sum(passed[-len(fits) :]), f"{seconds:.1f} s |", sep=" | ")
    print(f"\n{sum(passed)} of {len(passed)} fits have passed.")


def exact(seeds):
    hidden(seeds, vq.Exact())


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    if data.has("binary"):
        run_sections(__doc__, [hidden, exact], 3)
