r"""
A whole fit on a fake IBM backend
=================================

Time on a quantum computer is scarce, so we want to know the bill before we run anything, and to
rehearse. This tutorial trains a model wholly through ``qiskit.remote``, and then grows a circuit
that is shallow enough for a chip. It runs on a *fake backend*, a local noise model of an IBM Heron
processor. **No real hardware is used.** It needs the extra ``qiskit``.

The cost, beforehand
--------------------

Each evaluation of McLachlan's equation is one batch of circuits, and each batch is one job. IBM
charges about

.. math:: 2\,\mathrm{s} \times \mathrm{jobs} + t \times \mathrm{shots} ,

where :math:`t` is the length of a circuit and the pause after it, which is 0.25 ms on this chip.

The compact ansatz takes seven evaluations for a state, and one more job gives the gradient. We make
the device as wide as the chip, and the library picks a good line of qubits from the reported
errors.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from qiskit_ibm_runtime.fake_provider import FakeTorino

import pennylane_varqbm as vq

backend = FakeTorino()
device = qp.device("qiskit.remote", wires=backend.num_qubits, backend=backend)
model = vq.QBM(["ZZ", "ZI", "IZ", "XI"], solver=vq.VarQITE("compact", device=device, shots=500))

cost = model.resources(max_iter=5)
print(
    f"At most {cost.jobs} jobs, {cost.circuits:,} circuits and {cost.qpu_seconds:.0f} QPU seconds."
)
print(f"The deepest circuit has {cost.depth} layers of two-qubit gates after routing.")

# %%
# The fit
# -------
#
# Training sees the probabilities that the chip really gives, so it makes up for much of the noise.
# On a real backend we would add ``checkpoint="run.json"``, so that no finished job is ever bought
# twice.

data = {"00": 45, "01": 5, "10": 10, "11": 40}
fit = model.fit(data, max_iter=5, seed=0)
print(f"Spent {fit.resources.jobs} jobs and {fit.resources.qpu_seconds:.0f} QPU seconds.")
sampled = np.bincount(model.sample(fit.theta, 10_000) @ [2, 1], minlength=4) / 10_000

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
vq.plot_history(fit, axes[0], marker="o").set(ylabel="Cross-entropy")
vq.plot_distribution({"Fake backend": sampled}, data, axes[1])

# %%
# Grow a shallow circuit
# ----------------------
#
# Every CNOT adds noise. If we want one particular Gibbs state, we can let a classical search pick
# only the rotations that matter. It adds the one that removes most of McLachlan's residual for its
# CNOTs, until the infidelity :math:`1 - F` is low enough, and then prunes. Here it is for three
# spins with :math:`H = -Z_0 Z_1 - Z_1 Z_2 - X_0 - X_1 - X_2`.

H = qp.spin.transverse_ising("chain", [3])
grown, default = vq.Ansatz.grow(H, beta=1.0, infidelity=0.01), vq.Ansatz.from_terms(H)
print(f"Grown: {grown.cnots} CNOTs. Default: {default.cnots} CNOTs.")
qp.draw_mpl(grown, wire_order=grown.wires)(grown.initial_params)

# %%
# The result is an ordinary ansatz, so the backend can evolve it. With readout mitigation, each
# result is corrected for the physical qubits that it was read from. We compare the energy that was
# measured on the way with the exact one, and finish with tomography.

state = vq.VarQITE(grown, device=device, shots=2000, readout_mitigation=True).gibbs(H)
print(f"Fidelity on the fake backend: {state.fidelity():.3f}")

times = np.linspace(0, 0.5, 30)
figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
ax.plot(times, [vq.Exact().gibbs(H, 2 * time).energy for time in times], label="Exact")
vq.plot_evolution(state, "energy", ax, linestyle="", markersize=6, label="Fake backend")
ax.legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Pass ``coupling=`` to ``Ansatz.grow``, so that the circuit needs no routing.
# - Read :doc:`../ibm` for the lines that a real backend needs. Expect lower fidelities there,
#   since a noise model has no drift or crosstalk.
