"""How far one reading of a circuit may be from that of the Gibbs state, and what cures it.

A reading can be wrong at a high fidelity, so each is judged on its own. ``wanted`` is that of the
reference, or ``None`` where no classical solver holds the state. It never replaces the result.
"""

from typing import Any

import numpy as np

from ....estimate import Estimate
from ...reference import DENSE
from ...trust import judge
from ..responses import ThermalResponse
from ..setup import Setup

TRUNCATED = 0.01  # The error from truncation above which a reading gets a warning.
_OFF = 0.02  # The same for its distance from the reference.
_RESPONSE_OFF = 0.1  # The same for a heat capacity or a susceptibility, as a share of it.
_ROUNDING = 1e-9  # Of the response at infinite temperature.
_REDRAWS = 16  # The check needs only the rough size of the shot noise.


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
    """Judge a reading of a method that truncates. Its size is at most 1, as a probability's is."""

    def cure() -> str:
        if found.truncation > TRUNCATED:
            return (
                "Truncation moves it, and a finer reading cannot be afforded. Read fewer or nearer "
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

    Without a reference, the reading's own doubt counts, and the weight that each site of the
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
