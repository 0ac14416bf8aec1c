"""What this package reads of the devices of pennylane-qiskit, which keep their options private."""

from typing import Any

from ..errors import warn
from ..storage.specs import digest


def sampler_options(device: Any) -> dict[str, Any]:
    """The device's keywords for the Sampler."""
    return dict(getattr(device, "_kwargs", {}))


def sampler_option(device: Any, group: str, name: str) -> Any:
    """One of them, such as ``rep_delay`` in ``execution``, or ``None``."""
    options = sampler_options(device).get(group, {})
    return options.get(name) if isinstance(options, dict) else getattr(options, name, None) or None


def transpile_options(device: Any) -> dict[str, Any]:
    """The device's keywords for the transpiler."""
    return dict(getattr(device, "_transpile_args", {}))


def given_layout(device: Any) -> tuple[int, ...] | None:
    """The physical qubit of each wire, if the user chose them."""
    layout = transpile_options(device).get("initial_layout")
    if layout is None:
        return None
    if hasattr(layout, "get_virtual_bits"):
        layout = layout.get_virtual_bits()
    if isinstance(layout, dict):
        layout = [layout[key] for key in sorted(layout, key=lambda k: getattr(k, "_index", k))]
    qubits = tuple(map(int, layout))
    count = device.backend.num_qubits
    if len(set(qubits)) < len(qubits) or not set(qubits) <= set(range(count)):
        raise ValueError(f"initial_layout must name distinct qubits below {count}, not {layout}.")
    return qubits


def noise_digest(device: Any) -> str | None:
    """A hash of the noise model that the user gave to Aer, or ``None``."""
    backend = device.backend
    model = getattr(backend.options, "noise_model", None)
    simulator = getattr(backend, "sim", None)  # A fake backend sets its own noise on its first run.
    if model is None or (simulator is not None and model is simulator.options.noise_model):
        return None
    errors = model.to_dict(serializable=True)["errors"]
    return digest([error | {"id": None} for error in errors])  # Each has a random id.


def check(device: Any, name: str) -> None:
    """Refuse, or warn of, the set-ups that give wrong numbers in silence."""
    if name == "qiskit.remote" and list(device.wires) != list(range(len(device.wires))):
        raise ValueError(
            f"qiskit.remote permutes its results on the wires {list(device.wires)}. Create it with "
            f"wires={len(device.wires)}, and choose physical qubits with initial_layout=[...]."
        )
    if name == "qiskit.remote":
        _check_options(device)
    if "seed_simulator" in str([sampler_options(device), getattr(device, "run_args", "")]):
        warn("seed_simulator repeats one noise draw in every circuit, which biases A. Remove it.")


def _check_options(device: Any) -> None:
    from qiskit_ibm_runtime.options import SamplerOptions

    for name, value in sampler_options(device).items():
        try:
            SamplerOptions().update(**{name: value})
        except ValueError as error:
            raise ValueError(
                f"IBM's Sampler does not take the device's option {name}={value!r:.60}. Remove it. "
                "For mitigation, use readout_mitigation and noise_scales."
            ) from error
