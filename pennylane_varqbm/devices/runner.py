"""Send tapes to the user's device, with its wires, shots, seed and readout calibration."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pennylane as qp

from .._runtime.checks import Array, generator
from .._runtime.memory import require_memory
from .._runtime.queuing import isolated
from .._runtime.resources import Resources, metering
from ..ansatz.graphs import Edge
from ..operators.estimates import Estimate
from ..operators.pauli import walsh
from ..operators.terms import Labels, spare_labels
from ..storage import journal
from ..storage.specs import digest
from . import mitigation, providers
from .account import Account
from .kinds import device_name, holds_vector, transforms_of, without_transforms
from .noise import NoisyGates

WIDEST_DISTRIBUTION = 12  # More wires than these are read shot by shot.
_JAX_KEYS = ("_prng_key", "_prng_seed")  # The attributes in which simulators keep one.
Parities = Sequence[tuple[int, ...]]


class SentTape(NamedTuple):
    """A tape as it is sent.

    Attributes:
        scale: How often a runner that transpiles must still run each gate.
        physical: Whether its wires index such a runner's qubits.
        fenced: Whether that runner must keep every gate on several wires.
    """

    tape: Any
    scale: int = 1
    physical: bool = False
    fenced: bool = False


class RawResult(NamedTuple):
    """The result of an item.

    Attributes:
        places: Which of the calibrated wires it has read, where routing moves them.
        inverses: Its own corrections, if it has run on other qubits than the batch's calibration.
    """

    values: Array
    places: Sequence[int] | None = None
    inverses: Array | None = None


class TapeGroup(NamedTuple):
    """What is sent for one tape, and the function that turns their results into its own."""

    items: list[SentTape]
    combine: Callable[[Any], Any]


@dataclass(frozen=True)
class Runner:
    """A device with the settings that apply to all its circuits.

    Attributes:
        inverses: Of each wire's confusion matrix, once calibrated.
        inline: Wires that every batch calibrates for itself, which saves a job and follows drift.
        scales: Of the noise, from which results are extrapolated.
        account: What covers its batches, if they are measurements of a finished state.
        label: The name of the present batch in the account's checkpoint.
        is_chip: Whether it lays circuits out on qubits itself, whose errors drift between jobs.
    """

    is_chip: ClassVar[bool] = False

    device: Any
    shots: int | None = None
    transforms: tuple[Callable[[Any], Any], ...] = ()
    seed: int | None = None
    salt: bytes = b""
    inverses: Array | None = None
    inline: Labels = ()
    scales: tuple[int, ...] = (1,)
    account: Account | None = None
    label: str = ""

    @property
    def name(self) -> str:
        return device_name(self.device)

    @property
    def broadcasts(self) -> bool:
        """Whether one broadcast tape is faster than many. Transforms must see plain gates."""
        return type(self.device) is qp.devices.DefaultQubit and self._is_plain

    @property
    def _is_plain(self) -> bool:
        return not (self.transforms or self.inline or self.scales != (1,))

    @property
    def moves_wires(self) -> bool:
        """Whether batches may run on different qubits, so that each needs its own calibration."""
        return self.is_chip

    def fits(self, width: int) -> bool:
        return self.device.wires is None or len(self.device.wires) >= width

    def wires(self, width: int, wanted: Labels = ()) -> Labels:
        """``width`` of the device's wires, which begin with ``wanted`` if the device has those."""
        if self.device.wires is None:
            return wanted + spare_labels(wanted, width - len(wanted))
        available = tuple(self.device.wires)
        if len(available) < width:
            raise ValueError(
                f"These circuits need {width} wires, ancillas included, but the device has "
                f"{len(available)}. Give it more. method='overlap' takes one fewer than 'hadamard'."
            )
        if self.name.startswith("qiskit.") or not set(wanted) <= set(available):
            wanted = ()
        return (wanted + tuple(wire for wire in available if wire not in wanted))[:width]

    def require_room(self, width: int) -> None:
        """Refuse circuits that a simulator on this machine could not hold."""
        what = f"Simulating {width} wires on {self.name}"
        if self.name == "default.mixed":
            require_memory(48 << 2 * width, what)
        elif holds_vector(self.device):
            require_memory(48 << width, what)

    def sized(self, width: int, edges: tuple[Edge, ...] = ()) -> "Runner":
        """The runner for circuits of up to this many wires, which mostly join these pairs."""
        return self

    def begin(self) -> None:
        """Note that a run starts."""

    def calibrated(self, wires: Labels) -> "Runner":
        """A runner that undoes the readout errors of these wires, after measuring them."""
        if self.inline:
            return self
        groups = self._calibration(wires)
        return replace(self, inverses=_corrections(groups, iter(self._execute(_items(groups)))))

    def calibration_cost(self, wires: Labels) -> Resources:
        if self.inline:
            return Resources()
        return self._price(Resources(width=len(wires)), _items(self._calibration(wires)), 1)

    def salted(self, values: Array) -> "Runner":
        """A runner whose shot noise is independent of that for other ``values``."""
        if values.dtype.kind == "f":
            values = values.round(7) + 0.0
        return replace(self, salt=hashlib.sha256(self.salt + values.tobytes()).digest())

    def tape(self, operations: Sequence[Any], measurements: list[Any], multiple: int = 1) -> Any:
        """A tape with ``multiple`` times the usual shots."""
        shots = self.shots and multiple * self.shots
        return qp.tape.QuantumScript(operations, measurements, shots=shots)

    def measurements(self, wires: Labels, parities: Parities | None) -> list[Any]:
        """How to read the distribution of some wires, or else the means of some parities."""
        if parities is None:
            return [qp.probs(wires)]
        if self.shots:
            return [qp.sample(wires=wires)]
        return [qp.expval(self._parity([wires[k] for k in parity])) for parity in parities]

    def _parity(self, wires: list[Any]) -> Any:
        return qp.prod(*(qp.Z([wire]) for wire in wires))

    @isolated()
    def run(
        self, tapes: Sequence[Any], places: Any = None, parities: Any = None
    ) -> Estimate[list[Array]]:
        """Execute one batch. Each result has one row for each circuit of its tape.

        ``places`` says for each tape which of the calibrated wires it measures, and ``parities``
        is the argument of its :meth:`measurements`.
        """
        groups, calibration = self._groups(tapes), self._calibration(self.inline)
        items = _items(calibration + groups)
        raw, nothing = self._covered(items), [None] * len(tapes)
        subjects = list(zip(places or nothing, parities or nothing, strict=True))

        def finish(raw: list[RawResult]) -> list[Array]:
            queue, waiting = iter(raw), iter(groups)
            inverses = _corrections(calibration, queue) if calibration else self.inverses
            found = []
            for place, products in subjects:
                scaled = [
                    self._read(next(waiting), queue, place, products, inverses) for _ in self.scales
                ]
                found.append(self._without_noise(scaled, products is None))
            return found

        def redraw(rng: np.random.Generator) -> list[Array]:
            return finish([_redrawn(*pair, rng) for pair in zip(items, raw, strict=True)])

        return Estimate(finish(raw), redraw if all(item.tape.shots for item in items) else None)

    def cost(self, plain: Resources, tapes: Callable[[], Sequence[Any]], rows: int) -> Resources:
        """The cost of one batch of ``rows`` rows, given that of one row as it is written.

        The row's tapes are built only if they may be multiplied.
        """
        if self._is_plain and providers.is_local(self.name):
            return replace(plain * rows, jobs=1)
        depth, gates = plain.depth * max(self.scales), plain.two_qubit_gates * sum(self.scales)
        return self._batch_price(replace(plain, depth=depth, two_qubit_gates=gates), tapes, rows)

    @isolated()
    def _batch_price(
        self, plain: Resources, tapes: Callable[[], Sequence[Any]], rows: int
    ) -> Resources:
        items = _items(self._calibration(self.inline)) + _items(self._groups(tapes())) * rows
        return self._price(plain, items, rows)

    def _price(self, plain: Resources, items: list[SentTape], rows: int) -> Resources:
        """The resources of one batch, whose gates are ``rows`` times those of ``plain``."""
        shots = [part for item in items for part in self._parts(item)]
        jobs = providers.submissions(self.device, self.name, shots)
        return replace(plain * rows, circuits=len(shots), shots=sum(filter(None, shots)), jobs=jobs)

    def _parts(self, item: SentTape) -> list[Any]:
        return providers.split(self.device, item.tape.shots.total_shots)

    def _groups(self, tapes: Sequence[Any]) -> list[TapeGroup]:
        return [self._group(tape, scale) for tape in tapes for scale in self.scales]

    def _group(self, tape: Any, scale: int) -> TapeGroup:
        sent, combine = self._noisy_gates.transformed(mitigation.folded(tape, scale))
        return TapeGroup([*map(SentTape, sent)], combine)

    @functools.cached_property
    def _noisy_gates(self) -> NoisyGates:
        return NoisyGates(self.transforms, transforms_of(self.device))

    @isolated()
    def _calibration(self, wires: Labels) -> list[TapeGroup]:
        return [self._group(tape, 1) for tape in self._calibration_tapes(wires)]

    def _calibration_tapes(self, wires: Labels, multiple: int = 1) -> list[Any]:
        """|0…0⟩ and |1…1⟩. Z leaves a wire as it is, and keeps the circuit from being empty."""
        if not wires:
            return []
        is_wide = len(wires) > WIDEST_DISTRIBUTION and self.shots
        measurement = qp.sample(wires=wires) if is_wide else qp.probs(wires)
        circuits = [[gate([wire]) for wire in wires] for gate in (qp.Z, qp.X)]
        return [self.tape(circuit, [measurement], multiple) for circuit in circuits]

    def _covered(self, items: list[SentTape]) -> list[RawResult]:
        """Run a batch within the account's budget and checkpoint."""
        if self.account is None:
            return self._execute(items)

        def price() -> Resources:
            with metering():  # Nobody has asked for the jobs, so there is no doubt to tell of them.
                circuits = [item for item in items for _ in range(item.tape.batch_size or 1)]
                return self._price(Resources(), circuits, 1)

        measured = [str(item.tape.measurements[0].wires) for item in items]
        with self.account.covering(f"{self._work(items)} {self.seed} {measured}", price) as label:
            runner = replace(self, label=label)
            runner.begin()
            return runner._execute(items)  # noqa: SLF001

    def _execute(self, items: Sequence[SentTape]) -> list[RawResult]:
        """Run a batch, or read it from the checkpoint. An exact evolution is not worth keeping."""
        is_free = not (self.shots or self.label) and providers.is_local(self.name)
        if is_free or not journal.is_open():
            return [*map(RawResult, self._send(items))]
        if (receipt := journal.receipt(self._work(items))).get("results") is None:
            receipt.put("results", [result.tolist() for result in self._send(items)])
        return [RawResult(np.array(result)) for result in receipt.get("results")]

    def _work(self, items: Sequence[SentTape]) -> str:
        """What a batch asks for. The salt holds its task and its angles."""
        shots = [item.tape.shots.total_shots for item in items]
        return self.label or digest([self.salt.hex(), shots])

    def _send(self, items: Sequence[SentTape]) -> list[Array]:
        parts = [self._parts(item) for item in items]
        tapes = [
            item.tape.copy(shots=shots) if len(shot_parts) > 1 else item.tape
            for item, shot_parts in zip(items, parts, strict=True)
            for shots in shot_parts
        ]
        results: list[Any] = []
        with self._seeded():
            for part in providers.batches(self.device, [tape.shots.total_shots for tape in tapes]):
                results += qp.execute(
                    self._lowered(tapes[part]), self.device, diff_method=None, cache=False
                )
        # qiskit.remote wraps some results in a tuple of one.
        queue = (np.asarray(r[0] if isinstance(r, tuple) and len(r) == 1 else r) for r in results)
        return [
            _joined(item, shot_parts, [next(queue) for _ in shot_parts])
            for item, shot_parts in zip(items, parts, strict=True)
        ]

    def _lowered(self, tapes: Sequence[Any]) -> Sequence[Any]:
        """The tapes in gates that the device gets right."""
        return tapes

    def _read(
        self,
        group: TapeGroup,
        queue: Iterator[RawResult],
        place: Any,
        parities: Parities | None,
        inverses: Array | None,
    ) -> Array:
        """One tape's result, with readout errors undone in each circuit that was sent for it."""
        results, is_late = [], not all(reads_outcomes(item.tape) for item in group.items)
        for _ in group.items:
            result, read, corrections = next(queue)
            if corrections is None and inverses is not None and not is_late:
                corrections = inverses[list(read or place)]
            if parities is not None and self.shots:
                result = mitigation.parity_means(
                    result.reshape(-1, len(place)), parities, corrections
                )
            elif corrections is not None:
                result = mitigation.mitigate(np.atleast_2d(result), corrections).reshape(
                    result.shape
                )
            results.append(result)
        found = np.atleast_2d(group.combine(results)[0])
        if inverses is not None and is_late:  # A transform has measured something else.
            return mitigation.mitigate(found, inverses[list(place)])
        return found

    def _without_noise(self, scaled: list[Array], is_distribution: bool) -> Array:
        if len(scaled) == 1:
            return scaled[0]
        means = walsh(np.concatenate(scaled)) if is_distribution else np.concatenate(scaled)
        found = mitigation.extrapolated(self.scales, means, self.shots)[None]
        return walsh(found) / found.size if is_distribution else found

    @contextlib.contextmanager
    def _seeded(self) -> Iterator[None]:
        """Derive a simulator's noise from the seed and the inputs, not from what ran before.

        A resumed run then equals an unbroken one, and copies of a device in several workers draw
        different noise. PennyLane has no public way to reseed a device.
        """
        rng = getattr(self.device, "_rng", None)
        if not self.shots or not isinstance(rng, np.random.Generator):
            yield
            return
        # A device that has a JAX key draws from that, and the same shots at every call.
        settings = vars(without_transforms(self.device))
        keys = {name: settings[name] for name in _JAX_KEYS if settings.get(name) is not None}
        source = generator(keys["_prng_key"]) if keys else rng
        seed = int(source.integers(1 << 62)) if self.seed is None else self.seed
        bits, before = rng.bit_generator, rng.bit_generator.state
        bits.state = type(bits)([seed, int.from_bytes(self.salt)]).state
        settings.update(dict.fromkeys(keys))
        try:
            yield
        finally:
            bits.state = before
            settings.update(keys)


def reads_outcomes(tape: Any) -> bool:
    """Whether a tape measures some wires in Z, as a distribution or shot by shot."""
    first, *others = tape.measurements
    kinds = qp.measurements.ProbabilityMP | qp.measurements.SampleMP
    return isinstance(first, kinds) and first.obs is None and bool(first.wires) and not others


def reads_shots(tape: Any) -> bool:
    """Whether its result is the bits of each shot."""
    return isinstance(tape.measurements[0], qp.measurements.SampleMP)


def _items(groups: list[TapeGroup]) -> list[SentTape]:
    return [item for group in groups for item in group.items]


def _joined(item: SentTape, shots: list[int], results: list[Array]) -> Array:
    if len(results) == 1:
        return results[0]
    return np.concatenate(results) if reads_shots(item.tape) else np.average(results, 0, shots)


def _corrections(calibration: list[TapeGroup], queue: Iterator[RawResult]) -> Array:
    results = (group.combine([next(queue).values for _ in group.items])[0] for group in calibration)
    return mitigation.corrections(*map(np.asarray, results))


def _redrawn(item: SentTape, reading: RawResult, rng: np.random.Generator) -> RawResult:
    shots, result = item.tape.shots.total_shots, reading.values
    if reads_shots(item.tape):
        return reading._replace(values=result[rng.integers(shots, size=shots)])
    shares = result / result.sum(axis=-1, keepdims=True)
    return reading._replace(values=rng.multinomial(shots, shares) / shots)
