"""The runner for qiskit.remote: a batch is one Sampler job."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._checkpoints import journal
from ..._runtime.queuing import isolated
from ...ansatz.graphs import Edge
from ...resources import Resources
from ...terms import Labels
from .. import qiskit_plugin as plugin
from ..runner import RawResult, Runner, SentTape, TapeGroup, reads_outcomes, reads_shots
from . import jobs, pricing, rehearsal
from .chip import Chip, chip_for, refreshed

_CALIBRATION_SHOTS = 2  # A multiple of the usual. Their noise biases the whole batch alike.


@dataclass(frozen=True)
class SamplerRunner(Runner):
    """Its calibrated wires are ``chip.qubits``."""

    is_chip = True
    width: int = 0
    edges: tuple[Edge, ...] = ()

    @property
    def chip(self) -> Chip:
        return chip_for(self.device, self.width, self.edges)

    def fits(self, width: int) -> bool:
        given = plugin.given_layout(self.device)
        return super().fits(width) and (given is None or len(given) >= width)

    def sized(self, width: int, edges: tuple[Edge, ...] = ()) -> "SamplerRunner":
        if not self.fits(width):
            raise ValueError(f"These circuits need {width} qubits. Name as many in initial_layout.")
        return replace(self, width=width, edges=edges)

    def begin(self) -> None:
        chosen = self._layout.get("qubits")
        self._keep(chip_for(self.device, self.width, self.edges, chosen and tuple(chosen)))

    @property
    def _layout(self) -> journal.Receipt:
        return journal.receipt(f"qubits {self.width}", once=True)

    def _keep(self, chip: Chip) -> Chip:
        if (receipt := self._layout).get("qubits") != list(chip.qubits):
            receipt.put("qubits", list(chip.qubits))
        return chip

    def _working_chip(self) -> Chip:
        return self._keep(refreshed(self.device, self.width, self.edges))

    def _group(self, tape: Any, scale: int) -> TapeGroup:
        items, combine = super()._group(tape, 1)
        fenced = bool(self.transforms)
        return TapeGroup([item._replace(scale=scale, fenced=fenced) for item in items], combine)

    @isolated()
    def _calibration(self, wires: Labels) -> list[TapeGroup]:
        physical = tuple(range(len(self.chip.qubits))) if wires else ()
        tapes = self._calibration_tapes(physical, _CALIBRATION_SHOTS)
        return [TapeGroup([SentTape(tape, physical=True)], list) for tape in tapes]

    def _execute(self, items: Sequence[SentTape]) -> list[RawResult]:
        if not all(map(_suits_sampler, items)):
            if self.inline or self.scales != (1,):
                raise ValueError("Mitigation on qiskit.remote needs transforms that keep qp.probs.")
            return super()._execute(items)  # The plugin knows other measurements.
        sample = functools.partial(jobs.sample, self.device, self.chip, self._working_chip, items)
        with rehearsal.with_local_noise(self.device.backend, self.chip.qubits):
            found = sample(self._work(items))
            while found.has_moved and self.inline:  # Its calibration is of other qubits.
                found = sample(self._work(items))
        results = [
            tally.rows() if reads_shots(item.tape) else tally.distribution()
            for item, tally in zip(items, found.tallies, strict=True)
        ]
        if (tracker := self.device.tracker).active and found.bought:
            tracker.update(batches=1)
            tracker.record()
            for k in sorted(found.bought):
                shots, resources = items[k].tape.shots.total_shots, items[k].tape.specs["resources"]
                tracker.update(executions=1, shots=shots, results=results[k], resources=resources)
                tracker.record()
        return [*map(RawResult, results, found.places)]

    def _price(self, plain: Resources, items: list[SentTape], rows: int) -> Resources:
        if all(map(_suits_sampler, items)):
            return jobs.price(self.device, self.chip, items)
        total = super()._price(plain, items, rows)  # The plugin sends a job for each circuit.
        seconds = pricing.JOB_SECONDS * total.jobs
        seconds += pricing.shot_seconds(self.device, 0) * total.shots
        return replace(total, qpu_seconds=round(seconds, 6))


def _suits_sampler(item: SentTape) -> bool:
    return reads_outcomes(item.tape) and item.tape.batch_size is None
