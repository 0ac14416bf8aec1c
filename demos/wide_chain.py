"""The demo's third part: a fully quantum chain, with one qubit for each bit of a row."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from datafiles import as_rows

_MOST_CELLS = 200_000  # More rows than fill these are left out, which keeps the demo quick.
_DISTANCES = np.arange(1, 7)


def made_up_shots():
    """Shots of a transverse Ising chain of 40 spins, as (train, test)."""
    print("These rows are made up: they are exact samples of a quantum Ising chain.")
    model = vq.QBM.ising(40, graph="chain", tied=True, solver=vq.MatrixProduct())
    return np.split(model.sample([-1.0, 0.1, -1.2], 4000, seed=0), 2)


def as_shots(counts):
    """Counted patterns as rows in random order."""
    rows, weights = as_rows(counts)
    size = min(weights.sum(), _MOST_CELLS // rows.shape[1])
    drawn = np.random.default_rng(0).multivariate_hypergeometric(weights, size)
    return np.random.default_rng(0).permutation(rows.repeat(drawn, axis=0))


def learn_chain(train, test):
    """Print how well uniform chains predict held-out rows, and return a figure."""
    width = train.shape[1]
    print(f"{width} bits as a chain with MatrixProduct, which runs no circuit:", end=" ")
    print(f"{len(train):,} rows, and {len(test):,} held out.")

    def bonds(distance):
        return qp.sum(*(qp.Z(k) @ qp.Z(k + distance) for k in range(width - distance)))

    shared = {"ZZ": bonds(1), "Z": qp.sum(*map(qp.Z, range(width)))}
    shared["ends"] = qp.Z(0) + qp.Z(width - 1)  # They have one neighbour fewer.
    kinds = {
        "Quantum": shared | {"X": qp.sum(*map(qp.X, range(width)))},
        "Classical": shared | {"ZIZ": bonds(2)},
    }
    figure, axes = plt.subplots(1, 2, figsize=(11, 3.5), layout="constrained")
    axes[0].imshow(
        test[:40], plt.get_cmap("gray_r").with_extremes(bad="lightsteelblue"), aspect="auto"
    )
    axes[0].set(title="Held-out rows", xlabel="Site", ylabel="Row")
    distances = _DISTANCES[width > _DISTANCES]
    axes[1].plot(distances, _correlations(test, distances), "ko", label="Held-out rows")
    print("The cross-entropy of a held-out row in nats (lower is better), and the coefficients:")
    for name, terms in kinds.items():
        model = vq.QBM(list(terms.values()), solver=vq.MatrixProduct())
        theta = model.fit(train, max_iter=20, seed=0).theta
        named = ", ".join(f"{term}={value:.2f}" for term, value in zip(terms, theta, strict=True))
        print(f"  {name:12}{model.loss(theta, test):9.3f}   {named}")
        axes[1].plot(
            distances, _correlations(model.sample(theta, 10_000, seed=0), distances), label=name
        )
    print("Rows in one basis cannot tell the sign of X, and readout errors can mimic it.")
    axes[1].set(title="Correlations along the chain", xlabel="Distance", ylabel="Connected ⟨ZZ⟩")
    axes[1].legend()
    return figure


def _correlations(rows, distances):
    spins = 1 - 2 * rows
    spins = spins - np.nanmean(spins)
    return [np.nanmean(spins[:, :-d] * spins[:, d:]) for d in distances]
