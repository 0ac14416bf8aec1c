"""VarQITE's settings as JSON, and back. docs/format.md describes it."""

from typing import Any

from ..._runtime.registry import registered
from ...ansatz.ansatz import Ansatz
from ...ansatz.families import FAMILIES
from ...backends.choice import BACKENDS, method_names
from ...backends.method import Method
from ...devices.kinds import device_name
from ...errors import warn
from ..integrators import TABLEAUS
from ..regularizers import REGULARIZERS
from .gradients.choice import GRADIENTS
from .settings import Settings

_ON_DEVICE = ("shots", "method", "readout_mitigation", "seed", "max_circuits", "max_qpu_seconds")


def to_spec(solver: Settings) -> dict[str, Any]:
    """Defaults are written out, so that the file means the same if a later release changes them."""
    settings = solver.resolved()
    regularizer = settings["regularization"]
    settings["regularization"] = [type(regularizer).__name__, regularizer.strength]
    if solver.infidelity:  # What is chosen for each Hamiltonian stays open.
        settings |= {"infidelity": solver.infidelity, "layers": solver.layers}
        settings["regularization"] = solver.regularization and settings["regularization"]
    if solver.family and solver.family.window:  # Its layers depend on the terms.
        settings["layers"] = solver.layers or (solver.shots and settings["layers"])
    method = solver.described_method
    if solver.device is None or method.classical:
        settings["method"] = solver.method
    settings |= {name: solver.execution.option(name) for name in method.options}
    if isinstance(solver.ansatz, Ansatz):
        settings["ansatz"] = solver.ansatz.to_spec()
    return {
        "settings": settings,
        "on_device": {name: getattr(solver, name) for name in _ON_DEVICE},
        "trained_on": None if solver.device is None else device_name(solver.device),
        "transformed": solver.transform is not None,
    }


def arguments(spec: dict[str, Any], device: Any) -> dict[str, Any]:
    """The arguments that make the saved solver, on ``device`` if one is given."""
    settings = dict(spec["settings"])
    if settings["regularization"] is not None:
        name, strength = settings["regularization"]
        settings["regularization"] = registered(REGULARIZERS, name, "regulariser")(strength)
    if isinstance(settings["ansatz"], dict):
        settings["ansatz"] = Ansatz.from_spec(settings["ansatz"])
    elif settings["ansatz"] is not None:
        registered(FAMILIES, settings["ansatz"], "ansatz")
    if not spec["trained_on"]:  # Version 2 kept a backend from outside only under "on_device".
        settings.setdefault("method", spec["on_device"]["method"])
    if device is not None:
        if spec["transformed"]:
            warn("The solver's transform was not saved. Pass solver=... to supply it again.")
        settings |= spec["on_device"] | {"device": device}
        method = BACKENDS.get(settings["method"])
        if not spec["trained_on"] and isinstance(method, Method) and _stands_in(method):
            settings |= {"method": "auto"} | dict.fromkeys(method.options)
    elif spec["trained_on"]:
        where = f"by {settings['method']}" if "method" in settings else "on the built-in kernel"
        warn(
            f"This model was trained on {spec['trained_on']}. Devices are not saved, so it now "
            f"runs {where}. Pass device=... to vq.load to run it on a device."
        )
    registered(TABLEAUS, settings["integrator"], "integrator")
    registered(GRADIENTS | {"auto": None}, settings["gradient"], "gradient")
    registered(dict.fromkeys(method_names()), settings.get("method", "auto"), "method")
    return settings


def _stands_in(method: Method) -> bool:
    """Whether it simulates the circuit that a device would evolve too, and so gives way to one."""
    return method.truncates and method.family == "default"
