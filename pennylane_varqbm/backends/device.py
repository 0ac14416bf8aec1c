"""Send tapes to the user's device: its wires, shots and seed, and any transforms."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp

from ..checks import Array, to_numpy
from ..errors import warn
from ..hamiltonian import Labels, spare_labels
from ..memory import require_memory
from ..queuing import isolated
from ..resources import Resources
from . import readout
from .base import Estimate
from .ibm import plugin

_QISKIT_SHOTS = 1024


@dataclass(frozen=True)
class Runner:
    """A device with the settings that apply to all its circuits."""

    device: Any
    shots: int | None = None
    transforms: tuple[Callable[[Any], Any], ...] = ()
    seed: int | None = None
    salt: bytes = b""
    rounds_salt: bool = False
    inverses: Array | None = None  # Of each wire's confusion matrix, once calibrated.

    @property
    def name(self) -> str:
        return device_name(self.device)

    @property
    def broadcasts(self) -> bool:
        """Whether one broadcast tape is faster than many. Transforms must see plain gates."""
        return type(self.device) is qp.devices.DefaultQubit and not self.transforms

    def fits(self, width: int) -> bool:
        return self.device.wires is None or len(self.device.wires) >= width

    def wires(self, width: int, wanted: Labels = ()) -> Labels:
        """``width`` of the device's wires, which begin with ``wanted`` if the device has those."""
        if self.device.wires is None:
            return wanted + spare_labels(wanted, width - len(wanted))
        own = tuple(self.device.wires)
        if len(own) < width:
            raise ValueError(
                f"These circuits need {width} wires, ancillas included, but the device has "
                f"{len(own)}. Give it more. method='overlap' takes one fewer than 'hadamard'."
            )
        if self.name.startswith("qiskit.") or not set(wanted) <= set(own):
            wanted = ()
        return (wanted + tuple(wire for wire in own if wire not in wanted))[:width]

    def require_room(self, width: int) -> None:
        """Refuse circuits that a simulator on this machine could not hold."""
        if (mixed := self.name == "default.mixed") or returns_states(self.device):
            require_memory(48 << width * (1 + mixed), f"Simulating {width} wires on {self.name}")

    def sized(self, width: int) -> "Runner":
        """The runner for circuits of up to this many wires."""
        return self

    def begin(self) -> None:
        """Note that a run starts."""

    def calibrated(self, wires: Labels) -> "Runner":
        """A runner that undoes the readout errors of these wires, after reading them."""
        found = self.run(self._calibration_tapes(wires)).value
        return replace(self, inverses=readout.corrections(*found))

    def calibration_cost(self, wires: Labels) -> Resources:
        plain = Resources(2, 2 * (self.shots or 0), width=len(wires))
        return self.cost(plain, lambda: self._calibration_tapes(wires), 1)

    def salted(self, values: Array) -> "Runner":
        """A runner whose shot noise is independent of that for other ``values``."""
        if self.rounds_salt and values.dtype.kind == "f":
            values = values.round(7) + 0.0
        return replace(self, salt=hashlib.sha256(self.salt + values.tobytes()).digest())

    def tape(self, operations: Sequence[Any], measurement: Any, multiple: int = 1) -> Any:
        """A tape with ``multiple`` times the usual shots."""
        shots = self.shots and multiple * self.shots
        return qp.tape.QuantumScript(operations, [measurement], shots=shots)

    @isolated()
    def run(self, tapes: Sequence[Any], places: Any = None) -> Estimate[list[Array]]:
        """Execute one batch. Each result has one row for each circuit of its tape.

        ``places`` says for each tape which of the calibrated wires it measures.
        """
        sent, combine = self._transformed(tapes)
        raw = self._execute(sent)
        finish = self._corrector(sent, lambda found: [*map(np.atleast_2d, combine(found))], places)

        def redraw(rng: np.random.Generator) -> list[Array]:
            shares = (result / result.sum(axis=-1, keepdims=True) for result in raw)
            return finish([rng.multinomial(n, p) / n for n, p in zip(shots, shares, strict=True)])

        shots = [tape.shots.total_shots for tape in sent]
        return Estimate(finish(raw), redraw if all(shots) else None)

    def cost(self, plain: Resources, tapes: Callable[[], Sequence[Any]], rows: int) -> Resources:
        """The cost of one batch of ``rows`` rows, given that of one row without transforms.

        The row's tapes are built only if a transform may multiply them.
        """
        if self.transforms:
            sent = self._transformed(tapes())[0]
            shots = sum(tape.shots.total_shots or 0 for tape in sent)
            plain = replace(plain, circuits=len(sent), shots=shots)
        return replace(plain * rows, jobs=1)

    def digest(self, tapes: Sequence[Any]) -> str:
        """A hash of the transformed gates. Random transforms, such as twirling, all share one."""

        def once() -> str:
            sent = self._transformed(tapes)[0]
            gates = [(op.name, op.wires, op.data) for tape in sent for op in tape.operations]
            plain = [(n, list(wires), [to_numpy(d).tolist() for d in ds]) for n, wires, ds in gates]
            return hashlib.sha256(repr(plain).encode()).hexdigest()

        first = once()
        return first if first == once() else "random"

    def _execute(self, sent: Sequence[Any]) -> list[Array]:
        with self._seeded():
            results = qp.execute(sent, self.device, diff_method=None, cache=False)
        # qiskit.remote wraps some results in a tuple of one.
        return [np.asarray(r[0] if isinstance(r, tuple) else r) for r in results]

    def _corrector(
        self, sent: Sequence[Any], combine: Callable[[Any], list[Array]], places: Any
    ) -> Callable[[Any], list[Array]]:
        """``combine``, with readout errors undone."""
        if (inverses := self.inverses) is None:
            return combine
        return lambda raw: [
            readout.mitigate(*pair, inverses) for pair in zip(combine(raw), places, strict=True)
        ]

    @isolated()
    def _calibration_tapes(self, wires: Labels, multiple: int = 1) -> list[Any]:
        circuits = [[gate(wire) for wire in wires] for gate in (qp.Identity, qp.X)]
        return [self.tape(circuit, qp.probs(wires), multiple) for circuit in circuits]

    @isolated()
    def _transformed(self, tapes: Sequence[Any]) -> tuple[list[Any], Callable[[Any], Any]]:
        """The tapes to send, and the function that turns their results into those of ``tapes``."""
        stages, sent = [], list(tapes)
        for transform in self.transforms:
            outputs = [transform(tape) for tape in sent]
            if not all(isinstance(output, tuple) and len(output) == 2 for output in outputs):
                raise TypeError(
                    "transform must turn a tape into (tapes, postprocessing), as in "
                    "functools.partial(qp.add_noise, noise_model=model)."
                )
            stages.append([(len(batch), post) for batch, post in outputs])
            sent = [tape for batch, _ in outputs for tape in batch]

        def combine(results: Any) -> Any:
            for stage in reversed(stages):
                queue = iter(results)
                results = [post([next(queue) for _ in range(count)]) for count, post in stage]
            return results

        return sent, combine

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
        seed = int(rng.integers(1 << 62)) if self.seed is None else self.seed
        bits, before = rng.bit_generator, rng.bit_generator.state
        bits.state = type(bits)([seed, int.from_bytes(self.salt)]).state
        try:
            yield
        finally:
            bits.state = before


def device_name(device: Any) -> str:
    return str(getattr(device, "short_name", None) or device.name)


def backend_name(device: Any) -> str | None:
    """The name of the chip or simulator behind a Qiskit device."""
    return str(device.backend.name) if device_name(device).startswith("qiskit.") else None


def returns_states(device: Any) -> bool:
    """Whether the device is known to be a state-vector simulator."""
    simulators = ("default.qubit", "reference.qubit", "default.tensor")
    lightning = ("lightning.qubit", "lightning.gpu", "lightning.kokkos")
    return device_name(device) in simulators + lightning


def is_portable(device: Any) -> bool:
    """Whether a copy of the device works in another process, also after it has run circuits."""
    return device is None or device_name(device) in ("default.qubit", "default.mixed")


def default_shots(device: Any) -> int | None:
    """The device's own shots, which ``qp.execute`` would ignore."""
    if device.shots.has_partitioned_shots:
        raise ValueError("The device has a shot vector. Pass one number as VarQITE(shots=...).")
    if not device.shots and device_name(device).startswith("qiskit."):
        warn(f"{device_name(device)} samples, so {_QISKIT_SHOTS} shots are used. Set shots=...")
        return _QISKIT_SHOTS
    return device.shots.total_shots


def check_device(device: Any) -> None:
    """Refuse what is no device, or one that is set up to give wrong numbers."""
    if not isinstance(device, qp.devices.Device):
        raise TypeError(f"device must be made by qp.device(...), not {device!r:.60}.")
    if (name := device_name(device)).startswith("qiskit."):
        plugin.check(device, name)
