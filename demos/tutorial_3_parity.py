r"""
Where quantum terms help: parity
================================

A classical Boltzmann machine with pairwise couplings can match the mean of every bit and of every
pair of bits, and nothing more. Some data hides all its structure from pairs. Take four bits whose
sum is even 95 % of the time: any three of them look perfectly random.

A quantum Boltzmann machine also has terms that are not diagonal:

.. math::
   H = \sum_{i<j} (J_{ij} Z_i Z_j + K_{ij} X_i X_j) + \sum_i (b_i Z_i + \Gamma_i X_i), \qquad
   p(v) = \langle v | e^{-H} | v \rangle / Z .

Each term still acts on at most two qubits. But the terms do not commute, so the exponential mixes
them, and :math:`\ln p` gains interactions of higher order. We will see that this is enough to learn
parity.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import rel_entr

import pennylane_varqbm as vq

data = np.array([0.05 if outcome.bit_count() % 2 else 0.95 for outcome in range(16)]) / 8


def divergence(fit):
    """The Kullback-Leibler divergence in nats, which is 0 for a perfect model."""
    return rel_entr(data, fit.model.probs(fit.theta)).sum()


classical = vq.QBM.ising(4, fields="Z", solver=vq.Exact()).fit(data, seed=0)
print(f"Classical pairwise, {classical.model.n_params} parameters: KL {divergence(classical):.3f}")

# %%
# A trap at zero
# --------------
#
# Where all the X terms are zero, the loss does not change with any of them to first order. A fit
# that starts near that point often stays classical.

model = vq.QBM.ising(4, couplings=["ZZ", "XX"], solver=vq.Exact())
with warnings.catch_warnings(action="ignore", category=vq.AccuracyWarning):
    print(f"One small start: KL {divergence(model.fit(data, seed=0)):.3f}")

# %%
# Restarts begin further out. We search with exact states, because that is quickest on a classical
# computer, and then finish the training through the circuit that VarQITE evolves. On this data the
# loss keeps falling, ever more slowly, as θ grows into the thousands. An evolution is slow there,
# so we stop the search early. Even so θ is large, and its size has no meaning. The library warns of
# that, and we print the size below.

with warnings.catch_warnings(action="ignore", category=vq.AccuracyWarning):
    search = model.fit(data, seed=0, restarts=6, max_iter=15)
    quantum = model.with_solver(vq.VarQITE()).fit(data, theta=search.theta, max_iter=20)
    fidelity, found = (
        quantum.model.state(quantum.theta).fidelity(),
        quantum.model.probs(quantum.theta),
    )
    print(f"Quantum, {model.n_params} parameters: KL {divergence(quantum):.3f}")
print(f"The largest coefficient: {np.abs(quantum.theta).max():.0f}")
print(f"The circuit's fidelity with the ideal Gibbs state of its θ: {fidelity:.3f}")

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for history in search.histories:
    ax.semilogy(history + data @ np.log(data))
ax.set(xlabel="Iteration", ylabel="KL divergence, nats", title="Six restarts")

# %%
# The learnt distributions
# ------------------------
#
# The classical model can only answer with the uniform distribution. The quantum one finds the even
# outcomes.

figure, ax = plt.subplots(figsize=(9, 3.6), layout="constrained")
both = {"Quantum (20 parameters)": found, "Classical (10)": classical.model.probs(classical.theta)}
vq.plot_distribution(both, data, ax).set_ylim(0, 0.17)
ax.legend(ncols=3)

# %%
# A fair comparison
# -----------------
#
# The quantum model has twice the parameters. A classical machine can spend more parameters too, on
# hidden units, and those also create interactions of higher order. So quantum terms are one way to
# express parity without hidden units. They are no quantum advantage.

for hidden in (1, 2):
    larger = vq.QBM.ising(4, hidden, fields="Z", solver=vq.Exact()).fit(data, seed=0, restarts=6)
    count = larger.model.n_params
    print(f"Classical, {hidden} hidden, {count} parameters: KL {divergence(larger):.3f}")
plt.show()

# %%
# What to try next
# ----------------
#
# - Leave out the XX couplings, and see how far the X fields get alone.
# - Draw samples with ``quantum.model.sample(quantum.theta, 10)``, and fix a bit of them with
#   ``given={0: 1}``.
