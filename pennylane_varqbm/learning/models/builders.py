"""The terms of Ising-type models on graphs."""

import itertools
from collections.abc import Iterable
from typing import Any

from ..._runtime import checks
from ...operators.terms import Placed, PlacedSum


def ising_terms(
    visible: int,
    hidden: int,
    graph: Any,
    fields: Iterable[str],
    couplings: Iterable[str],
    tied: bool = False,
) -> list[Placed] | list[PlacedSum]:
    """Each coupling on every edge, then each field on every wire. ``tied`` sums each kind."""
    n = checks.integer(visible, "n_visible") + checks.integer(hidden, "hidden", minimum=0)
    singles, pairs = list(fields), [couplings] if isinstance(couplings, str) else list(couplings)
    if any(len(field) != 1 for field in singles) or any(len(pair) != 2 for pair in pairs):
        raise ValueError("Give fields as letters, like 'ZX', and couplings like ['ZZ', 'XX'].")
    if wrong := [letters for letters in singles + pairs if letters.strip("IXYZixyz")]:
        raise ValueError(f"{wrong[0]!r} is not a Pauli string. Use the letters I, X, Y and Z.")
    edges = _edges(graph, visible, n)
    kinds = [[_placed(pair, edge, n) for edge in edges] for pair in pairs]
    kinds += [[_placed(field, (wire,), n) for wire in range(n)] for field in singles]
    if tied:
        return [PlacedSum(kind) for kind in kinds if kind]
    return [term for kind in kinds for term in kind]


def _placed(letters: str, wires: tuple[int, ...], width: int) -> Placed:
    factors = sorted((int(w), p) for w, p in zip(wires, letters.upper(), strict=True) if p != "I")
    return Placed(("".join(p for _, p in factors), tuple(w for w, _ in factors)), width)


def _edges(graph: Any, visible: int, n: int) -> list[tuple[int, ...]]:
    if not isinstance(graph, str):
        edges = [tuple(edge) for edge in getattr(graph, "edges", graph)]
        for edge in edges:
            if len(edge) != 2 or edge[0] == edge[1] or not all(wire in range(n) for wire in edge):
                raise ValueError(f"An edge joins two of the wires 0 to {n - 1}, but one is {edge}.")
        return edges
    name = checks.choice(graph, ["full", "chain", "restricted"], "graph")
    if name == "restricted":
        if visible == n:
            raise ValueError("A restricted graph joins visible to hidden wires. Set hidden >= 1.")
        return list(itertools.product(range(visible), range(visible, n)))
    if name == "chain":
        return list(itertools.pairwise(range(n)))
    return list(itertools.combinations(range(n), 2))
