"""The runner for default.tensor, which goes around two of that device's faults."""

from collections.abc import Sequence
from typing import Any

import pennylane as qp

from .runner import Runner

_WIDEST_MATRIX = 8


class TensorRunner(Runner):
    def _parity(self, wires: list[Any]) -> Any:
        """The device contracts a product over the whole chain, which fails on idle wires."""
        product = super()._parity(wires)
        if len(wires) > _WIDEST_MATRIX:
            return product
        return qp.Hermitian(product.matrix(), product.wires)

    def _lowered(self, tapes: Sequence[Any]) -> Sequence[Any]:
        """Its PauliRot is wrong on some orders of wires."""
        return qp.transforms.decompose(tapes, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT)[0]
