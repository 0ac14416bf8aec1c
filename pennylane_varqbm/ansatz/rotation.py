"""The gate in which a circuit is handed to the user's QNode."""

import itertools
from collections import Counter
from typing import Any

import numpy as np
import pennylane as qp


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
