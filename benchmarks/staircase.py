"""VarQITE(method="mps") on long chains, against MatrixProduct: python -m benchmarks.staircase"""

import tracemalloc

import pennylane_varqbm as vq
from pennylane_varqbm.ansatz.program import depth
from tests.problems import half_filled, ising, j1_j2, ladder

from .harness import run_sections, timed

CHAINS = [
    ("Heisenberg 100", j1_j2(100), [2, 4, 8]),
    ("Ising 100", ising(100), [1, 2, 4]),
    ("J1-J2 60", j1_j2(60, 0.4), [4]),
    ("Ladder 2 × 20", ladder(20), [2]),
    ("Hubbard 20", half_filled(20, 4.0)[0], [1]),
]


def accuracy(_):
    print("| System | β | Energy off | Time | CNOTs | Depth |")
    for name, hamiltonian, betas in CHAINS:
        try:
            states, seconds = timed(vq.VarQITE(method="mps").sweep, hamiltonian, betas)
        except vq.SolverError as error:
            print(f"| {name} | {betas} | {error}")
            continue
        pairs = zip(states, vq.MatrixProduct(cutoff=1e-7).sweep(hamiltonian, betas), strict=True)
        errors = ", ".join(f"{1 - found.energy / wanted.energy:.2%}" for found, wanted in pairs)
        gates = states[-1].ansatz.program.gates
        cells = betas, errors, f"{seconds:.0f} s", states[-1].ansatz.cnots, depth(gates)
        print(f"| {name}", *cells, "", sep=" | ")


def scaling(_):
    solver = vq.VarQITE(method="mps")
    for n in (100, 300, 1000):
        state, seconds = timed(solver.gibbs, j1_j2(n), 1)
        tracemalloc.start()
        solver.gibbs(j1_j2(n), 0.01)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {n} | {seconds:.1f} s | {len(state.trajectory) - 1} steps | {megabytes:.0f} MB |")


def gradient(_):
    model = vq.QBM(list(j1_j2(50)), visible=[24, 25], solver=vq.VarQITE(method="mps"))
    theta, data = [0.25] * model.n_params, [0.1, 0.4, 0.4, 0.1]
    model.loss_and_grad(theta, data)
    one, both = (timed(call, theta, data)[1] for call in (model.loss, model.loss_and_grad))
    print(f"{model.n_params} coefficients: the loss {one:.1f} s, with its gradient {both:.1f} s.")


if __name__ == "__main__":
    run_sections(__doc__, [accuracy, scaling, gradient], 1)
