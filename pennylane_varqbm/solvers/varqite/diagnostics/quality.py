"""How far to trust an evolved state."""

import numpy as np

from ...._runtime.checks import Array
from ....pauli import Bands
from ...base import Quality
from ..evolution import ENERGY, SPREAD, Evolution
from ..setup import Setup
from . import exact_checks
from .local_checks import worst_infidelity, worst_share

POOR = 0.01  # The 1 - F above which a state is poor.
_DOUBTFUL = POOR / 3  # The estimate of it above which a state is checked.
_CHECKED_ROWS = 3


def assess(
    setup: Setup, evolution: Evolution, time: float, residuals: Array, step_errors: Array
) -> Quality:
    """The worst figures of a batch, given each row's integrated residual and summed step errors."""
    truncation = setup.backend.truncation(setup.layout.program.angles(evolution.params))
    return _errors(setup, evolution, time, residuals, step_errors)._replace(truncation=truncation)


def _errors(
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
        lost_start = 0.0 if setup.mixed_start else error
        qualities.append(Quality(residual, error, bound, bias=bias, lost_start=lost_start))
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
