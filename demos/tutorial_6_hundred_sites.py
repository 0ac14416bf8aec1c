r"""
A hundred sites, and a Hamiltonian from measurements
====================================================

The Gibbs state of 100 spins needs 200 qubits, and no computer can hold their state vector. Yet we
can find the circuit that prepares it. McLachlan's equation asks only for expectation values, and
those can be computed backwards, by moving the *operator* through the circuit instead of the state.

A rotation about the Pauli word :math:`G` leaves a word :math:`P` alone if the two commute.
Otherwise it splits it in two:

.. math:: e^{i\phi G/2}\, P\, e^{-i\phi G/2} = \cos\phi\; P + i \sin\phi\; G P .

The angles are small, so most branches are tiny, and we drop those below a cutoff. What remains
stays near the site where it began. The work for one operator then does not grow with the chain.

We take the transverse Ising chain with random strengths,

.. math:: H = -\sum_k J_k Z_k Z_{k+1} - \sum_k h_k X_k ,

because free fermions solve it exactly, and so we can check the result.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq


def random_chain(n):
    """The terms, their coefficients, and their exact expectations at β = 1."""
    rng = np.random.default_rng(0)
    couplings, fields = rng.uniform(0.5, 1.5, n - 1), rng.uniform(0.5, 1.5, n)
    terms = [qp.Z(k) @ qp.Z(k + 1) for k in range(n - 1)] + [qp.X(k) for k in range(n)]
    left, levels, right = np.linalg.svd(np.diag(fields) + np.diag(couplings, 1))
    means = left * np.tanh(levels) @ right
    return terms, -np.r_[couplings, fields], np.r_[np.diag(means, 1), np.diag(means)]


terms, coeffs, exact = random_chain(100)
solver = vq.VarQITE(method="propagation")
state = solver.gibbs(qp.dot(coeffs, terms), beta=1.0)
print(f"Energy {state.energy:.2f}, exactly {coeffs @ exact:.2f}")
print(f"Truncation moves a term by about {state.truncation_error:.4f}")

# %%
# Local observables
# -----------------
#
# The state answers any question about a few sites. It refuses those that would take
# :math:`2^{100}` numbers, such as the probabilities of all wires.

found = [state.expval(qp.X(k)) for k in range(100)]
figure, ax = plt.subplots(figsize=(9, 3.2), layout="constrained")
ax.plot(exact[99:], color="0.6", label="Free fermions")
ax.plot(found, ".", label="The circuit")
ax.set(xlabel="Site k", ylabel="Magnetisation ⟨X⟩", ylim=(0.2, 0.95))
ax.legend(ncols=2)
print("Sites 49 and 50:", state.probs([49, 50]).round(3))

# %%
# If we wanted only these numbers, a tensor network would be faster. What we have gained is the
# circuit, which any quantum computer with enough qubits can read.

print(f"{state.ansatz.cnots:,} CNOTs on {len(state.circuit_wires)} qubits")
print(*state.to_openqasm().splitlines()[:5], "…", sep="\n")

# %%
# Learning a Hamiltonian
# ----------------------
#
# Now turn the question round. An experiment has measured the *moments* :math:`m_i`, the thermal
# expectation of each term, and we want the coefficients. The relative entropy between its state and
# our model is convex in :math:`\theta`, and its gradient is simply
#
# .. math:: \frac{\partial L}{\partial \theta_i} = \beta\, (m_i - \langle h_i \rangle_\theta) .
#
# So the fit ends where the model reproduces the moments. We use 20 sites, to keep the run short.

terms, coeffs, measured = random_chain(20)
fit = vq.QBM(terms, solver=solver).fit(vq.Moments(zip(terms, measured, strict=True)), seed=0)
print(f"The largest error of a coefficient is {np.abs(fit.theta - coeffs).max():.3f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
axes[0].semilogy(np.abs(fit.thetas - coeffs).max(axis=1), "o-")
axes[0].set(xlabel="Iteration", ylabel="Largest error of a coefficient")
axes[1].axline((-1, -1), slope=1, color="0.7")
axes[1].plot(coeffs[:19], fit.theta[:19], "o", label="Couplings")
axes[1].plot(coeffs[19:], fit.theta[19:], "s", label="Fields")
axes[1].set(xlabel="True coefficient", ylabel="Learnt coefficient")
axes[1].legend()
plt.show()

# %%
# What to try next
# ----------------
#
# - Add noise of 0.01 to the moments, as a finite number of shots would.
# - Cool the chain to :math:`\beta = 2`. The sums grow quickly, and a warning says when to stop
#   trusting them.
# - Try ``qp.spin.transverse_ising("rectangle", [6, 6])`` at :math:`\beta = 0.3`.
