r"""
Thermal curves of a magnet and of electrons
===========================================

An experiment measures how a material stores heat and how it answers a magnetic field. Both are
derivatives of the Gibbs state:

.. math::
   C = -\beta^2 \frac{dE}{d\beta}, \qquad
   \chi = \frac{d \langle M \rangle}{dh} \quad \text{under} \quad H - hM .

In this tutorial we compute both for two chains, and then heat a molecule that keeps its charge.

A Heisenberg magnet
-------------------

VarQITE cools the system from infinite temperature, so it passes every :math:`\beta` on its way.
``sweep`` makes its steps land on those that we name. Derivatives are more delicate than the energy,
and the solver finds a circuit that is deep enough for them.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

solver = vq.VarQITE()
betas, fine = 1 / np.linspace(0.6, 5, 12), 1 / np.linspace(0.6, 5, 100)
dots = {"linestyle": "", "markersize": 5, "label": "VarQITE"}

magnet = qp.spin.heisenberg("chain", [6])
states, exact = solver.sweep(magnet, betas), vq.Exact().sweep(magnet, fine)
axes = vq.plot_sweep(exact, marker="", color="0.6", label="Exact")
vq.plot_sweep(states, axes, **dots)[0].legend()
print(f"The circuit has {states[0].params.size} parameters.")

# %%
# The specific heat has a broad peak, where neighbouring spins lock into singlets. Singlets ignore a
# uniform field, so that susceptibility falls on cooling. A *staggered* field matches their order,
# and its susceptibility keeps rising. The staggered magnetisation does not commute with :math:`H`,
# so its susceptibility is not simply :math:`\beta` times its variance.

fields = {
    "Uniform field": sum(qp.Z(k) for k in range(6)),
    "Staggered field": sum((-1) ** k * qp.Z(k) for k in range(6)),
}
figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for ax, (name, M) in zip(axes, fields.items(), strict=True):
    ax.plot(1 / fine, [state.susceptibility(M) for state in exact], color="0.6", label="Exact")
    ax.plot(1 / betas, [state.susceptibility(M) for state in states], marker="o", **dots)
    ax.set(title=name, xlabel="Temperature", ylabel="Susceptibility")
axes[1].legend()

# %%
# The Hubbard model
# -----------------
#
# Electrons hop along three sites, and two on one site repel each other with the energy :math:`U`.
# Each site takes two wires, one for each spin. The Gibbs state **spans all numbers of electrons**,
# so we set their mean with a chemical potential, as in :math:`H - \mu N`. At :math:`\mu = U/2` the
# chain is half filled at every temperature.

U = 4.0
occupied = [(qp.I(k) - qp.Z(k)) / 2 for k in range(6)]
N = sum(occupied)
hubbard = qp.spin.fermi_hubbard("chain", [3], hopping=1.0, coulomb=U) - U / 2 * N
electrons, exact = solver.sweep(hubbard, betas), vq.Exact().sweep(hubbard, fine)
print(f"At T = {1 / betas[0]:.1f} there are {electrons[0].expval(N):.2f} electrons.")

readings = {
    "Heat capacity": lambda state: state.heat_capacity,
    "Compressibility dN/dμ": lambda state: state.susceptibility(N),
    "Two on the middle site": lambda state: state.expval(occupied[2] @ occupied[3]),
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (name, read) in zip(axes, readings.items(), strict=True):
    ax.plot(1 / fine, [read(state) for state in exact], color="0.6", label="Exact")
    ax.plot(1 / betas, [read(state) for state in electrons], marker="o", **dots)
    ax.set(xlabel="Temperature", ylabel=name)
axes[2].legend()

# %%
# On cooling, the repulsion empties the doubly occupied sites, and the chain resists taking another
# electron. That is how a Mott insulator begins.
#
# A molecule with a fixed charge
# ------------------------------
#
# The Gibbs state of a molecule's Hamiltonian mixes all its ions. In a trap it keeps its electrons,
# so we want the *canonical* state. Under the Jordan-Wigner mapping, a wire that reads 1 holds an
# electron, and ``particles=2`` asks for two ones. Energies are in hartree.

molecule = qp.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
H = qp.qchem.molecular_hamiltonian(molecule)[0]

betas, fine = 1 / np.linspace(0.2, 1, 6), 1 / np.linspace(0.05, 1, 60)
axes = vq.plot_sweep(vq.Exact().sweep(H, fine), marker="", color="0.7", label="Any charge")
vq.plot_sweep(vq.Exact().sweep(H, fine, particles=2), axes, marker="", label="Two electrons")
vq.plot_sweep(solver.sweep(H, betas, particles=2), axes, **dots)[0].legend()
plt.show()

# %%
# The ions add entropy, and raise the peak of the heat capacity. A temperature of 0.1 hartree is
# about 32,000 kelvin, so this minimal basis is only a toy there.
#
# What to try next
# ----------------
#
# - Use ``vq.VarQITE(layers=1)``. The specific heat goes wrong before the energy does, and warns.
# - Vary :math:`\mu`, and plot the number of electrons against it.
# - Sweep a Hubbard chain of 20 sites with ``vq.MatrixProduct()``.
