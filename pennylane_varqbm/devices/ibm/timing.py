"""When the gates of a transpiled circuit run, by the durations that its backend reports."""

from collections import defaultdict
from typing import Any, NamedTuple


class Timed(NamedTuple):
    """An instruction on physical qubits. It begins ``early`` seconds before the readout."""

    step: Any
    qubits: tuple[int, ...]
    early: float
    duration: float


def scheduled(circuit: Any, target: Any) -> list[Timed]:
    """The gates, each as late as possible, as IBM's service runs them. Readouts are left out."""
    busy: dict[int, float] = defaultdict(float)
    found = []
    for step in reversed(circuit.data):
        if step.name != "measure":
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            duration = reported(target, step.name, qubits, "duration")
            early = duration + max(busy[qubit] for qubit in qubits)
            busy.update(dict.fromkeys(qubits, early))
            found.append(Timed(step, qubits, early, duration))
    return found[::-1]


def duration_of(circuit: Any, target: Any, read: tuple[int, ...]) -> float:
    """The seconds from the first gate to the end of the readout of these qubits."""
    gates = max((timed.early for timed in scheduled(circuit, target)), default=0.0)
    return gates + max(reported(target, "measure", (qubit,), "duration") for qubit in read)


def reported(target: Any, name: str, qubits: tuple[int, ...], what: str) -> float:
    """The ``"duration"`` or ``"error"`` of an instruction, or 0 if there is none."""
    return getattr(target[name].get(qubits) if name in target else None, what, None) or 0.0
