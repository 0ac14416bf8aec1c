"""Let a noise model that names CNOT reach the other gates on several wires too."""

from collections.abc import Hashable
from typing import Any

import pennylane as qp

from .._runtime.queuing import isolated
from ..ansatz.program import PauliRotation
from .transforms import Transforms, transformed


class NoisyGates:
    """Finds by trial which gates some transforms add noise to."""

    def __init__(self, transforms: Transforms) -> None:
        self._transforms = transforms
        self._is_missed: dict[Hashable, bool] = {}

    def reached(self, tape: Any) -> Any:
        """The tape with CNOTs for each gate that gets no noise, if those CNOTs would get some."""
        if not self._transforms:
            return tape
        with isolated():
            operations = [part for op in tape.operations for part in self._parts(op, tape)]
        return tape.copy(operations=operations)

    def _parts(self, op: Any, tape: Any) -> list[Any]:
        if len(op.wires) < 2 or not isinstance(op, qp.PauliRot | qp.CY | qp.CZ):
            return [op]
        if (key := (op.name, op.wires)) not in self._is_missed:
            cnots = [part for part in _with_cnots(op) if len(part.wires) > 1]
            self._is_missed[key] = bool(self._added(cnots, tape) - self._added([op], tape))
        return _with_cnots(op) if self._is_missed[key] else [op]

    def _added(self, gates: list[Any], tape: Any) -> set[str]:
        """What these gates bring into a tape beside themselves: channels, and other operations.

        A second run of them tells that from what any circuit gets, such as errors of the readout.
        """
        once, twice = (self._sent(tape.copy(operations=count * gates)) for count in (1, 2))
        channels = [
            sum(isinstance(op, qp.operation.Channel) for op in ops) for ops in (once, twice)
        ]
        gains = {
            "channels": channels[1] - channels[0],
            "operations": len(twice) - len(once) - len(gates),
        }
        return {kind for kind, gain in gains.items() if gain > 0}

    def _sent(self, tape: Any) -> list[Any]:
        return [op for each in transformed([tape], self._transforms)[0] for op in each.operations]


def _with_cnots(op: Any) -> list[Any]:
    """A gate as CNOTs and gates on single wires."""
    if isinstance(op, qp.PauliRot):
        word = op.hyperparameters["pauli_word"]
        return PauliRotation.compute_decomposition(op.data[0], op.wires, word)
    target = op.wires[1:]
    if isinstance(op, qp.CZ):
        return [qp.Hadamard(target), qp.CNOT(op.wires), qp.Hadamard(target)]
    return [qp.S(target), qp.Z(target), qp.CNOT(op.wires), qp.S(target)]
