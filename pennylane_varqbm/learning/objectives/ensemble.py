"""Whether the data and the model agree on which counts of particles are fixed."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._runtime.checks import Array
from ...operators.conservation import word_that_changes
from ...operators.effects import Effects
from ..data.snapshots import WeightedShots
from ..family import GibbsFamily

_MANY = 30  # Shots. Fewer may share a count by chance.
_STRAY = 1e-3  # The weight of a density matrix that may lie outside the sector.


def require_named_ensemble(runs: Sequence[tuple[GibbsFamily, WeightedShots]]) -> None:
    """Refuse to fit a model whose count is free to shots whose count never varies.

    The model could only match them by a θ so large that it freezes the count.
    """
    found = [_shared_counts(*run) for run in runs if run[0].particles is None]
    if not (found and all(found)):
        return
    counts, wires = found[0], runs[0][0].table.wires
    particles = counts.get(wires, counts)
    raise ValueError(
        "The model conserves the number of ones, and all shots have the same. If the experiment "
        f"fixes that number, give the model particles={particles!s:.200}, or θ will be far too "
        "large. If the number is free and only the cold keeps it, give particles='free'."
    )


def require_within_sector(family: GibbsFamily, target: Array) -> None:
    """Refuse a density matrix of the visible wires with weight on counts that the model lacks."""
    if (sector := family.sector) is None:
        return
    outcomes = Effects.of_outcomes(family.visible)
    for group, count in zip(sector.groups, sector.counts, strict=True):
        least, most = outcomes.ones_in(group)
        if (stray := target.diagonal().real @ ((count < least) | (count > most))) > _STRAY:
            raise ValueError(
                f"{stray:.1%} of the density matrix has another count than particles demands. "
                "Project it on those counts, or leave particles out."
            )


def _shared_counts(family: GibbsFamily, shots: WeightedShots) -> dict[tuple[object, ...], int]:
    """The conserved counts that many shots show and all of those share, by their wires."""
    groups = _exchanging(family)
    return _shared_in(groups, family, shots) or _shared_in(
        [tuple(sorted(sum(groups, ())))], family, shots
    )


def _shared_in(
    groups: list[tuple[int, ...]], family: GibbsFamily, shots: WeightedShots
) -> dict[tuple[object, ...], int]:
    found = {}
    for group in filter(None, groups):
        least, most = shots.effects.ones_in(group)
        shown = least == most
        is_many = shots.weights[shown].sum() >= _MANY if shots.are_counts else shown.any()
        if is_many and not np.ptp(least[shown]) and _is_conserved(family, group):
            found[tuple(family.table.wires[k] for k in group)] = int(least[shown][0])
    return found


def _exchanging(family: GibbsFamily) -> list[tuple[int, ...]]:
    """Each set of wires between which the words can move ones."""
    edges, n = [], len(family.table.wires)
    for letters, wires in family.table.words:
        flipped = [wire for letter, wire in zip(letters, wires, strict=True) if letter != "Z"]
        edges += [(flipped[0], wire) for wire in flipped[1:]]
    if not edges:
        return []
    graph = sparse.coo_array((np.ones(len(edges)), np.transpose(edges)), (n, n))
    labels = connected_components(graph, directed=False)[1]
    joined = np.flatnonzero(np.bincount(labels) > 1)
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in joined]


def _is_conserved(family: GibbsFamily, group: tuple[int, ...]) -> bool:
    return not any(word_that_changes(group, family.terms, row) for row in family.table.matrix)
