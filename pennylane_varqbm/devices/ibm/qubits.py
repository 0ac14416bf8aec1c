"""Choose the physical qubits of a run from a backend's couplings and reported errors."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import rustworkx
from qiskit.transpiler import CouplingMap, Target

_BEAM = 150  # Candidates that are kept while they grow.
_USES = 8  # How much more often a coupling acts in a circuit than a qubit is read.
_DEAD = 0.5  # The error from which a gate or a readout counts as not working.
_UNKNOWN = 0.05  # What a missing error counts as, on a chip that reports others.
_THRIFTS = (0.02, 0.2, 2.0)  # The worth of each qubit that a candidate can still reach.
_TWO_QUBIT = ("cz", "cx", "ecr")


class Health(NamedTuple):
    """The working qubits and couplers of a chip, each with -ln(1 - error) for its share of use."""

    qubits: dict[int, float]
    links: dict[int, dict[int, float]]

    @classmethod
    def of(cls, target: Target, coupling: CouplingMap) -> "Health":
        names = ["measure", "sx"] if "sx" in target else ["measure"]
        errors = {
            q: [_error(target, name, (q,)) for name in names] for q in coupling.physical_qubits
        }
        qubits = {
            q: _loss(own[0]) + _USES * sum(map(_loss, own[1:]))
            for q, own in errors.items()
            if max(own) < _DEAD
        }
        links: dict[int, dict[int, float]] = {qubit: {} for qubit in qubits}
        gates = [name for name in _TWO_QUBIT if name in target]
        for a, b in coupling.get_edges():
            error = min((_error(target, name, (a, b)) for name in gates), default=0.0)
            if error < _DEAD and a in qubits and b in qubits:
                links[a][b] = links[b][a] = _USES * _loss(error)
        return cls(qubits, links)

    def joins(self, chosen: Sequence[int]) -> bool:
        """Whether these qubits work, and working couplers among them connect them all."""
        if not set(chosen) <= self.qubits.keys():
            return False
        graph = self.coupling(max(self.qubits) + 1).graph.subgraph(list(chosen))
        return bool(rustworkx.is_weakly_connected(graph))

    def coupling(self, size: int) -> CouplingMap:
        """The working couplers of a chip with this many qubits."""
        found = CouplingMap()
        for qubit in range(size):
            found.add_physical_qubit(qubit)
        for a, around in self.links.items():
            for b in around:
                found.add_edge(a, b)
        return found


def embedded(health: Health, parents: Sequence[int | None]) -> tuple[int, ...] | None:
    """Good qubits for the nodes of a tree, each beside that of its parent; ``None`` if none fit.

    ``parents`` holds the place of an earlier node for all nodes after the first, or ``None`` for a
    node that may stand beside any.
    """
    masks = {qubit: sum(1 << other for other in around) for qubit, around in health.links.items()}
    last_child = {parent: node for node, parent in enumerate(parents)}
    for thrift in _THRIFTS:
        found: list[tuple[float, float, int, tuple[int, ...]]]
        found = [(0.0, loss, 1 << qubit, (qubit,)) for qubit, loss in health.qubits.items()]
        for node, parent in list(enumerate(parents))[1:]:
            longer: dict[tuple[int, ...], tuple[float, float, int, tuple[int, ...]]] = {}
            left = len(parents) - node - 1
            ends = [
                k
                for k in range(node + 1)
                if max(last_child.get(k, 0), last_child.get(None, 0)) > node
            ]
            for _, loss, used, placed in found:
                for end in placed if parent is None else [placed[parent]]:
                    for new, link in health.links[end].items():
                        if not used >> new & 1:
                            more: tuple[int, ...] = (*placed, new)
                            taken, total = used | 1 << new, loss + link + health.qubits[new]
                            if (
                                room := _room(masks, taken, [more[k] for k in ends], 3 * left)
                            ) >= left:
                                entry = total - thrift * room, total, taken, more
                                key = taken, *(more[k] for k in ends[-2:])
                                longer[key] = min(entry, longer.get(key, entry))
            found = heapq.nsmallest(_BEAM, longer.values())
        if found:
            return min(found, key=lambda entry: entry[1])[3]
    return None


def line(width: int) -> list[int | None]:
    """The parents of a path."""
    return list(range(-1, width - 1))


def _room(masks: dict[int, int], taken: int, ends: list[int], enough: int) -> int:
    """How many free qubits can be reached from these, up to ``enough``."""
    seen, front = taken, sum(1 << end for end in ends)
    while front and (seen ^ taken).bit_count() < enough:
        reached = 0
        while front:
            reached |= masks[qubit := front.bit_length() - 1]
            front ^= 1 << qubit
        front = reached & ~seen
        seen |= front
    return min(enough, (seen ^ taken).bit_count())


def connected(layout: Sequence[int], coupling: CouplingMap | None) -> tuple[int, ...]:
    """The user's qubits, followed by any that routing between them must pass."""
    qubits = list(layout)
    if coupling is None:
        return tuple(qubits)
    graph = coupling.graph.to_undirected(multigraph=False)
    while len(parts := rustworkx.connected_components(graph.subgraph(sorted(qubits)))) > 1:
        first = {sorted(qubits)[k] for k in parts[0]}
        paths = (rustworkx.dijkstra_shortest_paths(graph, start) for start in sorted(first))
        bridges = [path for own in paths for end, path in own.items() if end in set(qubits) - first]
        if not bridges:
            raise ValueError(
                f"No working couplers join the qubits {list(layout)}. Name others in "
                "initial_layout, or leave it out."
            )
        qubits += [q for q in min(bridges, key=len) if q not in qubits]
    return tuple(qubits)


def _error(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """The reported error. A gate that is missing does not work."""
    known = target.get(name) or {None: None}
    if qubits not in known and None not in known:
        return 1.0
    if (error := getattr(known.get(qubits), "error", None)) is None:
        return _UNKNOWN * any(getattr(other, "error", None) for other in known.values())
    return error


def _loss(error: float) -> float:
    return -math.log1p(-error)
