"""Accuracy against independent answers: python -m benchmarks.accuracy [SECTION ...]"""

import time
import warnings

import numpy as np
import pennylane as qp
from scipy.special import rel_entr

import pennylane_varqbm as vq
from tests import reference
from tests.problems import (
    H2,
    chain_strengths,
    heisenberg,
    ising,
    parity,
    random_two_local,
    word,
    xx_ring,
)

from . import data
from .harness import run_sections

PROPAGATION = vq.VarQITE(method="propagation")


def prepared(solver, hamiltonian, beta):
    """The state and its true 1 - F."""
    state = solver.gibbs(hamiltonian, beta)
    return state, 1 - reference.circuit_fidelity(state, hamiltonian, beta)


def growth(_):
    rings = [(f"XX ring of {n}", xx_ring(n), b, 0.01) for n in (2, 3, 4) for b in (0.5, 1, 2, 5)]
    for name, hamiltonian, beta, goal in [
        ("H2", H2, 1, 1e-4),
        ("Ising chain of 4", ising(4), 1, 0.01),
        *rings,
    ]:
        began = time.perf_counter()
        ansatz = vq.Ansatz.grow(hamiltonian, beta, goal)
        took = time.perf_counter() - began
        state, error = prepared(vq.VarQITE(ansatz), hamiltonian, beta)
        count = len(reference.cnots(state))
        print(f"{name}, β = {beta}: {count} CNOTs, 1 - F = {error:.1e}, {took:.1f} s")


def gradient(_):
    ising_terms = vq.QBM.ising(2, hidden=1).terms
    for name in ("Ising", "random"):
        errors = []
        for seed in range(100):
            words = ising_terms if name == "Ising" else list(random_two_local(3, 9, seed))
            model = vq.QBM(words, [0, 1], solver=vq.VarQITE(gradient="thermofield"))
            rng = np.random.default_rng(seed)
            at = rng.uniform(-0.5, 0.5, model.n_params), rng.dirichlet([1] * 4)
            wanted = model.with_solver(vq.Exact()).loss_and_grad(*at)[1]
            gap = model.loss_and_grad(*at)[1] - wanted
            errors.append(np.linalg.norm(gap) / (np.linalg.norm(wanted) + 1e-12))
        print(f"{name} terms: median, 90 %, worst", np.percentile(errors, [50, 90, 100]))


def minima(seeds):
    for share, odd in [(0.95, 0), (0.9, 1)]:
        target, model = parity(share, odd), vq.QBM.ising(4, couplings=["ZZ", "XX"])
        fits = (model.fit(target, seed=seed, restarts=6) for seed in seeds)
        found = [rel_entr(target, model.probs(fit.theta)).sum() for fit in fits]
        classical = vq.QBM.ising(4, fields="Z", solver=vq.Exact()).fit(target, seed=0)
        floor = rel_entr(target, classical.model.probs(classical.theta)).sum()
        print(f"Parity {odd} at {share}: KL {np.round(found, 4)}; classical {floor:.3f}")


def learning(_):
    from sklearn.datasets import load_iris
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_auc_score
    from sklearn.model_selection import cross_val_score

    if data.has("retina_patterns.csv"):
        for n in (4, 6, 8):
            counts, test = data.retina_counts(n), data.retina(n)[1]
            classical = [vq.QBM.ising(n, k, fields="Z", solver=vq.Exact()) for k in (0, n // 2)]
            for model in (vq.QBM.ising(n, couplings=["ZZ", "XX"]), *classical):
                found = model.probs(model.fit(counts, seed=0).theta)
                print(f"Retina, {model}: KL {rel_entr(test, found).sum():.4f}")
    for model in (vq.QBMClassifier(random_state=0), LogisticRegression(max_iter=1000)):
        print(f"Iris, {model}: {cross_val_score(model, *load_iris(return_X_y=True)).mean():.3f}")
        if data.has("card_train.csv"):
            test, truth = data.cards("test")
            found = model.fit(*data.cards("train")).predict_proba(test)[:, 1]
            print(f"Cards, {model}: AUC {roc_auc_score(truth, found):.3f}")
        if data.has("mnist_3-5_2d_train.csv"):
            print(
                f"MNIST, {model}: {model.fit(*data.mnist('train')).score(*data.mnist('test')):.3f}"
            )


def reach(_):
    exact, kernel = vq.Exact(), vq.VarQITE()
    chain, staircase = vq.MatrixProduct(), vq.VarQITE(method="mps")

    def lattice(side):
        return qp.spin.transverse_ising("rectangle", [side, side])

    for solver, build, n, beta in [
        (exact, ising, 12, 5),
        (exact, ising, 16, 1),
        (kernel, ising, 6, 5),
        (kernel, ising, 10, 1),
        (kernel, ising, 14, 1),
        (kernel, heisenberg, 8, 2),
        (chain, heisenberg, 1000, 1),
        (chain, heisenberg, 100, 4),
        (chain, lattice, 6, 0.3),
        (chain, lattice, 6, 3),
        (staircase, ising, 300, 1),
        (staircase, heisenberg, 100, 2),
        (staircase, lattice, 6, 0.3),
        (PROPAGATION, ising, 300, 1),
        (PROPAGATION, ising, 30, 3),
        (PROPAGATION, heisenberg, 20, 0.3),
        (PROPAGATION, heisenberg, 20, 1),
        (PROPAGATION, lattice, 6, 0.3),
    ]:
        began, state = time.perf_counter(), None
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                state, outcome = solver.gibbs(build(n), beta), "no reference"
            except (vq.SolverError, MemoryError) as error:
                outcome = f"{error!s:.60} {getattr(error, 'state', '')}"
        took = time.perf_counter() - began
        if state and build is ising:
            outcome = (
                f"{state.energy / -reference.ising_means(*chain_strengths(n), beta).sum() - 1:.2%}"
            )
        elif state and (build is heisenberg or solver is not chain):
            finer = vq.MatrixProduct(cutoff=1e-7) if solver is chain else chain
            finer = exact if n <= 8 and build is heisenberg else finer
            outcome = f"{state.energy / finer.gibbs(build(n), beta).energy - 1:.2%}"
        said = [f"{each.message!s:.50}" for each in caught]
        print(
            f"{solver}, {build.__name__} {n}, β = {beta}: {outcome} {said} {took:.1f} s", flush=True
        )


def states(_):
    """The task of Rinaldi, Kikuchi and Sakata. The score is the exact relative entropy."""
    for n, graph, solver in [
        (4, "full", vq.VarQITE()),
        (6, "chain", vq.VarQITE()),
        (8, "full", vq.Exact()),
        (10, "full", vq.Exact()),
    ]:
        hamiltonian = dict.fromkeys(heisenberg(n), 0.34558419)
        target = reference.gibbs(hamiltonian | {word(n, {k: "Z"}): 0.82161814 for k in range(n)})
        model = vq.QBM.ising(
            n, graph=graph, fields="XYZ", couplings=["XX", "YY", "ZZ"], solver=solver
        )
        fit = model.fit(target, max_iter=30, theta=np.zeros(model.n_params))
        score = model.with_solver(vq.Exact()).loss(fit.theta, target)
        print(f"{n} sites, {graph}, {solver}: {score:.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(
        __doc__,
        [
            growth,
            gradient,
            learning,
            minima,
            reach,
            states,
        ],
        5,
    )
