"""ln Z from the energies of a sweep, as n ln 2 - ∫ E dβ."""

import numpy as np

from ..._runtime.checks import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def energy_integral(betas: Array, energies: Array, variances: Array) -> tuple[float, float]:
    """∫ E dβ through ascending β, and a guess at the error of the interpolation.

    The slope of E is -Var H. Between two points, Delbourgo and Gregory's rational function has
    those values and slopes and never turns round. Its distance from the cubic is the guess.
    """
    widths, falls = np.diff(betas), -np.diff(energies)
    first, second = (widths * part.clip(0) for part in (variances[:-1], variances[1:]))
    t, size = (1 + _NODES[:, None]) / 2, np.abs(falls) + 1e-300
    shapes = (size * t**2 + first * t * (1 - t)) / (
        size + (first + second - 2 * size) * t * (1 - t)
    )
    rational = widths * (energies[:-1] - falls * (_WEIGHTS @ shapes) / 2)
    cubic = widths * (energies[:-1] - falls / 2 - (first - second) / 12)
    return float(rational.sum()), float(np.abs(rational - cubic).sum())
