r"""
The structure factor of a spin chain
====================================

A neutron that passes through a magnet gives it a momentum :math:`k` and an energy :math:`\omega`.
How often that happens is the *dynamical structure factor*

.. math::
   S(k, \omega) = \frac{1}{2\pi} \int dt\, e^{i \omega t} \langle S_k^\dagger(t)\, S_k \rangle ,
   \qquad S_k = \frac{1}{\sqrt{n}} \sum_j e^{ikj} S^z_j .

In this tutorial we compute it for a Heisenberg chain, and then measure the correlator behind it on
a circuit.

A disturbance spreads
---------------------

We disturb the middle spin, and ask how each spin answers later. ``correlator`` takes a list of
operators, and one evolution serves them all. The answer stays inside a light cone.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

n = 21
spins, times = [qp.Z(j) / 2 for j in range(n)], np.linspace(0, 4, 41)
state = vq.MatrixProduct().gibbs(qp.spin.heisenberg("chain", [n]) / 4, beta=2.0)
answers = state.correlator(spins, spins[n // 2], times)
print(f"The largest error is about {state.error('correlator'):.0e}.")

figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
mesh = ax.pcolormesh(range(n), times, answers.imag.T, cmap="RdBu_r", vmin=-0.12, vmax=0.12)
figure.colorbar(mesh, label="Imaginary part of the correlator")
ax.set(xlabel="Spin", ylabel="Time", xticks=range(0, n, 5))

# %%
# Warm and cold
# -------------
#
# ``spectrum`` takes the Fourier transform for us. Its ``width`` is the resolution in energy, and
# costs times up to 3.5 / ``width``. For sharp lines we take a ring of 12 spins on ``Lanczos``,
# which reaches any time.

n = 12
ring = qp.spin.heisenberg("chain", [n], boundary_condition=True) / 4
momenta, omegas = np.linspace(0, 2 * np.pi, n + 1), np.linspace(-2, 4, 121)
waves = [qp.dot(np.exp(1j * k * np.arange(n)) / np.sqrt(n), spins[:n]) for k in momenta]

axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")[1]
fine = np.linspace(0, 2 * np.pi, 200)
for ax, state in zip(axes, vq.Lanczos().sweep(ring, [1.0, 8.0]), strict=True):
    spectra = state.spectrum(waves, omegas, width=0.2)
    vq.plot_spectrum(spectra, momenta, omegas, ax, vmax=0.4).set_title(f"β = {state.beta:g}")
for edge in (np.pi / 2 * np.abs(np.sin(fine)), np.pi * np.sin(fine / 2)):
    axes[1].plot(fine, edge, "w:")

# %%
# The warm chain can give energy too, so it has weight at negative :math:`\omega`. The cold one can
# only take it. A flipped spin there splits into two *spinons*, whose energies fill the region
# between the dotted lines in an infinite chain.
#
# On a circuit
# ------------
#
# For a state of ``VarQITE``, the same call runs the state's circuit, and then a Hadamard test
# around a Trotter circuit. We ask for its price first.

chain, times = qp.spin.heisenberg("chain", [4]) / 4, np.linspace(0, 4, 9)
run = vq.VarQITE().gibbs(chain, beta=2.0).on(qp.device("lightning.qubit"), shots=2000, seed=0)
print(run.resources(correlator=(spins[1], spins[1], times)))
values, errors = run.correlator(spins[1], spins[1], times, stderr=True)

fine = np.linspace(0, 4, 100)
exact = vq.Exact().gibbs(chain, beta=2.0).correlator(spins[1], spins[1], fine)
ax = plt.subplots(figsize=(6, 3.3), layout="constrained")[1]
for name, part in [("Real part", np.real), ("Imaginary part", np.imag)]:
    (line,) = ax.plot(fine, part(exact), label=name)
    ax.errorbar(times, part(values), errors, fmt="o", color=line.get_color())
ax.set(xlabel="Time", ylabel="Correlator", title="Exact (lines) and from shots (dots)")
ax.legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Give ``spectrum`` the waves of a chain of 40 spins on ``MatrixProduct``, with ``width=0.6``.
# - Put the chain into a field with ``state.quench``, and watch its magnetisation.
# - Ask the matrix product for the time 100. It refuses, and names a time that it can reach.
