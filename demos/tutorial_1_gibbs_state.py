# %% [markdown]
# # A Gibbs state, step by step
#
# The Gibbs state $\rho = e^{-\beta H}/Z$ is mixed, and a circuit makes pure states. VarQITE
# therefore doubles the register. Each system qubit starts in a Bell pair with an ancilla, which is
# infinite temperature. Applying $e^{-H\tau}$ to the system cools it to $\beta = 2\tau$.
#
# We take three spins in a transverse field.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

H = -qp.Z(0) @ qp.Z(1) - qp.Z(1) @ qp.Z(2) - qp.X(0) - qp.X(1) - qp.X(2)

# %% [markdown]
# ## One step by hand
#
# $e^{-H\tau}$ is not unitary, so a circuit $V(\omega)$ imitates it. McLachlan's principle gives the
# parameters' velocity by $A\dot\omega = C$, where $A$ is the metric of the circuit's states and $C$
# is minus half the energy's gradient. $A$ is usually singular, so it gets a small shift.

# %%
solver = vq.VarQITE()
metric, force = solver.mclachlan(H)
velocity = np.linalg.solve(metric + 1e-4 * np.eye(len(force)), force)
print(f"{len(force)} parameters, of which {np.linalg.matrix_rank(metric)} are independent at first")
print(f"The energy starts to fall at the rate {2 * force @ velocity:.3f}")

# %% [markdown]
# ## The whole evolution
#
# `gibbs` repeats that step with adaptive step sizes. The *residual* adds up the motion that the
# circuit could not follow. Unlike the fidelity, it needs no exact state.

# %%
state = solver.gibbs(H, beta=4.0)
print(f"Fidelity {state.fidelity():.6f}, residual {state.residual:.3f}")


@qp.qnode(qp.device("default.qubit"))
def correlation():
    state.circuit()
    return qp.expval(qp.Z(0) @ qp.Z(2))


exact = vq.Exact().gibbs(H, beta=4.0)
print(f"<Z0 Z2> is {correlation():.4f} in a QNode, and {exact.expval({'ZIZ': 1}):.4f} exactly")

# %% [markdown]
# ## A temperature sweep for free
#
# Every point of the trajectory is the Gibbs state of a higher temperature, and the energy's
# integral gives $\ln Z$. One run thus gives the thermodynamics at all temperatures above its own.

# %%
sweep = [state.at(k) for k in range(len(state.trajectory))]
curve = [vq.Exact().gibbs(H, beta) for beta in np.linspace(0, 4, 60)]

figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
for name, label in {"energy": "Energy", "entropy": "Entropy"}.items():
    (line,) = axes[0].plot([s.beta for s in curve], [getattr(s, name) for s in curve], label=label)
    points = [s.beta for s in sweep], [getattr(s, name) for s in sweep]
    axes[0].plot(*points, "o", color=line.get_color(), markersize=4)
axes[0].set(xlabel="β", title="Exact (lines) and VarQITE (dots)")
axes[0].legend()
vq.plot_evolution(state, "infidelity", axes[1]).set_title("Error along the way")
vq.plot_density_matrix(state, ax=axes[2]).set_title("The state at β = 4")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/tutorial_1.png", dpi=110)
