"""The runners for two simulators whose faults must be worked around."""

import itertools
from collections.abc import Sequence
from typing import Any

import pennylane as qp

from .._runtime.checks import Array
from .runner import Runner, SentTape

_WIDEST_MATRIX = 8


class AerRunner(Runner):
    """For qiskit.aer and its kin, whose plugin transpiles each circuit on its own.

    That would cancel folded gates, and put a calibration on other qubits than the circuits it is
    for. So while it mitigates, a batch keeps all its gates and shares one layout.
    """

    @property
    def moves_wires(self) -> bool:
        backend = self.device.compile_backend or self.device.backend
        return bool(self.device.transpile_args.get("coupling_map") or backend.coupling_map)

    def _send(self, items: Sequence[SentTape]) -> list[Array]:
        plugin = self.device.target_device
        given, options = plugin.transpile_args, {}
        if self.transforms or self.scales != (1,):
            options["optimization_level"] = 0
        if not self._is_plain and self.moves_wires and given.get("initial_layout") is None:
            options["initial_layout"] = self._shared_layout(items)
        plugin.transpile_args = given | options
        try:
            return super()._send(items)
        finally:
            plugin.transpile_args = given

    def _shared_layout(self, items: Sequence[SentTape]) -> Any:
        """Qubits on which all gates of the batch join neighbours. The plugin does not route."""
        from qiskit import QuantumCircuit, transpile
        from qiskit.transpiler import TranspilerError

        device, skeleton = self.device, QuantumCircuit(len(self.device.wires))
        paths = {
            tuple(device.wires.indices(op.wires)) for item in items for op in item.tape.operations
        }
        for pair in sorted({pair for path in paths for pair in itertools.pairwise(path)}):
            skeleton.cx(*pair)
            skeleton.barrier()
        skeleton.measure_all()
        options = device.transpile_args | {"optimization_level": 1, "routing_method": "none"}
        try:
            placed = transpile(skeleton, device.compile_backend or device.backend, **options)
        except TranspilerError as error:
            raise ValueError(
                f"Mitigation needs one layout for all circuits of a batch, and {self.name} finds "
                "none on this backend. Use the device 'qiskit.remote', which routes them."
            ) from error
        return placed.layout.initial_index_layout(filter_ancillas=True)


class TensorRunner(Runner):
    """For default.tensor."""

    def _parity(self, wires: list[Any]) -> Any:
        """The device contracts a product over the whole chain, which fails on idle wires."""
        product = super()._parity(wires)
        if len(wires) > _WIDEST_MATRIX:
            return product
        return qp.Hermitian(product.matrix(), product.wires)

    def _lowered(self, tapes: Sequence[Any]) -> Sequence[Any]:
        """The tapes without PauliRot, which the device gets wrong on some orders of wires."""
        return qp.transforms.decompose(tapes, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT)[0]
