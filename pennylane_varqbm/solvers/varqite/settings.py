"""VarQITE's settings: their checks, their defaults, their saved form and the set-up they make."""

import copy
import functools
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypeVar

from ..._runtime import checks
from ...ansatz.ansatz import Ansatz, Layout
from ...ansatz.families import FAMILIES, Family
from ...backends.choice import (
    BACKENDS,
    checked,
    choose_backend,
    chosen_method,
    divides_work,
    method_names,
    method_of,
)
from ...backends.method import Execution, Method
from ...defaults import Defaults, current
from ...devices.account import Account
from ...devices.kinds import checked_seconds, device_name
from ...devices.transforms import listed
from ...errors import warn
from ...operators.terms import Terms
from ...storage.specs import as_tuples, registered
from ..integrators import TABLEAUS, Stepping
from ..regularizers import REGULARIZERS, DiagonalShift, Regularizer, Tikhonov
from . import exact_checks
from .gradients.choice import GRADIENTS, checked_gradient
from .run_setup import Provenance, Setup

S = TypeVar("S", bound="Settings")
_FINEST_GROWN, _ROUGHEST_GROWN = 4e-4, 0.01
_ON_DEVICE = ("shots", "method", "readout_mitigation", "seed", "max_circuits", "max_qpu_seconds")


@dataclass(frozen=True, repr=False)
class Settings:
    """The fields are documented on ``VarQITE``."""

    ansatz: Ansatz | str | None = None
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
    infidelity: float | None = None
    cutoff: float | None = None
    max_qpu_seconds: float | None = None
    refine: bool | None = None
    _defaults: Defaults | None = field(default=None, init=False)  # Those of a resumed run.
    is_training: bool = field(default=False, init=False)  # See ``Solver.for_training``.
    _IS_REAL_TIME: ClassVar[bool] = False

    def __post_init__(self) -> None:
        store = functools.partial(object.__setattr__, self)
        for name in ("steps", "shots", "layers", "max_circuits", "seed"):
            if getattr(self, name) is not None:
                store(name, checks.integer(getattr(self, name), name, minimum=int(name != "seed")))
        store("max_steps", checks.integer(self.max_steps, "max_steps"))
        store("tolerance", checks.number(self.tolerance, "tolerance", positive=True))
        if self.infidelity is not None:
            store("infidelity", checks.fraction(self.infidelity, "infidelity"))
        if self.cutoff is not None:
            store("cutoff", checks.number(self.cutoff, "cutoff"))
        if not isinstance(self.refine, bool | None):
            raise TypeError(f"refine must be True, False or None, not {self.refine!r:.60}.")
        store("max_qpu_seconds", checked_seconds(self.max_qpu_seconds, self.device))
        store("method", checks.choice(self.method, method_names(), "method"))
        store("gradient", checks.choice(self.gradient, ["auto", *GRADIENTS], "gradient"))
        if self.integrator is not None:
            store("integrator", checks.choice(self.integrator, TABLEAUS, "integrator"))
        if isinstance(self.transform, list):
            store("transform", tuple(self.transform))
        if isinstance(self.ansatz, str):
            store("ansatz", checks.choice(self.ansatz, FAMILIES, "A named ansatz"))
        elif not isinstance(self.ansatz, Ansatz | None):
            raise TypeError(
                "ansatz must be a name such as 'compact', or a vq.Ansatz(circuit, initial_params)."
            )
        if not isinstance(self.regularization, Regularizer | None):
            raise TypeError("regularization must be a vq.DiagonalShift, vq.Tikhonov or vq.Lasso.")
        if isinstance(self.ansatz, Ansatz) and self.layers:
            raise ValueError("layers sizes the built-in families. Pass either an Ansatz or layers.")
        store("shots", checked(self.execution).shots)

    def __repr__(self) -> str:
        changed = (f.name for f in fields(self) if f.init and getattr(self, f.name) != f.default)
        written = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({written})"

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # Nothing here changes, and a copy must not duplicate a live device.

    @property
    def defaults(self) -> Defaults:
        return self._defaults or current()

    @property
    def described_method(self) -> Method:
        """What ``method`` says of itself.

        :meta private:
        """
        return method_of(self.execution)

    @property
    def truncates(self) -> bool:
        return self.described_method.truncates

    @property
    def reads_any_basis(self) -> bool:
        return self.device is None and self.described_method.reads_effects

    @property
    def reads_rows(self) -> bool:
        return self.reads_any_basis and self.truncates

    @property
    def evolves_with_shots(self) -> bool:
        """Whether A and C hold shot noise.

        :meta private:
        """
        return bool(self.shots) and not divides_work(self.execution)

    @property
    def portable(self) -> bool:
        return self.execution.portable

    def with_defaults(self, defaults: Defaults) -> Self:
        if defaults == self.defaults:
            return self
        for name, value in vars(defaults).items():
            if name.endswith("integrator"):
                registered(TABLEAUS, value, "integrator")
        registered(GRADIENTS | {"auto": None}, defaults.noisy_gradient, "gradient")
        other = copy.copy(self)
        object.__setattr__(other, "_defaults", defaults)
        return other

    def changed(self, **changes: Any) -> Self:
        """A copy with other settings, which keeps the defaults of a resumed run.

        :meta private:
        """
        return replace(self, **changes).with_defaults(self.defaults)

    @property
    def is_promised(self) -> bool:
        """Whether the user has asked for the Gibbs state, and not for some circuit.

        :meta private:
        """
        return (
            self._names_nothing and self.defaults.promises if self.refine is None else self.refine
        )

    @property
    def keeps_promise(self) -> bool:
        """Whether it refines or refuses what was promised. With shots, nothing deepens unasked.

        :meta private:
        """
        return self.is_promised and not self.shots

    @property
    def chooses_layers(self) -> bool:
        """Whether the depth is the solver's to choose, so that it may take a richer family.

        :meta private:
        """
        is_asked = self._names_nothing or self.infidelity or self.refine
        return bool(self.layers is None and is_asked and self.defaults.promises)

    @property
    def _names_nothing(self) -> bool:
        return not (self.ansatz or self.layers or self.steps)

    @property
    def circuit(self) -> Ansatz | str:
        """The user's own ansatz, or the name of the family that runs first.

        :meta private:
        """
        ansatz = self.ansatz or self.described_method.family
        if isinstance(ansatz, str) and self.chooses_layers and not self.shots:
            return FAMILIES[ansatz].richer or ansatz
        return ansatz

    @property
    def family(self) -> Family | None:
        """The family of that circuit, unless it is the user's own.

        :meta private:
        """
        return FAMILIES[self.circuit] if isinstance(self.circuit, str) else None

    def resolved(self, terms: Terms | None = None) -> dict[str, Any]:
        """The settings that decide the numbers, with their defaults filled in.

        A staircase takes fewer layers for ``terms`` that reach further, which keeps its window.

        :meta private:
        """
        usual = self.defaults
        steps, layers, integrator = None, usual.layers, usual.integrator
        regularization: Regularizer = DiagonalShift(usual.shift)
        if self.shots:
            layers = usual.noisy_layers
        if self.shots and self.evolves_with_shots:
            steps = usual.noisy_steps
            integrator, regularization = usual.noisy_integrator, Tikhonov(usual.ridge / self.shots)
        if self.family and self.family.for_devices:
            layers = usual.compact_layers
            if self.evolves_with_shots:
                steps, integrator = usual.compact_steps, usual.compact_integrator
        if self.family and self.family.window and terms:
            layers = max(1, layers // self.family.window(terms.words))
        if self.family and self.family.rungs and self.chooses_layers and not self.shots:
            layers = self.family.rungs[0]
        if self.steps:
            steps, integrator = self.steps, usual.fixed_step_integrator
        return {
            "ansatz": self.ansatz,
            "layers": None if isinstance(self.ansatz, Ansatz) else self.layers or layers,
            "steps": steps,
            "integrator": self.integrator or integrator,
            "regularization": self.regularization or regularization,
            "tolerance": self.tolerance,
            "max_steps": self.max_steps,
            "gradient": self.gradient,
        }

    def setup(self, terms: Terms, gibbs: bool = True) -> Setup:
        """Lay the ansatz on the terms and choose the backend. Nothing runs on the device.

        :meta private:
        """
        chosen, ansatz = self.resolved(terms), self.circuit
        if isinstance(ansatz, str):
            ansatz = Ansatz.from_words(terms, chosen["layers"], ansatz)
        layout = ansatz.layout(terms, purify=gibbs, widen=not gibbs)
        backend = choose_backend(layout, self.execution)
        backend = backend.in_real_time() if self._IS_REAL_TIME else backend
        if gibbs and not layout.built_in:
            exact_checks.require_mixed_start(layout)
        tableau = TABLEAUS[chosen["integrator"]]
        n = len(layout.terms.wires)
        tolerance = self.tolerance * max(1, n / (self.described_method.tolerance_wires or n)) ** 0.5
        stepping = Stepping(tableau, chosen["steps"], tolerance, self.max_steps)
        setup = Setup(
            layout,
            backend,
            chosen["regularization"],
            stepping,
            self.shots,
            gradient="auto",
            n_jobs=self.n_jobs,
            mixed_start=gibbs or (layout.built_in and not self._IS_REAL_TIME),
            is_real_time=self._IS_REAL_TIME,
            partners=exact_checks.bell_partners(layout) if gibbs else None,
            infidelity=self.infidelity or _grown_for(ansatz),
            provenance=self._provenance(layout),
        )
        if backend.is_divided and (self.max_circuits or self.max_qpu_seconds):
            setup = setup._replace(account=Account(self.max_circuits, self.max_qpu_seconds))
        if not gibbs:  # Nothing differentiates such a run, so no gradient has to suit it.
            return setup
        gradient = checked_gradient(self.gradient, setup, self._preferred_gradients())
        return setup._replace(gradient=gradient)

    def describe(self, setup: Setup) -> dict[str, Any]:
        """All that decides the numbers of a set-up, as a checkpoint stores it.

        :meta private:
        """
        chosen = self.resolved()
        given = ("shots", "method", "readout_mitigation", "seed", "infidelity")
        return {
            "gates": as_tuples(setup.layout.program.gates),
            "initial_params": setup.layout.initial.tolist(),
            **{name: chosen[name] for name in ("steps", "integrator", "tolerance")},
            "regularization": repr(chosen["regularization"]),
            "gradient": setup.gradient,
            **{name: getattr(self, name) for name in given},
            "device": self.execution.identity(),
            "backend": setup.backend.identity(),
        }

    def _provenance(self, layout: Layout) -> Provenance:
        method, execution = self.described_method, self.execution
        cutoff = execution.option("cutoff") if "cutoff" in method.options else None
        if self.device is None:
            return Provenance(self.method, cutoff)
        if method.classical:
            return Provenance(self.method, cutoff, measured_on=execution)
        return Provenance(evolved_on=execution._replace(method=chosen_method(layout, execution)))

    def _preferred_gradients(self) -> list[str]:
        """Where circuits are counted and exact, none is preferred, and their number decides."""
        if self.shots:
            return [self.defaults.noisy_gradient]
        return [] if self.device is not None else list(self.described_method.gradients)

    @property
    def execution(self) -> Execution:
        """Where and how the circuits run.

        :meta private:
        """
        return Execution(
            self.device,
            self.shots,
            self.method,
            listed(self.transform),
            self.readout_mitigation,
            self.seed,
            self.defaults,
            self.cutoff,
        )


def _grown_for(ansatz: Ansatz) -> float | None:
    """Growth was asked for an infidelity, and what it has reached moves the table as a request."""
    if ansatz.infidelity is None or ansatz.infidelity < _FINEST_GROWN:
        return None
    return min(_ROUGHEST_GROWN, 2 * ansatz.infidelity)


def solver_spec(solver: Settings) -> dict[str, Any]:
    """The spec of a saved solver. Its defaults are written out, since a release may change them."""
    settings = solver.resolved()
    regularizer = settings["regularization"]
    settings["regularization"] = [type(regularizer).__name__, regularizer.strength]
    settings["refine"] = solver.is_promised or solver.refine
    if solver.chooses_layers:
        settings["ansatz"] = solver.circuit
    if solver.infidelity:
        settings["infidelity"] = solver.infidelity
    if solver.infidelity and (solver.shots or not solver.is_promised):  # What was open stays so.
        settings |= {"ansatz": solver.ansatz, "layers": solver.layers, "refine": solver.refine}
        settings["regularization"] = solver.regularization and settings["regularization"]
    elif solver.shots:  # A model with shots keeps its one circuit, also on the kernel.
        settings["refine"] = None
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
        "promises": solver.defaults.promises,
    }


def read_settings(kind: type[S], spec: dict[str, Any], device: Any) -> S:
    """The saved solver, on ``device`` if one is given."""
    settings = dict(spec["settings"])
    if settings["regularization"] is not None:
        name, strength = settings["regularization"]
        settings["regularization"] = registered(REGULARIZERS, name, "regulariser")(strength)
    if isinstance(settings["ansatz"], dict):
        settings["ansatz"] = Ansatz.from_spec(settings["ansatz"])
    elif settings["ansatz"] is not None:
        registered(FAMILIES, settings["ansatz"], "ansatz")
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
    return kind(**settings).with_defaults(replace(current(), promises=bool(spec["promises"])))


def _stands_in(method: Method) -> bool:
    """Whether it simulates the circuit that a device would evolve too, and so gives way to one."""
    return method.truncates and method.family == "default"
