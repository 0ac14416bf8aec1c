"""What the user should know about the point at which a fit has ended."""

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ..objectives import Evaluation
from .policy import Stage
from .status import Status


def warn_of_result(
    stage: Stage, theta: Array, result: Evaluation, status: Status, message: str
) -> None:
    """Warn of an early end, of what the objective finds wrong, and of a poor state."""
    objective, quality = stage.objective, result.quality
    if objective.review and stage.max_iter and status is not Status.INTERRUPTED:
        objective.review(theta, result)
    if status in (Status.INTERRUPTED, Status.FAILED):
        warn(f"Training ended early, with the best result so far: {message}")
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
