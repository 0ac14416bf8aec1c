r"""
A lattice from circuits without ancillas
========================================

Bell pairs double the qubits, and a chip has few to spare. In this tutorial we prepare the Gibbs
state of a square lattice on its own wires alone. The model is the transverse Ising model

.. math:: H = -\sum_{\langle ij \rangle} Z_i Z_j - h \sum_i X_i

on a torus of nine spins, near the field :math:`h = 3.04` at which the infinite lattice orders.

One member
----------

The trace of :math:`e^{-\beta H}` is a sum over product states, each cooled by
:math:`e^{-\beta H/2}`. ``METTS`` cools one of them by VarQITE, measures it once, and takes that
outcome as the next start. The Gibbs state is the plain mean over these circuits, its *members*.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

H = qp.spin.transverse_ising("square", [3, 3], h=3.0, boundary_condition=True)
betas = np.array([0.1, 0.2, 0.3, 0.45, 0.6])
states = vq.METTS(200, seed=0).sweep(H, betas)

member = states[-1].members[0]
print(f"A member has {len(member.circuit_wires)} wires and {member.ansatz.cnots} CNOTs.")

# %%
# A warm member still resembles its start, so the members' energies scatter widely. In the cold they
# all approach the ground state, and few of them are enough.

ax = plt.subplots(figsize=(6, 3.3), layout="constrained")[1]
for state in (states[0], states[2], states[4]):
    energies = [member.energy / 9 for member in state.members]
    ax.hist(energies, np.linspace(-3.4, 1, 45), alpha=0.7, label=f"β = {state.beta:g}")
ax.set(xlabel="A member's energy per spin", ylabel="Members")
ax.legend()

# %%
# The thermal curve
# -----------------
#
# ``Lanczos`` gives the same curve without any circuit, and would do so for 24 spins. The error bars
# hold the scatter of the members and the bias of their circuit. The entropy comes from integrating
# the energy, which is why the sweep begins where the lattice is hot.

exact = vq.Lanczos().sweep(H, np.geomspace(0.1, 0.6, 40))
axes = vq.plot_sweep(exact, marker="", color="0.6", label="Lanczos")
vq.plot_sweep(states, axes, linestyle="", label="METTS")[0].legend()

# %%
# From shots
# ----------
#
# ``on`` measures all members on a device, in one batch. A few shots of each are enough, since the
# members themselves scatter. On cooling, the spins align across the whole torus.

device, pair = qp.device("lightning.qubit"), qp.Z(0) @ qp.Z(4)
runs = [state.on(device, shots=20, seed=0) for state in states]
print(runs[-1].resources(pair))

ax = plt.subplots(figsize=(6, 3.3), layout="constrained")[1]
ax.plot([1 / s.beta for s in exact], [s.expval(pair) for s in exact], color="0.6", label="Lanczos")
values, errors = np.transpose([(run.expval(pair), run.error(pair)) for run in runs])
ax.errorbar(1 / betas, values, errors, fmt="o", label="From shots")
ax.set(xlabel="Temperature", ylabel="⟨ZZ⟩ of diagonal neighbours")
ax.legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Take a frustrated cluster, such as ``qp.spin.heisenberg("triangle", [3, 3]) / 4``.
# - Export a member with ``member.to_openqasm()``.
# - Leave out the number of samples, so that the solver chooses it.
