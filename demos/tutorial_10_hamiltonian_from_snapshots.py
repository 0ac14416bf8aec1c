r"""
A Hamiltonian and a temperature from snapshots
==============================================

You have a chain of spins in thermal equilibrium, and a camera that shows each spin as 0 or 1. The
camera makes mistakes, and now and then it misses a spin. What is the chain's Hamiltonian? In this
tutorial we learn it from the raw snapshots, with an error bar on each coefficient, and then use the
chain as a thermometer.

Take the snapshots
------------------

Our stand-in for the laboratory is a disordered Ising chain of 20 spins at :math:`\beta = 1`,

.. math:: H = \sum_i J_i Z_i Z_{i+1} + \sum_i h_i X_i .

Half of the snapshots read every spin along Z, and half along X. To read along X is to read along Z
with the two letters exchanged in :math:`H`.
"""

import matplotlib.pyplot as plt
import numpy as np

import pennylane_varqbm as vq

n, solver, rng = 20, vq.MatrixProduct(), np.random.default_rng(0)
model = vq.QBM.ising(n, graph="chain", couplings="ZZ", fields="X", solver=solver)
exchanged = vq.QBM.ising(n, graph="chain", couplings="XX", fields="Z", solver=solver)
secret = -rng.uniform(0.5, 1.0, model.n_params)
readout = (0.02, 0.06)  # The chances that a 0 is read as 1, and that a 1 is read as 0.


def laboratory(theta, shots):
    true = np.vstack([each.sample(theta, shots // 2, seed=rng) for each in (model, exchanged)])
    seen = true ^ (rng.random(true.shape) < np.take(readout, true))
    bits = np.where(rng.random(true.shape) < 0.03, np.nan, seen)
    return bits, np.repeat([["Z"], ["X"]], shots // 2, axis=0)


bits, bases = laboratory(secret, 10_000)
colours = plt.get_cmap("gray_r").with_extremes(bad="tab:red")
figure, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
for ax, basis in zip(axes, "ZX", strict=True):
    ax.imshow(bits[bases[:, 0] == basis][:15], colours)
    ax.set(title=f"Along {basis} (red is a gap)", xlabel="Spin", ylabel="Snapshot", xticks=[0, 10])

# %%
# Fit the Hamiltonian
# -------------------
#
# All that a snapshot says of one spin is a 2 × 2 matrix :math:`E`. It is a projector for a bit that
# was read rightly, a mixture of two projectors if the bit may be wrong, and the identity for a gap.
# The probability of a whole snapshot is
#
# .. math:: p = \mathrm{Tr}\, (E_1 \otimes \dots \otimes E_n)\, \rho ,
#
# which takes one pass along the chain. The fit makes the snapshots as likely as it can. We fit
# twice, once with the readout errors and once as if the camera were perfect.

fit = model.fit(vq.Snapshots(bits, bases, readout), seed=0)
naive = model.fit(vq.Snapshots(bits, bases), seed=0)

figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ax.axline((-1, -1), slope=1, color="0.6", label="The truth")
ax.errorbar(secret, fit.theta, 1.96 * fit.stderr, fmt="o", label="With readout errors, 95 %")
ax.plot(secret, naive.theta, "x", label="Without them")
ax.set(xlabel="True coefficient", ylabel="Learnt coefficient")
ax.legend()
for name, each in [("With readout errors", fit), ("Without them", naive)]:
    inside = np.abs(each.theta - secret) < 1.96 * each.stderr
    print(f"{name}: {inside.sum()} of {inside.size} intervals hold the truth.")

# %%
# Wrong bits weaken every correlation, so the second fit finds a chain that is too hot. Its error
# bars cannot know that. Measure your readout errors, and pass them.
#
# Measure a temperature
# ---------------------
#
# Once :math:`H` is known, a model with :math:`H` as its only term has one coefficient, and that is
# :math:`\beta`. A few hundred snapshots are enough for it.

thermometer = vq.QBM([model.hamiltonian(fit.theta)], solver=solver)
temperatures, found = np.array([0.7, 1.0, 1.5, 2.0, 3.0]), []
for temperature in temperatures:
    shots = vq.Snapshots(*laboratory(secret / temperature, 400), readout)
    reading = thermometer.fit(shots, seed=0)
    (beta,), (error,) = reading.theta, reading.stderr
    found.append((1 / beta, 1.96 * error / beta**2))

figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
ax.axline((1, 1), slope=1, color="0.6", label="The truth")
ax.errorbar(temperatures, *np.transpose(found), fmt="o", capsize=4, label="Measured, 95 %")
ax.set(xlabel="True temperature", ylabel="Measured temperature")
ax.legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Keep only the snapshots along Z. ``fit.ambiguous_signs`` then lists every field, since such data
#   cannot tell their signs.
# - Pass ``solver=vq.VarQITE(method="mps")`` to train through the circuit, as in the paper.
# - Triple the secret coefficients. A cold state hides its Hamiltonian, and the errors grow quickly.
