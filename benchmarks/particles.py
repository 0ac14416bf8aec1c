"""Fixed particle numbers: python -m benchmarks.particles [SECTION ...]

The references are dense blocks from PennyLane's matrices, and canonical free fermions. A time is
the least of three calls, and includes reading the energy and ln Z.
"""

import warnings

import numpy as np
import pennylane as qp
from qiskit_ibm_runtime.fake_provider import FakeTorino
from scipy.special import logsumexp, softmax

import pennylane_varqbm as vq
from tests import reference

from .harness import run_sections, timed

KELVIN = 3.166811563e-6  # In hartree.


def xx(n):
    return qp.sum(*(0.5 * p(k) @ p(k + 1) for k in range(n - 1) for p in (qp.X, qp.Y)))


def fermions(n, count, beta):
    """The energy and ln Z of that chain."""
    return np.array(reference.canonical_fermions(np.eye(n, k=1) + np.eye(n, k=-1), count, beta))


def hubbard(sites, up, down):
    spins = {tuple(range(0, 2 * sites, 2)): up, tuple(range(1, 2 * sites, 2)): down}
    return qp.spin.fermi_hubbard("chain", [sites], hopping=1.0, coulomb=4.0), spins


def block(hamiltonian, groups, beta):
    n = len(hamiltonian.wires)
    bits = np.arange(1 << n)[:, None] >> np.arange(n)[::-1] & 1
    inside = np.all([bits[:, list(own)].sum(axis=1) == k for own, k in groups.items()], axis=0)
    levels = np.linalg.eigvalsh(hamiltonian.sparse_matrix(range(n))[inside][:, inside].toarray())
    return np.array([softmax(-beta * levels) @ levels, logsumexp(-beta * levels)])


def read(solver, hamiltonian, beta, particles):
    state = solver.gibbs(hamiltonian, beta, particles=particles)
    return np.array([state.energy, state.log_partition]), state


def row(name, solver, hamiltonian, particles, beta, wanted):
    (found, state), seconds = timed(read, solver, hamiltonian, beta, particles)
    errors = " | ".join(f"{error:.1e}" for error in np.abs(found / wanted - 1))
    print(f"| {name} | {beta} | {errors} | {state.acceptance:.2f} | {seconds:.2g} s |", flush=True)


def exact(_):
    row("Exact, XX 20 with 4", vq.Exact(), xx(20), 4, 1, fermions(20, 4, 1))


def chains(_):
    solver = vq.MatrixProduct()
    row("MatrixProduct, XX 100 with 30", solver, xx(100), 30, 4, fermions(100, 30, 4))
    times = [min(timed(read, solver, xx(100), 4, n)[1] for _ in range(3)) for n in (30, None)]
    print(f"That takes {times[0] / times[1]:.1f} times the grand canonical {times[1]:.2f} s.")
    row("MatrixProduct, Hubbard 6", solver, *hubbard(6, 3, 2), 1, block(*hubbard(6, 3, 2), 1))
    hamiltonian, spins = hubbard(10, 4, 4)
    (found, state), seconds = timed(read, solver, hamiltonian, 1, spins)
    print(f"Hubbard 10: {found} in {seconds:.0f} s, with the acceptance {state.acceptance:.2f}")


def circuits(_):
    for up, down in ((2, 1), (1, 1)):
        problem = hubbard(3, up, down)
        wanted = block(*problem, 1)
        row(f"Kernel, Hubbard 3 with {up} + {down}", vq.VarQITE(), *problem, 1, wanted)
        state = vq.VarQITE().gibbs(problem[0], 1, particles=problem[1])
        run = state.on(qp.device("default.qubit"), 100_000, seed=0)
        print(f"From 100,000 shots its energy is off by {abs(run.energy / wanted[0] - 1):.1e}.")
    row("mps, XX 40 with 12", vq.VarQITE(method="mps"), xx(40), 12, 2, fermions(40, 12, 2))


def molecule(symbols, distance):
    places = np.array([[0, 0, 0], [0, 0, distance]])
    return qp.qchem.molecular_hamiltonian(qp.qchem.Molecule(symbols, places, unit="angstrom"))[0]


def molecules(_):
    hamiltonian, beta = molecule(["H", "H"], 0.74), 1 / (1e5 * KELVIN)
    wanted = block(hamiltonian, {(0, 1, 2, 3): 2}, beta)[0]
    excess = sum((qp.I(k) - qp.Z(k)) / 2 for k in range(4)) - 2 * qp.I(0)
    penalised = qp.simplify(hamiltonian + 2 * excess @ excess)
    for name, own, count in (("particles=2", hamiltonian, 2), ("a penalty", penalised, None)):
        for solver in (vq.VarQITE(), vq.VarQITE(layers=1)):
            state = solver.gibbs(own, beta, particles=count)
            cnots, error = state.to_openqasm().count("cx "), abs(state.expval(hamiltonian) - wanted)
            print(f"H2 with {name}, {solver}: {cnots} CNOTs, {error:.1e} off")
    state = vq.Exact().gibbs(molecule(["H", "F"], 0.9168), beta, particles=10)
    print(f"HF: F = {state.free_energy:.5f}, U = {state.energy:.5f}, S = {state.entropy:.5f}")


def noise(seeds):
    """The mean error of the energy and of the ZZ correlations, on a fake backend."""
    hamiltonian = xx(3) + 0.5 * (qp.Z(0) @ qp.Z(1) + qp.Z(1) @ qp.Z(2))
    state = vq.VarQITE("shallow").gibbs(hamiltonian, 1, particles=1)
    for checks in (False, True):
        errors = []
        for seed in seeds:
            device = qp.device("qiskit.remote", wires=6, backend=FakeTorino(), seed_transpiler=seed)
            run = state.on(device, 10_000, check_counts=checks)
            pairs = np.abs(run.correlations() - state.correlations()).max()
            errors.append([abs(run.energy - state.energy), pairs])
        print(f"check_counts={checks}: {np.mean(errors, axis=0).round(3)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [exact, chains, circuits, molecules, noise], 3)
