r"""
A quantum Boltzmann machine as the prior of an autoencoder
==========================================================

An autoencoder squeezes an image :math:`x` into a few bits :math:`z`, and rebuilds it from them.
To make new images it also needs a *prior* :math:`p(z)`, and here that is a quantum Boltzmann
machine. All three parts are trained together, on a lower bound of the log-likelihood:

.. math::
   \ln p(x) \ge \sum_z q(z | x) \, [\ln p(x | z) + \ln p(z) - \ln q(z | x)] .

The machine supplies :math:`\ln p(z)` and its gradient, through ``model.log_prob``. With six bits
the sum has 64 terms, so nothing has to be sampled. This tutorial needs the extra ``torch``. The
digits are by E. Alpaydin and C. Kaynak, as scikit-learn bundles them.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.nn.functional import logsigmoid

import pennylane_varqbm as vq

BITS = 6
images = torch.tensor(load_digits().data > 7, dtype=torch.float32)
train, held_out = images[::2], images[1::2]
codes = torch.tensor([*itertools.product([0.0, 1.0], repeat=BITS)])


def log_chances(logits, bits):
    """ln p of each row of bits, under each row of logits."""
    return logsigmoid(logits) @ bits.T + logsigmoid(-logits) @ (1 - bits).T


class Autoencoder(nn.Module):
    def __init__(self, prior):
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(64, 32), nn.Tanh(), nn.Linear(32, BITS))
        self.decoder = nn.Sequential(nn.Linear(BITS, 32), nn.Tanh(), nn.Linear(32, 64))
        self.prior, self.theta = prior, nn.Parameter(0.1 * torch.randn(prior.n_params))

    def bound(self, x):
        log_q = log_chances(self.encoder(x), codes)
        log_x = log_chances(self.decoder(codes), x).T
        log_z = self.prior.log_prob(self.theta, codes)
        return (log_q.exp() * (log_x + log_z - log_q)).sum(dim=1).mean()


def trained(prior, seed):
    torch.manual_seed(seed)
    network, bounds = Autoencoder(prior), []
    optimizer = torch.optim.Adam(network.parameters(), 0.01)
    for _ in range(400):
        optimizer.zero_grad()
        (-network.bound(train)).backward()
        optimizer.step()
        with torch.no_grad():
            bounds.append(network.bound(held_out).item())
    return network, bounds


# %%
# A quantum prior beside a classical one
# --------------------------------------
#
# Both priors couple all pairs of bits by ZZ and have a field in Z. The quantum one also has a field
# in X. ``Exact`` prepares their states, since it is the quickest solver at this size.

priors = {
    "Quantum": vq.QBM.ising(BITS, solver=vq.Exact()),
    "Classical": vq.QBM.ising(BITS, fields="Z", solver=vq.Exact()),
}
runs = {name: [trained(prior, seed) for seed in range(3)] for name, prior in priors.items()}
ax = plt.subplots()[1]
for name, own in runs.items():
    vq.plot_history([bounds for _, bounds in own], ax, label=name)
    ends = [bounds[-1] for _, bounds in own]
    print(f"{name}: held-out bound {np.mean(ends):.2f} ± {np.std(ends, ddof=1):.2f} nats")
ax.set(xlabel="Step", ylabel="Held-out bound in nats", ylim=(-26, -19))
ax.legend()

# %%
# The two priors differ by less than the seeds do, so the field in X buys nothing that this
# experiment can see. Six bits are few, and the networks adapt to either prior.
#
# New digits from a circuit
# -------------------------
#
# The trained prior is a Gibbs state, so VarQITE can find a circuit for it. We draw codes from that
# circuit, and decode them. To train through the circuit too, give the prior ``vq.VarQITE()``.

network = runs["Quantum"][0][0]
state = network.prior.with_solver(vq.VarQITE(infidelity=0.01)).state(network.theta.detach())
print(f"The circuit's fidelity with the prior is {state.fidelity():.3f}.")
drawn = torch.tensor(state.sample(12, seed=0), dtype=torch.float32)
with torch.no_grad():
    digits = network.decoder(drawn).sigmoid().reshape(-1, 8, 8)
ax = plt.subplots(figsize=(9, 1.2), layout="constrained")[1]
ax.imshow(np.hstack(np.pad(digits, [(0, 0), (0, 0), (0, 1)])), "gray_r")
ax.set_axis_off()
