"""Let a noise model that names CNOT reach the other gates on several wires too."""

import itertools
from collections.abc import Callable, Hashable
from typing import Any

import pennylane as qp

from .._runtime.queuing import isolated
from ..ansatz.program import PauliRotation
from .transforms import Transforms, transformed


class NoisyGates:
    """Applies the user's transforms, and finds by trial which gates they add noise to.

    Args:
        transforms: Those to apply.
        of_device: Those that the device applies afterwards.
    """

    def __init__(self, transforms: Transforms, of_device: Transforms) -> None:
        self._own, self._transforms = transforms, (*transforms, *of_device)
        self._is_missed: dict[Hashable, bool] = {}

    def transformed(self, tape: Any) -> tuple[list[Any], Callable[[Any], Any]]:
        """As ``transformed``. A gate that gets no noise is first written in CNOTs, if those do."""
        sent, combine = transformed([tape], self._own)
        if not self._transforms or all(map(_has_channels, sent)):
            return sent, combine
        with isolated():
            operations = [part for op in tape.operations for part in self._parts(op, tape)]
        if len(operations) == len(tape.operations):
            return sent, combine
        return transformed([tape.copy(operations=operations)], self._own)

    def _parts(self, op: Any, tape: Any) -> list[Any]:
        if not _hides_cnots(op):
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


def _hides_cnots(op: Any) -> bool:
    return len(op.wires) > 1 and isinstance(op, qp.PauliRot | qp.CY | qp.CZ)


def _has_channels(tape: Any) -> bool:
    """Whether a channel follows each gate that noise on CNOT could miss."""
    pairs = itertools.pairwise([*tape.operations, None])
    return all(isinstance(after, qp.operation.Channel) for op, after in pairs if _hides_cnots(op))


def _with_cnots(op: Any) -> list[Any]:
    """A gate as CNOTs and gates on single wires."""
    if isinstance(op, qp.PauliRot):
        word = op.hyperparameters["pauli_word"]
        return PauliRotation.compute_decomposition(op.data[0], op.wires, word)
    target = op.wires[1:]
    if isinstance(op, qp.CZ):
        return [qp.Hadamard(target), qp.CNOT(op.wires), qp.Hadamard(target)]
    return [qp.S(target), qp.Z(target), qp.CNOT(op.wires), qp.S(target)]
