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
_ROOM_WEIGHTS = (0.02, 0.2, 2.0)  # The worth of each qubit that a candidate can still reach.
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
            q: _loss(rates[0]) + _USES * sum(map(_loss, rates[1:]))
            for q, rates in errors.items()
            if max(rates) < _DEAD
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


class _Placement(NamedTuple):
    """The qubits of a tree's first nodes. Placements compare by their ``score``, the lower first.

    Attributes:
        loss: -ln of the chance that none of these qubits and couplers fails.
        taken: The qubits as a bit mask.
    """

    score: float
    loss: float
    taken: int
    qubits: tuple[int, ...]


def embedded(health: Health, parents: Sequence[int | None]) -> tuple[int, ...] | None:
    """Good qubits for the nodes of a tree, each beside that of its parent; ``None`` if none fit.

    ``parents`` holds the place of an earlier node for all nodes after the first, or ``None`` for a
    node that may stand beside any. It is a beam search. Where that runs into dead ends, it is
    repeated with more weight on the free qubits that a placement can still reach.
    """
    for room_weight in _ROOM_WEIGHTS:
        beam = [_Placement(0.0, loss, 1 << q, (q,)) for q, loss in health.qubits.items()]
        for node in range(1, len(parents)):
            beam = heapq.nsmallest(_BEAM, _extended(beam, node, parents, health, room_weight))
        if beam:
            return min(beam, key=lambda placement: placement.loss).qubits
    return None


def _extended(
    beam: list[_Placement],
    node: int,
    parents: Sequence[int | None],
    health: Health,
    room_weight: float,
) -> list[_Placement]:
    """Each placement with each free qubit for one more node, if the later nodes can still fit."""
    masks = {qubit: sum(1 << other for other in around) for qubit, around in health.links.items()}
    parent, later_parents = parents[node], parents[node + 1 :]
    open_nodes = [k for k in range(node + 1) if k in later_parents or None in later_parents]
    best: dict[tuple[int, ...], _Placement] = {}
    for placement in beam:
        anchors = placement.qubits if parent is None else [placement.qubits[parent]]
        for qubit, link_loss in (link for at in anchors for link in health.links[at].items()):
            if placement.taken >> qubit & 1:
                continue
            qubits, taken = (*placement.qubits, qubit), placement.taken | 1 << qubit
            ends = [qubits[k] for k in open_nodes]
            room = _room(masks, taken, ends, 3 * len(later_parents))
            if room >= len(later_parents):
                loss = placement.loss + link_loss + health.qubits[qubit]
                longer = _Placement(loss - room_weight * room, loss, taken, qubits)
                key = (taken, *ends[-2:])  # Placements that go on alike count once.
                best[key] = min(longer, best.get(key, longer))
    return list(best.values())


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
        bridges = [
            path for by_end in paths for end, path in by_end.items() if end in set(qubits) - first
        ]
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
        reports_others = any(getattr(other, "error", None) for other in known.values())
        return _UNKNOWN if reports_others else 0.0
    return error


def _loss(error: float) -> float:
    return -math.log1p(-error)
