"""The graphs of couplings and of circuits: their centres, and orders along them."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian, reverse_cuthill_mckee, shortest_path

from .._runtime.checks import Array

Edge = tuple[int, int]
Tree = tuple[tuple[int, int], ...]  # Each node with the place of its parent in this list, or -1.
_MOST_DIAGONALISED = 500


def distances(count: int, edges: Iterable[Edge]) -> Array:
    """The number of edges between any two nodes, which is infinite where none join them."""
    rows, columns = np.array(list(edges), np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count, count))
    return shortest_path(graph, directed=False, unweighted=True)


def distances_from_centres(count: int, edges: Iterable[Edge]) -> list[int]:
    """Each node's distance from the centre of its own part of the graph."""
    apart = distances(count, edges)
    reach = np.nan_to_num(apart, posinf=0).max(axis=1)
    centres = np.where(np.isfinite(apart), reach, np.inf).argmin(axis=1)
    return apart[range(count), centres].astype(int).tolist()


def spanning_tree(count: int, edges: Iterable[Edge]) -> Tree:
    """A depth-first walk from an outermost node, which takes each node's leaves first.

    Read as a line, it keeps neighbours close: a chain with its ancillas becomes a s s a s a ….
    A further part of the graph hangs on the last node before it.
    """
    apart = distances(count, edges)
    reach, degrees = np.nan_to_num(apart, posinf=0).max(axis=1), (apart == 1).sum(axis=1)
    tree: list[tuple[int, int]] = []
    seen: set[int] = set()
    for root in np.argsort(-reach, kind="stable").tolist():
        waiting = [(root, len(tree) - 1)]
        while waiting:
            node, parent = waiting.pop()
            if node not in seen:
                seen.add(node)
                tree.append((node, parent))
                around = sorted(np.flatnonzero(apart[node] == 1).tolist(), key=degrees.__getitem__)
                waiting += [(other, len(tree) - 1) for other in reversed(around)]
    return tuple(tree)


def chain_order(count: int, supports: Sequence[Sequence[int]], weights: Any = 1.0) -> list[int]:
    """An order of the nodes in which those of each support lie close, so that few cross a bond.

    It is the best of the given order, a breadth-first one, which suits ladders and rings, and that
    of the graph's Fiedler vector, which suits couplings that fall with the distance.
    """
    weights = np.broadcast_to(np.abs(weights), len(supports))
    joining = [
        (support, weight)
        for support, weight in zip(supports, weights, strict=True)
        if len(support) > 1
    ]

    def cost(order: Array) -> float:
        places = np.argsort(order).tolist()
        spans = ([places[node] for node in support] for support, _ in joining)
        return sum(
            w * (max(span) - min(span)) ** 2 for span, (_, w) in zip(spans, joining, strict=True)
        )

    if all(max(support) - min(support) < len(support) for support, _ in joining):
        return list(range(count))
    links = [
        (*pair, weight)
        for support, weight in joining
        for pair in itertools.combinations(support, 2)
    ]
    rows, columns, values = np.array(links).T
    graph = sparse.csr_array(
        (values, (rows.astype(np.int32), columns.astype(np.int32))), (count,) * 2
    )
    graph = graph + graph.T
    orders = [np.arange(count), reverse_cuthill_mckee(graph, symmetric_mode=True)]
    if count <= _MOST_DIAGONALISED:
        fiedler = np.linalg.eigh(laplacian(graph).toarray())[1][:, 1]
        orders.append(np.argsort(fiedler.round(9), kind="stable"))
    return min(orders, key=cost).tolist()
