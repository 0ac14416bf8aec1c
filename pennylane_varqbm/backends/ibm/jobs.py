"""Run circuits as Sampler jobs: within the service's limits, with retries, and never twice."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.exceptions import IBMInputValueError

from ... import files
from ..._checkpoints import journal
from ..._runtime.checks import Array
from ...errors import SolverError, warn
from . import plugin
from .chip import Compiled

MOST_SHOTS = 10_000_000  # In one job.
JOB_SECONDS, SHOT_SECONDS = 2.0, 0.35e-3
_TRIES = 3
Piece = tuple[int, int]  # The number of a circuit, and some of its shots.


class Tally(NamedTuple):
    """How often each outcome of ``width`` bits has occurred."""

    counts: Counter[int]
    width: int

    def distribution(self) -> Array:
        """The frequency of every outcome."""
        total = np.bincount(list(self.counts), list(self.counts.values()), 1 << self.width)
        return total / total.sum()

    def rows(self) -> Array:
        """The bits of each shot. Their order was not kept, so it is drawn anew."""
        text = "".join(f"{outcome:0{self.width}b}" for outcome in self.counts).encode()
        rows = (np.frombuffer(text, np.int8) - ord("0")).reshape(-1, self.width)
        return np.random.default_rng(0).permutation(rows.repeat(list(self.counts.values()), axis=0))


def pack(shots: Sequence[int]) -> list[list[Piece]]:
    """The jobs for circuits with these shots. Pieces have equal shots wherever that is possible."""
    least = min(shots, default=1)
    unit = min(least if math.gcd(*shots) == least else max(shots, default=1), MOST_SHOTS)
    jobs: list[list[Piece]] = []
    room = 0
    for number, total in enumerate(shots):
        for start in range(0, total, unit):
            size = min(unit, total - start)
            if size > room:
                jobs.append([])
                room = MOST_SHOTS
            jobs[-1].append((number, size))
            room -= size
    return jobs


def sample(
    device: Any, circuits: Sequence[tuple[Compiled, list[float]]], shots: Sequence[int]
) -> tuple[list[Tally], set[int]]:
    """The frequencies of each circuit's outcomes, and the circuits that no checkpoint held."""
    bought: set[int] = set()
    counts = [Tally(Counter(), len(compiled.read)) for compiled, _ in circuits]
    for pieces in pack(shots):
        groups: dict[tuple[int, int], list[int]] = defaultdict(list)
        for number, size in pieces:
            compiled = circuits[number][0]
            groups[id(compiled) if compiled.used else -len(groups), size].append(number)
        pubs = [
            (circuits[own[0]][0].circuit, np.array([circuits[k][1] for k in own]), size)
            for (_, size), own in groups.items()
        ]
        rounded = [
            (circuits[k][0].read, (np.round(circuits[k][1], 7) + 0.0).tolist(), n)
            for k, n in pieces
        ]
        numbers = [number for own in groups.values() for number in own]
        receipt = journal.receipt(files.digest(rounded))
        if (tallies := receipt.get("tallies")) is None:
            receipt.put("tallies", tallies := _finished(device, pubs, receipt))
            bought.update(numbers)
        for number, (outcomes, found) in zip(numbers, tallies, strict=True):
            counts[number].counts.update(dict(zip(outcomes, found, strict=True)))
    return counts, bought


def _finished(device: Any, pubs: list[Any], receipt: journal.Receipt) -> Any:
    """One job's tallies: from the job that an earlier run left in flight, or from a new one."""
    job, failures = _fetch(device, receipt.get("job")), []
    for _ in range(_TRIES):
        if job is None:
            sampler = SamplerV2(mode=device.session or device.backend)
            sampler.options.update(**plugin.sampler_options(device))
            try:
                job = sampler.run(pubs)
            except (IBMInputValueError, ValueError, TypeError, Warning):
                raise
            except Exception as error:
                failures.append(("one that was not accepted", error))
                continue
            receipt.put("job", job.job_id())
        try:
            results = job.result()
        except Exception as error:
            failures.append((job.job_id(), error))
            job = None if _has_failed(job) else job  # Only the connection may have broken.
            continue
        return [row for result in results for row in _tallies(result)]
    names = ", ".join(dict.fromkeys(name for name, _ in failures))
    raise SolverError(
        f"A job on {device.backend.name} failed {_TRIES} times (job ids: {names}): "
        f"{failures[-1][1]!s:.300} Check the backend. With checkpoint=..., the same call goes on "
        "from the last finished job."
    ) from failures[-1][1]


def _fetch(device: Any, name: str | None) -> Any:
    """The job that an earlier run left in flight, if a service keeps it."""
    if name is None or not hasattr(device.service, "job"):
        return None
    try:
        return device.service.job(name)
    except Exception as error:
        warn(f"The job {name} of the checkpoint cannot be fetched ({error!s:.100}). It runs again.")
        return None


def _has_failed(job: Any) -> bool:
    try:
        status = job.status()
    except Exception:
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def _tallies(result: Any) -> list[list[list[int]]]:
    """For each row of a pub, the outcomes that occurred and how often. Bit 0 is our leftmost."""
    bits = result.join_data().to_bool_array("little")
    spare, found = -bits.shape[-1] % 8, []
    for row in np.packbits(bits, axis=-1).reshape(-1, bits.shape[-2], (bits.shape[-1] + 7) // 8):
        outcomes, counts = np.unique(row, axis=0, return_counts=True)
        found.append(
            [[int.from_bytes(own.tobytes()) >> spare for own in outcomes], counts.tolist()]
        )
    return found
