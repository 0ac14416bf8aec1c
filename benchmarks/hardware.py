"""Runs through qiskit.remote on fake backends: python -m benchmarks.hardware [SECTION ...]

A fake backend is a local noise model of a chip. No real hardware is used.
"""

import warnings

import numpy as np
import pennylane as qp
from qiskit.circuit import Measure
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import fake_provider
from scipy.special import rel_entr

import pennylane_varqbm as vq
from tests import reference
from tests.problems import PAPER, ising, xx_ring

from .harness import run_sections

HERON = fake_provider.FakeFez  # Settings were chosen on FakeTorino.


def johannesburg():
    """The paper's chip, with the measurement that its target lacks."""
    backend = fake_provider.FakeJohannesburgV2()
    if "measure" not in backend.target:
        error = backend.properties().readout_error
        qubits = range(backend.num_qubits)
        backend.target.add_instruction(
            Measure(), {(q,): InstructionProperties(error=error(q)) for q in qubits}
        )
    return backend


def remote(backend):
    return qp.device("qiskit.remote", wires=backend.num_qubits, backend=backend)


def prepare(title, seeds, hamiltonian, solver, beta=1.0):
    """Evolve on the backend, and take the fidelity from tomography there."""
    cost, wanted = (
        solver.resources(hamiltonian, beta, tomography=True),
        reference.gibbs(hamiltonian, beta),
    )
    states = (solver.gibbs(hamiltonian, beta) for _ in seeds)
    found = [f"{reference.fidelity(state.density_matrix(), wanted):.4f}" for state in states]
    print(f"{title}: F = {', '.join(found)}; {cost}")


def paper(seeds):
    for name in ("H1", "H2"):
        for mitigated in (True, False):
            settings = {"device": remote(johannesburg()), "readout_mitigation": mitigated}
            solver = vq.VarQITE(vq.Ansatz.from_paper(name), 10, shots=8192, **settings)
            prepare(f"{name}, {'' if mitigated else 'un'}mitigated", seeds, PAPER[name], solver)


def readout(seeds):
    noise = NoiseModel(["rz", "sx", "x", "cx"])
    for qubit, (a, b) in enumerate(
        [(0.01, 0.03), (0.2, 0.1), (0.02, 0.08), (0.1, 0.2), (0.05, 0.01)]
    ):
        noise.add_readout_error(ReadoutError([[1 - a, a], [b, 1 - b]]), [qubit])
    device = remote(AerSimulator.from_backend(fake_provider.FakeManilaV2(), noise_model=noise))
    solver = vq.VarQITE(
        vq.Ansatz.from_paper("H2"), 10, device=device, shots=8192, readout_mitigation=True
    )
    prepare("H2, readout errors alone", seeds, PAPER["H2"], solver)


def training(seeds, backend=HERON):
    data = np.array([45, 5, 10, 40]) / 100
    model = vq.QBM.ising(
        2, hidden=1, solver=vq.VarQITE("compact", device=remote(backend()), shots=350)
    )
    print("At most:", model.resources(max_iter=6))
    for seed in seeds:
        fit = model.fit(data, max_iter=6, seed=seed)
        sampled = np.bincount(model.sample(fit.theta, 20_000) @ [2, 1]) / 20_000
        print(f"Seed {seed}: sampled KL {rel_entr(data, sampled).sum():.4f}; {fit.resources}")


def grown(title, seeds, hamiltonian, beta=1.0):
    n = len(next(iter(hamiltonian)))
    ansatz = vq.Ansatz.grow(hamiltonian, beta)
    solver = vq.VarQITE(ansatz, device=remote(HERON()), shots=4000, readout_mitigation=True)
    prepare(f"{title} of {n}, β = {beta}, {ansatz.cnots} CNOTs", seeds, hamiltonian, solver, beta)


def chains(seeds):
    for n in (3, 4):
        grown("Ising chain", seeds, ising(n))


def rings(seeds):
    for n in (2, 3, 4):
        for beta in (0.5, 1, 2, 5):
            grown("XX ring", seeds[:1], xx_ring(n), beta)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.AccuracyWarning)  # Each result is printed.
    run_sections(__doc__, [paper, readout, training, chains, rings], 3)
