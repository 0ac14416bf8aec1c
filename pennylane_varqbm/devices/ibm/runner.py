"""The runner for qiskit.remote: a batch is one Sampler job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ..._runtime.resources import Resources
from ...ansatz.graphs import Edge
from ...errors import warn_inaccurate
from ...operators.terms import Labels
from ...storage import journal
from .. import mitigation
from .. import qiskit_plugin as plugin
from ..runner import RawResult, Runner, SentTape, TapeGroup, reads_outcomes, reads_shots
from . import jobs, pricing, rehearsal
from .chip import Chip, chip_for, refreshed

_CALIBRATION_SHOTS = 2  # A multiple of the usual. Their noise biases the whole batch alike.


@dataclass(frozen=True)
class SamplerRunner(Runner):
    """Sends each batch as a Sampler job. Its calibrated wires are ``chip.qubits``."""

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
        calibrations = sum(item.physical for item in items)
        with rehearsal.with_local_noise(self.device.backend, self.chip.qubits):
            found = jobs.sample(
                self.device, self.chip, self._working_chip, items, self._work(items), calibrations
            )
        results = _results(found, items, calibrations)
        if (tracker := self.device.tracker).active and found.bought:
            tracker.update(batches=1)
            tracker.record()
            for k in sorted(found.bought):
                shots, resources = items[k].tape.shots.total_shots, items[k].tape.specs["resources"]
                tracker.update(
                    executions=1, shots=shots, results=results[k].values, resources=resources
                )
                tracker.record()
        return results

    def _price(self, plain: Resources, items: list[SentTape], rows: int) -> Resources:
        if all(map(_suits_sampler, items)):
            return jobs.price(self.device, self.chip, items)
        total = super()._price(plain, items, rows)  # The plugin sends a job for each circuit.
        seconds = pricing.JOB_SECONDS * total.jobs
        seconds += pricing.shot_seconds(self.device, 0) * total.shots
        return replace(total, qpu_seconds=round(seconds, 6))


def _suits_sampler(item: SentTape) -> bool:
    return reads_outcomes(item.tape) and item.tape.batch_size is None


def _results(found: jobs.Sampled, items: Sequence[SentTape], calibrations: int) -> list[RawResult]:
    """If a fault has moved a mitigated batch, each circuit is corrected for where it has run."""

    def values(number: int, layout: tuple[int, ...] | None = None) -> Array:
        tally = found.tally(number, layout)
        return tally.rows() if reads_shots(items[number].tape) else tally.distribution()

    results = [
        RawResult(values(k), [*by_layout.values()][-1].places)
        for k, by_layout in enumerate(found.parts)
    ]
    layouts = dict.fromkeys(layout for by_layout in found.parts for layout in by_layout)
    if not calibrations or len(layouts) == 1:
        return results
    confusions = {
        layout: np.linalg.inv(mitigation.corrections(values(0, layout), values(1, layout)))
        for layout in layouts
        if found.is_calibrated(layout, calibrations)
    }
    for k in range(calibrations, len(items)):
        parts = found.parts[k]
        if not parts.keys() <= confusions.keys():
            warn_inaccurate(
                "Faults have moved this batch twice in a row, so some circuits are corrected with "
                "the readout errors of other qubits. Read it again, with another checkpoint.",
            )
            continue
        of_parts = [confusions[layout][part.places] for layout, part in parts.items()]
        mixed = np.average(of_parts, 0, [part.counts.total() for part in parts.values()])
        results[k] = results[k]._replace(inverses=np.linalg.inv(mixed))
    return results
