"""The demo's first part: the paper's kind of machine on a few bits."""

import matplotlib.pyplot as plt
from scipy.special import rel_entr

import pennylane_varqbm as vq
from datafiles import as_rows, first_bits


def learn_few_bits(train, test, width, exact, iterations, picture=None):
    """Print how well each model predicts the first bits of held-out rows, and return a figure."""
    (rows, weights), held = as_rows(train), first_bits(test, width)
    data = rows[:, :width].repeat(weights, axis=0)
    solver = vq.Exact() if exact else vq.VarQITE()
    print(f"{width} bits through {solver}: {train.total():,} rows, and {test.total():,} held out.")

    classical = {"fields": "Z", "solver": vq.Exact()}
    models = {
        "Quantum, 1 hidden": vq.QBM.ising(width, 1, solver=solver),
        "Classical pairwise": vq.QBM.ising(width, **classical),
        "Independent bits": vq.QBM.ising(width, couplings=[], **classical),
        "Classical, 2 hidden": vq.QBM.ising(width, 2, **classical),
    }
    fits = {name: model.fit(data, max_iter=iterations, seed=0) for name, model in models.items()}
    results = {name: fit.model.probs(fit.theta) for name, fit in fits.items()}
    print("KL divergence from the held-out rows in nats (0 is perfect):")
    for name, probs in results.items():
        label = f"{name} ({models[name].n_params} parameters)"
        print(f"  {label:38}{rel_entr(held, probs).sum():.5f}")
    if not exact:
        quantum = fits["Quantum, 1 hidden"]
        fidelity = quantum.model.state(quantum.theta).fidelity()
        print("Exact states guided its search, and these figures are the circuit's.")
        print(f"The circuit's fidelity with the exact Gibbs state is {fidelity:.4f}.")

    figure, axes = plt.subplots(1, 2, figsize=(13, 4), width_ratios=[2, 5], layout="constrained")
    vq.plot_distribution(results, held, axes[1]).set(title="Held-out data and the models")
    if held.max() > 0.3:
        axes[1].set_yscale("log")
    if picture is None:
        axes[0].imshow(data[:: max(1, len(data) // 50)], "gray_r", aspect="auto")
        axes[0].set(title="Some rows (black is 1)", xlabel="Bit", xticks=range(width), yticks=[])
    else:
        axes[0].imshow(picture, "gray")
        axes[0].set(title="Each 2 × 2 block is one row", xticks=[], yticks=[])
        _draw_blocks(axes[1])
    return figure


def _draw_blocks(ax):
    """Label each outcome with the block that it stands for."""
    ax.set_xticks(range(16), [""] * 16)
    ax.set_xlabel("Block", labelpad=28)
    for outcome in range(16):
        box = outcome - 0.3, -0.12, 0.6, 0.09
        inset = ax.inset_axes(box, transform=ax.get_xaxis_transform(), xticks=[], yticks=[])
        bits = [int(bit) for bit in f"{outcome:04b}"]
        inset.imshow([bits[:2], bits[2:]], "gray", vmin=0, vmax=1)
