"""How far one result of a circuit may be off, through the circuit or through a device's noise.

A result can be wrong at a high fidelity, so each is judged on its own. ``wanted`` is that of the
reference, or ``None`` where no classical solver holds the state. It never replaces the result.
"""

from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ....errors import AccuracyWarning, warn
from ....operators.estimates import Estimate
from ....operators.terms import Terms
from ...reference import DENSE
from ...trust import judge
from ..responses import ThermalResponse
from ..run_setup import Setup

TRUNCATED = 0.01  # The error from truncation above which a result gets a warning.
_OFF = 0.02  # The distance from the reference above which a result gets one.
_RESPONSE_OFF = 0.1  # The relative error that a heat capacity or a susceptibility may have.
_ROUNDING = 1e-9  # Of the response at infinite temperature.
_REDRAWS = 16  # The check needs only the rough size of the shot noise.
_SPOILT = 0.2  # Of a result's distance from that of the maximally mixed state.
_SIGMAS = 6.0  # Of plain shot noise, which mitigation can double.
_LEAST = 0.02  # A smaller error of a result whose size is 1 spoils nothing.
_NOISE_REDRAWS = 20
_CURE = "Use the 'shallow' ansatz with one layer, readout_mitigation, or noise_scales=(1, 3)."


def more_accuracy(setup: Setup) -> str:
    """The usual cure. A long circuit may be beyond any layers, so another solver is named too."""
    if not setup.backend.truncates:
        return "Use more mirrored layers, request a lower infidelity, or use a lower β."
    if len(setup.layout.terms.wires) <= DENSE:
        return (
            "Use more layers, or the kernel, as in VarQITE(infidelity=1e-3), which holds so few "
            "wires."
        )
    return "Use more layers, or vq.MatrixProduct() for the numbers alone."


def check_truncated(title: str, beta: float, found: Estimate[Any], wanted: Any) -> None:
    """Judge a result of a method that truncates. Its size is at most 1, as a probability's is."""

    def cure() -> str:
        if found.truncation > TRUNCATED:
            return (
                "Truncation moves it, and a finer result cannot be afforded. Read fewer or nearer "
                "wires, or use a lower β."
            )
        return (
            "Small errors of the circuit add up over many wires. Use more layers, or request a "
            "lower infidelity."
        )

    if wanted is None:
        judge(title, beta, min(found.truncation, 1.0), TRUNCATED, cure)
    else:
        judge(title, beta, float(np.abs(found.value - wanted).max()), _OFF, cure)


def check_response(
    title: str,
    beta: float,
    reading: ThermalResponse,
    wanted: float | None,
    setup: Setup,
    size: float,
    drift: float,
) -> None:
    """Judge a heat capacity or a susceptibility, whose value at a high temperature is ``size``.

    Without a reference, the result's own doubt counts, and the weight that each site of the
    circuit has on wrong levels. That follows from ``drift``: the residual and the steps' errors.
    """
    value, noise = reading.found.value, float(reading.found.stderr(_REDRAWS))
    if wanted is None:
        on_wrong_levels = drift**2 / len(setup.layout.terms.wires)
        error, scale = reading.doubt + noise + size * on_wrong_levels, abs(value)
    else:
        error, scale = abs(value - wanted), abs(wanted)

    def cure() -> str:
        if 3 * noise > error:
            return "Shot noise can explain that. Use more shots."
        return (
            "It is more sensitive than the fidelity to errors of the state. "
            + more_accuracy(setup)
            + (" Noise on the device does that too." if setup.backend.noisy else "")
        )

    judge(title, beta, error, _RESPONSE_OFF * scale + _ROUNDING * size, cure)


def warn_if_noisy(
    measured: float, ideal: float, terms: Terms, coeffs: Array, shots: int | None
) -> None:
    """The energies count from the mean of all levels."""
    acts = np.array([bool(word.strip("I")) for word in terms.words])
    noise = np.linalg.norm(coeffs[acts]) * (_SIGMAS / shots**0.5 if shots else 1e-3)
    if abs(measured - ideal) > _SPOILT * abs(ideal - coeffs[~acts].sum()) + noise:
        warn(
            f"Noise on the device spoils the state: its energy is {measured:.4g}, and that of the "
            f"circuit without noise is {ideal:.4g}. {_CURE}",
            AccuracyWarning,
        )


def warn_if_spoilt(
    name: str, found: Estimate[Any], ideal: Estimate[Any], mixed: Any, size: float = 1.0
) -> None:
    """Warn if noise has spoilt any result. ``mixed`` is that of the maximally mixed state."""
    distance, signal = (
        float(np.linalg.norm(value - ideal.value)) for value in (found.value, mixed)
    )
    allowed = _SPOILT * signal + size * (_LEAST + ideal.truncation)
    if distance > allowed and distance > allowed + _SIGMAS / 2 * np.linalg.norm(
        found.stderr(_NOISE_REDRAWS)
    ):
        how = f"is off by {distance:.2g} from that of the circuit without noise"
        if not np.ndim(found.value):
            how = (
                f"is {found.value:.4g}, and that of the circuit without noise is {ideal.value:.4g}"
            )
        warn(f"Noise on the device spoils the state: this {name} {how}. {_CURE}", AccuracyWarning)
