"""Train a quantum Boltzmann machine through VarQITE, and compare it on held-out data.

Without a file it learns which pixels are bright in the 2 x 2 blocks of a photograph that
scikit-learn bundles (china.jpg, by danielbuechele, CC BY 2.0).
"""

import argparse
import functools
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import rel_entr

import pennylane_varqbm as vq
from datafiles import DataError, first_bits, photo_patches, read_patterns


def independent(probs, width):
    """The product of the single-bit marginals."""
    cube = probs.reshape([2] * width)
    margins = [np.moveaxis(cube, bit, 0).reshape(2, -1).sum(axis=1) for bit in range(width)]
    return functools.reduce(np.kron, margins)


def main(arguments):
    counts = read_patterns(arguments.csv) if arguments.csv else photo_patches()
    width = min(arguments.bits, len(next(iter(counts[0]))))
    train, test = (first_bits(part, width) for part in counts)
    print(f"{width} bits; {counts[0].total():,} rows to train on, {counts[1].total():,} held out.")

    solver = vq.Exact() if arguments.exact else vq.VarQITE()
    model = vq.QBM.ising(width, couplings=["ZZ", "XX"], solver=solver)
    fit = model.fit(train, max_iter=arguments.iterations, seed=0)
    pairwise = vq.QBM.ising(width, fields="Z", solver=vq.Exact())
    results = {
        f"QBM ({model.n_params} parameters)": model.probs(fit.theta),
        f"Classical pairwise ({pairwise.n_params})": pairwise.probs(
            pairwise.fit(train, seed=0).theta
        ),
        f"Independent ({width})": independent(train, width),
    }
    hidden = vq.QBM.ising(width, 2, fields="Z", solver=vq.Exact())
    results[f"Classical, 2 hidden ({hidden.n_params})"] = hidden.probs(
        hidden.fit(train, seed=0).theta
    )
    print("KL divergence from the held-out rows, in nats:")
    for name, probs in results.items():
        print(f"  {name:26}{rel_entr(test, probs).sum():.5f}")
    if width > 1 and test[-2:].sum():
        print("Filling in a bit: the chance that the last is 0 where all the others are 1:")
        for name, probs in ({"Held-out rows": test} | results).items():
            print(f"  {name:26}{probs[-2] / probs[-2:].sum():.2%}")
    if not arguments.exact:
        print(f"Fidelity with the exact Gibbs state: {model.state(fit.theta).fidelity():.5f}")

    figure, axes = plt.subplots(1, 2, figsize=(11, 3.6), width_ratios=[1, 2], layout="constrained")
    vq.plot_history(fit, axes[0]).set(title="Training", ylabel="Cross-entropy")
    vq.plot_distribution(results, test, axes[1]).set(title="Held-out data and the models")
    if test.max() > 0.3:
        axes[1].set_yscale("log")
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.plot, dpi=110)
    print(f"Wrote {arguments.plot}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="columns: pattern, and train and test or count")
    parser.add_argument(
        "--bits",
        type=int,
        default=4,
        choices=range(1, 13),
        metavar="N",
        help="use the first N bits (default: 4)",
    )
    parser.add_argument(
        "--exact", action="store_true", help="use exact states; faster above 5 bits"
    )
    parser.add_argument("--iterations", type=int, default=100)
    parser.add_argument("--plot", type=Path, default=Path("output/learn_patterns.png"))
    try:
        main(parser.parse_args())
    except (DataError, MemoryError) as error:
        sys.exit(f"Error: {error}")
