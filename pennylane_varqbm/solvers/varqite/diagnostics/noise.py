"""Compare what a device has measured with what its circuit gives without noise."""

from typing import Any

import numpy as np

from ...._runtime.checks import Array
from ....errors import AccuracyWarning, warn
from ....estimate import Estimate
from ....terms import Terms

_SPOILT = 0.2  # Of a reading's distance from that of the maximally mixed state.
_SIGMAS = 6.0  # Of plain shot noise, which mitigation can double.
_LEAST = 0.02  # A smaller error of a reading whose size is 1 spoils nothing.
_REDRAWS = 20
_CURE = "Use the 'shallow' ansatz with one layer, readout_mitigation, or noise_scales=(1, 3)."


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
    """The same for any reading. ``mixed`` is that of the maximally mixed state."""
    distance, signal = (float(np.linalg.norm(own - ideal.value)) for own in (found.value, mixed))
    allowed = _SPOILT * signal + size * (_LEAST + ideal.truncation)
    if distance > allowed and distance > allowed + _SIGMAS / 2 * np.linalg.norm(
        found.stderr(_REDRAWS)
    ):
        how = f"is off by {distance:.2g} from that of the circuit without noise"
        if not np.ndim(found.value):
            how = (
                f"is {found.value:.4g}, and that of the circuit without noise is {ideal.value:.4g}"
            )
        warn(f"Noise on the device spoils the state: this {name} {how}. {_CURE}", AccuracyWarning)
