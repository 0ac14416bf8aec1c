"""Judge a heat capacity or a susceptibility on its own. Both can be wrong at a high fidelity.

The reference is a diagonalisation or a matrix-product state. It never replaces the result.
"""

import numpy as np

from ...._runtime.checks import Array
from ....errors import AccuracyWarning, warn
from ....sector import Sector
from ....terms import Terms
from ...kubo import WordSum
from ...reference import reference_state
from ..cures import more_accuracy
from ..responses import ThermalResponse
from ..setup import Setup

_OFF = 0.1
_REDRAWS = 16  # The check needs only the rough size of the shot noise.
_ROUNDING = 1e-9  # Of the response at infinite temperature.


def reference(
    terms: Terms, coeffs: Array, observable: WordSum | None, sector: Sector | None = None
) -> float | None:
    """χ / β of the Gibbs state with these coefficients of βH, if that can be afforded.

    For ``None``, it is that of βH itself, which is the heat capacity.
    """
    if (state := reference_state(terms, coeffs, sector)) is None:
        return None
    return state.heat_capacity if observable is None else state.susceptibility(observable)


def check_response(
    name: str,
    reading: ThermalResponse,
    setup: Setup,
    coeffs: Array,
    observable: WordSum,
    residual: float,
) -> None:
    """Warn if a reading of χ / β is probably more than 10 % off. For the heat, M is βH.

    Without a reference, the reading's own doubt counts, and the weight that each site of the
    circuit has on wrong levels, by its integrated ``residual``.
    """
    terms, value = setup.layout.terms, reading.found.value
    is_heat = observable == {
        w: c for w, c in zip(terms.words, coeffs, strict=True) if c and w.strip("I")
    }
    size = float(np.square([*observable.values()]).sum())
    noise = float(reading.found.stderr(_REDRAWS))
    wanted = reference(terms, coeffs, None if is_heat else observable, setup.sector)
    if wanted is not None:
        error, scale = abs(value - wanted), abs(wanted)
    else:
        error, scale = reading.doubt + noise + size * residual**2 / len(terms.wires), abs(value)
    if error <= _OFF * scale + _ROUNDING * size:
        return
    cure = more_accuracy(setup)
    if 3 * noise > error:
        cure = "Shot noise can explain that. Use more shots."
    elif setup.backend.noisy:
        cure += " Noise on the device does that too."
    amount = f"{error / scale:.0%}" if error < scale else "its whole size or more"
    warn(
        f"This {name} {'may be' if wanted is None else 'is'} off by {amount}. It is more sensitive "
        f"than the fidelity to errors of the state. {cure}",
        AccuracyWarning,
    )
