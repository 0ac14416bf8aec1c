"""The runner for qiskit.remote: a batch is one Sampler job."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pennylane as qp

from ..._checkpoints import journal
from ..._runtime.checks import Array
from ..._runtime.queuing import isolated
from ...resources import Resources
from ...terms import Labels
from .. import readout
from ..runner import Runner
from ..transforms import transformed
from . import jobs, plugin, rehearsal
from .chip import Chip, chip_for

_CALIBRATION_SHOTS = 8  # A multiple of the usual. Their noise biases every later circuit alike.


@dataclass(frozen=True)
class SamplerRunner(Runner):
    """``inverses`` are those of ``chip.qubits``."""

    width: int = 0

    @property
    def chip(self) -> Chip:
        return chip_for(self.device, self.width)

    def fits(self, width: int) -> bool:
        given = plugin.given_layout(self.device)
        return super().fits(width) and (given is None or len(given) >= width)

    def sized(self, width: int) -> "SamplerRunner":
        if not self.fits(width):
            raise ValueError(f"These circuits need {width} qubits. Name as many in initial_layout.")
        return replace(self, width=width)

    def begin(self) -> None:
        receipt = journal.receipt(f"qubits {self.width}", once=True)
        if (chosen := receipt.get("qubits")) is None:
            receipt.put("qubits", list(self.chip.qubits))
        else:
            chip_for(self.device, self.width, tuple(chosen))

    @isolated()
    def calibrated(self, wires: Labels) -> "SamplerRunner":
        inverses = readout.corrections(*self._sample(self._extremes(), physical=True))
        return replace(self, inverses=inverses)

    def calibration_cost(self, wires: Labels) -> Resources:
        return self._price(self._extremes(), 1, physical=True)

    def cost(self, plain: Resources, tapes: Callable[[], Sequence[Any]], rows: int) -> Resources:
        with isolated():
            sent = transformed(tapes(), self.transforms)[0]
            if all(map(_reads_probabilities, sent)):
                return self._price(sent, rows)
        total = super().cost(plain, tapes, rows)
        return _timed(replace(total, jobs=total.circuits))

    def _execute(self, sent: Sequence[Any]) -> list[Array]:
        if all(map(_reads_probabilities, sent)):
            return self._sample(sent)
        if self.inverses is not None:
            raise ValueError(
                "readout_mitigation on qiskit.remote needs transforms that keep qp.probs."
            )
        return super()._execute(sent)  # The plugin knows other measurements, at a job for each.

    def _corrector(
        self, sent: Sequence[Any], combine: Callable[[Any], list[Array]], places: Any
    ) -> Callable[[Any], list[Array]]:
        """Routing moves wires, so each circuit that was sent is corrected by its own qubits."""
        if (inverses := self.inverses) is None:
            return combine
        chip = self.chip
        read = [[chip.qubits.index(q) for q in chip.compile(tape)[0].read] for tape in sent]
        return lambda raw: combine(
            [readout.mitigate(r[None], at, inverses)[0] for r, at in zip(raw, read, strict=True)]
        )

    @isolated()
    def _extremes(self) -> list[Any]:
        return self._calibration_tapes(tuple(range(len(self.chip.qubits))), _CALIBRATION_SHOTS)

    def _sample(self, tapes: Sequence[Any], physical: bool = False) -> list[Array]:
        chip, tracker = self.chip, self.device.tracker
        shots = [tape.shots.total_shots for tape in tapes]
        with rehearsal.with_local_noise(self.device.backend, chip.qubits):
            results, bought = jobs.sample(
                self.device, [chip.compile(t, physical) for t in tapes], shots
            )
        if tracker.active and bought:
            tracker.update(batches=1)
            tracker.record()
            for k in sorted(bought):
                resources = tapes[k].specs["resources"]
                tracker.update(
                    executions=1, shots=shots[k], results=results[k], resources=resources
                )
                tracker.record()
        return results

    def _price(self, tapes: Sequence[Any], rows: int, physical: bool = False) -> Resources:
        compiled = [self.chip.compile(tape, physical)[0] for tape in tapes]
        shots = [tape.shots.total_shots for tape in tapes] * rows
        depth, gates = max(c.depth for c in compiled), sum(c.two_qubit_gates for c in compiled)
        size = (len(self.chip.qubits), depth, rows * gates)
        return _timed(Resources(len(shots), sum(shots), len(jobs.pack(shots)), *size))


def _timed(cost: Resources) -> Resources:
    seconds = jobs.JOB_SECONDS * cost.jobs + jobs.SHOT_SECONDS * cost.shots
    return replace(cost, qpu_seconds=round(seconds, 6))


def _reads_probabilities(tape: Any) -> bool:
    first, *others = tape.measurements
    plain = isinstance(first, qp.measurements.ProbabilityMP) and first.obs is None
    return plain and bool(first.wires) and not others and tape.batch_size is None
