r"""
The template in your own QNode
==============================

Often a Gibbs state is only the first part of an experiment: more gates follow, and the quantity of
interest is measured at the end. The ``VarQBM`` template queues the circuit of a model's Gibbs state
inside any QNode. Derivatives pass back through your gates, through that circuit, and through the
imaginary time evolution that found its angles :math:`\omega`:

.. math::
   \frac{\partial \langle O \rangle}{\partial \theta}
   = \frac{\partial \langle O \rangle}{\partial \omega}\, \frac{\partial \omega}{\partial \theta} .

PennyLane supplies the first factor and the template the second, under autograd, JAX and Torch. This
tutorial uses JAX, and needs the extra ``jax``.

Our experiment is a *quench*. Two spins start in the Gibbs state of
:math:`H = \theta_0 Z_0 Z_1 + \theta_1 Z_0 + \theta_2 X_0`. Then another Hamiltonian acts on them
for a real time :math:`t`, and we watch the first spin.
"""

import jax
import matplotlib.pyplot as plt
import optax
import pennylane as qp
from jax import numpy as jnp

import pennylane_varqbm as vq

jax.config.update("jax_enable_x64", True)
model = vq.QBM(["ZZ", "ZI", "XI"])


@qp.qnode(qp.device("default.qubit"))
def magnetisation(theta, time):
    vq.VarQBM(theta, model, wires=range(4))  # Two system wires, then their ancillas.
    qp.RY(2 * time, 0)
    qp.PauliRot(time, "YZ", [0, 1])
    qp.CRY(time, [1, 0])
    return qp.expval(qp.Z(0))


qp.draw_mpl(magnetisation)(jnp.zeros(3), 0.5)

# %%
# An unknown state
# ----------------
#
# Suppose that we have recorded this signal, with some noise, and want the :math:`\theta` of the
# initial state. The QNode broadcasts over the times, so one evolution serves the whole curve.

truth, times = jnp.array([0.6, -0.5, 0.3]), jnp.linspace(0, 3, 25)
signal = magnetisation(truth, times) + 0.01 * jax.random.normal(jax.random.key(0), times.shape)


@jax.jit
@jax.value_and_grad
def misfit(theta):
    return jnp.mean((magnetisation(theta, times) - signal) ** 2)


start = jnp.array([0.1, 0.1, -0.1])
print("The gradient at the start:", misfit(start)[1])

# %%
# Fit it with Optax
# -----------------
#
# From here on it is a plain JAX training loop.

optimizer, theta, path = optax.adam(0.05), start, []
memory = optimizer.init(theta)
for _ in range(150):
    path.append(theta)
    updates, memory = optimizer.update(misfit(theta)[1], memory)
    theta = optax.apply_updates(theta, updates)
print("Found", theta, "for", truth)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for k, (name, values) in enumerate(zip(["ZZ", "ZI", "XI"], jnp.array(path).T, strict=True)):
    axes[0].plot(values, label=name)
    axes[0].axhline(truth[k], color=f"C{k}", linestyle=":")
axes[0].set(xlabel="Step", ylabel="Coefficient (dotted: true)")
axes[0].legend()
axes[1].plot(times, signal, "o", color="0.35", label="Signal")
axes[1].plot(times, magnetisation(start, times), "--", label="Start")
axes[1].plot(times, magnetisation(theta, times), label="Fitted")
axes[1].set(xlabel="Time t", ylabel="⟨Z₀⟩")
axes[1].legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Let a neural network produce :math:`\theta`. A matrix of :math:`\theta` broadcasts too.
# - Pass Torch tensors instead, and call ``backward``. The QNode stays as it is.
# - Give the model a solver with a device, so that the evolution runs there as well.
