"""The form in which backends see an ansatz: Pauli rotations and five Clifford gates."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from ..checks import Array
from ..pauli import spread

CLIFFORDS = {"H": qp.Hadamard, "S": qp.S, "X": qp.X, "Z": qp.Z, "CNOT": qp.CNOT}
_ROTATIONS = {"X": qp.RX, "Y": qp.RY, "Z": qp.RZ}


class Gate(NamedTuple):
    """A Clifford gate, or the rotation ``exp(-i φ word / 2)`` if ``name`` is ``"R"``.

    The angle is ``φ = offset + Σ weight * params[index]`` over the pairs in ``weights``.
    """

    name: str
    wires: tuple[int, ...]
    word: str = ""
    weights: tuple[tuple[int, float], ...] = ()
    offset: float = 0.0

    def operation(self, labels: Sequence[Hashable], angle: Any = None) -> Any:
        """The PennyLane operation on ``labels``; a rotation turns by ``angle`` or its offset."""
        wires = [labels[wire] for wire in self.wires]
        if self.name != "R":
            return CLIFFORDS[self.name](wires)
        angle = self.offset if angle is None else angle
        if len(wires) == 1:
            return _ROTATIONS[self.word](angle, wires)
        return qp.PauliRot(angle, self.word, wires)


@dataclass(frozen=True)
class Program:
    """Gates on the wires ``0 … width - 1``, applied to ``|0…0⟩``.

    A rotation is *moving* if it depends on the parameters. Backends know only *angles*: one for
    each moving rotation, without its offset.
    """

    width: int
    gates: tuple[Gate, ...]
    n_params: int

    @functools.cached_property
    def moving(self) -> tuple[int, ...]:
        """The positions of the moving rotations among the gates."""
        return tuple(k for k, gate in enumerate(self.gates) if gate.weights)

    @functools.cached_property
    def weights(self) -> Array | None:
        """The matrix ∂angles/∂params, or ``None`` if the angles are the parameters."""
        rows = [self.gates[k].weights for k in self.moving]
        if rows == [((k, 1.0),) for k in range(self.n_params)]:
            return None
        matrix = np.zeros((len(rows), self.n_params))
        for row, pairs in zip(matrix, rows, strict=True):
            for index, weight in pairs:
                row[index] = weight
        return matrix

    def angles(self, params: Array) -> Array:
        return params if self.weights is None else params @ self.weights.T

    def angles_pullback(self, cotangent: Array) -> Array:
        return cotangent if self.weights is None else cotangent @ self.weights

    def generator(self, index: int) -> str:
        """The word, on all wires, of moving rotation number ``index``."""
        gate = self.gates[self.moving[index]]
        return spread(gate.word, gate.wires, self.width)

    def reordered(self, order: Sequence[int]) -> "Program":
        """The same circuit, with wire ``order[k]`` renamed ``k``."""
        if list(order) == list(range(self.width)):
            return self
        gates = (g._replace(wires=tuple(order.index(w) for w in g.wires)) for g in self.gates)
        return Program(self.width, tuple(gates), self.n_params)

    def operations(self, params: Any, labels: Sequence[Hashable]) -> list[Any]:
        """The circuit in PennyLane. ``params`` may be an array of any autodiff framework."""
        operations = []
        for gate in self.gates:
            parts = [params[k] if w == 1 else w * params[k] for k, w in gate.weights]
            if gate.offset:
                parts.append(gate.offset)
            operations.append(gate.operation(labels, sum(parts[1:], parts[0]) if parts else None))
        return operations
