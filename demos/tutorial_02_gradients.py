r"""
How the gradient passes through the evolution
=============================================

To train a Boltzmann machine we adjust the coefficients of :math:`H = \sum_i \theta_i h_i` until the
outcomes :math:`v` of its Gibbs state follow the data. We minimise the cross-entropy

.. math:: L(\theta) = -\sum_v p_{\mathrm{data}}(v) \ln p_\theta(v) .

But :math:`\theta` is no angle of any gate. It steers an evolution, whose end point :math:`\omega`
sets the gates. So the parameter-shift rule alone cannot give the gradient, and the chain rule must
pass through every step. This tutorial compares three ways to do that. They give the same answer,
and on a device one of them is far cheaper. JAX takes the derivatives,
so you need the extra ``jax``.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

jax.config.update("jax_enable_x64", True)
figure, ax = plt.subplots(figsize=(9, 2.4), layout="constrained")
boxes = ["θ", "step 1", "step 2", "…", "ω", "p(v)", "L"]
for x, text in enumerate(boxes):
    ax.text(x, 0, text, ha="center", va="center", size=13, bbox={"boxstyle": "round", "fc": "w"})
    if x:
        ax.annotate("", (x - 0.3, 0.08), (x - 0.7, 0.08), arrowprops={"arrowstyle": "->"})
        ax.annotate(
            "", (x - 0.7, -0.08), (x - 0.3, -0.08), arrowprops={"arrowstyle": "->", "color": "C0"}
        )
bend = {"arrowstyle": "->", "color": "C2", "connectionstyle": "arc3,rad=0.2"}
ax.annotate("", (0.05, 0.25), (5, 0.25), arrowprops=bend)
ax.text(2.5, 0.35, "thermofield: read off the final state", color="C2", ha="center")
ax.text(3, -0.5, "analytic: back through every step", color="C0", ha="center")
ax.set(xlim=(-0.4, 6.4), ylim=(-0.7, 1.1))
ax.axis("off")

# %%
# Three gradients
# ---------------
#
# **Finite differences** evolve twice more for each :math:`\theta_i`, with that coefficient shifted.
#
# The **analytic** gradient differentiates each step :math:`A\dot\omega = C`:
#
# .. math::
#    A\, \partial_\theta \dot\omega = \partial_\theta C - (\partial_\theta A)\, \dot\omega .
#
# On a simulator, one pass backwards gives all components for little more than the price of the
# loss. On a device, the derivatives of :math:`A` have three indices, and each takes circuits.
#
# The **thermofield** gradient skips the evolution. For a Gibbs state, with :math:`\Lambda_v` the
# projector on an outcome and :math:`\delta h = h - \langle h\rangle`,
#
# .. math::
#    \frac{\partial p(v)}{\partial\theta_i}
#    = -\beta \int_0^1 \mathrm{Tr}(\Lambda_v\, \rho^{u}\, \delta h_i\, \rho^{1-u})\, du .
#
# At :math:`u = 0` and :math:`u = 1` the integrand is a correlation within the system. At
# :math:`u = 1/2` it is a correlation between the system and the *ancillas*, which we have prepared
# anyway. A weighted mean of the two, as in Simpson's rule, estimates the integral. Let us compare
# all three with the exact gradient, for a model with one hidden qubit.

model, data = vq.QBM.ising(2, hidden=1), [0.45, 0.05, 0.1, 0.4]
theta, kinds = model.initial_params(seed=1, scale=0.5), ["analytic", "finite-diff", "thermofield"]


def gradient(solver, theta):
    return jax.grad(lambda theta: model.with_solver(solver).loss(theta, data))(theta)


figure, ax = plt.subplots(figsize=(7, 3.3), layout="constrained")
ax.bar(range(9), gradient(vq.Exact(), theta), color="0.85", label="exact")
for shift, kind in enumerate(kinds):
    ax.plot(
        np.arange(9) + (shift - 1) / 4, gradient(vq.VarQITE(gradient=kind), theta), "o", label=kind
    )
ax.set_xticks(range(9), ["ZZI", "ZIZ", "IZZ", "ZII", "IZI", "IIZ", "XII", "IXI", "IIX"])
ax.set(xlabel="Term", ylabel="∂L / ∂θ")
figure.legend(loc="outside upper center", ncols=4, frameon=False)

# %%
# What each one costs
# -------------------
#
# ``resources`` counts circuits without running them. The thermofield gradient adds only a handful
# to the preparation, which is why it is the default with shots. Its price is a bias, which grows
# with the size of :math:`\beta\theta`. The library estimates that bias, and warns if it is large.

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for kind in kinds:
    solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, gradient=kind)
    models = [vq.QBM.ising(n, solver=solver) for n in (2, 3, 4)]
    counts = [each.resources(gradient=True).circuits for each in models]
    axes[0].semilogy([each.n_params for each in models], counts, "o-", label=kind)
    print(f"{kind:12}{counts}")
axes[0].set(xlabel="Terms", ylabel="Circuits for one gradient")
axes[0].legend()

sizes, errors = np.linspace(0.2, 2, 7), []
for size in sizes:
    point = model.initial_params(seed=1, scale=size)
    exact = gradient(vq.Exact(), point)
    found = gradient(vq.VarQITE(gradient="thermofield", layers=4), point)
    errors.append(100 * np.linalg.norm(found - exact) / np.linalg.norm(exact))
axes[1].plot(sizes, errors, "o-", color="C2")
axes[1].set(xlabel="Range of βθ", ylabel="Error of the thermofield gradient, %")

# %%
# Fewer steps, too
# ----------------
#
# The thermofield circuits give the whole Jacobian :math:`J = \partial p / \partial\theta`, and with
# it the Fisher matrix :math:`F = J^T \mathrm{diag}(1/p)\, J`. The *natural gradient* steps along
# :math:`-F^{-1}\nabla L`, so it needs fewer iterations than the paper's AMSGrad. It also stops by
# itself, once its gains are within the shot noise.

sampled = model.with_solver(
    vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000, seed=0)
)
figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
for optimizer in ("natural", "amsgrad"):
    fit = sampled.fit(data, optimizer, max_iter=15, seed=0)
    vq.plot_history(fit, ax, marker="o", label=f"{optimizer}: {fit.resources.circuits:,} circuits")
ax.legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Use only Z and ZZ terms. They commute, and the thermofield formula becomes exact.
# - Look at ``model.params_jacobian(theta)``, the derivative of the angles themselves.
