"""The means of Pauli words from raw shots, such as those of a classical shadow."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array
from ...effects import Effects
from ...terms import Table
from ..family import GibbsFamily
from .moments import require_all_visible
from .rows import GAP, as_numbers

_BASES = "XYZ"  # In the order of PennyLane's recipes.
# The parts along I, X, Y and Z of the bits 0 and 1 in each of those, and then of a gap.
_IN_EACH_BASIS = (
    np.array([[1, *(sign * axis)] for axis in np.eye(3) for sign in (1, -1)] + [[2, 0, 0, 0]]) / 2
)


def shadow_means(shadow: Any, family: GibbsFamily) -> tuple[Array, Array]:
    """The mean of each word of the model, and the covariance of those means."""
    require_all_visible(family)
    bits, recipes = _columns(shadow, family)
    codes = np.where(recipes == GAP, GAP, 2 * recipes + bits)
    effects = Effects.from_paulis(_IN_EACH_BASIS, codes, tuple(range(bits.shape[1])))
    is_trained = np.abs(family.weights).sum(axis=0) > 0
    return word_means(effects, np.ones(len(bits)), family.table, is_trained)


def word_means(
    effects: Effects, counts: Array, table: Table, is_needed: Array
) -> tuple[Array, Array]:
    """The same for rows of shots with these counts, whose columns are the table's wires.

    A word is estimated from the shots whose bases match it. Unlike the usual estimator of a
    shadow, that stays within ±1, scatters less, and suits bases that were chosen in any way.
    """
    unbiased, size = _unbiased_values(effects.components), len(table.words)
    means, floors, shots, deviations = np.zeros(size), np.zeros(size), [], []
    for k, (letters, positions) in enumerate(table.words):
        bases = [_BASES.index(letter) for letter in letters]
        values = unbiased[effects.codes[:, positions], bases].prod(axis=1)
        matching = np.flatnonzero(~np.isnan(values) & (counts > 0))
        if is_needed[k] and not matching.size:
            raise ValueError(
                f"No shot measured {letters} on the wires {[table.wires[p] for p in positions]}. "
                "Add shots in those bases, or leave the term out."
            )
        values, own = values[matching], counts[matching]
        count = max(1, own.sum())
        means[k] = own @ values / count
        if letters and len(values) and not np.ptp(values):  # One more shot might have differed.
            floors[k] = 4 / count**2
        shots.append(matching)
        deviations.append((values - means[k]) * np.sqrt(own / (count * max(1, count - 1))))
    starts = np.cumsum([0, *map(len, shots)])
    entries = np.concatenate(deviations), np.concatenate(shots), starts
    spread = sparse.csr_array(entries, (size, effects.rows))
    return means, (spread @ spread.T).toarray() + np.diag(floors)


def _unbiased_values(components: Array) -> Array:
    """What each effect counts as for X, Y and Z, or NaN if it was read in another basis.

    For the effects a + cP and 1 - a - cP, the values (1 - a) / c and -a / c have the mean ⟨P⟩.
    """
    sizes = components[:, 1:]
    is_along = np.abs(sizes) > np.linalg.norm(sizes, axis=1, keepdims=True) * (1 - 1e-6)
    return (1 - components[:, :1]) / np.where(is_along, sizes, np.nan)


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
