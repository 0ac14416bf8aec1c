"""The demo's second part: the semi-quantum machine on rows of any width."""

import math

import matplotlib.pyplot as plt
import numpy as np

import pennylane_varqbm as vq
from datafiles import as_rows

_SHOWN = 12


def learn_whole_rows(train, test, hidden=None):
    """Print how well each model predicts and completes held-out rows, and return a figure."""
    (rows, weights), (held, counts) = as_rows(train), as_rows(test)
    width = rows.shape[1]
    hidden = hidden or min(50, max(1, width // 2))
    print(f"{width} bits with SemiQuantumRBM, which runs no circuit:", end=" ")
    print(f"{train.total():,} rows, and {test.total():,} held out.")
    machines = {
        f"Quantum, {hidden} hidden": vq.SemiQuantumRBM(hidden, random_state=0),
        f"Classical, {2 * hidden} hidden": vq.SemiQuantumRBM(2 * hidden, "Z", random_state=0),
    }
    halves = np.where(np.arange(width) < width // 2, held, np.nan)
    is_asked = np.isnan(halves) & ~np.isnan(held)

    def report(name, score, filled):
        right = counts @ (((filled > 0.5) == held) & is_asked).sum(axis=1)
        print(f"  {name:26}{score:10.2f}{right / max(1, counts @ is_asked.sum(axis=1)):14.1%}")

    print("The two machines have as many parameters. The log-likelihood of a held-out row in nats,")
    print("and the bits of its second half that are guessed rightly from its first:")
    for name, machine in machines.items():
        machine.fit(rows, sample_weight=weights)
        report(name, machine.score(held, sample_weight=counts), machine.impute(halves))
    ones = (weights @ (rows == 1) + 1) / (weights @ ~np.isnan(rows) + 2)
    logs = (held == 1) @ np.log(ones) + (held == 0) @ np.log(1 - ones)
    report("Independent bits", np.average(logs, weights=counts), ones)

    shown = np.random.default_rng(0).choice(len(held), _SHOWN, p=counts / counts.sum())
    panels = {"Held-out rows": held[shown], "With the second half missing": halves[shown]}
    panels |= {f"Filled in: {name}": own.impute(halves[shown]) for name, own in machines.items()}
    panels |= {f"New samples: {name}": own.sample(_SHOWN) for name, own in machines.items()}
    figure, axes = plt.subplots(len(panels), figsize=(9, 6.5), layout="constrained")
    for ax, (title, part) in zip(axes, panels.items(), strict=True):
        _draw(ax, part)
        ax.set_title(title, loc="left", fontsize=10)
    return figure


def _draw(ax, rows):
    """As square images side by side if the width allows that, and else one below the other."""
    colours = plt.get_cmap("gray_r").with_extremes(bad="lightsteelblue")
    style = {"cmap": colours, "vmin": 0, "vmax": 1, "interpolation": "nearest"}
    side = math.isqrt(rows.shape[1])
    if side >= 6 and side**2 == rows.shape[1]:
        images = np.pad(rows.reshape(-1, side, side).astype(float), [(0, 0), (0, 0), (0, 1)])
        ax.imshow(np.hstack(images), **style)
    else:
        ax.imshow(rows, aspect="auto", **style)
    ax.set(xticks=[], yticks=[])
