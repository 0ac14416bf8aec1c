"""The graphs of couplings and of circuits: their centres, and orders along them."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from .._runtime.checks import Array

Edge = tuple[int, int]
Tree = tuple[tuple[int, int], ...]  # Each node with the place of its parent in this list, or -1.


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
