"""What the user should know about the point at which a fit has ended."""

import numpy as np

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ..objectives.base import Evaluation
from .policy import Stage
from .status import Status

_RUNAWAY = 30.0  # Levels of βH that lie this far apart differ by more than any data can show.


def warn_of_result(
    stage: Stage, start: Array, theta: Array, result: Evaluation, status: Status, message: str
) -> None:
    """Warn of an early end, of what the objective finds wrong, and of a poor state."""
    objective, quality = stage.objective, result.quality
    if objective.review and stage.max_iter and status is not Status.INTERRUPTED:
        objective.review(theta, result)
    if status in (Status.INTERRUPTED, Status.FAILED):
        warn(f"Training ended early, with the best result so far: {message}")
    if status is Status.MAYBE_SADDLE:
        excess = result.loss - (objective.floor or 0.0)
        warn(
            f"The fit may have stopped on a saddle: the loss is {excess:.2g} "
            "above that of a perfect model, and some coefficients have almost no effect here. The "
            "model may also be too small. To find out, use warm_up=100, which runs no circuit, or "
            "restarts, which do.",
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
        before, after = (np.abs(point * objective.scales).max() for point in (start, theta))
        if after > max(_RUNAWAY, 2 * before):
            warn(
                f"θ has run away, to {after:.3g} in units of 1 / β: the loss keeps falling as it "
                "grows, so no finite θ fits best. The model's probabilities hold, but the size of "
                "θ has no meaning, and VarQITE is slow there. To keep it small, lower max_iter.",
                AccuracyWarning,
            )
