"""What the user should know about the point at which a fit has ended."""

import numpy as np

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ..objectives.base import Evaluation, Objective
from .policy import FitPlan
from .status import ENDED_ITSELF, Status

_RUNAWAY = 30.0  # Levels of βH that lie this far apart differ by more than any data can show.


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


def warn_of_result(
    plan: FitPlan, theta: Array, result: Evaluation, status: Status, message: str
) -> None:
    """Warn of an early end, of what the objective finds wrong, and of a poor state."""
    objective, quality = plan.objective, result.quality
    if np.isnan(result.loss):
        warn(
            f"Training ended early ({message}), before the model's own solver had judged any θ. "
            "fit.theta is the best so far, and fit.loss is NaN. Use model.loss to find it."
        )
        return
    if (
        objective.review
        and plan.max_iter
        and status not in (Status.INTERRUPTED, Status.MAX_SECONDS)
    ):
        objective.review(theta, result)
    if status in (Status.INTERRUPTED, Status.FAILED):
        warn(f"Training ended early, with the best result so far: {message}")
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
        if quality.gradient_error > 5 * quality.error:
            cause = (
                f"The thermofield gradient is off by about {quality.gradient_error:.0%} at this "
                "large βθ. Go on from fit.theta with gradient='analytic' or 'finite-diff'."
            )
        else:
            cause = (
                "The gradient describes the ideal state, and the circuit makes another: without "
                f"device noise, 1 - fidelity is about {quality.error:.1g}. Use more layers or "
                "steps, or a quieter device."
            )
        warn(f"Training stalled: its steps raise the loss. {cause}", AccuracyWarning)
    if objective.solver:
        objective.solver.warn_if_poor(quality)
    if has_run_away(objective, plan.starts[0], theta):
        warn(
            f"θ has run away, to {np.abs(theta * objective.scales).max():.3g} in units of 1 / β: "
            "the loss keeps falling as it grows, so no finite θ fits best. The model's "
            "probabilities hold, but the size of θ has no meaning, and VarQITE is slow there. To "
            "keep it small, lower max_iter or raise tol.",
            AccuracyWarning,
        )
