r"""
From Bell pairs to a Gibbs state
================================

A quantum system in contact with a heat bath settles into its *Gibbs state*

.. math:: \rho = \frac{e^{-\beta H}}{Z}, \qquad Z = \mathrm{Tr}\, e^{-\beta H},

where :math:`H` is its Hamiltonian and :math:`\beta` the inverse temperature. All of its
thermodynamics follows from that state, and so does a quantum Boltzmann machine. But the state is
mixed, and a circuit makes pure states. In this tutorial we build a circuit that prepares it anyway,
first by hand and then with one call.

Start at infinite temperature
-----------------------------

We give every system qubit an *ancilla*, and put each pair in a Bell state. If we ignore the
ancillas, the system is maximally mixed, which is the Gibbs state at :math:`\beta = 0`. Now let the
system evolve in *imaginary* time :math:`\tau`:

.. math:: |\psi(\tau)\rangle \propto (e^{-H\tau} \otimes I)\, |\mathrm{Bell}\rangle .

The system alone is then in the state :math:`e^{-2H\tau}/Z`, so :math:`\tau = \beta/2` is our goal.
Since :math:`e^{-H\tau}` is not unitary, a circuit with angles :math:`\omega` must imitate it. Here
is one for two spins. Wires 0 and 1 are the system. At :math:`\omega = 0` the rotations do nothing,
and the last four gates make the Bell pairs.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

H = qp.Z(0) @ qp.Z(1) - 0.2 * qp.Z(0) + 0.3 * qp.X(1)
ansatz = vq.Ansatz.compact(H)
qp.draw_mpl(ansatz, wire_order=range(4))(ansatz.initial_params)

# %%
# McLachlan's equation
# --------------------
#
# At each moment we move the angles so that the circuit's state follows the true motion as closely
# as it can. That is a least-squares problem, and its solution is the linear system
#
# .. math::
#    A\, \dot\omega = C, \qquad A_{pq} = \mathrm{Re}\langle \partial_p\psi | \partial_q\psi\rangle,
#    \qquad C_p = -\mathrm{Re}\langle \partial_p\psi | H | \psi\rangle .
#
# A device measures these numbers by *Hadamard tests*. One more qubit, here wire 4, controls the
# generator of rotation :math:`p`. For :math:`A`, the circuit stops before rotation :math:`q`, and
# the extra qubit is read in X together with that rotation's generator. For :math:`C`, the circuit
# runs on, and the extra qubit is read in Y together with the terms of :math:`H`.

measured = vq.VarQITE(ansatz, device=qp.device("default.qubit"), shots=10_000, seed=0)
circuits, angles = measured.qnodes(H), np.full(ansatz.initial_params.size, 0.1)
for title, turn in [("A circuit for A", "Hadamard"), ("A circuit for C", "RX")]:
    for circuit in circuits:
        on_extra = [
            g for g in qp.workflow.construct_tape(circuit)(angles).operations if 4 in g.wires
        ]
        if on_extra and on_extra[-1].name == turn:
            qp.draw_mpl(circuit, wire_order=range(5))(angles)[0].suptitle(title, fontsize=18)
            break
print(f"A and C take {len(circuits)} circuits.")

# %%
# Ten steps by hand
# -----------------
#
# ``mclachlan`` runs those circuits and returns :math:`A` and :math:`C`. The matrix is singular,
# because different rotations can move the state alike, and it is noisy. So we drop its smallest
# eigenvalues, and take plain Euler steps. The energy falls towards its thermal value.

omega, energies = ansatz.initial_params.copy(), []


@qp.qnode(qp.device("default.qubit"))
def energy(params):
    ansatz(params)
    return qp.expval(H)


for _ in range(10):
    metric, force = measured.mclachlan(H, omega)
    omega += 0.05 * np.linalg.pinv(metric, rcond=0.03) @ force
    energies.append(energy(omega))

betas = np.linspace(0, 1, 11)
figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
ax.plot(betas, [state.energy for state in vq.Exact().sweep(H, betas)], label="Exact")
ax.plot(betas[1:], energies, "o", label="By hand, with shots")
ax.set(xlabel="Inverse temperature β", ylabel="Energy")
ax.legend()

# %%
# One call, and every temperature on the way
# ------------------------------------------
#
# ``gibbs`` does the same with a richer circuit and adaptive steps. Without a device it uses a fast
# built-in simulator. Each point of its path is the Gibbs state of a higher temperature, so
# ``sweep`` gives many temperatures from one run. The *fidelity* is 1 for a perfect state.

state = vq.VarQITE().gibbs(H, beta=4.0)
print(f"Fidelity with the exact state: {state.fidelity():.5f}")

sweep = vq.VarQITE().sweep(H, np.linspace(0, 4, 9))
curve = vq.Exact().sweep(H, np.linspace(0, 4, 60))
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name in ("energy", "entropy"):
    (line,) = axes[0].plot([s.beta for s in curve], [getattr(s, name) for s in curve], label=name)
    axes[0].plot(
        [s.beta for s in sweep], [getattr(s, name) for s in sweep], "o", color=line.get_color()
    )
axes[0].set(xlabel="Inverse temperature β", title="Exact (lines) and VarQITE (dots)")
axes[0].legend()
vq.plot_density_matrix(state, ax=axes[1]).set_title("The state at β = 4")
plt.show()

# %%
# What to try next
# ----------------
#
# - Lower the shots to 100, and watch the steps by hand scatter.
# - Ask for an accuracy with ``vq.VarQITE(infidelity=1e-6)``, and look at ``state.ansatz``.
# - Go on to the next tutorial, which differentiates this evolution.
