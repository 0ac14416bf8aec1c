"""Circuit counts against the paper's complexity table: python -m benchmarks.circuits"""

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests.problems import H2

WORDS = [*H2, "XX", "YY", "ZX", "XZ", "YI"]


def counts(layers, p, t):
    """For a 2-qubit model: (q, then the circuits of a preparation and of both gradients)."""
    ansatz, found = vq.Ansatz.hardware_efficient(2, layers), []
    for gradient in ("finite-diff", "analytic"):
        device = qp.device("default.qubit")
        solver = vq.VarQITE(ansatz, t, device=device, method="hadamard", gradient=gradient)
        found.append(vq.QBM(WORDS[:p], solver=solver).resources(gradient=True).circuits)
    preparation = solver.resources(dict.fromkeys(WORDS[:p], 1.0)).circuits
    return ansatz.initial_params.size, np.array([preparation, *found])


def main():
    print("Circuits by Hadamard tests, and in brackets their ratio to the paper's formula.\n")
    print("| q | p | t | Preparation, tq(q+p) | Differences, tpq(q+p) | Analytic, tq²(q+p) |")
    print("|---|---|---|---|---|---|")
    for layers, p, t in [(1, 5, 10), (3, 5, 10), (7, 5, 10), (1, 2, 10), (1, 10, 10), (1, 5, 40)]:
        q, found = counts(layers, p, t)
        formulas = t * q * (q + p) * np.array([1, p, q])
        cells = (f"{n:,} ({n / f:.2f})" for n, f in zip(found, formulas, strict=True))
        print(f"| {q} | {p} | {t} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
