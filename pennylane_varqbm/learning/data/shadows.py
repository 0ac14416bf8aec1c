"""The raw shots of a classical shadow as training data."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array
from ..family import GibbsFamily
from .moments import require_all_visible
from .rows import GAP, as_numbers

_BASES = "XYZ"  # In the order of PennyLane's recipes.


def shadow_means(shadow: Any, family: GibbsFamily) -> tuple[Array, Array]:
    """The mean of each word of the model, and the covariance of those means.

    A word is estimated from the shots whose bases match it. Unlike the usual estimator of a
    shadow, that stays within ±1, scatters less, and suits bases that were chosen in any way.
    """
    require_all_visible(family)
    bits, recipes = _columns(shadow, family)
    is_trained, words = np.abs(family.weights).sum(axis=0) > 0, family.table.words
    means, floors = np.zeros(len(words)), np.zeros(len(words))
    shots, deviations = [], []
    for k, (letters, positions) in enumerate(words):
        bases = [_BASES.index(letter) for letter in letters]
        matching = np.flatnonzero(np.all(recipes[:, positions] == bases, axis=1))
        if is_trained[k] and not matching.size:
            wires = [family.terms.wires[place] for place in positions]
            raise ValueError(
                f"No shot of the shadow measured {letters} on the wires {wires}. Add shots in "
                "those bases, or leave the term out."
            )
        values = 1.0 - 2 * (bits[:, positions][matching].sum(axis=1) % 2)
        count = max(1, len(values))
        means[k] = values.sum() / count
        if letters and abs(means[k]) == 1:  # One more shot might have differed.
            floors[k] = 4 / count**2
        shots.append(matching)
        deviations.append((values - means[k]) / np.sqrt(count * max(1, count - 1)))
    starts = np.cumsum([0, *map(len, shots)])
    entries = np.concatenate(deviations), np.concatenate(shots), starts
    table = sparse.csr_array(entries, (len(words), len(bits)))
    return means, (table @ table.T).toarray() + np.diag(floors)


def _columns(shadow: Any, family: GibbsFamily) -> tuple[Array, Array]:
    """The bits and the recipes, with a column for each wire. A lost bit has no basis."""
    bits, recipes = (as_numbers(getattr(shadow, name)) for name in ("bits", "recipes"))
    if bits.ndim != 2 or not bits.size:
        raise ValueError(
            f"A shadow's bits need the shape (shots, wires), not {bits.shape}. Fit one state at a "
            "time."
        )
    is_lost = np.isnan(bits) | np.isnan(recipes)
    if not (is_lost | (np.isin(bits, (0, 1)) & np.isin(recipes, (0, 1, 2)))).all():
        raise ValueError(
            "A shadow's bits are 0 for the outcome +1 and 1 for -1, and its recipes are 0, 1 and 2 "
            "for X, Y and Z. Convert other values to those, and mark a lost bit with NaN."
        )
    labels, (_, wires, is_labelled) = list(shadow.wire_map), family.terms
    if not is_labelled and len(labels) != len(wires):
        raise ValueError(
            f"The shadow has {len(labels)} wires, and the model's strings have {len(wires)} "
            "letters. Name the model's wires with wires=[...]."
        )
    if not set(wires) <= set(labels):
        if is_labelled:
            raise ValueError(
                f"The model acts on the wires {list(wires)}, and the shadow holds {labels}. Name "
                "its columns with qp.ClassicalShadow(bits, recipes, wire_map=[...])."
            )
        labels = list(wires)  # Strings name no wires, so only the order has a meaning.
    columns = [labels.index(wire) for wire in wires]
    bits, recipes = np.where(is_lost, 0, bits), np.where(is_lost, GAP, recipes)
    return bits[:, columns].astype(np.int8), recipes[:, columns].astype(np.int8)
