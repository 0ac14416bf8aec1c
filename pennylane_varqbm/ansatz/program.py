"""The form in which backends see an ansatz: Pauli rotations and five Clifford gates."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from scipy import sparse

from .._runtime.checks import Array
from ..operators.pauli import spread

CLIFFORDS = {"H": qp.Hadamard, "S": qp.S, "X": qp.X, "Z": qp.Z, "CNOT": qp.CNOT}


class PauliRotation(qp.operation.Operation):
    """exp(-i φ word / 2) on several wires, like ``qp.PauliRot``.

    A device that takes any matrix applies it at once. All others get rotations and CNOTs, because
    lightning mishandles a batched ``PauliRot``, and default.tensor runs out of memory on it.
    """

    num_params = 1
    ndim_params = (0,)
    grad_method = "A"
    parameter_frequencies = [(1,)]  # noqa: RUF012
    resource_keys = {"word"}  # noqa: RUF012

    def __init__(self, angle: Any, word: str, wires: Any) -> None:
        self._hyperparameters = {"word": word}
        super().__init__(angle, wires=wires)

    @classmethod
    def _primitive_bind_call(cls, angle: Any, word: str, wires: Any) -> Any:
        return super()._primitive_bind_call(angle, word=word, wires=wires)

    @property
    def resource_params(self) -> dict[str, Any]:
        return dict(self.hyperparameters)

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        return str(super().label(decimals, base_label or f"R{self.hyperparameters['word']}", cache))

    @staticmethod
    def compute_matrix(angle: Any, word: str) -> Any:
        return qp.PauliRot.compute_matrix(angle, word)

    @staticmethod
    def compute_decomposition(angle: Any, wires: Any, word: str) -> list[Any]:
        """Turn each letter into Z, gather the parity on the last wire, rotate it, and undo that."""

        def turns(sign: int) -> list[Any]:
            return [
                qp.Hadamard(wire) if letter == "X" else qp.RX(sign * np.pi / 2, wire)
                for letter, wire in zip(word, wires, strict=True)
                if letter != "Z"
            ]

        pairs = list(itertools.pairwise(wires))
        gates = [*turns(1), *map(qp.CNOT, pairs), qp.RZ(angle, wires[-1])]
        return [*gates, *map(qp.CNOT, pairs[::-1]), *turns(-1)]

    def generator(self) -> Any:
        word = dict(zip(self.wires, self.hyperparameters["word"], strict=True))
        return qp.Hamiltonian([-0.5], [qp.pauli.PauliWord(word).operation()])

    def adjoint(self) -> "PauliRotation":
        return PauliRotation(-self.data[0], self.hyperparameters["word"], self.wires)


def _resources(word: str) -> dict[Any, int]:
    counts = {qp.Hadamard: 2 * word.count("X"), qp.RX: 2 * word.count("Y"), qp.RZ: 1}
    return +Counter(counts | {qp.CNOT: 2 * len(word) - 2})


def _rule(angle: Any, wires: Any, word: str) -> None:
    PauliRotation.compute_decomposition(angle, wires, word)


qp.add_decomps(PauliRotation, qp.register_resources(_resources)(_rule))
# qp.add_noise and qp.noise.insert expand only the operations whose names stand in qp.templates.
qp.templates.PauliRotation = PauliRotation


CLIFFORDS |= {"CY": qp.CY, "CZ": qp.CZ}  # Only in circuits that are sent, never in an ansatz.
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

    def angle(self, params: Array) -> float:
        """φ at these parameters."""
        return self.offset + sum(weight * params[index] for index, weight in self.weights)

    def operation(self, params: Any, labels: Sequence[Hashable], for_user: bool = False) -> Any:
        """The PennyLane operation, with wire ``k`` named ``labels[k]``.

        ``for_user`` is for a QNode, whose device we cannot adapt the gates to.
        """
        wires = [labels[wire] for wire in self.wires]
        if self.name != "R":
            return CLIFFORDS[self.name](wires)
        parts = [params[k] if w == 1 else w * params[k] for k, w in self.weights]
        if self.offset or not parts:
            parts.append(self.offset)
        angle = sum(parts[1:], parts[0])
        if len(wires) == 1:
            return _ROTATIONS[self.word](angle, wires)
        return (PauliRotation if for_user else qp.PauliRot)(angle, self.word, wires)


class Tangents(NamedTuple):
    """Sums of the derivatives in neighbouring angles.

    Attributes:
        owners: For each angle, the number of the sum that holds its derivative. They ascend.
        factors: The weight that it has there.
        size: The number of sums.
    """

    owners: Array
    factors: Array
    size: int

    def summed(self, derivatives: Array) -> Array:
        """The sums, from the derivative in each angle along the last axis."""
        starts = np.searchsorted(self.owners, np.arange(self.size))
        return np.add.reduceat(derivatives * self.factors, starts, axis=-1)


@dataclass(frozen=True)
class Program:
    """Gates on the wires ``0 … width - 1``, applied to ``|0…0⟩``.

    A rotation is *moving* if it depends on the parameters. Backends know only *angles*: one for
    each moving rotation, without its offset.
    """

    width: int
    gates: tuple[Gate, ...]
    n_params: int

    def __hash__(self) -> int:
        return hash((self.width, len(self.gates), self.n_params))  # Quick, for cache look-ups.

    @functools.cached_property
    def moving(self) -> tuple[int, ...]:
        """The positions of the moving rotations among the gates."""
        return tuple(k for k, gate in enumerate(self.gates) if gate.weights)

    @functools.cached_property
    def weights(self) -> sparse.csr_array | None:
        """The matrix ∂angles/∂params, or ``None`` if the angles are the parameters."""
        rows = [dict(self.gates[k].weights) for k in self.moving]
        if rows == [{k: 1.0} for k in range(self.n_params)]:
            return None
        indices = np.array([index for row in rows for index in row], int)
        values = np.array([weight for row in rows for weight in row.values()], float)
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array((values, indices, starts), shape=(len(rows), self.n_params))

    @functools.cached_property
    def tangents(self) -> "Tangents":
        """The tangents that a classical method carries through this circuit.

        Neighbouring rotations that share a parameter are *tied*. If the parameters come in order
        and are shared in no other way, tied rotations share a tangent. Otherwise each has its own.
        """
        count, pairs = len(self.moving), [self.gates[k].weights for k in self.moving]
        if 0 < self.n_params < count and all(len(pair) == 1 for pair in pairs):
            owners, factors = map(np.array, zip(*(pair[0] for pair in pairs), strict=True))
            steps, are_neighbours = np.diff(owners, prepend=-1), np.diff([-2, *self.moving]) == 1
            is_in_order = ((steps == 1) | (steps == 0) & are_neighbours).all()
            if is_in_order and owners[-1] == self.n_params - 1:
                return Tangents(owners, factors.astype(float), self.n_params)
        return Tangents(np.arange(count), np.ones(count), count)

    def validate(self) -> None:
        """Refuse a program from a file that is no circuit."""
        sound = isinstance(self.width, int) and 0 < self.width < 1 << 20
        for name, wires, word, weights, offset in self.gates:
            size = len(word) if name == "R" else {"H": 1, "S": 1, "X": 1, "Z": 1, "CNOT": 2}[name]
            ranges = [(w, self.width) for w in wires] + [(k, self.n_params) for k, _ in weights]
            sound &= 0 < len(set(wires)) == len(wires) == size and not word.strip("XYZ")
            sound &= all(isinstance(index, int) and 0 <= index < top for index, top in ranges)
            sound &= math.isfinite(offset + sum(weight for _, weight in weights))
        if not sound:
            raise ValueError("The ansatz has an impossible gate.")

    def angles(self, params: Array) -> Array:
        """The angle of each moving rotation, along the last axis."""
        if self.has_ties:
            return params[..., self.tangents.owners] * self.tangents.factors
        return params if self.weights is None else _times(params, self.weights.T)

    def angles_pullback(self, cotangent: Array) -> Array:
        """The gradient in the parameters, given that in the angles."""
        if self.has_ties:
            return self.tangents.summed(cotangent)
        return cotangent if self.weights is None else _times(cotangent, self.weights)

    @property
    def has_ties(self) -> bool:
        """Whether its :attr:`tangents` are those of its parameters, and fewer than its angles."""
        return self.tangents.size < len(self.moving)

    def generator(self, index: int) -> str:
        """The word, on all wires, of moving rotation number ``index``."""
        gate = self.gates[self.moving[index]]
        return spread(gate.word, gate.wires, self.width)

    @functools.cached_property
    def in_angles(self) -> "Program":
        """This circuit with the angles as its parameters."""
        gates = list(self.gates)
        for index, k in enumerate(self.moving):
            gates[k] = gates[k]._replace(weights=((index, 1.0),))
        return Program(self.width, tuple(gates), len(self.moving))

    def reordered(self, order: Sequence[int]) -> "Program":
        """This circuit with wire ``order[k]`` renamed ``k``."""
        if list(order) == list(range(self.width)):
            return self
        gates = (g._replace(wires=tuple(order.index(w) for w in g.wires)) for g in self.gates)
        return Program(self.width, tuple(gates), self.n_params)

    def operations(
        self, params: Any, labels: Sequence[Hashable], for_user: bool = False
    ) -> list[Any]:
        """The circuit in PennyLane. ``params`` may be an array of any autodiff framework."""
        if len(labels) != self.width:
            raise ValueError(
                f"The circuit takes {self.width} wires (the system, then any ancillas), but got "
                f"{len(labels)}."
            )
        return [gate.operation(params, labels, for_user) for gate in self.gates]


def _times(rows: Array, matrix: Any) -> Array:
    """The product with a sparse matrix, for any number of leading axes."""
    flat = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1])
    return (flat @ matrix).reshape(*rows.shape[:-1], matrix.shape[1])


def depth(gates: Iterable[Gate]) -> int:
    """Layers of two-qubit gates, where a rotation on several wires is a ladder of CNOTs."""
    levels: dict[int, int] = {}
    for gate in gates:
        pairs = list(itertools.pairwise(gate.wires))
        for a, b in pairs[::-1] + pairs if gate.name == "R" else pairs:
            levels[a] = levels[b] = 1 + max(levels.get(a, 0), levels.get(b, 0))
    return max(levels.values(), default=0)


def two_qubit_gates(gates: Iterable[Gate]) -> int:
    """The number of two-qubit gates, where a rotation on several wires is a ladder of CNOTs."""
    return sum((len(gate.wires) - 1) * (2 if gate.name == "R" else 1) for gate in gates)
