"""Write all circuits of a plan as one broadcast circuit, for simulators.

Each gate gets one matrix for each circuit: the gate, the gate with its controlled generator, or
the identity in circuits that stop earlier. The device applies them and measures.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array
from ...ansatz.program import CLIFFORDS, Gate, Program
from ...operators.pauli import Bands
from ...operators.terms import Labels
from .plan import QUARTER, Plan

_HADAMARD = np.array([[1, 1], [1, -1]]) / 2**0.5
_TO_Z = np.array([np.eye(2), _HADAMARD, np.array([[1, -1j], [-1j, 1]]) / 2**0.5, np.eye(2)])


class BroadcastGate(qp.operation.Operation):
    """A batch of matrices. ``QubitUnitary`` has checks that cost more than applying it."""

    num_params = 1
    ndim_params = (2,)

    @property
    def batch_size(self) -> int:
        return len(self.data[0])

    @staticmethod
    def compute_matrix(matrices: Array) -> Array:
        return matrices


class _Slot(NamedTuple):
    """In circuit c, ``cos(φ/2) even[kinds[c]] + sin(φ/2) odd[kinds[c]]``; or only ``even``."""

    wires: tuple[int, ...]
    kinds: Array
    even: Array
    odd: Array | None = None
    offsets: Any = None  # [c] what is added to the angle
    column: int | None = None  # of the angle


def suits(program: Program) -> bool:
    """On wider circuits or longer words, the matrices cost more than broadcasting saves."""
    return program.width <= 10 and all(len(gate.wires) <= 4 for gate in program.gates)


def operations(
    program: Program, plan: Plan, angles: Array, numbers: Array, labels: Labels
) -> list[Any]:
    """The operations for circuits ``numbers``, counted through one row of angles after another."""
    rows, circuits = np.divmod(numbers, len(plan.circuits))
    queued = []
    for slot in _slots(program, plan):
        kinds = slot.kinds[circuits]
        matrices = slot.even[kinds]
        if slot.odd is not None:
            angle = slot.offsets[circuits] + (
                0 if slot.column is None else angles[rows, slot.column]
            )
            half = (angle * (kinds > 0) / 2)[:, None, None]
            matrices = np.cos(half) * matrices + np.sin(half) * slot.odd[kinds]
        queued.append(BroadcastGate(matrices, [labels[wire] for wire in slot.wires]))
    return queued


@functools.lru_cache(maxsize=16)
def _slots(program: Program, plan: Plan) -> list[_Slot]:
    probes = [circuit.probe for circuit in plan.circuits]
    stops = np.array([probe.stop for probe in probes])
    mirrored = np.array([probe.mirror is not None for probe in probes])
    inserted, shifts, mirror = np.zeros((3, len(program.gates), len(probes)), dtype=int)
    for c, probe in enumerate(probes):
        for kind, indices in enumerate([probe.bra, probe.ket], start=1):
            inserted[[program.moving[index] for index in indices], c] = kind
        for table, pairs in [(shifts, probe.shifts), (mirror, probe.mirror or ())]:
            for index, turns in pairs:
                table[program.moving[index], c] = turns

    slots = []
    if plan.width > program.width:
        slots.append(_Slot((program.width,), inserted.any(axis=0).astype(int), _TO_Z))
    for k, gate in enumerate(program.gates[: stops.max()]):
        slots.append(_slot(gate, (k < stops) + inserted[k], shifts[k], program.width))
    for k in reversed(range(stops[mirrored].max(initial=0))):
        slot = _slot(program.gates[k], 1 * (mirrored & (k < stops)), mirror[k], program.width)
        odd = None if slot.odd is None else -slot.odd
        slots.append(slot._replace(even=slot.even.conj().transpose(0, 2, 1), odd=odd))
    for wire in range(plan.width):
        kinds = np.array(["IXYZ".index(circuit.basis[wire]) for circuit in plan.circuits])
        slots.append(_Slot((wire,), kinds, _TO_Z))

    joined = slots[:1]
    for slot in slots[1:]:
        last = joined[-1]
        if last.odd is None and slot.odd is None and len({*last.wires, *slot.wires}) <= 3:
            joined[-1] = _join(last, slot)
        else:
            joined.append(slot)
    return joined


def _join(first: _Slot, second: _Slot) -> _Slot:
    """Two neighbouring fixed gates as one, since a small gate costs little but overhead."""
    wires = tuple(dict.fromkeys(first.wires + second.wires))
    used, kinds = np.unique(first.kinds * len(second.even) + second.kinds, return_inverse=True)
    early, late = np.divmod(used, len(second.even))
    before = qp.math.expand_matrix(first.even[early], first.wires, wires)
    both = qp.math.expand_matrix(second.even[late], second.wires, wires) @ before
    return _Slot(wires, kinds, both.reshape(len(used), *both.shape[-2:]))


def _slot(gate: Gate, kinds: Array, turns: Array, aux: int) -> _Slot:
    """Kinds are 0 for absent, 1 for plain, and 2 or 3 with the generator in the bra or the ket."""
    unit, wires = np.eye(1 << len(gate.wires)), gate.wires
    if gate.name != "R":
        return _Slot(wires, kinds, np.array([unit, CLIFFORDS[gate.name].compute_matrix()]))
    generator, even = Bands([gate.word]).matrix(np.ones(1)), [unit, unit]
    if kinds.max() > 1:
        unit, generator = np.eye(2 * len(unit)), np.kron(np.eye(2), generator)
        in_bra = np.arange(len(unit)) < len(unit) // 2
        even = [unit, unit, np.where(in_bra, generator, unit), np.where(in_bra, unit, generator)]
        wires = (aux, *wires)
    index = gate.weights[0][0] if gate.weights else None
    odd = -1j * generator @ np.array(even)
    return _Slot(wires, kinds, np.array(even), odd, gate.offset + QUARTER * turns, index)
