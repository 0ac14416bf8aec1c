"""How the plugins of other providers submit a batch, and the limits of their devices."""

import importlib.metadata
import itertools
import math
from collections.abc import Sequence
from typing import Any

import pennylane as qp

from ..errors import warn
from ..resources import is_metered

_ONE_FOR_EACH_CIRCUIT = ("braket.", "aqt.", "pytket.", "qiskit.remote")
_ONE_FOR_EACH_BATCH = ("default.", "lightning.", "reference.", "null.", "qiskit.")
_BRAKET, _SOUND_BRAKET = "amazon-braket-pennylane-plugin", (1, 36, 1)


def is_local(name: str) -> bool:
    """Whether the device of this name is a simulator that takes any batch in one call."""
    return name.startswith(_ONE_FOR_EACH_BATCH) and not name.startswith(_ONE_FOR_EACH_CIRCUIT)


def split(device: Any, shots: int | None) -> list[Any]:
    """A circuit's shots, in nearly equal parts that are within the device's limit."""
    limit = _braket(device, "_device", "properties", "service", "shotsRange")
    if not shots or not limit:
        return [shots]
    parts = math.ceil(shots / limit[1])
    return [shots // parts + (k < shots % parts) for k in range(parts)]


def submissions(device: Any, name: str, shots: Sequence[int | None]) -> int:
    """The jobs or tasks for a batch of circuits with these shots."""
    if (most := _braket(device, "_max_program_set_executables")) and len(set(shots)) == 1:
        return math.ceil(len(shots) / most) if shots[0] else len(shots)
    if is_local(name):
        return 1
    if name.startswith("ionq.") and isinstance(device, qp.devices.LegacyDeviceFacade):
        return len(list(itertools.groupby(shots)))
    if not name.startswith(_ONE_FOR_EACH_CIRCUIT) and not is_metered():
        warn(f"How {name} submits a batch is not known here, so jobs counts one for each circuit.")
    return len(shots)


def check(device: Any, name: str) -> None:
    """Refuse a version of a plugin that is known to give wrong numbers."""
    if name.startswith("braket.") and _braket(device, "_max_program_set_executables"):
        version = importlib.metadata.version(_BRAKET)
        if tuple(int(part) for part in version.split(".")[:3] if part.isdigit()) < _SOUND_BRAKET:
            raise ValueError(
                f"{_BRAKET} {version} may read the wrong wires on devices that take program sets. "
                f"Run pip install '{_BRAKET}>=1.36.1'."
            )


def _braket(device: Any, *path: str) -> Any:
    """A private attribute of Braket's devices, or ``None`` on any other."""
    for name in path:
        device = getattr(device, name, None)
    return device
