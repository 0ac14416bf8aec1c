"""How the plugins of other providers submit a batch, and the limits of their devices."""

import importlib.metadata
import itertools
import math
from collections.abc import Sequence
from typing import Any

import pennylane as qp

from .._runtime.resources import is_metered
from ..errors import warn, warn_inaccurate

_ONE_FOR_EACH_CIRCUIT = ("braket.", "aqt.", "pytket.", "qiskit.remote")
_ONE_FOR_EACH_BATCH = ("default.", "lightning.", "reference.", "null.", "qiskit.")
_KEEP_CIRCUITS = ("braket.local.", "qiskit.")  # Qiskit's devices have runners that see to it.
_PROGRAM_SET = "braket.ir.openqasm.program_set"
_BRAKET, _SOUND_BRAKET = "amazon-braket-pennylane-plugin", (1, 36, 1)


def is_local(name: str) -> bool:
    """Whether the device of this name is a simulator that takes any batch in one call."""
    return name.startswith(_ONE_FOR_EACH_BATCH) and not name.startswith(_ONE_FOR_EACH_CIRCUIT)


def split(device: Any, shots: int | None) -> list[Any]:
    """A circuit's shots, in nearly equal parts that are within the device's limits."""
    limits = _braket(device, "_device", "properties", "service", "shotsRange")
    if not shots or not limits:
        return [shots]
    parts = math.ceil(shots / min(limits[1], _most_shots_in_a_set(device)))
    if shots // parts < limits[0]:
        raise ValueError(
            f"The device takes from {limits[0]:,} to {limits[1]:,} shots for a circuit, and not "
            f"{shots:,}. Ask for a number in that range."
        )
    return [shots // parts + (k < shots % parts) for k in range(parts)]


def batches(device: Any, shots: Sequence[int | None]) -> list[slice]:
    """The parts in which a batch is handed over. Braket's plugin makes a program set of each."""
    most = _braket(device, "_max_program_set_executables")
    if not most or len(set(shots)) != 1 or not shots[0]:
        return [slice(None)]
    size = int(min(most, _most_shots_in_a_set(device) / shots[0]))
    return [slice(start, start + size) for start in range(0, len(shots), size)]


def _most_shots_in_a_set(device: Any) -> float:
    if not _braket(device, "_max_program_set_executables"):
        return math.inf
    action = _braket(device, "_device", "properties", "action").get(_PROGRAM_SET)
    return getattr(action, "maximumTotalShots", None) or math.inf


def warn_if_recompiled(device: Any, name: str, folds: bool, calibrates: bool) -> None:
    """Say so if the provider may undo a mitigation, which we cannot stop."""
    is_simulator = "simulator" in str(_braket(device, "_device", "arn"))
    if (
        is_local(name)
        or name.startswith(_KEEP_CIRCUITS)
        or is_simulator
        or _braket(device, "_verbatim")
    ):
        return
    is_braket = name.startswith("braket.")
    if folds:
        cure = "Create the device with verbatim=True" if is_braket else "Turn its optimisation off"
        warn_inaccurate(
            f"{name} may compile circuits anew and cancel folded gates, so that noise_scales does "
            f"nothing. {cure}, and check that the result moves with the scales.",
        )
    if calibrates and not (_braket(device, "_run_kwargs") or {}).get("disable_qubit_rewiring"):
        cure = (
            "Create the device with disable_qubit_rewiring=True" if is_braket else "Fix its layout"
        )
        warn_inaccurate(
            f"{name} may lay out each circuit anew, so that readout_mitigation calibrates other "
            f"qubits than it reads. {cure}.",
        )


def submissions(device: Any, name: str, shots: Sequence[int | None]) -> int:
    """The jobs or tasks for a batch of circuits with these shots."""
    if _braket(device, "_max_program_set_executables") and len(set(shots)) == 1:
        return len(batches(device, shots)) if shots[0] else len(shots)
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
