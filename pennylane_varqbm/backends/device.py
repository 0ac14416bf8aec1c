"""Send tapes to the user's device: its wires, shots and seed, and any transforms."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp

from ..checks import Array, require_memory, to_numpy
from ..errors import warn
from ..hamiltonian import Labels, spare_labels
from ..queuing import isolated
from ..resources import Resources
from .base import Estimate

_QISKIT_SHOTS = 1024


@dataclass(frozen=True)
class Runner:
    """A device with the settings that apply to all its circuits."""

    device: Any
    shots: int | None = None
    transforms: tuple[Callable[[Any], Any], ...] = ()
    seed: int | None = None
    salt: bytes = b""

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

    def salted(self, values: Array) -> "Runner":
        """A runner whose shot noise is independent of that for other ``values``."""
        return replace(self, salt=hashlib.sha256(self.salt + values.tobytes()).digest())

    def tape(self, operations: Sequence[Any], measurement: Any, multiple: int = 1) -> Any:
        """A tape with ``multiple`` times the usual shots."""
        shots = self.shots and multiple * self.shots
        return qp.tape.QuantumScript(operations, [measurement], shots=shots)

    @isolated()
    def run(self, tapes: Sequence[Any]) -> Estimate[list[Array]]:
        """Execute one batch. Each result has one row for each circuit of its tape."""
        sent, combine = self._transformed(tapes)
        with self._seeded():
            results = qp.execute(sent, self.device, diff_method=None, cache=False)
        # qiskit.remote wraps some results in a tuple of one.
        raw = [np.asarray(r[0] if isinstance(r, tuple) else r) for r in results]

        def finish(results: Sequence[Array]) -> list[Array]:
            return [np.atleast_2d(result) for result in combine(results)]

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
        jobs = rows * plain.circuits if self.name == "qiskit.remote" else 1
        return replace(plain * rows, jobs=jobs)

    def digest(self, tapes: Sequence[Any]) -> str:
        """A hash of the transformed gates. Random transforms, such as twirling, all share one."""

        def once() -> str:
            sent = self._transformed(tapes)[0]
            gates = [(op.name, op.wires, op.data) for tape in sent for op in tape.operations]
            plain = [(n, list(wires), [to_numpy(d).tolist() for d in ds]) for n, wires, ds in gates]
            return hashlib.sha256(repr(plain).encode()).hexdigest()

        first = once()
        return first if first == once() else "random"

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
    simulators = ("default.qubit", "reference.qubit")
    lightning = ("lightning.qubit", "lightning.gpu", "lightning.kokkos")
    return device_name(device) in simulators + lightning


def default_shots(device: Any) -> int | None:
    """The device's own shots, which ``qp.execute`` would ignore."""
    if device.shots.has_partitioned_shots:
        raise ValueError("The device has a shot vector. Pass one number as VarQITE(shots=...).")
    if not device.shots and device_name(device).startswith("qiskit."):
        warn(f"{device_name(device)} samples, so {_QISKIT_SHOTS} shots are used. Set shots=...")
        return _QISKIT_SHOTS
    return device.shots.total_shots


def check_device(device: Any, mitigated: bool) -> None:
    """Refuse, or warn of, the set-ups of the Qiskit plugin that give wrong numbers in silence."""
    if not isinstance(device, qp.devices.Device):
        raise TypeError(f"device must be made by qp.device(...), not {device!r:.60}.")
    name = device_name(device)
    if not name.startswith("qiskit."):
        return
    if name == "qiskit.remote" and list(device.wires) != list(range(len(device.wires))):
        raise ValueError(
            f"qiskit.remote permutes its results on the wires {list(device.wires)}. Create it with "
            f"wires={len(device.wires)}, and choose physical qubits with initial_layout=[...]."
        )
    if "seed_simulator" in str([getattr(device, a, "") for a in ("_kwargs", "run_args")]):
        warn("seed_simulator repeats one noise draw in every circuit, which biases A. Remove it.")
    options = getattr(device, "_transpile_args", {})
    movable = "initial_layout" not in options and options.get("optimization_level") != 0
    if mitigated and name == "qiskit.remote" and movable:
        warn(
            "Readout calibration holds only if every circuit uses the same physical qubits. "
            "Create the device with initial_layout=[...]."
        )
