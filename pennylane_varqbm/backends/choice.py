"""The table of methods, and the backend that a solver's settings ask for."""

from collections.abc import Callable

from ..ansatz.ansatz import Layout
from ..devices import kinds
from .base import Backend
from .circuits.correlators import HadamardTests
from .circuits.method import MEASURED, device_reader
from .circuits.tasks import METHODS
from .divided import Divided
from .kernel import KERNEL, simulator
from .method import Execution, Method
from .mps import MPS
from .propagation import PROPAGATION
from .state_vectors import STATE

__all__ = ["BACKENDS", "Execution", "HadamardTests", "Method", "simulator"]

# The values of ``VarQITE(method=...)``, beside "auto" and the measured ``METHODS``.
# A plain function of the layout and the execution counts as a classical method.
BACKENDS: dict[str, Callable[[Layout, Execution], Backend]] = {
    "state": STATE,
    "kernel": KERNEL,
    "propagation": PROPAGATION,
    "mps": MPS,
}
_OPTIONS = ("cutoff",)  # The settings that only some methods take.


def method_names() -> list[str]:
    """All that ``method`` may be."""
    return ["auto", *BACKENDS, *METHODS]


def method_of(execution: Execution) -> Method:
    """The description of the execution's method."""
    name = _settled_name(execution)
    found = BACKENDS.get(name, MEASURED)
    return found if isinstance(found, Method) else Method(found)


def chosen_method(layout: Layout, execution: Execution) -> str:
    """The name of the method that runs, with "auto" settled."""
    name = _settled_name(execution)
    if name != "auto":
        return name
    return "hadamard" if execution.runner().fits(layout.program.width + 1) else "overlap"


def _settled_name(execution: Execution) -> str:
    """It stays "auto" only where the circuit's width decides between the measured methods."""
    if execution.method != "auto":
        return execution.method
    if execution.device is None:
        return "kernel"
    if kinds.returns_states(execution.device) and not execution.must_measure:
        return "state"
    return "auto"


def divides_work(execution: Execution) -> bool:
    """Whether the device only measures what a classical method has found."""
    return execution.device is not None and method_of(execution).classical


def checked(execution: Execution) -> Execution:
    """The settings with the device's own shots, or an error if they do not go together."""
    _check_options(execution)
    if execution.device is not None:
        kinds.check_device(execution.device)
        shots = execution.shots or kinds.default_shots(execution.device)
        execution = execution._replace(shots=shots)
    method = method_of(execution)
    if execution.device is None and (execution.must_measure or method.measures):
        raise ValueError(
            "shots, readout_mitigation, transform and the measured methods need a device. "
            "Pass one, as in device=qp.device('default.qubit')."
        )
    if execution.must_measure and not (method.classical or method.measures):
        raise ValueError(
            f"method={execution.method!r} reads state vectors, so it takes no shots, "
            "readout_mitigation or transform. Use method='auto'."
        )
    return execution


def _check_options(execution: Execution) -> None:
    if execution.cutoff is not None and execution.cutoff >= 1:
        raise ValueError(f"cutoff must be below 1, not {execution.cutoff}.")
    for option in _OPTIONS:
        if getattr(execution, option) is None:
            continue
        takers = [
            name for name, method in BACKENDS.items() if option in getattr(method, "options", ())
        ]
        if execution.method not in takers:
            raise ValueError(
                f"{option} applies only to method={' or '.join(map(repr, takers))}. Leave it out."
            )


def choose_backend(layout: Layout, execution: Execution) -> Backend:
    """The backend for an ansatz on a Hamiltonian's words. Nothing runs on the device."""
    name = chosen_method(layout, execution)
    backend = method_of(execution)(layout, execution._replace(method=name))
    if not divides_work(execution):
        return backend
    if backend.noisy:
        raise ValueError(
            f"method={name!r} is registered as classical, so the device would only measure, "
            "but its backend measures A and C too. Register it as "
            "Method(factory, classical=False, measures=True)."
        )
    return measured_on(backend, layout, execution)


def measured_on(backend: Backend, layout: Layout, execution: Execution) -> Backend:
    """A backend that evolves as this one does, and measures on the execution's device."""
    return Divided(backend.evolver, device_reader(layout, execution))
