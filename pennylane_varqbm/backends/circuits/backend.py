"""The backend that only ever reads outcome probabilities from the device."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pennylane as qp

from ...ansatz.program import Program, depth
from ...checks import Array, require_memory
from ...hamiltonian import Labels
from ...pauli import Bands, walsh
from ...queuing import isolated
from ..base import Backend, Estimate, Resources, System, Task
from ..device import Runner
from . import broadcast, readout
from .circuit import Circuit
from .plan import Plan
from .tasks import all_words, plan_for

_BROADCAST_AMPLITUDES = 1 << 16  # In one tape, so that its states stay in cache.
_MOST_PLANNED = 100  # Beyond these rotations, merely counting the analytic circuits takes minutes.


@dataclass(frozen=True)
class Circuits(Backend):
    """Measures with ``method``. ``program`` is in angles, and ``wires`` include any auxiliary."""

    program: Program
    words: tuple[str, ...]
    runner: Runner
    method: str
    wires: Labels
    mitigated: bool
    calibration: Array | None = None  # The distributions read for |0…0⟩ and |1…1⟩.
    _kept: dict[Any, tuple[Array, dict[str, Array]]] = field(default_factory=dict, init=False)

    noisy = True
    keeps_derivatives = True

    def start(self, coeffs: Array) -> "Circuits":
        runner, calibration = self.runner.salted(coeffs), None
        runner.require_room(len(self.wires))
        if self.mitigated:
            calibration = np.concatenate(runner.run(self._calibration_tapes()).value)
        return replace(self, runner=runner, calibration=calibration)

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        def assemble(got: dict[str, Array]) -> System:
            phases, energy = got["phases"], np.vecdot(got["means"], coeffs)
            metric = got["gram"] + np.triu(got["gram"], 1).transpose(0, 2, 1)
            metric -= phases[:, :, None] * phases[:, None]
            square = np.einsum("bi,bij,bj->b", coeffs, got["squares"], coeffs)
            force = np.einsum("bpi,bi->bp", got["forces"], coeffs)
            return System(metric, force, energy, square - energy**2)

        return self._measure("system", angles, salt=coeffs).map(assemble)

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        got = self._derivatives("pullback", angles)
        outer = left.transpose(0, 2, 1) @ right
        both = outer + outer.transpose(0, 2, 1)
        upper = both - outer * np.eye(angles.shape[1])
        angles_bar = (
            np.einsum("bp,bi,bpis->bs", left[:, 0], coeffs, got["d_forces"])
            - np.einsum("bpq,bpqs->bs", upper, got["d_gram"])
            + np.einsum("bpq,bq,bps->bs", both, got["phases"], got["d_phases"])
        )
        return angles_bar, np.einsum("bp,bpi->bi", left[:, 0], got["forces"])

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        parities = self._measure("probs", angles, wires)
        probs = parities.map(lambda got: walsh(got["means"]) / (1 << len(wires)))
        return probs.map(readout.nearest_distribution)

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        slopes = self._derivatives("probs_pullback", angles, wires)["d_means"]
        return np.einsum("bz,bzs->bs", walsh(cotangent) / (1 << len(wires)), slopes)

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return self._measure("expval", angles, words).map(lambda got: got["means"])

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        n, measured = len(self.words[0]), self._measure("density_matrix", angles)
        bands = Bands(all_words(n))
        return measured.map(lambda got: readout.nearest_state(bands.matrix(got["means"]) / 2**n))

    def counts(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        runner = replace(self.runner, shots=shots, seed=int(rng.integers(1 << 62)))
        counts = (
            shots * replace(self, runner=runner, calibration=None).probs(angles, wires).value[0]
        )
        if np.allclose(counts, counts.round(), rtol=0, atol=1e-4):
            return counts.round().astype(int)
        return rng.multinomial(shots, counts / counts.sum())  # A transform mixed several circuits.

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "start":
            cost = self.runner.cost(2, self._calibration_tapes, 1, len(self.wires), 0)
            return cost if self.mitigated else Resources()
        plan = self._plan(task, subject)
        if not plan.circuits:
            return Resources()
        tapes = functools.partial(self._tapes, plan, np.ones(self.program.n_params))
        size = (plan.width, _depth(self.program, plan))
        return self.runner.cost(len(plan.circuits), tapes, rows, *size)

    def counts_quickly(self, task: Task) -> bool:
        return task != "pullback" or len(self.program.moving) <= _MOST_PLANNED

    def identity(self) -> Any:
        """Transforms are told apart by what they make of the circuits for A and C."""
        if not self.runner.transforms:
            return ""
        angles = np.ones(self.program.n_params)
        return self.runner.digest(self._tapes(self._plan("system"), angles))

    def with_shots(self, shots: int) -> "Circuits":
        return replace(self, runner=replace(self.runner, shots=shots))

    def qnodes(self, task: Task, angles: Callable[[Any], Any]) -> list[Any]:
        def qnode(circuit: Circuit) -> Any:
            def function(params: Any) -> Any:
                turned = angles(qp.math.reshape(params, (-1,)))
                for gate in circuit.gates(self.program):
                    gate.operation(turned, self.wires)
                return self._measurement(circuit)

            node = qp.QNode(function, self.runner.device, shots=self.runner.shots)
            for transform in self.runner.transforms:
                node = transform(node)
            return node

        return [qnode(circuit) for circuit in self._plan(task).circuits]

    def _plan(self, task: Task, subject: Any = None) -> Plan:
        return plan_for(self.program, self.words, self.method, task, subject)

    def _measurement(self, circuit: Circuit) -> Any:
        return qp.probs([self.wires[k] for k in circuit.measured])

    def _derivatives(self, task: Task, angles: Array, subject: Any = None) -> dict[str, Array]:
        """They serve any cotangent, so a Jacobian measures them once for each point of a run.

        Points are told apart by identity, so that the cost does not depend on their values.
        """
        key = (task, subject, id(angles))
        if key not in self._kept or self._kept[key][0] is not angles:
            self._kept[key] = (angles, self._measure(task, angles, subject).value)
        return self._kept[key][1]

    def _measure(
        self, task: Task, angles: Array, subject: Any = None, salt: Any = ()
    ) -> Estimate[dict[str, Array]]:
        """Run a task's circuits for all rows, as one batch."""
        plan, batch = self._plan(task, subject), len(angles)
        whole = self.runner.broadcasts and broadcast.suits(self.program)
        if not plan.circuits:
            return Estimate(plan.read([], batch, whole))
        if whole:
            tapes = self._broadcast_tapes(plan, angles)
            wires: list[Any] = [range(plan.width)] * len(tapes)
        else:
            wires = [circuit.measured for circuit in plan.circuits] * batch
            require_memory(sum(32 << len(w) for w in wires), f"Reading {len(wires)} distributions")
            tapes = [tape for row in angles for tape in self._tapes(plan, row)]
        inverses = None if self.calibration is None else readout.corrections(*self.calibration)

        def read(results: list[Array]) -> dict[str, Array]:
            if inverses is not None:
                results = [readout.mitigate(*r, inverses) for r in zip(results, wires, strict=True)]
            return plan.read(results, batch, whole)

        runner = self.runner.salted(np.append(angles, salt)).salted(np.array(f"{task}{subject}"))
        return runner.run(tapes).map(read)

    @isolated()
    def _tapes(self, plan: Plan, angles: Array) -> list[Any]:
        operation = functools.cache(lambda gate: gate.operation(angles, self.wires))
        return [
            self.runner.tape(
                [*map(operation, circuit.gates(self.program))], self._measurement(circuit)
            )
            for circuit in plan.circuits
        ]

    @isolated()
    def _broadcast_tapes(self, plan: Plan, angles: Array) -> list[Any]:
        numbers = np.arange(len(angles) * len(plan.circuits))
        size, tapes = _BROADCAST_AMPLITUDES >> plan.width, []
        for start in numbers[::size]:
            chunk = numbers[start : start + size]
            operations = broadcast.operations(self.program, plan, angles, chunk, self.wires)
            tapes.append(self.runner.tape(operations, qp.probs(self.wires[: plan.width])))
        return tapes

    @isolated()
    def _calibration_tapes(self) -> list[Any]:
        circuits = [[gate(wire) for wire in self.wires] for gate in (qp.Identity, qp.X)]
        return [self.runner.tape(circuit, qp.probs(self.wires)) for circuit in circuits]


@functools.lru_cache(maxsize=32)
def _depth(program: Program, plan: Plan) -> int:
    """Shifts change no gate, so one circuit stands for all that differ only in them."""
    shapes = {
        Circuit(probe._replace(shifts=(), mirror=probe.mirror and ()), basis)
        for probe, basis in plan.circuits
    }
    return max(depth(circuit.gates(program)) for circuit in shapes)
