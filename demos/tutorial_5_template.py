# %% [markdown]
# # The template in your own QNode
#
# `VarQBM` queues the circuit of a model's Gibbs state. Your own gates and measurements follow, and
# derivatives pass back through the imaginary time evolution to $\theta$.
#
# We let a small Torch network steer a thermal state: given a wanted correlation, it proposes the
# Hamiltonian that produces it. This needs the extras `plot` and `torch`.

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pennylane as qp

import pennylane_varqbm as vq

try:
    import torch
except ImportError:
    sys.exit("This tutorial needs the extra 'torch'. In the checkout: pip install '.[torch]'")

model = vq.QBM(["ZZ", "XI", "IX"], solver=vq.VarQITE(steps=5, integrator="heun", layers=1))


@qp.qnode(qp.device("default.qubit"))
def correlation(theta, angle):
    vq.VarQBM(theta, model, wires=range(4))  # Two system wires, then their ancillas.
    qp.RY(angle, 0)
    return qp.expval(qp.Z(0) @ qp.Z(1))


print(qp.draw(correlation, show_matrices=False)([0.5, 0.1, 0.1], 0.3))

# %% [markdown]
# ## Training
#
# The network's weights act through $\theta$, and `angle` is an ordinary circuit parameter. One
# `backward` call reaches both. A matrix of $\theta$ broadcasts, so the batch is one QNode call.

# %%
torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(1, 8), torch.nn.Tanh(), torch.nn.Linear(8, 3))
angle = torch.tensor(0.3, requires_grad=True)
wanted = torch.linspace(-0.7, 0.7, 8)
before = correlation(network(wanted[:, None]), angle).detach()

optimizer, losses = torch.optim.Adam([*network.parameters(), angle], lr=0.03), []
for _ in range(80):
    optimizer.zero_grad()
    loss = ((correlation(network(wanted[:, None]), angle) - wanted) ** 2).mean()
    loss.backward()
    optimizer.step()
    losses.append(loss.item())
print(f"The squared error fell from {losses[0]:.3f} to {losses[-1]:.5f}")

# %% [markdown]
# The same QNode works under `qp.grad`, and under `jax.grad`, `jax.jit` and `jax.vmap`.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
vq.plot_history([losses], axes[0]).set(yscale="log", ylabel="Mean squared error")
axes[1].plot(wanted, wanted, color="0.7", label="Ideal")
axes[1].plot(wanted, before, "s", label="Before training")
axes[1].plot(wanted, correlation(network(wanted[:, None]), angle).detach(), "o", label="After")
axes[1].set(xlabel="Wanted ⟨Z₀Z₁⟩", ylabel="Measured ⟨Z₀Z₁⟩")
axes[1].legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/tutorial_5.png", dpi=110)
