"""How far to trust an evolved state, and the warnings about a poor one."""

import numpy as np

from ...checks import Array
from ...errors import AccuracyWarning, warn
from ..base import Quality
from . import exact_checks
from .evolution import ENERGY, SPREAD, Evolution
from .settings import Settings
from .setup import Setup

POOR = 0.01  # The 1 - F above which a state is poor.
_ROUGH = 0.3  # The relative error above which a gradient is reported.
_CHECKED_ROWS = 3


def assess(
    setup: Setup, evolution: Evolution, time: float, residuals: Array, step_errors: Array
) -> Quality:
    """Where the estimate is high or noisy, a small circuit is simulated to settle the doubt."""
    layout, residual = setup.layout, float(residuals.max())
    estimates = (residuals + step_errors) ** 2  # Of 1 - F; often far too high.
    doubtful = setup.backend.noisy or estimates.max() > POOR
    if not (doubtful and exact_checks.can_simulate(layout)):
        return Quality(residual, min(1.0, float(estimates.max())))
    qualities = []
    for row in np.argsort(estimates)[-_CHECKED_ROWS:]:
        found, coeffs = exact_checks.simulate(layout, evolution.params[row]), evolution.coeffs[row]
        wanted, bound = exact_checks.target(layout, coeffs, time, setup.mixed_start), 0.0
        if setup.backend.noisy:  # Without noise, the simulation gives the whole error.
            energy, spread = evolution.final_readings(row)[[ENERGY, SPREAD]]
            bound = exact_checks.least_error(layout, coeffs, wanted, energy, spread, setup.shots)
        error = 1 - exact_checks.fidelity(found @ found.conj().T, wanted)
        qualities.append(Quality(residual, error, bound))
    return Quality.worst(qualities)


def warn_if_poor(quality: Quality, settings: Settings) -> None:
    """Name the fault, and the settings that cure it."""
    limit = 2 * POOR if settings.shots else POOR
    if quality.noisy_error > max(limit, quality.error):
        warn(
            "Noise on the device spoils the state: by its measured energy, 1 - fidelity with "
            f"the exact state is at least {quality.noisy_error:.2g}. Use a shallower ansatz, "
            "better qubits, readout_mitigation, or a transform that mitigates errors.",
            AccuracyWarning,
        )
    if quality.gradient_error > _ROUGH:
        warn(
            f"βθ is so large that the thermofield gradient is off by about "
            f"{quality.gradient_error:.0%}. Use gradient='analytic' or 'finite-diff'.",
            AccuracyWarning,
        )
    if quality.error <= limit:
        return
    cures = ["more shots", "more steps"] if settings.shots else []
    if settings.steps and not settings.shots:
        cures.append("more steps, or adaptive ones (steps=None)")
    cures.append("more layers" if settings.resolved()["layers"] else "a richer ansatz")
    if settings.regularization:
        cures.append("another regularization strength")
    warn(
        f"The variational state is probably poor: 1 - fidelity with the exact state is about "
        f"{quality.error:.1g}. Use {'; or '.join(cures)}.",
        AccuracyWarning,
    )
