# %% [markdown]
# # Generative learning
#
# A quantum Boltzmann machine is a Hamiltonian $H_\theta = \sum_i \theta_i h_i$. Measuring the
# visible qubits of its Gibbs state gives a distribution $p_\theta$, and training minimises the
# cross-entropy $-\sum_v p^{\rm data}_v \ln p_{\theta,v}$.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import rel_entr

import pennylane_varqbm as vq
from datafiles import digit_patches, first_bits

# %% [markdown]
# ## The paper's Bell task
#
# The target is the statistics of a Bell state: 00 and 11, each half of the time. The optimizer
# steps like PennyLane's own. Each step prepares the state by VarQITE and differentiates through it.

# %%
bell = np.array([0.5, 0, 0, 0.5])
model = vq.QBM(["ZZ", "IZ", "ZI"])
histories = []
for seed in range(10):
    optimizer = vq.VarQBMOptimizer(model, bell, stepsize=0.1, beta1=0.7, beta2=0.99)
    theta, costs = model.initial_params(seed, scale=1), []
    for _ in range(50):
        theta, cost = optimizer.step_and_cost(theta)
        costs.append(cost)
    histories.append(costs)
print("The last model:", model.probs(theta).round(3))

# %% [markdown]
# ## Real data, with a hidden unit
#
# We take four neighbouring pixels of the handwritten digits in scikit-learn (E. Alpaydin and
# C. Kaynak, UCI Machine Learning Repository), and hold out half of the images.
#
# In a *restricted* machine the pixels couple only to hidden units, so all their correlations pass
# through those. The classical machine has Z fields. The quantum one adds X fields, which do not
# commute with the rest; its gradient is still that of the true loss, and not of a bound.

# %%
train, test = (first_bits(counts, 4) for counts in digit_patches(2, 2))
models = {
    "Quantum, 1 hidden": vq.QBM.ising(4, hidden=1, graph="restricted", fields="ZX"),
    "Classical, 1 hidden": vq.QBM.ising(4, 1, "restricted", fields="Z", solver=vq.Exact()),
    "Classical, all pairs": vq.QBM.ising(4, fields="Z", solver=vq.Exact()),
}
learnt = {}
for name, machine in models.items():
    fit = machine.fit(train, max_iter=40, seed=0)
    learnt[name] = machine.probs(fit.theta)
    divergence = rel_entr(test, learnt[name]).sum()
    print(f"{name}: {machine.n_params} parameters, held-out KL {divergence:.4f}")
    print(f"  fidelity with the exact Gibbs state {machine.state(fit.theta).fidelity():.4f}")

# %% [markdown]
# Compare the parameter counts as well as the divergences. On these pixels, direct couplings
# matter more than a transverse field does.

# %%
figure, axes = plt.subplots(1, 2, figsize=(12, 3.6), width_ratios=[1, 2], layout="constrained")
vq.plot_history(histories, axes[0], label="Mean and range of 10 seeds").set_title("The Bell task")
axes[0].axhline(np.log(2), color="0.4", linestyle=":", label="Lowest possible, ln 2")
axes[0].legend()
vq.plot_distribution(learnt, test, axes[1]).set_title("Held-out digit patches")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/tutorial_2.png", dpi=110)
