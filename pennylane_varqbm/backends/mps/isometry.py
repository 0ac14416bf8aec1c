"""The tensor of one site as a function of the angles, with the legs (left, physical, right)."""

import functools

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.program import Program
from ...pauli import Pauli, spread
from . import loops
from .schedule import Visit

Shape = tuple[str, tuple[int, ...], str, bool]  # A gate's name, local wires, word, and if it moves.


class Isometry:
    """Its methods take the angles of the whole program, along the last axis.

    Attributes:
        places: Those of its own angles among them.
    """

    def __init__(self, program: Program, visit: Visit, is_real: bool) -> None:
        """The program's parameters must be its angles."""
        wires, gates = (*visit.site, *visit.after), [program.gates[k] for k in visit.gates]
        shapes = tuple(
            (g.name, tuple(map(wires.index, g.wires)), g.word, bool(g.weights)) for g in gates
        )
        self._tables = _tables(shapes, len(wires), is_real)
        self.places = np.array([gate.weights[0][0] for gate in gates if gate.weights], int)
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
        """The derivative of the tensor in each of its angles."""
        columns = self._start(1 + len(self.places))
        loops.tangents(columns, self._shape[0], self._tables, self._factors(angles))
        return self._as_tensors(columns)[1:]

    def pullback(self, angles: Array, directions: Array, cotangents: Array) -> Array:
        """The gradient of Re⟨cotangents, along(angles, directions)⟩ in its own angles."""
        columns, found = self._forward(angles, directions), np.empty(len(self.places))
        bar = cotangents.reshape(columns.shape[::-1]).T
        bar = np.array(bar if np.iscomplexobj(columns) else bar.real, columns.dtype, order="C")
        own = directions.take(self.places, axis=1)
        loops.backward(
            columns, bar, self._shape[0], self._tables, self._factors(angles), own, found
        )
        return found

    def _forward(self, angles: Array, directions: Array) -> Array:
        columns, own = self._start(1 + len(directions)), directions.take(self.places, axis=1)
        loops.forward(columns, self._shape[0], self._tables, self._factors(angles), own)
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
def _tables(shapes: tuple[Shape, ...], width: int, is_real: bool) -> loops.Tables:
    """See ``loops``. The sites of a uniform chain share them."""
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
