"""Shots in the bases X, Y and Z, whose *recipes* are 0, 1 and 2 as in PennyLane."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._runtime import checks, interrupts
from .._runtime.checks import Array

LETTERS = "XYZ"
# For each recipe, the unitary after which the bit 0 stands for the eigenvalue +1.
TO_Z = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], np.eye(2) * 2**0.5]) / 2**0.5
_HELD = 1 << 24  # Amplitudes, of the branches that are followed at once.


def read_recipes(bases: Any, shots: int, width: int) -> Array:
    """A recipe for each shot and wire, from the argument ``bases``."""
    given = checks.to_numpy(bases) if hasattr(bases, "shape") else np.array(bases)
    if given.dtype.kind in "UO":
        texts = np.char.upper(given.astype(str))
        if (length := int(np.char.str_len(texts).max(initial=1))) > 1:
            texts = np.ascontiguousarray(texts, f"U{length}").view("U1").reshape(*given.shape, -1)
        given = np.select([texts == letter for letter in LETTERS], [0, 1, 2], -1)
    shapes = (), (1,), (width,), (1, width), (shots, 1), (shots, width)
    if given.shape not in shapes or not np.isin(given, (0, 1, 2)).all():
        raise ValueError(
            f"bases must hold X, Y and Z, or the recipes 0, 1 and 2: one for all, one for each of "
            f"the {width} wires, or such a row for each of the {shots} shots. It is {bases!r:.60}."
        )
    return np.broadcast_to(given.astype(np.int8), (shots, width))


def measured_in_mixture(
    amplitudes: Array, wires: Sequence[int], recipes: Array, rng: np.random.Generator
) -> Array:
    """A row of bits for each row of recipes, in the state M M† that has the ``amplitudes`` M."""
    weights = np.linalg.norm(amplitudes, axis=0) ** 2
    drawn = rng.choice(len(weights), len(recipes), p=weights / weights.sum())
    rows, order = np.empty(recipes.shape, int), np.argsort(drawn, kind="stable")
    columns, starts = np.unique(drawn[order], return_index=True)
    for column, shots in zip(columns, np.split(order, starts[1:]), strict=True):
        rows[shots] = measured(amplitudes[:, column], wires, recipes[shots], rng)
    return rows


def measured(
    vector: Array, wires: Sequence[int], recipes: Array, rng: np.random.Generator
) -> Array:
    """A row of bits for each row of recipes, in a pure state.

    One wire after another is measured. Shots that have gone alike so far share their branch.
    """
    n, most = len(vector).bit_length() - 1, max(1, _HELD // len(vector))
    if len(recipes) > 2 * most and np.ptp(recipes, axis=0).any():
        parts = np.array_split(recipes, len(recipes) // most)
        return np.vstack([measured(vector, wires, part, rng) for part in parts])
    branches = np.moveaxis(vector.reshape([2] * n), wires, range(len(wires))).reshape(1, -1)
    rows, places = np.empty(recipes.shape, int), np.zeros(len(recipes), int)
    for column, of_wire in enumerate(recipes.T):
        interrupts.check()
        kinds, places = np.unique(3 * places + of_wire, return_inverse=True)
        halves = TO_Z[kinds % 3] @ branches[kinds // 3].reshape(len(kinds), 2, -1)
        weights = np.vecdot(halves, halves).real[places]
        rows[:, column] = rng.random(len(rows)) * weights.sum(axis=1) >= weights[:, 0]
        branches, places = halves.reshape(2 * len(kinds), -1), 2 * places + rows[:, column]
    return rows
