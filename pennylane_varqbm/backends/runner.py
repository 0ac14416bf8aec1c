"""Send tapes to the user's device, with its wires, shots, seed and readout calibration."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .._runtime.queuing import isolated
from ..resources import Resources
from ..terms import Labels, spare_labels
from . import readout
from .base import Estimate
from .device import device_name, returns_states
from .transforms import transformed


@dataclass(frozen=True)
class Runner:
    """A device with the settings that apply to all its circuits."""

    device: Any
    shots: int | None = None
    transforms: tuple[Callable[[Any], Any], ...] = ()
    seed: int | None = None
    salt: bytes = b""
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
        if values.dtype.kind == "f":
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
        sent, combine = transformed(tapes, self.transforms)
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
            sent = transformed(tapes(), self.transforms)[0]
            shots = sum(tape.shots.total_shots or 0 for tape in sent)
            plain = replace(plain, circuits=len(sent), shots=shots)
        return replace(plain * rows, jobs=1)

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
