"""The backend that only ever reads outcome probabilities from the device."""

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ..._runtime.queuing import isolated
from ..._runtime.resources import Resources, charge, is_metered
from ...ansatz.bell import Partners
from ...ansatz.program import Gate, Program, depth, two_qubit_gates
from ...devices.account import Account
from ...devices.kinds import is_portable, reads_only_means
from ...devices.runner import WIDEST_DISTRIBUTION, Runner
from ...devices.transforms import gates_digest
from ...operators.estimates import Estimate, nearest_distribution, nearest_state
from ...operators.pauli import Bands, walsh
from ...operators.terms import Labels
from ...storage.specs import digest
from ..base import Backend, Correlations, System, Task
from . import broadcast, pair_readouts
from .plan import Circuit, Plan, as_sent, rotations_to_z
from .tasks import METHODS, all_words, plan_for

Measured = tuple[Program, tuple[str, ...]]  # A circuit, and words on its first wires.
_BROADCAST_AMPLITUDES = 1 << 16  # In one tape, so that its states stay in cache.
_MOST_PLANNED = 100  # Beyond these rotations, merely counting the analytic circuits takes minutes.


@dataclass(frozen=True)
class Circuits(Backend):
    """Measures with ``method``. ``wires`` include any auxiliary one.

    The parameters of ``program`` are the angles times ``signs``. If it is rotations followed by the
    Bell circuit, ``bell`` holds the pairs.
    """

    program: Program
    words: tuple[str, ...]
    runner: Runner
    method: str
    wires: Labels
    mitigated: bool
    signs: Array
    bell: Partners | None = None
    is_real_time: bool = False
    _kept: dict[Any, tuple[Array, dict[str, Array]]] = field(default_factory=dict, init=False)
    _costs: dict[Any, Resources] = field(default_factory=dict, init=False)

    noisy = True
    keeps_derivatives = True

    @property
    def portable(self) -> bool:  # type: ignore[override]
        return is_portable(self.runner.device)

    def start(self, coeffs: Array) -> "Circuits":
        runner = self.runner.salted(coeffs)
        runner.require_room(len(self.wires))
        runner.begin()
        if self.mitigated:
            runner = runner.calibrated(self.wires)
            self._charge("start", None, 1)
        return replace(self, runner=runner)

    def in_real_time(self) -> "Circuits":
        if not hasattr(METHODS[self.method], "real_time_system"):
            raise ValueError(
                "The force of real time takes Hadamard tests. Leave out method, and give the "
                f"device {self.program.width + 1} wires."
            )
        return self if self.is_real_time else replace(self, is_real_time=True)

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        def assemble(got: dict[str, Array]) -> System:
            phases, energy = got["phases"], np.vecdot(got["means"], coeffs)
            metric = got["gram"] + np.triu(got["gram"], 1).transpose(0, 2, 1)
            metric -= phases[:, :, None] * phases[:, None]
            square = np.einsum("bi,bij,bj->b", coeffs, got["squares"], coeffs)
            force = np.einsum("bpi,bi->bp", got["forces"], coeffs)
            if self.is_real_time:
                acting = [bool(word.strip("I")) for word in self.words]
                force -= phases * np.vecdot(got["means"] * acting, coeffs)[:, None]
            signs = self.signs
            return System(
                metric * np.outer(signs, signs), force * signs, energy, square - energy**2
            )

        return self._measure("system", angles, salt=coeffs).map(assemble)

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        got = self._derivatives("pullback", angles)
        left, right = left * self.signs, right * self.signs
        outer = left.transpose(0, 2, 1) @ right
        both = outer + outer.transpose(0, 2, 1)
        upper = both - outer * np.eye(angles.shape[1])
        angles_bar = (
            np.einsum("bp,bi,bpis->bs", left[:, 0], coeffs, got["d_forces"])
            - np.einsum("bpq,bpqs->bs", upper, got["d_gram"])
            + np.einsum("bpq,bq,bps->bs", both, got["phases"], got["d_phases"])
        )
        return angles_bar * self.signs, np.einsum("bp,bpi->bi", left[:, 0], got["forces"])

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        parities = self._measure("probs", angles, wires)
        probs = parities.map(lambda got: walsh(got["means"]) / (1 << len(wires)))
        return probs.map(nearest_distribution)

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        slopes = self._derivatives("probs_pullback", angles, wires)["d_means"]
        return np.einsum("bz,bzs->bs", walsh(cotangent) / (1 << len(wires)), slopes) * self.signs

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return self._measure("expval", angles, words).map(lambda got: got["means"])

    def means_of(self, circuits: Sequence[Measured], angles: Array) -> Estimate[list[Array]]:
        """The means of each circuit's words, from one batch. All take the angles of one state."""
        plans = [self._plan_of(*circuit) for circuit in circuits]
        places = [circuit.measured for plan in plans for circuit in plan.circuits]
        parities = [self._parities(plan) for plan in plans]
        of_tapes = [
            products
            for plan, listed in zip(plans, parities, strict=True)
            for products in listed or [None] * len(plan.circuits)
        ]
        runner = self.runner.salted(angles).salted(np.array(digest(repr(circuits))))
        tapes = self._tapes_of(circuits, angles[0] * self.signs)
        results = runner.run(tapes, places, of_tapes) if tapes else Estimate([])
        if is_metered():
            charge(self.cost_of_means(circuits))

        def read(results: list[Array]) -> list[Array]:
            queue, found = iter(results), []
            for plan, listed in zip(plans, parities, strict=True):
                own = [next(queue) for _ in plan.circuits]
                found.append(plan.read_parities(own, 1) if listed else plan.read(own, 1, False))
            return [arrays["means"][0] for arrays in found]

        return results.map(read)

    def cost_of_means(self, circuits: Sequence[Measured]) -> Resources:
        """The cost of :meth:`means_of`."""
        shots, angles = self.runner.shots or 0, np.ones(self.program.n_params)
        sizes = (_plan_size(each[0], self._plan_of(*each), shots) for each in circuits)
        if not (size := sum(sizes, Resources())).circuits:
            return size
        return self.runner.cost(size, functools.partial(self._tapes_of, circuits, angles), 1)

    def _plan_of(self, program: Program, words: tuple[str, ...]) -> Plan:
        return plan_for(program, self.words, self.method, "expval", words)

    def _tapes_of(self, circuits: Sequence[Measured], angles: Array) -> list[Any]:
        return [
            tape
            for program, words in circuits
            for tape in replace(self, program=program)._tapes(self._plan_of(program, words), angles)  # noqa: SLF001
        ]

    def with_account(self, account: Account | None) -> "Circuits":
        return replace(self, runner=replace(self.runner, account=account))

    def moments(self, angles: Array) -> Array:
        """The means of the words, with as many shots as :meth:`correlations` gives them."""
        return self._measure("moments", angles, self.words).value["means"]

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        n, measured = len(self.words[0]), self._measure("density_matrix", angles)
        bands = Bands(all_words(n))
        return measured.map(lambda got: nearest_state(bands.matrix(got["means"]) / 2**n))

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: Partners
    ) -> Correlations:
        if wires is None:
            return self.correlations_of(angles, self.words, partners).value
        circuits = self._readouts(wires, partners)
        points = angles * self.signs
        batches = [points.T] if self.runner.broadcasts and points.size else points
        tapes = [tape for batch in batches for tape in self._readout_tapes(circuits, batch)]
        measured = [circuit.measured for circuit in circuits] * len(batches)
        results = self._run("correlations", (wires, partners), angles, tapes, measured).value
        rows = [np.concatenate(results[k :: len(circuits)]) for k in range(len(circuits))]
        rows = [np.broadcast_to(row, (len(angles), row.shape[1])) for row in rows]
        found = pair_readouts.correlations(circuits, rows, 1 << len(wires), len(self.words))
        return found._replace(means=nearest_distribution(found.means))

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: Partners
    ) -> Estimate[Correlations]:
        def centred(got: dict[str, Array]) -> Correlations:
            means, across = got["means"][:, :, None], got["across"]
            within = got["squares"] - means * got["means"][:, None]
            return Correlations(got["means"], within, across[:, :-1] - means * across[:, -1:])

        backend = self if words == self.words else replace(self, words=words)
        return backend._measure("correlations", angles, (None, partners)).map(centred)  # noqa: SLF001

    def counts(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        counts = shots * self._raw(shots, rng).probs(angles, wires).value[0]
        if np.allclose(counts, counts.round(), rtol=0, atol=1e-4):
            return counts.round().astype(int)
        return rng.multinomial(shots, counts / counts.sum())  # A transform mixed several circuits.

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        is_narrow = len(wires) <= WIDEST_DISTRIBUTION and max(wires) < len(self.words[0])
        if is_narrow and not reads_only_means(self.runner.device):
            return super().samples(angles, wires, shots, rng)
        return self.samples_in(angles, wires, "Z" * len(wires), rng, shots)

    def samples_in(
        self,
        angles: Array,
        wires: tuple[int, ...],
        basis: str,
        rng: np.random.Generator,
        shots: int,
    ) -> Array:
        return self._shots_of(angles[:1], wires, basis, rng, shots)[0]

    def collapsed(self, angles: Array, basis: str, rng: np.random.Generator) -> Array:
        found = self._shots_of(angles, tuple(range(len(basis))), basis, rng, 1)
        self._charge("collapse", basis, len(angles))
        return np.vstack(found)

    def _shots_of(
        self,
        angles: Array,
        wires: tuple[int, ...],
        basis: str,
        rng: np.random.Generator,
        shots: int,
    ) -> list[Array]:
        """Rows of bits for each state, from one batch."""
        if reads_only_means(self.runner.device):
            raise ValueError(
                f"{self.runner.name} draws no shots. Use expval, or probs of a few wires."
            )
        raw = self._raw(shots, rng)
        tapes = [raw.sampling_tape(row, wires, basis) for row in angles * self.signs]
        return [rows.astype(int).reshape(shots, -1) for rows in raw.runner.run(tapes).value]

    @isolated()
    def sampling_tape(self, angles: Array, wires: tuple[int, ...], basis: str) -> Any:
        """The circuit that draws shots of some wires in a basis."""
        gates = [gate.operation(angles, self.wires) for gate in self._turned_to(wires, basis)]
        return self.runner.tape(gates, [qp.sample(wires=[self.wires[k] for k in wires])])

    def _turned_to(self, wires: tuple[int, ...], basis: str) -> list[Gate]:
        rotations = rotations_to_z(zip(wires, basis, strict=True))
        return as_sent([*self.program.gates, *rotations], wires)

    def _raw(self, shots: int, rng: np.random.Generator) -> "Circuits":
        """The backend for shots as they come, without mitigation."""
        plain: dict[str, Any] = {"inverses": None, "inline": (), "scales": (1,)}
        runner = replace(self.runner, shots=shots, seed=int(rng.integers(1 << 62)), **plain)
        return replace(self, runner=runner)

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "correlations_of":
            words, partners = subject
            return replace(self, words=words).cost("correlations", (None, partners), rows)
        key = (task, subject, rows)
        if key not in self._costs:
            self._costs[key] = self._count(*key)
        return self._costs[key]

    def _count(self, task: Task, subject: Any, rows: int) -> Resources:
        shots, angles = self.runner.shots or 0, np.ones(self.program.n_params)
        if task == "start":
            return self.runner.calibration_cost(self.wires) if self.mitigated else Resources()
        if task == "collapse":
            raw, wires = self._raw(1, np.random.default_rng(0)), tuple(range(len(subject)))
            size = size_of(self._turned_to(wires, subject), 1, self.program.width)
            return raw.runner.cost(size, lambda: [raw.sampling_tape(angles, wires, subject)], rows)
        if task == "correlations" and subject[0] is not None:
            circuits = self._readouts(*subject)
            parts = (size_of(c.gates, c.shots * shots, self.program.width) for c in circuits)
            tapes = functools.partial(self._readout_tapes, circuits, angles)
            return self.runner.cost(sum(parts, Resources()), tapes, rows)
        plan = self._plan(task, subject)
        if not plan.circuits:
            return Resources()
        tapes = functools.partial(self._tapes, plan, angles)
        return self.runner.cost(_plan_size(self.program, plan, plan.shots * shots), tapes, rows)

    def _charge(self, task: Task, subject: Any, rows: int) -> None:
        if is_metered():
            charge(self.cost(task, subject, rows))

    def counts_quickly(self, task: Task) -> bool:
        return task != "pullback" or len(self.program.moving) <= _MOST_PLANNED

    def identity(self) -> Any:
        """Transforms are told apart by what they make of the circuits for A and C, or for H.

        The circuits are taken as they are written, so that this outlasts changes to the compiler.
        """
        if not self.runner.transforms:
            return ""
        angles, tapes = np.ones(self.program.n_params), []
        with isolated():
            evolves = self.method in METHODS
            plan = self._plan("system") if evolves else self._plan("expval", self.words)
            for circuit in plan.circuits:
                gates = [gate.operation(angles, self.wires) for gate in circuit.gates(self.program)]
                tapes.append(self.runner.tape(gates, self._measurements(circuit, None)))
        return gates_digest(tapes, self.runner.transforms)

    def calibration(self) -> dict[str, Any]:
        return {"salt": self.runner.salt, "inverses": self.runner.inverses}

    def with_calibration(self, calibration: dict[str, Any]) -> "Circuits":
        return replace(self, runner=replace(self.runner, **calibration))

    def with_shots(self, shots: int) -> "Circuits":
        return replace(self, runner=replace(self.runner, shots=shots))

    def qnodes(self, task: Task, angles: Callable[[Any], Any]) -> list[Any]:
        def qnode(circuit: Circuit) -> Any:
            def function(params: Any) -> Any:
                turned = angles(qp.math.reshape(params, (-1,))) * self.signs
                for gate in _sent(self.program, circuit):
                    gate.operation(turned, self.wires)
                return self._measurements(circuit, None)[0]

            node = qp.QNode(function, self.runner.device, shots=self.runner.shots)
            for transform in self.runner.transforms:
                node = transform(node)
            return node

        return [qnode(circuit) for circuit in self._plan(task).circuits]

    def _plan(self, task: Task, subject: Any = None) -> Plan:
        return plan_for(
            self.program, self.words, self.method, task, subject, self.bell, self.is_real_time
        )

    def _measurements(self, circuit: Circuit | pair_readouts.Readout, parities: Any) -> list[Any]:
        return self.runner.measurements(tuple(self.wires[k] for k in circuit.measured), parities)

    def _parities(self, plan: Plan) -> list[Any] | None:
        """The plan's parities, if its circuits cannot be read as distributions."""
        is_wide = self.program.width > WIDEST_DISTRIBUTION and any(
            len(circuit.measured) > WIDEST_DISTRIBUTION for circuit in plan.circuits
        )
        return plan.parities if is_wide or reads_only_means(self.runner.device) else None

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
        if parities := self._parities(plan):
            tapes = [tape for row in angles * self.signs for tape in self._tapes(plan, row)]
            places = [circuit.measured for circuit in plan.circuits] * batch
            results = self._run(task, subject, angles, tapes, places, salt, parities * batch)
            return results.map(lambda means: plan.read_parities(means, batch))
        if whole:
            tapes = self._broadcast_tapes(plan, angles * self.signs)
            wires: list[Any] = [range(plan.width)] * len(tapes)
        else:
            wires = [circuit.measured for circuit in plan.circuits] * batch
            require_memory(sum(32 << len(w) for w in wires), f"Reading {len(wires)} distributions")
            tapes = [tape for row in angles * self.signs for tape in self._tapes(plan, row)]
        results = self._run(task, subject, angles, tapes, wires, salt)
        return results.map(lambda distributions: plan.read(distributions, batch, whole))

    def _run(
        self,
        task: Task,
        subject: Any,
        angles: Array,
        tapes: list[Any],
        wires: Any,
        salt: Any = (),
        parities: Any = None,
    ) -> Estimate[list[Array]]:
        """The distribution of each tape's ``wires``, with readout errors undone."""
        runner = self.runner.salted(np.append(angles, salt)).salted(np.array(f"{task}{subject}"))
        results = runner.run(tapes, wires, parities)
        self._charge(task, subject, len(angles))
        return results

    @isolated()
    def _tapes(self, plan: Plan, angles: Array) -> list[Any]:
        operation = functools.cache(lambda gate: gate.operation(angles, self.wires))
        parities = self._parities(plan) or [None] * len(plan.circuits)
        return [
            self.runner.tape(
                [*map(operation, _sent(self.program, circuit))],
                self._measurements(circuit, products),
                plan.shots,
            )
            for circuit, products in zip(plan.circuits, parities, strict=True)
        ]

    def _readouts(self, wires: tuple[int, ...], partners: Partners) -> list[pair_readouts.Readout]:
        return pair_readouts.readouts(self.program, self.words, wires, partners, bool(self.bell))

    @isolated()
    def _readout_tapes(self, circuits: list[pair_readouts.Readout], angles: Array) -> list[Any]:
        operation = functools.cache(lambda gate: gate.operation(angles, self.wires))
        return [
            self.runner.tape([*map(operation, c.gates)], self._measurements(c, None), c.shots)
            for c in circuits
        ]

    @isolated()
    def _broadcast_tapes(self, plan: Plan, angles: Array) -> list[Any]:
        numbers = np.arange(len(angles) * len(plan.circuits))
        size, tapes = _BROADCAST_AMPLITUDES >> plan.width, []
        for start in numbers[::size]:
            chunk = numbers[start : start + size]
            operations = broadcast.operations(self.program, plan, angles, chunk, self.wires)
            tapes.append(
                self.runner.tape(operations, [qp.probs(self.wires[: plan.width])], plan.shots)
            )
        return tapes


@functools.lru_cache(maxsize=4096)
def _sent(program: Program, circuit: Circuit) -> list[Gate]:
    return as_sent(circuit.gates(program), circuit.measured)


@functools.lru_cache(maxsize=32)
def _plan_size(program: Program, plan: Plan, shots: int) -> Resources:
    """Shifts change no gate, so one circuit stands for all that differ only in them."""
    shapes = Counter(
        Circuit(probe._replace(shifts=(), mirror=probe.mirror and ()), basis)
        for probe, basis in plan.circuits
    )
    parts = (size_of(_sent(program, c), shots, plan.width) * count for c, count in shapes.items())
    return sum(parts, Resources())


def size_of(gates: list[Gate], shots: int, width: int) -> Resources:
    """The resources of one circuit."""
    return Resources(1, shots, 0, width, depth(gates), two_qubit_gates(gates))
