r"""
A hot molecule with a fixed charge
==================================

A Gibbs state of a molecule's Hamiltonian mixes all its ions. A molecule in a trap keeps its
electrons, so we want the *canonical* state, which has only the states with :math:`n` of them:

.. math::
   \rho_n = P_n e^{-\beta H} / Z_n .

In this tutorial we heat hydrogen with two electrons, and then read that state from the shots of a
circuit.

Two ensembles
-------------

PennyLane builds the Hamiltonian in hartree. Under the Jordan-Wigner mapping, a wire that reads 1
holds an electron, so ``particles=2`` asks for two ones.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

molecule = qp.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
H, n = qp.qchem.molecular_hamiltonian(molecule)

fine, betas = 1 / np.linspace(0.05, 1, 60), 1 / np.linspace(0.2, 1, 6)
line = {"marker": "", "linestyle": "-"}
axes = vq.plot_sweep(vq.Exact().sweep(H, fine), color="0.7", label="Any charge", **line)
vq.plot_sweep(vq.Exact().sweep(H, fine, particles=2), axes, label="Two electrons", **line)
states = vq.VarQITE(infidelity=1e-4).sweep(H, betas, particles=2)
vq.plot_sweep(states, axes, linestyle="", label="VarQITE")[0].legend()

# %%
# The ions add entropy, and raise the peak of the heat capacity. A temperature of 0.1 hartree is
# about 32,000 kelvin, so this minimal basis is only a toy there.
#
# From shots
# ----------
#
# The circuit prepares all charges at once. Its ancillas hold as many ones as the molecule has
# electrons, so a device measures them too, and only the shots with two ones are kept. The solver
# has chosen the chemical potential that keeps the most.

state = states[1]
run = state.on(qp.device("default.qubit"), shots=20_000, seed=0)
energy, error = run.expval(H, stderr=True)
print(f"{state.acceptance:.0%} of the shots are kept.")
print(f"E = {energy:.3f} ± {error:.3f} hartree, and {state.energy:.3f} without shots")

rows, counts = np.unique(run.sample(2000, seed=0), axis=0, return_counts=True)
exact = vq.Exact().gibbs(H, state.beta, particles=2).probs()[rows @ [8, 4, 2, 1]]
labels = ["".join(map(str, row)) for row in rows]
ax = plt.subplots(subplot_kw={"xlabel": "Occupied orbitals", "ylabel": "Probability"})[1]
ax.bar(labels, counts / counts.sum(), color="0.7", label="Shots")
ax.plot(labels, exact, "o", label="Exact")
ax.legend()

# %%
# Every shot has two electrons. Most have both in the bonding orbital, which is the first two wires.
# For one count of each spin, pass ``particles={(0, 2): 1, (1, 3): 1}``.
