r"""
A Hamiltonian from shadows
==========================

You have a quantum system in thermal equilibrium, and can measure each of its qubits along X, Y or
Z. What is its Hamiltonian? In this tutorial we learn it from the raw shots, with an error bar on
each coefficient.

Take a shadow
-------------

A *classical shadow* is a list of shots, each in bases that were drawn at random. Our stand-in for
the laboratory is PennyLane's simulator, which holds the exact Gibbs state of three spins. We will
pretend not to know these coefficients.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

secret = {"ZZI": -0.6, "IZZ": -0.4, "XXI": 0.3, "XII": 0.4, "IXI": 0.3, "IIX": 0.5, "IIZ": -0.2}
weights, vectors = np.linalg.eigh(vq.Exact().gibbs(secret).density_matrix())


@qp.qnode(qp.device("default.qubit", seed=0), shots=20_000)
def laboratory():
    qp.StatePrep((vectors * np.sqrt(weights)).ravel(), range(6))  # Three more wires purify it.
    return qp.classical_shadow(wires=range(3), seed=0)


bits, recipes = laboratory()
figure, ax = plt.subplots(figsize=(9, 1.7), layout="constrained")
ax.imshow(bits[:30].T, "Greys", vmin=0, vmax=2.5)
for (shot, wire), basis in np.ndenumerate(recipes[:30]):
    ax.text(shot, wire, "XYZ"[basis], ha="center", va="center")
ax.set(xlabel="Shot (grey is the outcome −1)", ylabel="Wire", yticks=range(3))

# %%
# Fit it
# ------
#
# We propose terms :math:`h_i`, among them two that the system does not have. The fit estimates each
# :math:`\langle h_i \rangle` from the shots whose bases match it, and moves :math:`\theta` until
# the model's Gibbs state has the same means. The loss is convex, so there is one answer.
#
# The estimates scatter with some covariance :math:`\Sigma`. The Hessian :math:`K` of the loss says
# how far :math:`\theta` must move to follow them, which gives ``fit.stderr``:
#
# .. math:: \mathrm{Cov}\, \theta = \beta^2 K^{-1} \Sigma K^{-1} .

terms = [*secret, "ZIZ", "IYY"]
truth = np.array([secret.get(term, 0.0) for term in terms])
model = vq.QBM(terms)
fit = model.fit(qp.ClassicalShadow(bits, recipes), seed=0)
for term, value, error in zip(terms, fit.theta, fit.stderr, strict=True):
    print(f"{term} {value:+.3f} ± {error:.3f}")

figure, ax = plt.subplots(figsize=(7, 3.3), layout="constrained")
ax.bar(terms, truth, color="0.85", label="True")
ax.errorbar(terms, fit.theta, 1.96 * fit.stderr, fmt="o", capsize=4, label="Learnt, 95 % interval")
ax.axhline(0, color="0.6", linewidth=0.8)
ax.set(xlabel="Term", ylabel="Coefficient")
figure.legend(loc="outside upper center", ncols=2, frameon=False)

# %%
# The two false terms are zero within their errors, so the data gives no reason to keep them. Expect
# one interval in twenty to miss.
#
# How many shots?
# ---------------
#
# The errors fall as one over the root of the shots. They cover only the finite data. The error of
# the variational circuit comes on top, and more shots do not lower it. To see whether it matters,
# we fit the same shots with exact states.

counts, predicted, actual = [1500, 3000, 6000, 12_000, 20_000], [], []
for count in counts:
    part = model.fit(qp.ClassicalShadow(bits[:count], recipes[:count]), seed=0)
    predicted.append(np.sqrt(np.mean(part.stderr**2)))
    actual.append(np.sqrt(np.mean((part.theta - truth) ** 2)))
exact = model.with_solver(vq.Exact()).fit(qp.ClassicalShadow(bits, recipes), seed=0)
print(f"The circuit moves a coefficient by at most {np.abs(fit.theta - exact.theta).max():.4f}.")

figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
ax.loglog(counts, predicted, label="fit.stderr")
ax.loglog(counts, actual, "o", label="Distance from the truth")
ax.set(xlabel="Shots", ylabel="Error, root mean square")
ax.legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Triple the secret coefficients. A cold state hides its Hamiltonian, and the errors grow quickly.
# - Fit only the Z basis, as plain rows of bits. That data cannot fix the terms, and says so with
#   infinite errors.
# - For a chain of dozens of sites, pass ``solver=vq.VarQITE(method="propagation")``.
