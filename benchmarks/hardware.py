"""The paper's hardware experiment on a fake backend: python -m benchmarks.hardware [RUNS]

FakeJohannesburgV2 is a local noise model of the paper's device. No real hardware is used.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from qiskit.circuit import Measure
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeJohannesburgV2

import pennylane_varqbm as vq
from tests.problems import PAPER

SHOTS = 8192
# H2's qubits were picked, for few and good routed CNOTs, from a search on this same noise model.
# A careless choice such as [3, 4, 2, 9, 1] gives F = 0.90.
LAYOUT = {"H1": [3, 2, 4], "H2": [5, 1, 2, 0, 6]}


def johannesburg():
    """The fake backend, with the measurement that its target lacks."""
    backend = FakeJohannesburgV2()
    if "measure" not in backend.target:
        error = backend.properties().readout_error
        qubits = range(backend.num_qubits)
        backend.target.add_instruction(
            Measure(), {(q,): InstructionProperties(error=error(q)) for q in qubits}
        )
    return backend


def prepare(name, mitigated):
    layout = LAYOUT[name]
    device = qp.device(
        "qiskit.remote", wires=len(layout), backend=johannesburg(), initial_layout=layout
    )
    ansatz = vq.Ansatz.from_paper(name)
    solver = vq.VarQITE(ansatz, 10, device=device, shots=SHOTS, readout_mitigation=mitigated)
    return solver.gibbs(PAPER[name]), solver.resources(PAPER[name])


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.AccuracyWarning)  # The table shows each fidelity.
    runs = int(sys.argv[1]) if sys.argv[1:] else 3
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    print(f"Fake backend, {SHOTS} shots, fidelity by tomography, {runs} runs.\n")
    print("| | Mitigation | Jobs | Mean F | Lowest F | Paper |\n|---|---|---|---|---|---|")
    for (name, paper), ax in zip({"H1": 0.99, "H2": 0.96}.items(), axes, strict=True):
        ideal = vq.VarQITE(vq.Ansatz.from_paper(name), 10).gibbs(PAPER[name])
        vq.plot_evolution(ideal, ax=ax, label="ideal")
        for mitigated in (True, False):
            results = [prepare(name, mitigated) for _ in range(runs)]
            found, (state, cost) = [state.fidelity() for state, _ in results], results[0]
            cells = [name, "yes" if mitigated else "no", cost.jobs, f"{np.mean(found):.4f}"]
            print("", *cells, f"{min(found):.4f}", f"> {paper}", "", sep=" | ", flush=True)
            vq.plot_evolution(
                state, ax=ax, label=f"fake backend, {'' if mitigated else 'un'}mitigated"
            )
        ax.set_title(name)
        ax.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/hardware.png", dpi=120)
