"""VarQITE's settings: their checks, and the defaults that follow from the device."""

import functools
from dataclasses import dataclass, fields
from typing import Any, Self

from .. import checks
from ..ansatz.ansatz import Ansatz, Layout
from ..backends import device as devices
from ..backends.base import Backend
from ..backends.circuits.backend import Circuits
from ..backends.states import States
from ..hamiltonian import Terms
from . import reference
from .flow import Flow
from .integrators import TABLEAUS, Stepping
from .regularizers import DiagonalShift, Regularizer, Tikhonov
from .resolved import Setup

_NOISY_STEPS = 5


@dataclass(frozen=True, repr=False)
class Settings:
    """The fields are documented on ``VarQITE``."""

    ansatz: Ansatz | None = None
    steps: int | None = None
    integrator: str | None = None
    regularization: Regularizer | None = None
    device: Any = None
    shots: int | None = None
    method: str = "auto"
    gradient: str = "auto"
    readout_mitigation: bool = False
    seed: int | None = None
    layers: int | None = None
    tolerance: float = 1e-3
    max_steps: int = 1000
    max_circuits: int | None = None
    transform: Any = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        store = functools.partial(object.__setattr__, self)
        for name in ("steps", "shots", "layers", "max_circuits", "seed"):
            if getattr(self, name) is not None:
                store(name, checks.integer(getattr(self, name), name, minimum=int(name != "seed")))
        store("max_steps", checks.integer(self.max_steps, "max_steps"))
        store("tolerance", checks.number(self.tolerance, "tolerance", positive=True))
        methods, gradients = ["state", "hadamard", "overlap"], ["analytic", "finite-diff"]
        store("method", checks.choice(self.method, ["auto", *methods], "method"))
        store("gradient", checks.choice(self.gradient, ["auto", *gradients], "gradient"))
        if self.integrator is not None:
            store("integrator", checks.choice(self.integrator, TABLEAUS, "integrator"))
        if isinstance(self.transform, list):
            store("transform", tuple(self.transform))
        if not isinstance(self.ansatz, Ansatz | None):
            raise TypeError("ansatz must be a vq.Ansatz, as in vq.Ansatz(circuit, initial_params).")
        if not isinstance(self.regularization, Regularizer | None):
            raise TypeError("regularization must be a vq.DiagonalShift, vq.Tikhonov or vq.Lasso.")
        if self.ansatz and self.layers:
            raise ValueError("layers sizes the default ansatz. Pass either ansatz or layers.")

        if self.device is not None:
            devices.check_device(self.device, self.readout_mitigation)
            store("shots", self.shots or devices.default_shots(self.device))
        elif self._must_measure or self.method in methods[1:]:
            raise ValueError(
                "shots, readout_mitigation, transform and the measured methods need a device. "
                "Pass one, as in device=qp.device('default.qubit')."
            )
        if self.method == "state" and self._must_measure:
            raise ValueError(
                "method='state' reads state vectors, so it takes no shots, readout_mitigation or "
                "transform. Use method='auto'."
            )

    def __repr__(self) -> str:
        changed = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"VarQITE({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # Nothing here changes, and a copy must not duplicate a live device.

    @property
    def _must_measure(self) -> bool:
        return bool(self.shots or self.readout_mitigation) or self.transform is not None

    def _resolved(self) -> dict[str, Any]:
        """The settings that decide the numbers, with their defaults filled in."""
        steps = self.steps or (_NOISY_STEPS if self.shots else None)
        integrator = "euler" if self.steps else "heun" if self.shots else "rk23"
        regularization = Tikhonov(0.3 / self.shots) if self.shots else DiagonalShift()
        return {
            "ansatz": self.ansatz,
            "layers": None if self.ansatz else self.layers or (1 if self.shots else 2),
            "steps": steps,
            "integrator": self.integrator or integrator,
            "regularization": self.regularization or regularization,
            "tolerance": self.tolerance,
            "max_steps": self.max_steps,
            "gradient": self.gradient,
        }

    def _setup(self, terms: Terms, gibbs: bool = True, layers: int | None = None) -> Setup:
        """Lay the ansatz on the terms and choose the backend. Nothing runs on the device."""
        chosen = self._resolved()
        ansatz = self.ansatz or Ansatz._from_words(terms, layers or chosen["layers"])
        layout = ansatz._layout(terms, purify=gibbs, widen=not gibbs)
        flow = Flow(layout.program, self._backend(layout), chosen["regularization"])
        if gibbs and not ansatz._built_in:
            reference.require_mixed_start(layout)
        tableau = TABLEAUS[chosen["integrator"]]
        stepping = Stepping(tableau, chosen["steps"], self.tolerance, self.max_steps)
        gradient = "analytic" if self.device is None and self.gradient == "auto" else self.gradient
        mixed = gibbs or ansatz._built_in
        return Setup(layout, flow, stepping, self.shots, gradient, self.n_jobs, mixed)

    def _backend(self, layout: Layout) -> Backend:
        program, words = layout.program, layout.terms.words
        if self.device is None:
            from ..backends.kernel.backend import kernel_for

            return kernel_for(program, words)
        transforms = self.transform if isinstance(self.transform, tuple) else (self.transform,)
        transforms = tuple(transform for transform in transforms if transform is not None)
        runner, method = devices.Runner(self.device, self.shots, transforms, self.seed), self.method
        if method == "auto" and not self._must_measure and devices.returns_states(self.device):
            method = "state"
        elif method == "auto":
            method = "hadamard" if runner.fits(program.width + 1) else "overlap"
        if method == "state":
            return States(program, words, runner)
        wires = runner.wires(program.width + (method == "hadamard"), layout.labels)
        return Circuits(program.in_angles, words, runner, method, wires, self.readout_mitigation)
