"""Choose the physical qubits of a run from a backend's couplings and reported errors."""

import heapq
import itertools
import math
from collections.abc import Sequence

import rustworkx
from qiskit.transpiler import CouplingMap, Target

_BEAM = 2000  # Candidates that are kept while they grow.
_DEAD = math.log(2)  # The loss of a coupler that fails half of the time.
_USES = 8  # How much more often a coupling acts in a circuit than a qubit is read.


def best_line(target: Target, coupling: CouplingMap | None, width: int) -> tuple[int, ...]:
    """The line with the least error, or on a chip with no such line the best connected set."""
    if coupling is None:
        return tuple(range(width))
    own = {
        q: _loss(target, "measure", (q,)) + _USES * _loss(target, "sx", (q,))
        for q in coupling.physical_qubits
    }
    links: dict[int, dict[int, float]] = {qubit: {} for qubit in own}
    for a, b in coupling.get_edges():
        losses = (_loss(target, name, (a, b)) for name in ("cz", "cx", "ecr"))
        if (loss := max(losses)) < _DEAD:
            links[a][b] = links[b][a] = _USES * loss
    for only_ends in (True, False):
        found: dict[frozenset[int], tuple[float, tuple[int, ...]]]
        found = {frozenset([qubit]): (loss, (qubit,)) for qubit, loss in own.items()}
        for _ in range(width - 1):
            kept, found = heapq.nsmallest(_BEAM, found.values()), {}
            for loss, line in kept:
                for end in (line[0], line[-1]) if only_ends else line:
                    for new in links[end].keys() - set(line):
                        longer = (new, *line) if end == line[0] else (*line, new)
                        entry = loss + own[new] + links[end][new], longer
                        found[frozenset(longer)] = min(entry, found.get(frozenset(longer), entry))
        if found:
            return min(found.values())[1]
    raise ValueError(
        f"This chip has no {width} qubits that working couplers join, by its reported errors. Use "
        "another backend."
    )


def connected(layout: Sequence[int], coupling: CouplingMap | None) -> tuple[int, ...]:
    """The user's qubits, followed by any that routing between them must pass."""
    qubits = list(layout)
    if coupling is None:
        return tuple(qubits)
    graph = coupling.graph.to_undirected(multigraph=False)
    while len(parts := rustworkx.connected_components(graph.subgraph(sorted(qubits)))) > 1:
        first = {sorted(qubits)[k] for k in parts[0]}
        pairs = itertools.product(sorted(first), sorted(set(qubits) - first))
        start, end = min(pairs, key=lambda pair: coupling.distance(*pair))
        qubits += [q for q in coupling.shortest_undirected_path(start, end) if q not in qubits]
    return tuple(qubits)


def _loss(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """-ln(1 - error), or zero where none is reported."""
    properties = target[name].get(qubits) if name in target else None
    return -math.log1p(-min(getattr(properties, "error", None) or 0.0, 1 - 1e-9))
