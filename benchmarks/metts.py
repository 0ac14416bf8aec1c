"""Circuits without ancillas, against Exact and Lanczos: python -m benchmarks.metts [SECTION ...]"""

import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests.problems import (
    ising,
    ising_on,
    j1_j2,
    kagome_bonds,
    random_chain,
    ring,
    spin_model,
    square_bonds,
)

from .harness import run_sections, timed

HEADER = "| System | β | Samples | CNOTs | Time | E: off by, stated error | Far ZZ: the same |"


def _report(name, hamiltonian, beta, far, judge):
    state, seconds = timed(vq.METTS(seed=0).gibbs, hamiltonian, beta)
    exact, pair = judge.gibbs(hamiltonian, beta), qp.Z(0) @ qp.Z(far)
    print(
        f"| {name} | {beta:g} | {len(state.members)} | {state.members[0].ansatz.cnots} | "
        f"{seconds:.0f} s | "
        f"{abs(state.energy / exact.energy - 1):.2%}, "
        f"{-state.error('energy') / exact.energy:.2%} | "
        f"{abs(state.expval(pair) - exact.expval(pair)):.3f}, {state.error(pair):.3f} |"
    )


def clusters(_):
    print(HEADER)
    for name, hamiltonian, betas, far in [
        ("Ising torus of 3 × 4, h = 3", ising_on(12, square_bonds(3, 4), 3.0), (0.3, 1.0), 6),
        ("Heisenberg 3 × 4", spin_model(12, square_bonds(3, 4, False)), (1.0, 4.0), 11),
        ("Kagome of 12", spin_model(12, kagome_bonds()), (1.0, 4.0), 9),
    ]:
        for beta in betas:
            _report(name, hamiltonian, beta, far, vq.Exact())


def torus(_):
    print(HEADER)
    hamiltonian = ising_on(16, square_bonds(4, 4), 3.0)
    _report("Ising torus of 4 × 4, h = 3", hamiltonian, 0.6, 10, vq.Lanczos())


def coverage(seeds):
    held = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        kinds = [ising_on(5, ring(5), rng.uniform(0.3, 2)), j1_j2(5, 0.5), random_chain(4, rng)]
        hamiltonian, beta = kinds[seed % 3], np.exp(rng.uniform(np.log(0.2), np.log(5)))
        state, exact = (s.gibbs(hamiltonian, beta) for s in (vq.METTS(seed=seed), vq.Exact()))
        pair = qp.Z(0) @ qp.Z(2)
        misses = [
            (state.energy - exact.energy) / state.error("energy"),
            (state.expval(pair) - exact.expval(pair)) / state.error(pair),
            (state.heat_capacity - exact.heat_capacity) / state.error("heat_capacity"),
        ]
        held.append(np.abs(misses) < 1.96)
    print(
        f"Of {len(held)} runs, the share of 95 % intervals that hold E, ZZ and C:", np.mean(held, 0)
    )


def chip(_):
    """Both are found on the kernel and measured on fake Torino, with the same shots in all."""
    from qiskit_ibm_runtime.fake_provider import FakeTorino

    warnings.simplefilter("ignore", vq.AccuracyWarning)
    hamiltonian = ising(6)
    print(
        "| β | Circuit | Qubits | Two-qubit gates | Circuits | Jobs | Without noise | On the chip |"
    )
    for beta in (0.5, 2.0):
        wanted = vq.Exact().gibbs(hamiltonian, beta).energy
        for name, state, shots in [
            ("Bell pairs, shallow", vq.VarQITE("shallow").gibbs(hamiltonian, beta), 20_000),
            ("METTS, one layer", vq.METTS(200, 0, layers=1).gibbs(hamiltonian, beta), 100),
        ]:
            device = qp.device("qiskit.remote", wires=133, backend=FakeTorino())
            run = state.on(device, shots, readout_mitigation=True, seed=0)
            bill, sent = run.resources(), run.resources().circuits - 2  # Two are the calibration.
            print(
                f"| {beta:g} | {name} | {bill.width} | {bill.two_qubit_gates / sent:.0f} | "
                f"{bill.circuits} | {bill.jobs}, {bill.qpu_seconds:.0f} s | "
                f"{state.energy / wanted - 1:+.1%} | {run.energy / wanted - 1:+.1%} |"
            )


if __name__ == "__main__":
    run_sections(__doc__, [clusters, torus, coverage, chip], 100)
