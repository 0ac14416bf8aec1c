"""Fully quantum machines on wide shots, which TeNPy draws: python -m benchmarks.snapshots"""

import itertools
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qp

import pennylane_varqbm as vq
from tests import reference
from tests.problems import word

from . import tenpy_peer
from .harness import run_sections, timed

CHAIN, MPS = vq.MatrixProduct(), vq.VarQITE(method="mps")
TIED = np.array([-1.0, 0.1, -1.2])


def drawn(model, theta, rows, rng, in_x=None):
    n = len(model.wires)
    terms = {word(n, key): float(c.real) for key, c in model.hamiltonian(theta).pauli_rep.items()}
    return tenpy_peer.shots(terms, np.zeros((rows, n), bool) if in_x is None else in_x, rng)


def tied_chain(n, solver=None, **options):
    return vq.QBM.ising(n, graph="chain", tied=True, solver=solver or CHAIN, **options)


def tied(seeds):
    MPS.gibbs({"ZZ": 1.0, "XI": 1.0})
    for seed in seeds:
        train, test = np.split(drawn(tied_chain(100), TIED, 10_000, np.random.default_rng(seed)), 2)
        best = tied_chain(100).loss(TIED, test)
        classical = tied_chain(100, fields="Z")
        for model in (tied_chain(100), tied_chain(100, MPS), classical):
            fit, seconds = timed(model.fit, train, seed=seed)
            below = model.loss(fit.theta, test) - best
            print(f"| {model.solver!r} | {fit.theta.round(3)} | {below:.4f} | {seconds:.1f} s |")


def disordered(seeds):
    model, errors = vq.QBM.ising(50, graph="chain", solver=CHAIN), (0.02, 0.04)
    for seed in seeds:
        rng = np.random.default_rng([50, seed])
        truth = np.concatenate(
            [-rng.uniform(0.5, 1, 49), rng.uniform(-0.3, 0.3, 50), -rng.uniform(0.5, 1, 50)]
        )
        in_x = np.repeat(np.arange(20_000)[:, None] % 2 == 1, 50, axis=1)
        bits = reference.misread(drawn(model, truth, 0, rng, in_x), errors, 0.03, rng)
        shots = vq.Snapshots(bits, np.where(in_x, "X", "Z"), errors)
        for solver in (CHAIN, MPS):
            fit, seconds = timed(model.with_solver(solver).fit, shots, seed=seed)
            covered = np.mean(np.abs(fit.theta - truth) < 1.96 * fit.stderr)
            distance = np.sqrt(np.mean((fit.theta - truth) ** 2))
            print(f"| {solver!r} | {covered:.1%} | {distance:.4f} | {seconds:.0f} s |")


def hidden(_):
    """The visible wires 0 to 9 alternate with the hidden ones 10 to 18, which may be joined too."""
    chain = list(itertools.pairwise([wire for k in range(10) for wire in (k, 10 + k)][:-1]))
    joined = chain + list(itertools.pairwise(range(10, 19)))
    for edges, truth in [(chain, [-1.5, 0.2, -1.0]), (joined, [-0.8, 0.1, -1.0])]:
        model = vq.QBM.ising(10, 9, edges, tied=True, solver=CHAIN)
        train, test = np.split(model.sample(truth, 10_000, seed=0), 2)
        for own in (model, tied_chain(10), tied_chain(10, fields="Z")):
            scores = [-own.loss(own.fit(train, seed=seed).theta, test) for seed in range(4)]
            name = f"{len(edges)} edges | {len(own.hidden)} hidden | {own.n_params} coefficients"
            print(f"| {name} | {np.round(scores, 4)} |")


def rydberg(seeds):
    table = pd.read_csv(Path(os.environ["VARQBM_DATA"]) / "rydberg_chain.csv")
    rows = table[table.sweep_us > 1.2].drop(columns="sweep_us").dropna().to_numpy()
    is_held_out, wires = np.arange(len(rows)) % 3 == 2, range(11)
    shared = [
        sum(qp.Z(k) @ qp.Z(k + 1) for k in wires[:-1]),
        sum(map(qp.Z, wires)),
        qp.Z(0) + qp.Z(10),
    ]
    models = {
        "Quantum": [*shared, sum(map(qp.X, wires))],
        "Classical, with second neighbours": [
            *shared,
            sum(qp.Z(k) @ qp.Z(k + 2) for k in wires[:-2]),
        ],
        "Classical, which the quantum one contains": shared,
    }
    for name, terms in models.items():
        model, cells = vq.QBM(terms, solver=CHAIN), []
        for readout in (None, (0.005, 0.03), (0.005, 0.05)):
            train, test = (
                vq.Snapshots(rows[own], readout=readout) for own in (~is_held_out, is_held_out)
            )
            for seed in seeds:
                fit, seconds = timed(model.fit, train, seed=seed)
                scores = f"{-model.loss(fit.theta, test):.3f} (training {-fit.loss:.4f})"
                cells.append(f"{scores}, θ {fit.theta.round(2)}, {seconds:.0f} s")
        print(f"| {name}", *cells, "", sep=" | ")


def scaling(_):
    for n, rows in [(100, 2000), (100, 20_000), (1000, 2000)]:
        model = tied_chain(n)
        seconds = timed(model.loss_and_grad, TIED, model.sample(TIED, rows, seed=0))[1]
        print(f"| {n} sites | {rows:,} rows | {seconds:.1f} s for the loss and its gradient |")


if __name__ == "__main__":
    warnings.simplefilter("always")
    run_sections(__doc__, [tied, disordered, hidden, rydberg, scaling], 1)
