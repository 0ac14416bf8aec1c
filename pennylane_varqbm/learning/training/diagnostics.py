"""What the user should know about the point at which a fit has ended."""

import math

import numpy as np

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, warn
from ...solvers.base import Quality
from ..fit import Fit
from ..objectives import Objective
from ..optimizers.adapters import LineSearch
from .descent import FAILED, INTERRUPTED, STALLED, Descent

_MISMATCH = 0.05  # Of a moment.
_POOR_FIT = 0.1  # Nats above a perfect model.
_NO_GAIN = 0.005  # Nats below the classical model.


def warn_of_mismatch(slopes: Array) -> None:
    if (gap := np.abs(slopes).max(initial=0)) > _MISMATCH:
        warn(
            f"The fit does not reproduce the moments: one is off by {gap:.2g}. Check that they all "
            "belong to one state, or allow more iterations, layers or shots.",
            AccuracyWarning,
        )


def warn_if_classical(objective: Objective, fit: Fit) -> bool:
    """Whether a poor fit has converged to what its diagonal terms reach alone."""
    gap = fit.loss - objective.floor
    if not (objective.diagonal and gap > _POOR_FIT and fit.message.startswith(("conv", "found"))):
        return False
    descent = Descent(objective.diagonal(), None, lambda *_: None, math.inf)
    descent.run(LineSearch("l-bfgs-b"), fit.theta, 50, 1e-6)
    if not descent.best or abs(descent.best[1].loss - fit.loss) > _NO_GAIN:
        return False
    warn(
        f"The fit ended at the classical solution, {gap:.2g} nats above a perfect model: its "
        "off-diagonal terms gain nothing. The loss is always stationary there, and a better "
        "minimum may use those terms. Try restarts=6 or more, whose starts lie wider."
    )
    return True


def warn_of_ending(message: str, quality: Quality) -> None:
    if message.startswith((INTERRUPTED, FAILED)):
        warn(f"Training ended early, with the best result so far: {message}")
    if message == STALLED:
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
