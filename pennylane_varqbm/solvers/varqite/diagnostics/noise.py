"""Compare what a device has measured with what its circuit gives without noise."""

import numpy as np

from ...._runtime.checks import Array
from ....errors import AccuracyWarning, warn
from ....terms import Terms

_SPOILT = 0.2  # Of the energy.
_SIGMAS = 6.0  # Of plain shot noise, which mitigation can double.


def warn_if_noisy(
    measured: float, ideal: float, terms: Terms, coeffs: Array, shots: int | None
) -> None:
    """The energies count from the mean of all levels."""
    acts = np.array([bool(word.strip("I")) for word in terms.words])
    noise = np.linalg.norm(coeffs[acts]) * (_SIGMAS / shots**0.5 if shots else 1e-3)
    if abs(measured - ideal) > _SPOILT * abs(ideal - coeffs[~acts].sum()) + noise:
        warn(
            f"Noise on the device spoils the state: its energy is {measured:.4g}, and that of the "
            f"circuit without noise is {ideal:.4g}. Use the 'shallow' ansatz with one layer, "
            "readout_mitigation, or noise_scales=(1, 3).",
            AccuracyWarning,
        )
