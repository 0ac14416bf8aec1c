"""Large machines on Exact, beside the last release: python -m benchmarks.machines [SECTION ...]"""

import itertools
import time
import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests.problems import heisenberg, word

from . import data
from .fits import beside_release
from .harness import run_sections, timed


def _with_classical_wires(visible):
    """Each visible wire is coupled to four hidden qubits, which are all coupled to each other."""
    hidden = range(visible, visible + 4)
    terms = [qp.Z(k) for k in range(visible + 4)] + [qp.X(k) for k in hidden]
    terms += [qp.Z(i) @ qp.Z(j) for j in hidden for i in range(j)]
    return vq.QBM(terms, range(visible), solver=vq.Exact())


def classical_wires(_):
    """The first 12 bits of NLTCS. The classical machine lacks only the fields in X."""
    model, rows = _with_classical_wires(100), np.random.default_rng(0).integers(2, size=(1000, 100))
    seconds = timed(model.free_energy, model.initial_params(0), rows)[1]
    print(f"The free energies of 1,000 rows of 100 wires take {seconds:.2f} s.")
    if data.has("binary"):
        train, _, test = (rows[:, :12] for rows in data.binary("nltcs"))
        quantum = _with_classical_wires(12)
        diagonal = [term for term in quantum.terms if "X" not in str(term)]
        for model in (quantum, vq.QBM(diagonal, range(12), solver=vq.Exact())):
            fit, seconds = timed(model.fit, train, seed=0)
            print(
                f"| {model.n_params} terms | {seconds:.0f} s | {-model.loss(fit.theta, test):.4f} |"
            )


def _eight_bits(solver, hidden=2, fields="ZX", **options):
    train, _, test = (rows[:, :8] for rows in data.binary("nltcs"))
    model = vq.QBM.ising(8, hidden, fields=fields, solver=getattr(vq, solver)())
    fit, seconds = timed(model.fit, train, seed=0, **options)
    score = -model.with_solver(vq.Exact()).loss(fit.theta, test)
    return seconds, f"{model.n_params} terms, loss {fit.loss:.4f}, held out on Exact {score:.4f}"


def eight_bits(_):
    """The first 8 bits of NLTCS, beside classical machines with as many wires and as many terms."""
    beside_release("Two hidden qubits on Exact", _eight_bits, "Exact")
    for hidden in (2, 3):
        print(
            "| Classical, {} hidden | {:.3g} s: {} |".format(
                hidden, *_eight_bits("Exact", hidden, "Z")
            )
        )


def circuit(_):
    """The same with nothing set. Its bar shows the forecast."""
    print("| Through the circuit | {:.0f} s: {} |".format(*_eight_bits("VarQITE", progress=True)))


def canonical(_):
    """Three couplings of six spins, from 2,000 shots in Z and X at a count of 3."""
    terms = [
        {word(6, {k: p, k + reach: p}): 0.25 for k in range(6 - reach) for p in letters}
        for reach, letters in [(1, "XY"), (1, "Z"), (2, "Z")]
    ]
    truth, bases = np.array([1.5, 1.0, -0.8]), np.tile(["Z", "X"], 1000)[:, None]
    source = vq.QBM(terms, solver=vq.Exact(), particles=3)
    for solver, count in [(vq.Exact(), 200), (vq.MatrixProduct(), 20), (vq.VarQITE(), 20)]:
        sigmas, began = [], time.perf_counter()
        for seed in range(count):
            shots = vq.Snapshots(source.sample(truth, 2000, seed, bases=bases), bases)
            fit = source.with_solver(solver).fit(shots, seed=seed)
            sigmas.append((fit.theta - truth) / fit.stderr)
        seconds, covered = (time.perf_counter() - began) / count, np.mean(np.abs(sigmas) < 1.96)
        print(f"| {solver} | {count} fits | {seconds:.2f} s each | {covered:.1%} covered |")


def _small(n, fields, order):
    model = vq.QBM.ising(n, fields=fields, solver=vq.Exact())
    rows, theta = np.random.default_rng(0).integers(2, size=(500, n)), model.initial_params(0)
    if order == "fit":
        return min(timed(model.fit, rows, seed=0)[1] for _ in range(30)), ""
    objective = model.objective(rows)
    return min(timed(objective.evaluate, theta, order)[1] for _ in range(200)), ""


def small(_):
    for fields, n in itertools.product(["Z", "ZX"], [2, 4, 6]):
        for name, order in [("gradient", 1), ("fit", "fit")]:
            beside_release(f"{n} wires, fields {fields}: a {name}", _small, n, fields, order)


def _energy(n):
    energy, seconds = timed(lambda: vq.Exact().gibbs(heisenberg(n)).energy)
    return seconds, f"E = {energy:.6f}"


def chains(_):
    for n in (12, 14):
        beside_release(f"Heisenberg chain of {n}", _energy, n)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [classical_wires, eight_bits, canonical, small, chains, circuit], 1)
