"""The result of training, and the warnings about the point at which it has ended."""

import functools
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...errors import AccuracyWarning, warn
from ...storage import files
from ...storage.pickles import Pickled
from ...storage.specs import as_tuples, registered, saved_name
from ..objectives.agreement import RunReport, run_reports, warn_of_runs
from ..objectives.base import Evaluation, Objective
from ..objectives.evidence import Evidence, Joint, evidence_spec, read_evidence
from ..objectives.uncertainty import ambiguous_signs, standard_errors
from .descent import ENDED_ITSELF, Status
from .model import MODELS, Model, Supplied
from .policy import FitPlan

_RUNAWAY = 30.0  # Levels of βH that lie this far apart differ by more than any data can show.


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Pickled):
    """A trained model.

    Attributes:
        model: The model that was trained. If its solver has chosen the circuit, this one names
            that circuit, and still refines it for any result that needs more.
        theta: The parameters with the lowest loss that was seen; with ``"natural"``, the last
            that it accepted, since under shot noise the lowest loss is a lucky draw.
        loss: The loss there, on the model's own solver. It is NaN, with a warning, if the fit was
            stopped before that solver had finished any state.
        history: The loss at the start and after each iteration, for the best restart.
        thetas: θ at those points.
        histories: The history of every restart.
        residual: The integrated McLachlan residual at ``theta``; zero with :class:`Exact`.
        message: Why training ended, as text.
        resources: What all restarts ran on the device, as :class:`Resources`. It is ``None`` if a
            loaded file does not tell.
        warm_up: The iterations on exact states that were allowed before those of ``history``.
        status: Why training ended, as a :class:`Status`.
        settings: Every choice that shaped the run, by name, such as ``"guide"``, ``"tol"`` and
            ``"gradient"``. It is empty if a loaded file does not tell.

    Example:
        >>> fit = vq.QBM(["Z"]).fit([0.2, 0.8], seed=0)
        >>> fit.model.probs(fit.theta).round(2)
        array([0.2, 0.8])
    """

    model: Any
    theta: Array
    loss: float
    history: Array
    thetas: Array
    histories: tuple[Array, ...]
    residual: float
    message: str
    resources: Resources | None = None
    warm_up: int = 0
    status: Status | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    _evidence: Evidence | None = None

    _DESCRIBED = ("model", "status", "_evidence")

    @functools.cached_property
    def stderr(self) -> Array | None:
        """The standard error of each θᵢ of a :class:`QBM`, from the finite size of the data.

        It is infinite where the data does not fix θᵢ, and ``None`` if the size of the data is
        unknown. It holds also if the model cannot describe the data. If the solver has chosen the
        circuit, its shift of θ is small or is included. That of a circuit which you have named
        comes on top, with a warning if it is the larger. Another says if θ is not at a minimum.
        The first use prepares the state once more.
        """
        if self._evidence is None:
            return None
        has_converged, l2 = self.status in ENDED_ITSELF, self.settings.get("l2", 0.0)
        return standard_errors(self.model.family, self.theta, self._evidence, has_converged, l2)

    @functools.cached_property
    def ambiguous_signs(self) -> tuple[int, ...] | None:
        """The places in θ whose sign the data cannot tell, such as fields in X from shots in Z.

        Like :attr:`stderr`, it is ``None`` if the size of the data is unknown.
        """
        return self._evidence and ambiguous_signs(self.model.family, self._evidence)

    @functools.cached_property
    def runs(self) -> tuple[RunReport, ...]:
        """How well each run of a joint fit is explained. It is empty for other fits."""
        evidence = self._evidence
        return (
            run_reports(self.model.family, self.theta, evidence)
            if isinstance(evidence, Joint)
            else ()
        )

    def save(self, path: files.FilePath) -> None:
        """Write the fit and its model as JSON, for :func:`load`. No device is stored."""
        files.write(path, "fit", self.to_spec())

    def to_spec(self) -> dict[str, Any]:
        """The fit as JSON. docs/format.md describes it.

        :meta private:
        """
        return _model_spec(self.model) | {
            "status": self.status,
            "settings": self.settings,
            "evidence": evidence_spec(self._evidence),
            **{name: getattr(self, name) for name in ("theta", "thetas")},
            **{name: getattr(self, name) for name in ("residual", "message", "warm_up")},
            **{name: _with_nulls(getattr(self, name)) for name in ("loss", "history")},
            "histories": [*map(_with_nulls, self.histories)],
            "resources": self.resources and asdict(self.resources),
        }

    @classmethod
    def from_spec(cls, spec: dict[str, Any], supplied: Supplied) -> "Fit":
        """The fit that :meth:`to_spec` has described, with what no file can hold."""
        model: Any = _read_model(spec, supplied)
        # A loss that was never found is null, which NumPy reads as NaN.
        return cls(
            model,
            theta=checks.vector(spec["theta"], model.n_params, "theta"),
            loss=float(np.array(spec["loss"], float)),
            history=np.array(spec["history"], float),
            thetas=checks.real_array(spec["thetas"], "thetas"),
            histories=tuple(np.array(each, float) for each in spec["histories"]),
            residual=float(spec["residual"]),
            message=spec["message"],
            resources=spec["resources"] and Resources(**spec["resources"]),
            warm_up=checks.integer(spec["warm_up"], "warm_up", minimum=0),
            status=spec["status"] and Status(spec["status"]),
            settings=dict(spec["settings"]),
            _evidence=spec["evidence"] and read_evidence(spec["evidence"], model.family.visible),
        )

    def _pickled_spec(self) -> dict[str, Any]:
        """The other fields are plain attributes. A public model, or the user's, pickles itself."""
        is_internal = type(self.model).__module__.startswith("pennylane_varqbm.")
        return {
            "model": as_tuples(_model_spec(self.model)) if is_internal else self.model,
            "status": self.status and str(self.status),
            "evidence": evidence_spec(self._evidence),
            "visible": self._evidence and self.model.family.visible,
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        model = spec["model"]
        return {
            "model": _read_model(model, Supplied()) if isinstance(model, dict) else model,
            "status": spec["status"] and Status(spec["status"]),
            "_evidence": read_evidence(spec["evidence"], spec["visible"]),
        }

    def __repr__(self) -> str:
        warmed = " from a warm-up on exact states" if self.warm_up else ""
        if not warmed and self.settings.get("guide"):
            warmed = f", guided by {self.settings['guide']}"
        count = len(self.history) - 1
        iterations = "1 iteration" if count == 1 else f"{count} iterations"
        signs = self.ambiguous_signs
        open_signs = f"; the data cannot tell the sign of {len(signs)} of θ" if signs else ""
        return (
            f"<Fit: loss {self.loss:.6g} after {iterations}{warmed} "
            f"({self.message}), residual {self.residual:.2g}{open_signs}>"
        )


def _model_spec(model: Model) -> dict[str, Any]:
    if (kind := saved_name(MODELS, model, "MODELS")) is None:
        raise ValueError(
            f"{type(model).__name__} is not listed in MODELS, so its fit could not be loaded "
            "again. List it in pennylane_varqbm.learning.training.model.MODELS."
        )
    return model.to_spec() | {"kind": kind}


def _read_model(spec: dict[str, Any], supplied: Supplied) -> Model:
    return registered(MODELS, spec["kind"], "model").from_spec(spec, supplied)


def _with_nulls(losses: Array | float) -> Any:
    """JSON has no NaN."""
    return np.where(np.isnan(losses), np.array(None), losses).tolist()


def has_run_away(objective: Objective, start: Array, theta: Array) -> bool:
    """Whether a Hamiltonian's θ has grown beyond all meaning."""
    before, after = (np.abs(point * objective.scales).max() for point in (start, theta))
    return bool(objective.solver and after > max(_RUNAWAY, 2 * before))


def message_of(plan: FitPlan, theta: Array, status: Status, failure: str) -> str:
    """``Fit.message``. It also tells if the loss has settled while θ would grow for ever."""
    if status is Status.FAILED:
        return f"{status}. {failure}"
    cheap = plan.guide.objective if plan.guide else plan.objective
    sizes = np.abs(theta * cheap.scales)
    if status in ENDED_ITSELF and cheap.solver and not cheap.solver.evolves and sizes.max() > 2:
        further = np.where(sizes > sizes.max() / 2, 2 * theta, theta)
        if cheap.evaluate(further, 0).loss < cheap.evaluate(theta, 0).loss:
            return f"{status}, but no finite θ fits best: the loss still falls a little as θ grows"
    return str(status)


def warn_of_result(plan: FitPlan, fit: Fit, result: Evaluation) -> None:
    """Warn of an early end, and of what the objective finds wrong."""
    objective, quality = plan.objective, result.quality
    theta, status, message = fit.theta, fit.status, fit.message
    if np.isnan(result.loss):
        warn(
            f"Training ended early ({message}), before the model's own solver had judged any θ. "
            "fit.theta is the best so far, and fit.loss is NaN. Use model.loss to find it."
        )
        return
    if plan.max_iter and status not in (Status.INTERRUPTED, Status.MAX_SECONDS):
        if objective.review:
            objective.review(theta, result)
        if isinstance(objective.evidence, Joint) and len(objective.evidence.runs) > 1:
            warn_of_runs(fit.runs)
    if status in (Status.INTERRUPTED, Status.FAILED):
        warn(f"Training ended early, with the best result so far: {message}")
    if status is Status.OUT_OF_REACH and quality.finding.excess <= 1:
        warn(
            "The loss still falls, but only where no circuit within the limit of work is accurate. "
            "fit.theta is the last θ at which one is. Keep θ small with l2, or go on from it with "
            "solver=vq.Exact()."
        )
    if status is Status.MAYBE_SADDLE:
        excess = result.loss - (objective.floor or 0.0)
        warn(
            f"The fit may have stopped on a saddle: the loss is {excess:.2g} "
            "above that of a perfect model, and some coefficients have almost no effect here. The "
            "model may also be too small. To find out, use guide=True or warm_up=100, which run no "
            "circuit, or restarts, which do.",
            AccuracyWarning,
        )
    if status is Status.STALLED:
        if quality.gradient_error > 5 * quality.infidelity:
            cause = (
                f"The thermofield gradient is off by about {quality.gradient_error:.0%} at this "
                "large βθ. Go on from fit.theta with gradient='analytic' or 'finite-diff'."
            )
        else:
            cause = (
                "The gradient describes the ideal state, and the circuit makes another: without "
                f"device noise, 1 - fidelity is about {quality.infidelity:.1g}. Use more layers or "
                "steps, or a quieter device."
            )
        warn(f"Training stalled: its steps raise the loss. {cause}", AccuracyWarning)
    if has_run_away(objective, plan.starts[0], theta):
        warn(
            f"θ has run away, to {np.abs(theta * objective.scales).max():.3g} in units of 1 / β: "
            "the loss keeps falling as it grows, so no finite θ fits best. The model's "
            "probabilities hold, but the size of θ has no meaning, and VarQITE is slow there. To "
            "keep it small, lower max_iter or raise tol.",
            AccuracyWarning,
        )
