"""The tensor of each site as a function of the angles, with the legs (left, physical, right).

Between two sites, only a *window* of wires has been touched and is not yet finished. The gates that
finish a site are then an isometry from one window to that site and the next window.

A gate maps x[i] to ``keep[i] x[i] + flip[i] x[i ^ mask]``. A rotation is cos + sin G, where its
generator G = -iP is the flip alone. The tables hold each gate's mask, keep and flip, and the number
of its angle, which is -1 if it has none. ``factors`` holds each gate's cos and sin.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling import entry, inner
from ...ansatz.graphs import chain_order
from ...ansatz.program import Program
from ...errors import SizeError
from ...operators.pauli import Pauli, spread
from ...operators.terms import without_identities
from ..circuit_states import circuit_sites

Wires = tuple[int, ...]
_WIDEST = 6  # The wires of a window, on average. A site's work grows eightfold with each.
_SHORT = 256  # A shorter chain may take as much work as one of this length.
Tables = tuple[Array, Array, Array, Array]  # The masks, keeps, flips and moving.
Shape = tuple[str, tuple[int, ...], str, bool]  # A gate's name, local wires, word, and if it moves.


class Visit(NamedTuple):
    """What finishes one site: the positions of its gates, and the windows on either side."""

    site: Wires
    gates: list[int]
    before: Wires
    after: Wires


def schedule(program: Program, words: tuple[str, ...]) -> list[Visit]:
    """The visits in the order of the Hamiltonian or of the gates, whichever takes less work."""
    n, of_gates = len(words[0]), circuit_sites(program, len(words[0]))
    chains = [of_gates]
    if len(of_gates) == n:
        order = chain_order(n, [without_identities(word)[1] for word in words])
        chains.insert(0, [tuple(range(wire, program.width, n)) for wire in order])
    best = min((_visits(program, sites[::way]) for sites in chains for way in (1, -1)), key=_work)
    if _work(best) > 8**_WIDEST * max(len(best), _SHORT):
        widest = max(len(visit.after) for visit in best)
        raise SizeError(
            f"method='mps' finishes one site after another, and this circuit leaves up to {widest} "
            f"wires unfinished at once, where about {_WIDEST} can be afforded.",
            "Use ansatz='staircase' or 'compact' with fewer layers, and terms that span at most "
            "four neighbouring wires. For a small system, method='kernel' runs any circuit.",
        )
    return best


def _work(visits: list[Visit]) -> int:
    return sum(8 ** len(visit.after) for visit in visits)


def _visits(program: Program, sites: list[Wires]) -> list[Visit]:
    """A gate runs in the first visit whose site depends on it. Tied rotations run in the same."""
    needed_by = {wire: number for number, site in enumerate(sites) for wire in site}
    gates: list[list[int]] = [[] for _ in sites]
    owners = dict(zip(program.moving, program.tangents.owners.tolist(), strict=True))
    backwards = reversed(range(len(program.gates)))
    for _, tied in itertools.groupby(backwards, lambda position: owners.get(position, ~position)):
        positions = list(tied)
        wires = [wire for position in positions for wire in program.gates[position].wires]
        number = min(needed_by[wire] for wire in wires)
        needed_by |= dict.fromkeys(wires, number)
        gates[number] += positions
    place = {wire: k for k, wire in enumerate(wire for site in sites for wire in site)}
    visits: list[Visit] = []
    for site, site_gates in zip(sites, gates, strict=True):
        before = visits[-1].after if visits else ()
        live = {wire for position in site_gates for wire in program.gates[position].wires}.union(
            before
        )
        after = tuple(sorted(live - set(site), key=place.__getitem__))
        visits.append(Visit(site, site_gates[::-1], before, after))
    return visits


@inner
def _apply(x: Array, columns: int, tables: Tables, factors: Array, gate: int, undo: bool) -> None:
    mask, keep, flip = tables[0][gate], tables[1][gate], tables[2][gate]
    cos, sin = factors[gate, 0], factors[gate, 1]
    for i in range(len(x)):
        j = i ^ mask
        if j < i:
            continue
        a, b, c, d = cos * keep[i], sin * flip[i], sin * flip[j], cos * keep[j]
        if undo:
            a, b, c, d = np.conj(a), np.conj(c), np.conj(b), np.conj(d)
        upper, lower = x[i], x[j]
        for k in range(columns):
            u, v = upper[k], lower[k]
            upper[k], lower[k] = a * u + b * v, c * u + d * v


@inner
def _add_turned(
    x: Array, source: int, target: int, size: int, tables: Tables, gate: int, factor: float
) -> None:
    """Add ``factor`` G / 2 times one group of ``size`` columns to another."""
    mask, flip = tables[0][gate], tables[2][gate]
    for i in range(len(x)):
        for k in range(size):
            x[i, target * size + k] += factor / 2 * flip[i] * x[i ^ mask, source * size + k]


@entry
def tangents(
    x: Array, size: int, tables: Tables, factors: Array, owners: Array, weights: Array
) -> None:
    """The first group of columns passes the gates. Each further one becomes a tangent.

    Each angle adds its derivative, times its weight, to the tangent that is its owner.
    """
    groups = 1
    for gate in range(len(factors)):
        _apply(x, groups * size, tables, factors, gate, False)
        angle = tables[3][gate]
        if angle >= 0:
            _add_turned(x, 0, 1 + owners[angle], size, tables, gate, weights[angle])
            groups = 2 + owners[angle]


@entry
def forward(x: Array, size: int, tables: Tables, factors: Array, directions: Array) -> None:
    """Apply the gates to x, with a further group of columns for each direction's derivative."""
    for gate in range(len(factors)):
        _apply(x, x.shape[1], tables, factors, gate, False)
        angle = tables[3][gate]
        if angle >= 0:
            for number in range(len(directions)):
                _add_turned(x, 0, 1 + number, size, tables, gate, directions[number, angle])


@entry
def backward(
    x: Array, bar: Array, size: int, tables: Tables, factors: Array, directions: Array, out: Array
) -> None:
    """The gradient of Re⟨bar, x⟩ in the angles, for the result x of :func:`forward`."""
    for gate in range(len(factors) - 1, -1, -1):
        angle = tables[3][gate]
        if angle >= 0:
            mask, flip, total = tables[0][gate], tables[2][gate], 0.0
            for i in range(len(x)):
                for k in range(x.shape[1]):
                    total += (np.conj(bar[i, k]) * flip[i] * x[i ^ mask, k]).real
            out[angle] = total / 2
            for number in range(len(directions)):
                _add_turned(x, 0, 1 + number, size, tables, gate, -directions[number, angle])
                _add_turned(bar, 1 + number, 0, size, tables, gate, -directions[number, angle])
        _apply(x, x.shape[1], tables, factors, gate, True)
        _apply(bar, x.shape[1], tables, factors, gate, True)


class Isometry:
    """One site's tensor. Its methods take the angles of the whole program, along the last axis.

    Attributes:
        places: The indices of its own angles among them.
        tangent_places: The indices of its own tangents among the program's.
    """

    def __init__(self, program: Program, visit: Visit, is_real: bool) -> None:
        wires = (*visit.site, *visit.after)
        gates = [program.in_angles.gates[k] for k in visit.gates]
        shapes = tuple(
            (g.name, tuple(map(wires.index, g.wires)), g.word, bool(g.weights)) for g in gates
        )
        self._tables = _tables(shapes, len(wires), is_real)
        self.places = np.array([gate.weights[0][0] for gate in gates if gate.weights], int)
        owners, self._weights = (part[self.places] for part in program.tangents[:2])
        self.tangent_places, self._owners = np.unique(owners, return_inverse=True)
        self._offsets = np.array([gate.offset for gate in gates], float)
        self._is_fixed = np.array([gate.name != "R" for gate in gates], bool)
        self._is_moving = self._tables[3] >= 0
        self._shape = 1 << len(visit.before), 1 << len(visit.site), 1 << len(visit.after)
        # Where each state of the window lies among those of all wires. New wires are in |0⟩.
        self._entries = np.zeros(1, int)
        for wire in visit.before:
            self._entries = np.add.outer(self._entries, [0, 1 << wires[::-1].index(wire)]).ravel()

    def along(self, angles: Array, directions: Array) -> Array:
        """The tensor, and then its derivative along each direction."""
        return self._as_tensors(self._forward(angles, directions))

    def tangents(self, angles: Array) -> Array:
        """The derivative of the tensor along each of its tangents."""
        columns, factors = self._start(1 + len(self.tangent_places)), self._factors(angles)
        tangents(columns, self._shape[0], self._tables, factors, self._owners, self._weights)
        return self._as_tensors(columns)[1:]

    def pullback(self, angles: Array, directions: Array, cotangents: Array) -> Array:
        """The gradient of Re⟨cotangents, along(angles, directions)⟩ in its own angles."""
        columns, found = self._forward(angles, directions), np.empty(len(self.places))
        bar = cotangents.reshape(columns.shape[::-1]).T
        bar = np.array(bar if np.iscomplexobj(columns) else bar.real, columns.dtype, order="C")
        local_directions = directions.take(self.places, axis=1)
        backward(
            columns,
            bar,
            self._shape[0],
            self._tables,
            self._factors(angles),
            local_directions,
            found,
        )
        return found

    def _forward(self, angles: Array, directions: Array) -> Array:
        columns, local_directions = (
            self._start(1 + len(directions)),
            directions.take(self.places, axis=1),
        )
        forward(columns, self._shape[0], self._tables, self._factors(angles), local_directions)
        return columns

    def _start(self, groups: int) -> Array:
        left, size, right = self._shape
        columns = np.zeros((size * right, groups * left), self._tables[1].dtype)
        columns[self._entries, np.arange(left)] = 1
        return columns

    def _as_tensors(self, columns: Array) -> Array:
        return np.ascontiguousarray(columns.T).reshape(-1, *self._shape)

    def _factors(self, angles: Array) -> Array:
        turns = self._offsets.copy()
        turns[self._is_moving] += angles[self.places]
        factors = np.empty((len(turns), 2))
        factors[:, 0], factors[:, 1] = np.cos(turns / 2), np.sin(turns / 2)
        factors[self._is_fixed] = 1
        return factors


def is_real(program: Program) -> bool:
    """Whether all its gates are real matrices."""
    return all(
        gate.word.count("Y") % 2 if gate.name == "R" else gate.name != "S" for gate in program.gates
    )


@functools.lru_cache(maxsize=64)
def _tables(shapes: tuple[Shape, ...], width: int, is_real: bool) -> Tables:
    """The arrays that the compiled loops read for some gates. Sites that are alike share them."""
    masks, states = np.zeros(len(shapes), np.int64), np.arange(1 << width)
    keeps, flips = np.zeros((2, len(shapes), len(states)), complex)
    for k, (name, wires, word, _) in enumerate(shapes):
        if name == "R":
            x, z, power = Pauli.from_word(spread(word, wires, width))
            signs = 1.0 - 2 * (np.bitwise_count((states ^ x) & z) & 1)
            masks[k], keeps[k], flips[k] = x, 1, 1j ** (power + 3) * signs
            continue
        bit = states >> (width - 1 - wires[0]) & 1  # Of the only wire, or of the control.
        masks[k] = 1 << (width - 1 - wires[-1])
        keeps[k], flips[k] = {
            "H": ((1 - 2 * bit) * 0.5**0.5, 0.5**0.5),
            "S": (1j**bit, 0),
            "X": (0, 1),
            "Z": (1 - 2 * bit, 0),
            "CNOT": (1 - bit, bit),
        }[name]
    is_moving = np.array([shape[3] for shape in shapes], bool)
    moving = np.where(is_moving, is_moving.cumsum() - 1, -1)
    return (
        (masks, keeps.real.copy(), flips.real.copy(), moving)
        if is_real
        else (masks, keeps, flips, moving)
    )
