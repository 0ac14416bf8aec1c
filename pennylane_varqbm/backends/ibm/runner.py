"""The runner for qiskit.remote: a batch is one Sampler job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._checkpoints import journal
from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ...ansatz.graphs import Edge
from ...resources import Resources
from ...terms import Labels
from ..runner import Group, Item, Runner, reads_outcomes, reads_shots
from . import jobs, plugin, rehearsal
from .chip import Chip, chip_for

_CALIBRATION_SHOTS = 8  # A multiple of the usual. Their noise biases every later circuit alike.
_INLINE_SHOTS = 2  # The same for a calibration that serves one job.


@dataclass(frozen=True)
class SamplerRunner(Runner):
    """``inverses`` are those of ``chip.qubits``."""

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
        receipt = journal.receipt(f"qubits {self.width}", once=True)
        if (chosen := receipt.get("qubits")) is None:
            receipt.put("qubits", list(self.chip.qubits))
        else:
            chip_for(self.device, self.width, self.edges, tuple(chosen))

    def cost(self, plain: Resources, tapes: Callable[[], Sequence[Any]], rows: int) -> Resources:
        return self._batch_price(plain, tapes, rows)

    def _group(self, tape: Any, scale: int) -> Group:
        items, combine = super()._group(tape, 1)
        return Group([item._replace(scale=scale) for item in items], combine)

    @isolated()
    def _calibration(self, wires: Labels) -> list[Group]:
        physical = tuple(range(len(self.chip.qubits))) if wires else ()
        tapes = self._calibration_tapes(
            physical, _INLINE_SHOTS if self.inline else _CALIBRATION_SHOTS
        )
        return [Group([Item(tape, physical=True)], list) for tape in tapes]

    def _wires_read(self, item: Item, place: Sequence[int]) -> Sequence[int]:
        """Routing moves wires, so each circuit that was sent is corrected by its own qubits."""
        chip = self.chip
        return [chip.qubits.index(qubit) for qubit in chip.compile(item)[0].read]

    def _execute(self, items: Sequence[Item]) -> list[Array]:
        if not all(map(_suits_sampler, items)):
            if self.inverses is not None or self.inline or self.scales != (1,):
                raise ValueError("Mitigation on qiskit.remote needs transforms that keep qp.probs.")
            return super()._execute(
                items
            )  # The plugin knows other measurements, at a job for each.
        chip, tracker = self.chip, self.device.tracker
        shots = [item.tape.shots.total_shots for item in items]
        with rehearsal.with_local_noise(self.device.backend, chip.qubits):
            found, bought = jobs.sample(self.device, [*map(chip.compile, items)], shots)
        results = [
            tally.rows() if reads_shots(item.tape) else tally.distribution()
            for item, tally in zip(items, found, strict=True)
        ]
        if tracker.active and bought:
            tracker.update(batches=1)
            tracker.record()
            for k in sorted(bought):
                resources = items[k].tape.specs["resources"]
                tracker.update(
                    executions=1, shots=shots[k], results=results[k], resources=resources
                )
                tracker.record()
        return results

    def _price(self, plain: Resources, items: list[Item], rows: int) -> Resources:
        if not all(map(_suits_sampler, items)):
            total = super()._price(plain, items, rows)
            return _timed(replace(total, jobs=total.circuits))
        compiled = [self.chip.compile(item)[0] for item in items]
        shots = [item.tape.shots.total_shots for item in items]
        depth, gates = max(c.depth for c in compiled), sum(c.two_qubit_gates for c in compiled)
        size = (len(self.chip.qubits), depth, gates)
        return _timed(Resources(len(shots), sum(shots), len(jobs.pack(shots)), *size))


def _timed(cost: Resources) -> Resources:
    seconds = jobs.JOB_SECONDS * cost.jobs + jobs.SHOT_SECONDS * cost.shots
    return replace(cost, qpu_seconds=round(seconds, 6))


def _suits_sampler(item: Item) -> bool:
    return reads_outcomes(item.tape) and item.tape.batch_size is None
