"""The rotations that a growing circuit may take, and how well each follows McLachlan's residual.

Wires are positions: the system, then the ancillas. All rotations stand before the Bell circuit.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import rustworkx
from scipy.linalg import hadamard

from ...._runtime.checks import Array
from ....ansatz.bell import Partners, before_bell, bell_gates
from ....ansatz.program import Gate
from ....operators.pauli import Pauli, spread
from ....operators.terms import Labels

Graph = rustworkx.PyGraph
_DETOUR = 3  # The most wires that a rotation may pass on its way between those that it flips.
_CHUNK = 1 << 21  # Amplitudes that are transformed at once.


def read_coupling(coupling: Any, labels: Labels) -> Graph | None:
    """The pairs of wires that a CNOT may join. Ancillas that no pair names join their own wire."""
    if coupling is None:
        return None
    edges = coupling.get_edges() if hasattr(coupling, "get_edges") else coupling
    graph, n = Graph(multigraph=False), len(labels) // 2
    graph.add_nodes_from(labels)
    for edge in getattr(edges, "edges", edges):
        pair = tuple(edge) if isinstance(edge, Iterable) else (edge,)
        if len(pair) != 2 or pair[0] == pair[1] or not set(pair) <= set(labels):
            raise ValueError(
                f"coupling must list pairs of the system wires {list(labels[:n])} and their "
                f"ancillas {list(labels[n:])}, but holds {edge!r}."
            )
        graph.add_edge(labels.index(pair[0]), labels.index(pair[1]), None)
    if not any(graph.degree(n + k) for k in range(n)):
        graph.add_edges_from_no_data([(k, n + k) for k in range(n)])
    return graph


def bell_circuit(n: int, graph: Graph | None) -> tuple[Partners, tuple[Gate, ...]]:
    """The pairs and their gates. A wire that is not beside its ancilla reaches it along a path."""
    partners = tuple(range(n, 2 * n))
    if graph is None:
        return partners, bell_gates(partners)
    from scipy.optimize import linear_sum_assignment

    distances = rustworkx.distance_matrix(graph, null_value=1e6)[:n, n:]
    distances[range(n), range(n)] -= 1e-3
    chosen = linear_sum_assignment(distances)[1]
    if distances[range(n), chosen].max() > 1e5:
        raise ValueError("coupling must connect every system wire to an ancilla of its own.")
    partners, gates = tuple((n + chosen).tolist()), list(bell_gates(partners)[:n])
    for pair in enumerate(partners):
        links = list(itertools.pairwise(rustworkx.dijkstra_shortest_paths(graph, *pair)[pair[1]]))
        there, rest = links + links[-2::-1], links[1:] + links[-2:0:-1]
        gates += [Gate("CNOT", link) for link in there + rest]
    return partners, tuple(gates)


def pool(words: Sequence[str], partners: Partners, graph: Graph | None) -> list[Gate]:
    """Every word on up to three wires or on two sites, and those that follow each term.

    For a real Hamiltonian only real rotations are kept. A word's wires form a path in the graph,
    since its CNOTs join neighbours in that order.
    """
    n, real = len(partners), not any(word.count("Y") % 2 for word in words)
    supports = [s for size in (1, 2, 3) for s in itertools.combinations(range(2 * n), size)]
    supports += [(a, b, partners[a], partners[b]) for a, b in itertools.combinations(range(n), 2)]
    found = []
    for path in filter(None, (next(_paths(support, graph, 0), ()) for support in supports)):
        found += [(path, "".join(word)) for word in itertools.product("XYZ", repeat=len(path))]
    for word in words:
        image = before_bell({k: p for k, p in enumerate(word) if p != "I"}, partners)[1]
        flipped = tuple(wire for wire, letter in image.items() if letter != "Z")
        path = next(_paths(flipped, graph, _DETOUR), ()) if flipped else ()
        for turned in (None, *flipped):
            letters = ("Y" if w == turned else "X" if w in flipped else "Z" for w in path)
            found.append((path, "".join(letters)))
    kept = (r for r in dict.fromkeys(found) if r[0] and not (real and r[1].count("Y") % 2 == 0))
    return [Gate("R", *rotation) for rotation in kept]


def _paths(wires: tuple[int, ...], graph: Graph | None, detour: int) -> Iterator[tuple[int, ...]]:
    """Paths through all these wires, the shortest first."""
    if graph is None:
        yield wires
        return
    paths: list[tuple[int, ...]] = [(wire,) for wire in wires]
    while paths:
        yield from (path for path in paths if set(wires) <= set(path))
        longer = ((*p, w) for p in paths for w in sorted(graph.neighbors(p[-1])) if w not in p)
        paths = [path for path in longer if len(set(path) - set(wires)) <= detour]


class Screen:
    """Works on state vectors before the Bell circuit, where the rotations act."""

    def __init__(
        self, words: Sequence[str], coeffs: Array, partners: Partners, pool: Sequence[Gate]
    ) -> None:
        self._width, self._index = 2 * len(partners), np.arange(1 << 2 * len(partners))
        self._terms = []
        for word, coeff in zip(words, coeffs, strict=True):
            sign, image = before_bell({k: p for k, p in enumerate(word) if p != "I"}, partners)
            self._terms.append((sign * coeff, Gate("R", tuple(image), "".join(image.values()))))
        x, self._z, power = np.array([self._pauli(gate) for gate in pool]).T
        self._flips, self._band = np.unique(x, return_inverse=True)
        self._phases = np.array([-1j, 1, 1j, -1])[power]
        self._real = not self._phases.imag.any()
        self._walsh = hadamard(1 << len(partners), float)

    def overlaps(
        self, rotations: Sequence[Gate], angles: Array, velocity: Array, places: Sequence[int]
    ) -> Array:
        """⟨residual| -iP |ψ⟩, for each place in the circuit and each word P of the pool."""
        pair = np.zeros((2, len(self._index)), complex)
        pair[0, 0] = 1
        for gate, angle, rate in zip(rotations, angles, velocity, strict=True):
            pair = self._turn(gate, angle, pair)
            pair[1] -= 0.5j * rate * self._apply(gate, pair[0])
        residual = -sum(coeff * self._apply(gate, pair[0]) for coeff, gate in self._terms) - pair[1]
        pair[1] = residual - np.vdot(pair[0], residual) * pair[0]
        found = {}
        for place in range(len(rotations), min(places) - 1, -1):
            if place in places:
                found[place] = self._all_words(*(pair.real if self._real else pair))
            if place:
                pair = self._turn(rotations[place - 1], -angles[place - 1], pair)
        return np.array([found[place] for place in places])

    def _all_words(self, state: Array, residual: Array) -> Array:
        """Words that flip the same bits share one Walsh transform."""
        out, size = np.empty(len(self._band)), len(self._walsh)
        step = max(1, _CHUNK // len(state))
        for start in range(0, len(self._flips), step):
            products = (
                residual.conj()[self._index ^ self._flips[start : start + step, None]] * state
            )
            spectra = self._walsh @ products.reshape(-1, size, size) @ self._walsh
            is_in_chunk = (start <= self._band) & (self._band < start + step)
            values = spectra.reshape(len(spectra), -1)[
                self._band[is_in_chunk] - start, self._z[is_in_chunk]
            ]
            out[is_in_chunk] = (self._phases[is_in_chunk] * values).real
        return out

    def _pauli(self, gate: Gate) -> Pauli:
        return Pauli.from_word(spread(gate.word, gate.wires, self._width))

    def _apply(self, gate: Gate, states: Array) -> Array:
        x, z, power = self._pauli(gate)
        signs = 1.0 - 2 * (np.bitwise_count(self._index & z) & 1)
        return (1j**power * signs * states)[..., self._index ^ x]

    def _turn(self, gate: Gate, angle: float, states: Array) -> Array:
        return np.cos(angle / 2) * states - 1j * np.sin(angle / 2) * self._apply(gate, states)
