"""What IBM bills for a job, by the formula in its guides, and how much one job may hold."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import SizeError
from .. import qiskit_plugin as plugin

MOST_SHOTS, MOST_SECONDS = 10_000_000, 3 * 3600.0  # In one job.
MOST_INSTRUCTIONS, MOST_TWO_QUBIT_GATES = 26_800_000, 5_000_000  # The first is for each qubit.
# The instructions of the control system that IBM counts for a gate. Any other gate counts as sx.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "cx": 5, "cz": 5, "ecr": 5, "measure": 10}
_OF_SX, _OF_A_START = 2, 50
JOB_SECONDS = 2.0
_MARGIN = 0.9  # Of the limits of time and instructions, since ours are estimates.
_USUAL_DELAY = 250e-6  # Between two shots, on a backend that does not report it.
Piece = tuple[int, int]  # The number of a circuit, and some of its shots.


class Load(NamedTuple):
    """What one circuit takes of a job's limits.

    Attributes:
        duration: The seconds of one shot.
        instructions: Those of its busiest qubit.
    """

    duration: float = 0.0
    instructions: float = 0
    two_qubit_gates: float = 0


def instructions(circuit: Any) -> int:
    """The instructions that the control system needs for the busiest qubit of a circuit."""
    counts: Counter[Any] = Counter()
    for step in circuit.data:
        counts.update(dict.fromkeys(step.qubits, _INSTRUCTIONS.get(step.name, _OF_SX)))
    return _OF_A_START + max(counts.values(), default=0)


def shot_seconds(device: Any, duration: float) -> float:
    """One shot of a circuit that takes this long, with the pause before the next."""
    delay = plugin.sampler_option(device, "execution", "rep_delay")
    if delay is None and hasattr(device.backend, "configuration"):
        delay = getattr(device.backend.configuration(), "default_rep_delay", None)
    return duration + (_USUAL_DELAY if delay is None else delay)


def executions(device: Any, shots: int) -> int:
    """The shots that run. Twirling rounds them up to whole copies of the circuit."""
    return math.prod(_copies(device, shots))


def _copies(device: Any, shots: int) -> tuple[int, int]:
    """The copies of a circuit that twirling makes, and the shots of each."""

    def option(name: str) -> Any:
        value = plugin.sampler_option(device, "twirling", name)
        return None if value == "auto" else value

    if not (option("enable_gates") or option("enable_measure")):
        return 1, shots
    copies, each = option("num_randomizations"), option("shots_per_randomization")
    each = each or (math.ceil(shots / copies) if copies else max(64, math.ceil(shots / 32)))
    return copies or math.ceil(shots / each), each


def seconds(device: Any, circuits: Sequence[tuple[float, int]]) -> float:
    """The billed seconds of one job, given the duration and the shots of each circuit."""
    each = {duration: shot_seconds(device, duration) for duration in dict(circuits)}
    return JOB_SECONDS + sum(each[duration] * executions(device, n) for duration, n in circuits)


def pack(device: Any, loads: Sequence[Load], shots: Sequence[int]) -> list[list[Piece]]:
    """The jobs for circuits with these shots. Pieces have equal shots wherever that is possible."""
    longest = shot_seconds(device, max((load.duration for load in loads), default=0))
    most = min(MOST_SHOTS, int(_MARGIN * MOST_SECONDS / max(longest, 1e-6)))
    least = min(shots, default=1)
    unit = min(least if math.gcd(*shots) == least else max(shots, default=1), most)
    jobs: list[list[Piece]] = []
    limits = np.array([most, _MARGIN * MOST_INSTRUCTIONS, MOST_TWO_QUBIT_GATES])
    room = np.zeros(3)
    for number, (load, total) in enumerate(zip(loads, shots, strict=True)):
        for start in range(0, total, unit):
            copies, each = _copies(device, size := min(unit, total - start))
            taken = np.array([each, load.instructions, load.two_qubit_gates]) * copies
            if (taken[1:] > limits[1:]).any():
                raise SizeError(
                    f"A circuit takes {taken[2]:,.0f} two-qubit gates, and {taken[1]:,.0f} "
                    "instructions on one qubit, which is more than IBM accepts in a job.",
                    "Use a shallower ansatz, or fewer randomizations if you twirl.",
                )
            if (taken > room).any():
                jobs.append([])
                room = limits
            jobs[-1].append((number, size))
            room = room - taken
    return jobs
