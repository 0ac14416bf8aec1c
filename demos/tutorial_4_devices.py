# %% [markdown]
# # One model on three devices
#
# Give the solver a device, and every circuit runs there. We train a model of one qubit on the fast
# built-in kernel, then prepare it on two simulators and on a *fake* IBM backend: a local noise
# model of a real chip. No real hardware is used. This needs the extras `plot` and `qiskit`.

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pennylane as qp

import pennylane_varqbm as vq

try:
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2
except ImportError:
    sys.exit("This tutorial needs the extra 'qiskit'. In the checkout: pip install '.[qiskit]'")

data = {"0": 20, "1": 80}
model = vq.QBM(["Z"], fixed={"X": 0.3})
theta = model.fit(data, seed=0).theta

# %% [markdown]
# ## The cost comes first
#
# Without shots, a simulator returns state vectors. With shots, $A$ and $C$ are measured by Hadamard
# tests on one more wire. `resources` counts the circuits before any runs, and `max_circuits`
# refuses a run that would take more. On `qiskit.remote`, each circuit is a job of its own.

# %%
fake = qp.device("qiskit.remote", wires=3, backend=FakeManilaV2(), initial_layout=[3, 4, 2])
measured = {"steps": 2, "integrator": "heun", "shots": 4000, "max_circuits": 1000}
solvers = {
    "default.qubit, states": vq.VarQITE(
        device=qp.device("default.qubit"), steps=2, integrator="heun"
    ),
    "lightning.qubit, shots": vq.VarQITE(device=qp.device("lightning.qubit"), seed=0, **measured),
    "Fake IBM backend": vq.VarQITE(device=fake, readout_mitigation=True, **measured),
}
for name, solver in solvers.items():
    print(name)
    print("  probabilities:", model.with_solver(solver).resources())
    print("  with gradient:", model.with_solver(solver).resources(gradient=True))

# %% [markdown]
# The circuits are ordinary QNodes. Here is one of the Hadamard tests.

# %%
node = solvers["lightning.qubit, shots"].qnodes(model.hamiltonian(theta))[0]
print(qp.draw(node)([0.1, 0.2, 0.3, 0.4]))

# %% [markdown]
# ## Running
#
# With shots, the fidelity comes from tomography on the device. Its standard error covers the shots
# of that last measurement only.

# %%
results = {}
for name, solver in solvers.items():
    state = model.with_solver(solver).state(theta)
    results[name] = state.probs()
    print(f"{name}: fidelity {{:.4f}} ± {{:.4f}}".format(*state.fidelity(stderr=True)))

ax = vq.plot_distribution(results, data, plt.subplots(figsize=(6, 3.6), layout="constrained")[1])
Path("output").mkdir(exist_ok=True)
ax.figure.savefig("output/tutorial_4.png", dpi=110)
