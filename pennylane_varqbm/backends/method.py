"""A method describes itself, so that nothing else needs to know it by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..ansatz.ansatz import Layout
from ..defaults import Defaults
from ..devices import kinds, qiskit_plugin
from ..devices.runner import Runner
from ..devices.simulators import AerRunner, TensorRunner
from .base import Backend


class Execution(NamedTuple):
    """Where and how circuits run. The fields are settings of ``VarQITE`` or of ``state.on``."""

    device: Any
    shots: int | None
    method: str
    transforms: tuple[Callable[[Any], Any], ...]
    readout_mitigation: bool
    seed: int | None
    defaults: Defaults
    cutoff: float | None = None
    noise_scales: tuple[int, ...] = (1,)

    @property
    def must_measure(self) -> bool:
        """Whether the settings rule out reading state vectors."""
        return bool(self.shots or self.readout_mitigation or self.transforms)

    @property
    def portable(self) -> bool:
        return kinds.is_portable(self.device)

    def option(self, name: str) -> Any:
        """One of a method's ``options``: as the user has set it, or else its default."""
        value = getattr(self, name)
        return getattr(self.defaults, name) if value is None else value

    def runner(self) -> Runner:
        """What sends tapes to the device."""
        settings = (self.device, self.shots, self.transforms, self.seed)
        if kinds.device_name(self.device) == "qiskit.remote":
            from ..devices.ibm.runner import SamplerRunner

            return SamplerRunner(*settings)
        if hasattr(self.device, "transpile_args"):
            return AerRunner(*settings)
        return TensorRunner(*settings) if kinds.reads_only_means(self.device) else Runner(*settings)

    def identity(self) -> dict[str, Any] | None:
        """JSON that differs between devices whose results must not be mixed in one checkpoint."""
        if self.device is None:
            return None
        return {
            "name": kinds.device_name(self.device),
            "backend": kinds.backend_name(self.device),
            "layout": qiskit_plugin.given_layout(self.device),
            "noise_model": kinds.noise_digest(self.device),
        }


@dataclass(frozen=True)
class Method:
    """A value of ``VarQITE(method=...)``. Calling it builds its backend.

    Attributes:
        build: Makes the backend for an ansatz on a Hamiltonian's words.
        classical: Whether it computes A and C without a device. A device that is given then takes
            all measurements, which divides the work.
        measures: Whether it reads only outcome probabilities, so that it needs a device. A method
            that is neither classical nor measures reads state vectors, and takes no shots.
        truncates: Whether it holds no whole state. It then reaches long chains, whose states are
            judged on a few neighbouring wires at a time.
        reads_effects: Whether its backend is a ``RowReader`` too.
        tolerance_wires: If given, ``tolerance`` holds for each so many wires. The distance between
            two states grows as the root of their length, and the number of steps then does not.
        options: The settings of ``VarQITE`` that it takes and that other methods refuse.
        family: The family of circuits that it takes by default.
        gradients: Those that it prefers without a device, the best first.
    """

    build: Callable[[Layout, Execution], Backend]
    classical: bool = True
    measures: bool = False
    truncates: bool = False
    reads_effects: bool = False
    tolerance_wires: int | None = None
    options: tuple[str, ...] = ()
    family: str = "default"
    gradients: tuple[str, ...] = ("analytic", "thermofield", "finite-diff")

    def __call__(self, layout: Layout, execution: Execution) -> Backend:
        return self.build(layout, execution)
