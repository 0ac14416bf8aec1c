"""What this package knows of each kind of device."""

import functools
import itertools
from typing import Any

import pennylane as qp

from .._runtime import checks
from .._runtime.queuing import isolated
from ..errors import warn
from . import providers
from . import qiskit_plugin as plugin
from .transforms import Transforms, gates_digest

_QISKIT_SHOTS = 1024
_TESTED_WIRES = 12  # About as many as a simulator of noise can hold.


def device_name(device: Any) -> str:
    return str(getattr(device, "short_name", None) or device.name)


def backend_name(device: Any) -> str | None:
    """The name of the chip or simulator behind a Qiskit device."""
    return str(device.backend.name) if device_name(device).startswith("qiskit.") else None


def noise_digest(device: Any) -> str | None:
    """A hash of the noise that a simulator was given, or ``None`` if it has none.

    That is Aer's noise model, or the gates that transforms of the device add to a test circuit.
    """
    if device_name(device).startswith("qiskit."):
        return plugin.noise_digest(device)
    wires = list(device.wires or range(_TESTED_WIRES))[:_TESTED_WIRES]
    transforms = transforms_of(device)
    return gates_digest([_every_gate(wires)], transforms) if transforms else None


def transforms_of(device: Any) -> Transforms:
    """The transforms that were applied to a device, such as ``qp.add_noise``."""
    if not hasattr(device, "original_device"):
        return ()
    return *transforms_of(device.original_device), functools.partial(_transform_of, device)


def without_transforms(device: Any) -> Any:
    """The device to which any transforms were applied."""
    inner = getattr(device, "original_device", None)
    return device if inner is None else without_transforms(inner)


def _transform_of(device: Any, tape: Any) -> Any:
    return device.transform(tape, *device.targs, **device.tkwargs)


@isolated()
def _every_gate(wires: list[Any]) -> Any:
    """A tape with each gate that this package sends, on each wire or pair of wires."""
    gates = [gate(wire) for wire in wires for gate in (qp.H, qp.S, qp.X, qp.Z)]
    gates += [gate(1.0, wire) for wire in wires for gate in (qp.RX, qp.RY, qp.RZ)]
    for pair in itertools.permutations(wires, 2):
        gates += [qp.CNOT(pair), qp.CY(pair), qp.CZ(pair), qp.PauliRot(1.0, "XY", pair)]
    return qp.tape.QuantumScript(gates, [qp.probs(wires)])


def returns_states(device: Any) -> bool:
    """Whether the device is known to be a state-vector simulator."""
    simulators = ("default.qubit", "reference.qubit", "default.tensor")
    lightning = ("lightning.qubit", "lightning.gpu", "lightning.kokkos")
    return device_name(device) in simulators + lightning


def holds_vector(device: Any) -> bool:
    """Whether the device is known to keep a whole state vector in memory."""
    return returns_states(device) and not reads_only_means(device)


def reads_only_means(device: Any) -> bool:
    """Whether the device gives expectations, and no distributions or shots."""
    return device_name(device) == "default.tensor"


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
    providers.check(device, name)


def checked_seconds(seconds: Any, device: Any) -> float | None:
    """The argument ``max_qpu_seconds``, for a device or ``None``."""
    if seconds is None:
        return None
    seconds = checks.number(seconds, "max_qpu_seconds", positive=True)
    if device is None or device_name(device) != "qiskit.remote":
        raise ValueError("Only qiskit.remote has a price in seconds. Use max_circuits.")
    return seconds
