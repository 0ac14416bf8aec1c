r"""
Handwritten digits, with gaps
=============================

Real data has many bits, and often some are missing. In this tutorial we damage a quarter of the
pixels of handwritten digits, learn from the damaged images alone, and let the model repair them.

A machine with one qubit for each of 64 pixels is out of reach. The *semi-quantum* machine keeps the
pixels classical, as spins :math:`z_i = \pm 1`, and makes only its hidden units qubits:

.. math::
   H = \sum_i a_i Z_i + \sum_j \sum_{\sigma = Z, X}
   \Big(b_{\sigma j} + \sum_i W_{i \sigma j} Z_i\Big)\, \sigma_j .

An image then leaves each hidden qubit alone in a field :math:`\Phi_j`, with a Z and an X component.
Its trace is known, so the probability of an image has a closed form, and training runs no circuit:

.. math:: p(z) \propto e^{-a \cdot z} \prod_j 2 \cosh |\Phi_j(z)| .

The digits are those of E. Alpaydin and C. Kaynak, which come with scikit-learn. NaN marks a gap.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.impute import KNNImputer, SimpleImputer

import pennylane_varqbm as vq


def show(panels):
    """Draw the first images of each set. Gaps are blue."""
    colours = plt.get_cmap("gray_r").with_extremes(bad="lightsteelblue")
    size = 9, 1.1 * len(panels)
    axes = plt.subplots(len(panels), figsize=size, layout="constrained")[1]
    for ax, (title, rows) in zip(axes, panels.items(), strict=True):
        images = np.pad(rows[:12].reshape(12, 8, 8), [(0, 0), (0, 0), (0, 1)])
        ax.imshow(np.hstack(images), colours, vmin=0, vmax=1)
        ax.set_title(title, loc="left", fontsize=10)
        ax.axis("off")


rng = np.random.default_rng(0)
whole = rng.permutation(load_digits().data > 7).astype(float)
damaged = np.where(rng.random(whole.shape) < 0.25, np.nan, whole)
train, test, truth = damaged[:1500], damaged[1500:], whole[1500:]
show({"As they were written": whole, "As the model gets them": damaged})

# %%
# Learn from what is there
# ------------------------
#
# The likelihood of a row with gaps is the sum over all that the missing pixels could be. So no row
# is dropped, and none is filled in beforehand. ``score`` is the mean log-likelihood in nats. It
# needs the normalisation :math:`\ln Z`, which is estimated, and so it comes with an error.

machine = vq.SemiQuantumRBM(hidden=16, max_iter=600, random_state=0).fit(train)
ones = (np.nansum(train, axis=0) + 1) / (np.isfinite(train).sum(axis=0) + 2)
independent = np.log(np.where(truth, ones, 1 - ones)).sum(axis=1).mean()
print(f"The machine: {machine.score(truth):.2f} ± {machine.log_partition_error_:.2f}")
print(f"Independent pixels: {independent:.2f}")

# %%
# Repair images that it has not seen
# ----------------------------------
#
# ``impute`` gives the probability that each missing pixel is black. We compare it with two
# classical imputers, and with a classical Boltzmann machine. That one has twice the hidden units,
# which gives it as many parameters. Expect the two machines to tie: the qubits are another way to
# spend parameters, and no advantage.

classical = vq.SemiQuantumRBM(32, paulis="Z", max_iter=600, random_state=0).fit(train)
repairs = {
    "Semi-quantum machine": machine.impute(test),
    "Classical machine": classical.impute(test),
    "Five nearest images": KNNImputer().fit(train).transform(test),
    "Mean of each pixel": SimpleImputer().fit(train).transform(test),
}
for name, repaired in repairs.items():
    print(f"{name:22}{((repaired > 0.5) == truth)[np.isnan(test)].mean():.1%} of the gaps right")
show({"Damaged": test, "Repaired": repairs["Semi-quantum machine"], "The truth": truth})

# %%
# Draw new ones
# -------------
#
# The machine has never seen a whole digit, but its samples are whole. Given an image, its hidden
# qubits are in a Gibbs state of their own, and ``transform`` returns their Bloch vectors as
# features for any scikit-learn model.

show({"Semi-quantum machine": 1.0 * machine.sample(12), "Classical": 1.0 * classical.sample(12)})
print("Features of the first image:", machine.transform(truth[:1])[0, :6].round(2), "…")
plt.show()

# %%
# What to try next
# ----------------
#
# - Hide the lower half of each test image instead of scattered pixels.
# - Leave out ``max_iter``, which we lowered to keep this run short, and take 32 hidden qubits.
# - Read :doc:`../binary` for how far a score can be trusted.
