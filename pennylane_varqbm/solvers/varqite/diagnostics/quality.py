"""How far to trust an evolved state, and the warnings about a poor one."""

import numpy as np

from ...._runtime.checks import Array
from ....errors import AccuracyWarning, warn
from ....pauli import Bands
from ...base import Quality
from ..evolution import ENERGY, SPREAD, Evolution
from ..settings import Settings
from ..setup import Setup
from . import exact_checks
from .local_checks import LOCAL_WIRES, TRUNCATED, worst_infidelity, worst_share

POOR = 0.01  # The 1 - F above which a state is poor.
_DOUBTFUL = POOR / 3  # The estimate of it above which a state is checked.
_BIAS = 0.05  # With shots, the error of a mean that is reported, beyond four standard errors.
_ROUGH = 0.3  # The relative error above which a gradient is reported.
_CHECKED_ROWS = 3


def assess(
    setup: Setup, evolution: Evolution, time: float, residuals: Array, step_errors: Array
) -> Quality:
    """Where the estimate is high or proves little, a small circuit is simulated to settle it."""
    layout, residual = setup.layout, float(residuals.max())
    estimates = (residuals + step_errors) ** 2  # Of 1 - F; often far too high.
    # Imaginary time magnifies what a pure start barely holds, and any error in that part with it.
    doubtful = setup.backend.noisy or not setup.mixed_start or estimates.max() > _DOUBTFUL
    doubtful |= setup.infidelity is not None or setup.backend.truncates
    if not (doubtful and exact_checks.can_simulate(layout, setup.mixed_start)):
        return _estimated(setup, evolution, time, estimates)._replace(residual=residual)
    qualities = []
    for row in np.argsort(estimates)[-_CHECKED_ROWS:]:
        found, coeffs = exact_checks.simulate(layout, evolution.params[row]), evolution.coeffs[row]
        wanted, bound = exact_checks.target(layout, coeffs, time, setup.mixed_start), 0.0
        error, bias = 1 - exact_checks.overlap(found, wanted), 0.0
        if setup.backend.noisy:  # Without noise, the simulation gives the whole error.
            energy, spread = evolution.final_readings(row)[[ENERGY, SPREAD]]
            bound = exact_checks.least_error(layout, coeffs, wanted, energy, spread, setup.shots)
            means = [Bands(layout.terms.words).overlaps(each, each) for each in (found, wanted)]
            bias = float(np.abs(means[0] - means[1]).max())
        qualities.append(
            Quality(residual, error, bound, 0.0, bias, error * (not setup.mixed_start))
        )
    return Quality.worst(qualities)


def _local_error(setup: Setup, evolution: Evolution, time: float, row: int, whole: float) -> float:
    """1 - F of the worst few neighbouring wires, given the estimate for the ``whole`` system."""
    estimate = whole if whole < _DOUBTFUL else whole * worst_share(setup, evolution, row)
    if setup.mixed_start and (setup.infidelity or estimate > _DOUBTFUL):
        found = worst_infidelity(setup, evolution.params[row], 2 * time * evolution.coeffs[row])
        return estimate if found is None else found
    return estimate


def _estimated(setup: Setup, evolution: Evolution, time: float, estimates: Array) -> Quality:
    terms, estimate = setup.layout.terms, float(estimates.max())
    if setup.backend.truncates:
        estimate = _local_error(setup, evolution, time, int(estimates.argmax()), estimate)
    if setup.mixed_start:
        return Quality(error=min(1.0, estimate))
    # Some state lies at or below the mean of all levels, and an error along it grows that fast.
    mean = evolution.coeffs[0] @ [not word.strip("I") for word in terms.words]
    growth = np.clip(2 * time * (evolution.final_readings(0)[ENERGY] - mean), 0, 50)
    error = min(1.0, estimate * float(np.exp(growth)))
    return Quality(error=error, lost_start=error)


def warn_if_poor(quality: Quality, settings: Settings) -> None:
    """Name the fault, and the settings that cure it."""
    limit = settings.infidelity or (2 * POOR if settings.shots else POOR)
    if quality.truncation > TRUNCATED:
        warn(
            f"Truncation moves the mean of a term by about {quality.truncation:.2g}. Use a lower "
            "β. A lower cutoff helps too, unless the sums then explode.",
            AccuracyWarning,
        )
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
    richer = "more layers" if settings.resolved()["layers"] else "a richer ansatz"
    if quality.error <= limit:
        shots = settings.shots if settings.evolves_with_shots else None
        if shots and quality.bias > _BIAS + 4 / shots**0.5:
            warn(
                f"The mean of a term is off by {quality.bias:.2g}. More shots will not cure that: "
                f"it is a bias of the ansatz or the regulariser. Use {richer}, more steps, or a "
                "weaker regularization.",
                AccuracyWarning,
            )
        return
    cures = ["more shots", "more steps"] if settings.evolves_with_shots else []
    if settings.steps and not settings.evolves_with_shots:
        cures.append("more steps, or adaptive ones (steps=None)")
    if quality.lost_start > limit:
        cures.insert(0, "other initial_params, such as small random ones, if the start is stuck")
    cures.append(richer)
    if settings.regularization:
        cures.append("another regularization strength")
    scope = f", on the worst {LOCAL_WIRES} neighbouring wires" * (settings.method == "propagation")
    if settings.infidelity:
        warn(
            f"The request of infidelity={settings.infidelity:g} was missed: 1 - fidelity with the "
            f"exact state is {quality.error:.2g}{scope}. The search keeps what you set, and ends "
            "where a deeper circuit is too large. Leave layers, steps and regularization open, "
            "or use a lower β. No other cure is known.",
            AccuracyWarning,
        )
        return
    cures.append("VarQITE(infidelity=...), which chooses for you")
    warn(
        f"The variational state is probably poor: 1 - fidelity with the exact state is about "
        f"{quality.error:.1g}{scope}. Use {'; or '.join(cures)}.",
        AccuracyWarning,
    )
