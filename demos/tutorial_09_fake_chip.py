r"""
Fifty sites on a fake chip
==========================

The Gibbs state of 50 spins takes 100 qubits, and no computer can hold their state vector. In this
tutorial we find its circuit classically anyway, and then measure it on a *fake backend*, which is a
local noise model of an IBM Heron processor. **No real hardware is used.** You need the extra
``qiskit``.

Find the circuit
----------------

McLachlan's equation asks only for expectation values. Those can be computed backwards, by moving
the *operator* through the circuit instead of the state. A rotation about the Pauli word :math:`G`
leaves a word :math:`P` alone if the two commute, and otherwise splits it in two:

.. math:: e^{i\phi G/2}\, P\, e^{-i\phi G/2} = \cos\phi\; P + i \sin\phi\; G P .

The angles are small, so most branches are tiny, and we drop them. What remains stays near the site
where it began. We take a transverse Ising chain with random strengths, because free fermions solve
it exactly:

.. math:: H = -\sum_k J_k Z_k Z_{k+1} - \sum_k h_k X_k .

A chip needs a short circuit, so we choose the ``"shallow"`` family. Here it is for three sites. The
last gates make the Bell pairs.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from qiskit_ibm_runtime.fake_provider import FakeFez

import pennylane_varqbm as vq

solver = vq.VarQITE("shallow", method="propagation")
small = solver.gibbs(qp.spin.transverse_ising("chain", [3]), beta=0.5)
qp.draw_mpl(small.circuit, wire_order=small.circuit_wires)()

# %%
# Now we take all 50, and compare the energy with that of free fermions.

n, beta, rng = 50, 0.7, np.random.default_rng(0)
J, h = rng.uniform(0.5, 1.5, n - 1), rng.uniform(0.5, 1.5, n)
H = qp.dot(-np.r_[J, h], [qp.Z(k) @ qp.Z(k + 1) for k in range(n - 1)] + [*map(qp.X, range(n))])
state = solver.gibbs(H, beta)

levels = np.linalg.svd(np.diag(h) + np.diag(J, 1), compute_uv=False)
exact = -levels @ np.tanh(beta * levels)
print(f"The circuit's energy is {state.energy:.2f}, and the exact one {exact:.2f}.")

# %%
# Ask for the price
# -----------------
#
# ``state.on`` puts the circuit on a device, and runs nothing yet. The library compiles it, and lays
# it along a line of good qubits. So we can see the bill first.

device = qp.device("qiskit.remote", wires=156, backend=FakeFez())
plain = state.on(device, shots=4000)
cost = plain.resources()
print(f"{cost.circuits} circuits on {cost.width} qubits, with {cost.depth} layers of CZ gates.")
print(f"IBM would bill about {cost.qpu_seconds:.0f} s.")

# %%
# Measure, and mitigate
# ---------------------
#
# Noise pulls every Pauli mean towards zero. Readout mitigation undoes the errors of the final
# measurement. For the gates, we run each circuit again with every gate :math:`G` stretched to
# :math:`G G^\dagger G`. That triples the noise, and the two results extrapolate to none.

mitigated = state.on(device, shots=4000, readout_mitigation=True, noise_scales=(1, 3))
results = {
    "Without noise": (state.energy, 0.0),
    "Fake chip": plain.expval(H, stderr=True),
    "Fake chip, mitigated": mitigated.expval(H, stderr=True),
}
for name, (energy, error) in results.items():
    print(f"{name:22}{energy:.1f} ± {error:.1f}")

figure, ax = plt.subplots(figsize=(6.5, 2.4), layout="constrained")
energies, errors = np.transpose([*results.values()])
ax.axvline(exact, color="0.6", label="Exact")
ax.errorbar(energies, [*results], xerr=errors, fmt="o", capsize=4)
ax.set(xlabel="Energy", ylim=(2.6, -0.6))
ax.legend()

# %%
# Look at the shots
# -----------------
#
# Each shot is a snapshot of the whole magnet, with domains of aligned spins. Samples are never
# mitigated, so the chip's domains are a little shorter than the true ones.

shots = plain.sample(60, seed=0)
figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
ax.imshow(shots, "gray_r", aspect="auto", interpolation="nearest")
ax.set(xlabel="Site", ylabel="Shot")
plt.show()

# %%
# What to try next
# ----------------
#
# - Pass ``layers=2``. The circuit gets more exact, but on the chip the added noise outweighs that.
# - Export the circuit with ``state.to_openqasm()``.
# - Read :doc:`../ibm` for the lines that a real backend needs. Expect worse results there, since
#   this noise model has no drift or crosstalk.
