"""Which backend a solver's settings ask for."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checkpoints.migration import Respelled
from ..ansatz.ansatz import Layout
from ..ansatz.bell import bell_last
from ..ansatz.graphs import spanning_tree
from ..ansatz.program import two_qubit_gates
from ..ansatz.shortening import shortened
from ..defaults import Defaults
from ..devices import kinds as devices
from ..devices import qiskit_plugin as plugin
from ..devices.extrapolation import checked_scales
from ..devices.runner import Runner
from ..devices.tensor_runner import TensorRunner
from .base import Backend
from .circuits.backend import Circuits
from .circuits.tasks import METHODS
from .divided import Divided
from .state_vectors import States
from .vector import VectorBackend

CLASSICAL = ("kernel", "propagation")
_LINED_UP = 24  # Wider circuits are laid along the device's wires, for matrix-product simulators.


class Execution(NamedTuple):
    """Where and how circuits run. The fields are settings of ``VarQITE``."""

    device: Any
    shots: int | None
    method: str
    transforms: tuple[Callable[[Any], Any], ...]
    readout_mitigation: bool
    seed: int | None
    defaults: Defaults
    cutoff: float | None = None

    @property
    def divides(self) -> bool:
        """Whether the device only measures what a classical method has found."""
        return self.device is not None and self.method in CLASSICAL

    @property
    def must_measure(self) -> bool:
        """Whether the settings rule out reading state vectors."""
        return bool(self.shots or self.readout_mitigation or self.transforms)

    def checked(self) -> "Execution":
        """The settings with the device's own shots, or an error if they do not go together."""
        checked = self
        if self.cutoff is not None and (self.method != "propagation" or self.cutoff >= 1):
            raise ValueError("cutoff must be below 1, and applies only to method='propagation'.")
        if self.device is not None:
            devices.check_device(self.device)
            checked = self._replace(shots=self.shots or devices.default_shots(self.device))
        elif self.must_measure or self.method in METHODS:
            raise ValueError(
                "shots, readout_mitigation, transform and the measured methods need a device. "
                "Pass one, as in device=qp.device('default.qubit')."
            )
        if self.method == "state" and checked.must_measure:
            raise ValueError(
                "method='state' reads state vectors, so it takes no shots, readout_mitigation or "
                "transform. Use method='auto'."
            )
        return checked

    @property
    def portable(self) -> bool:
        """See :attr:`Solver.portable`."""
        return devices.is_portable(self.device)

    def runner(self) -> Runner:
        """What sends tapes to the device."""
        kind = TensorRunner if devices.reads_only_means(self.device) else Runner
        if devices.device_name(self.device) == "qiskit.remote":
            from ..devices.ibm.runner import SamplerRunner as kind
        return kind(self.device, self.shots, self.transforms, self.seed)

    def identity(self) -> Any:
        """JSON that names the device."""
        if self.device is None:
            return False
        names = [devices.device_name(self.device), devices.backend_name(self.device)]
        layout = plugin.given_layout(self.device)
        return Respelled([*names, layout], lambda: [names]) if layout else names


def simulator(layout: Layout) -> VectorBackend:
    """The built-in kernel. It also serves to check what other backends have found."""
    from .kernel.backend import kernel_for

    return kernel_for(layout.program, layout.terms.words)


def _state_vectors(layout: Layout, execution: Execution) -> Backend:
    if execution.device is None:
        return simulator(layout)
    return States(layout.program, layout.terms.words, execution.runner())


def _propagation(layout: Layout, execution: Execution) -> Backend:
    from .propagation.backend import Propagation

    cutoff = execution.defaults.cutoff if execution.cutoff is None else execution.cutoff
    return Propagation(layout.program, layout.terms.words, cutoff)


def _circuits(layout: Layout, execution: Execution) -> Backend:
    program, runner, method = layout.program, execution.runner(), execution.method
    wires = runner.wires(program.width + (method == "hadamard"), layout.labels)
    runner = runner.sized(len(wires))
    if execution.readout_mitigation and runner.is_chip:
        runner = replace(runner, inline=wires)  # Its jobs may be days apart.
    parts = (layout.terms.words, runner, method, wires, execution.readout_mitigation)
    if moved := bell_last(program, len(layout.terms.wires)):
        return Circuits(moved.program, *parts, moved.signs, moved.partners, program.in_angles)
    return Circuits(program.in_angles, *parts, np.ones(len(program.moving)))


# The values of ``VarQITE(method=...)``, beside "auto" and the measured ``METHODS``.
BACKENDS: dict[str, Callable[[Layout, Execution], Backend]] = {
    "state": _state_vectors,
    "kernel": lambda layout, execution: simulator(layout),
    "propagation": _propagation,
}


def method_names() -> list[str]:
    """All that ``method`` may be."""
    return ["auto", *BACKENDS, *METHODS]


def chosen_method(layout: Layout, execution: Execution) -> str:
    """The method that runs, with "auto" settled."""
    if execution.method != "auto":
        return execution.method
    device = execution.device
    if device is None:
        return "kernel"
    if devices.returns_states(device) and not execution.must_measure:
        return "state"
    return "hadamard" if execution.runner().fits(layout.program.width + 1) else "overlap"


def choose_backend(layout: Layout, execution: Execution) -> Backend:
    """The backend for an ansatz on a Hamiltonian's words. Nothing runs on the device."""
    method = chosen_method(layout, execution)
    backend = BACKENDS.get(method, _circuits)(layout, execution._replace(method=method))
    return measured_on(backend, layout, execution) if execution.divides else backend


def measured_on(
    backend: Backend, layout: Layout, execution: Execution, noise_scales: Any = None
) -> Backend:
    """A backend that evolves as this one does, and takes all readings on the execution's device."""
    program, signs, partners = layout.program.in_angles, np.ones(len(layout.program.moving)), None
    if moved := bell_last(layout.program, len(layout.terms.wires)):
        gates = (two_qubit_gates(shortened(each.gates)) for each in (moved.program, program))
        if next(gates) <= next(gates):
            program, signs, partners = moved
    pairs = (pair for gate in shortened(program.gates) for pair in itertools.pairwise(gate.wires))
    edges, runner = tuple(sorted(set(pairs))), execution.runner()
    wires = runner.wires(program.width, layout.labels)
    if program.width > _LINED_UP and not runner.is_chip:
        places = np.argsort([node for node, _ in spanning_tree(program.width, edges)])
        wires = tuple(runner.wires(program.width)[k] for k in places)
    runner = replace(
        runner.sized(program.width, edges),
        inline=wires if execution.readout_mitigation else (),
        scales=checked_scales(noise_scales),
    )
    runner.require_room(program.width)
    words = layout.terms.words
    return Divided(
        backend.evolver, Circuits(program, words, runner, "", wires, False, signs, partners)
    )
