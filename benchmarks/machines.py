"""Large machines on Exact, beside the last release: python -m benchmarks.machines [SECTION ...]"""

import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests.problems import heisenberg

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


def _energy(n):
    energy, seconds = timed(lambda: vq.Exact().gibbs(heisenberg(n)).energy)
    return seconds, f"E = {energy:.6f}"


def chains(_):
    for n in (12, 14):
        beside_release(f"Heisenberg chain of {n}", _energy, n)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [classical_wires, chains], 1)
