"""What IBM bills for a job, by the formula in its guides, and how much one job may hold."""

import math
from collections.abc import Sequence
from typing import Any

from .. import qiskit_plugin as plugin

MOST_SHOTS, MOST_SECONDS = 10_000_000, 3 * 3600.0  # In one job.
JOB_SECONDS = 2.0
_MARGIN = 0.9  # Of the limit of time, since the price is an estimate.
_USUAL_DELAY = 250e-6  # Between two shots, on a backend that does not report it.
Piece = tuple[int, int]  # The number of a circuit, and some of its shots.


def shot_seconds(device: Any, duration: float) -> float:
    """One shot of a circuit that takes this long, with the pause before the next."""
    delay = plugin.sampler_option(device, "execution", "rep_delay")
    if delay is None and hasattr(device.backend, "configuration"):
        delay = getattr(device.backend.configuration(), "default_rep_delay", None)
    return duration + (_USUAL_DELAY if delay is None else delay)


def executions(device: Any, shots: int) -> int:
    """The shots that run. Twirling rounds them up to whole copies of the circuit."""

    def option(name: str) -> Any:
        value = plugin.sampler_option(device, "twirling", name)
        return None if value == "auto" else value

    if not (option("enable_gates") or option("enable_measure")):
        return shots
    copies, each = option("num_randomizations"), option("shots_per_randomization")
    each = each or (math.ceil(shots / copies) if copies else max(64, math.ceil(shots / 32)))
    return each * (copies or math.ceil(shots / each))


def seconds(device: Any, circuits: Sequence[tuple[float, int]]) -> float:
    """The billed seconds of one job, given the duration and the shots of each circuit."""
    each = {duration: shot_seconds(device, duration) for duration in dict(circuits)}
    return JOB_SECONDS + sum(each[duration] * executions(device, n) for duration, n in circuits)


def pack(device: Any, durations: Sequence[float], shots: Sequence[int]) -> list[list[Piece]]:
    """The jobs for circuits with these shots. Pieces have equal shots wherever that is possible."""
    longest = shot_seconds(device, max(durations, default=0))
    most = min(MOST_SHOTS, int(_MARGIN * MOST_SECONDS / max(longest, 1e-6)))
    least = min(shots, default=1)
    unit = min(least if math.gcd(*shots) == least else max(shots, default=1), most)
    jobs: list[list[Piece]] = []
    room = 0
    for number, total in enumerate(shots):
        for start in range(0, total, unit):
            size = min(unit, total - start)
            if (taken := executions(device, size)) > room:
                jobs.append([])
                room = most
            jobs[-1].append((number, size))
            room -= taken
    return jobs
