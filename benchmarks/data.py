"""Third-party data, read from the folder that VARQBM_DATA names. docs/results.md credits it."""

import os
from collections import Counter
from pathlib import Path

import numpy as np

from demos.datafiles import binned, first_bits, read_patterns, read_transactions

FOLDER = Path(os.environ.get("VARQBM_DATA", "data"))


def has(name):
    """Whether the file is there. If not, it says that the work is skipped."""
    if not (FOLDER / name).exists():
        print(f"Skipped: set VARQBM_DATA to a folder with {name}.")
    return (FOLDER / name).exists()


def retina(neurons):
    """The distributions to train and to test on."""
    return [first_bits(part, neurons) for part in read_patterns(FOLDER / "retina_patterns.csv")]


def retina_counts(neurons):
    """The counts to train on."""
    counts = Counter()
    for pattern, count in read_patterns(FOLDER / "retina_patterns.csv")[0].items():
        counts[pattern[:neurons]] += count
    return counts


def cards(part):
    rows, labels = read_transactions(FOLDER / f"card_{part}.csv")
    return binned(rows), labels


def mnist(part):
    table = np.loadtxt(FOLDER / f"mnist_3-5_2d_{part}.csv", delimiter=",")
    return table[:, :-1], table[:, -1]


def binary(name):
    """The rows to train, validate and test on."""
    paths = (FOLDER / "binary" / f"{name}.{part}.csv.gz" for part in ("train", "valid", "test"))
    return [np.loadtxt(path, delimiter=",", dtype=np.int8) for path in paths]
