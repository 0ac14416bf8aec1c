r"""
A circuit for 100 Heisenberg spins
==================================

The Gibbs state of 100 spins takes 200 qubits, whose state vector no computer can hold. In this
tutorial we run VarQITE on them anyway, and compare its circuit with the exact thermal curve of

.. math:: H = \sum_i \mathbf{S}_i \cdot \mathbf{S}_{i+1} .

Everything here runs on a classical computer. The product is a circuit, and not a speed-up.

The exact curve
---------------

In a chain, distant spins are hardly entangled at any temperature above zero. So the state is a
product of one small tensor for each spin, which is called a *matrix product*.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

n = 100
H = qp.spin.heisenberg("chain", [n]) / 4  # A spin is half of a Pauli matrix.
betas = np.array([0.5, 1, 2, 3, 4])
exact = vq.MatrixProduct().sweep(H, betas)
between = vq.MatrixProduct().sweep(H, np.geomspace(0.5, 4, 10))  # For a smooth curve.
print(f"At β = 4, each tensor has {exact[-1].bond_dim} states on either side.")

# %%
# The circuit
# -----------
#
# A *staircase* circuit puts a block of rotations on one bond after another. When it has passed a
# spin, no later gate touches that spin. Such a circuit is itself a matrix product, so
# ``method="mps"`` computes McLachlan's equation :math:`A \dot\omega = C` without any truncation,
# in a time that is linear in the length. One evolution passes through all our temperatures.

states = vq.VarQITE(method="mps").sweep(H, betas)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
wanted, found = (np.array([state.energy for state in own]) for own in (exact, states))
curve = np.transpose([(1 / state.beta, state.energy / n) for state in between])
axes[0].plot(*curve, color="0.6", label="Matrix product")
axes[0].plot(1 / betas, found / n, "o", label="VarQITE")
axes[0].set(xlabel="Temperature", ylabel="Energy per spin")
axes[0].legend()
axes[1].plot(1 / betas, 100 * np.abs(1 - found / wanted), "o-")
axes[1].set(xlabel="Temperature", ylabel="Error of the circuit's energy, %", ylim=0)

# %%
# A block can follow only so much entanglement, so the solver has widened the blocks until they
# suit the coldest state. All temperatures share that circuit.
#
# Correlations
# ------------
#
# The chain is an antiferromagnet, so neighbours point opposite ways. That order reaches further as
# the chain cools. Far correlations are where the circuit's small errors add up.

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
distances, wires = np.arange(1, 8), range(46, 54)
for k, colour in [(1, "C0"), (2, "C1"), (4, "C2")]:
    wanted, found = (np.abs(own[k].correlations("ZZ", wires)[0, 1:]) for own in (exact, states))
    ax.semilogy(distances, wanted, color=colour, label=f"β = {betas[k]:g}")
    ax.semilogy(distances, found, "o", color=colour)
ax.set(xlabel="Distance", ylabel="|⟨ZZ⟩|", title="Matrix product (lines) and circuit (dots)")
ax.legend()

# %%
# Shots, and the price on a chip
# ------------------------------
#
# Samples of all 100 spins are exact shots of the circuit. With every second spin flipped, the
# antiferromagnetic domains show as stripes.

cold = states[-1]
figure, ax = plt.subplots(figsize=(9, 2.4), layout="constrained")
ax.imshow(cold.sample(20, seed=0) ^ (np.arange(n) % 2), "gray_r")
ax.set(xlabel="Spin", ylabel="Shot", yticks=[])
print(f"The circuit has {cold.params.size:,} rotations and {cold.ansatz.cnots:,} CNOTs.")
plt.show()

# %%
# No present chip can run that many CNOTs, most of them one after another. The tutorial on fifty
# sites shows a far shorter circuit, which suits chains of the Ising kind.
#
# What to try next
# ----------------
#
# - Keep the circuit with ``cold.save("chain.json")``, and read it back with ``vq.load``.
# - Use ``layers=1``, which is several times quicker, and see where it fails.
# - Take a ladder, with ``qp.spin.heisenberg("rectangle", [2, 20])``.
