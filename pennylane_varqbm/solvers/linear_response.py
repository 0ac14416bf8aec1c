"""Derivatives of a Gibbs state from correlations in its thermofield double, the matrix √ρ.

The derivative of ⟨O⟩ in the coefficient of h is -β ∫₀¹ Tr(O ρ^u h ρ^(1-u)) du, for centred O and
h. At u = 0 and 1 the integrand is a correlation within the system, and at u = ½ one across the
Bell pairs. The integral is a weighted mean of the two.
"""

import functools

import numpy as np

from .._runtime.checks import Array
from ..backends.base import Correlations


def slopes(
    measured: Correlations, words: tuple[str, ...], coeffs: Array, beta: float
) -> tuple[Array, Array]:
    """The derivative of each mean in each coefficient, and an estimate of its error.

    What remains of the error is about half the distance from Simpson's rule.
    """
    weight, gap = end_weights(words, coeffs, beta)[:, None], measured.within - measured.across
    return -beta * (measured.across + weight * gap), beta * (1 / 3 - weight) * gap / 2


def end_weights(words: tuple[str, ...], coeffs: Array, beta: float) -> Array:
    """For each word, the weight of the correlation within the system.

    For one transition frequency 2x / β the integrand is cosh(x (2u - 1)), and the exact weight of
    its ends is (sinh(x) / x - 1) / (cosh(x) - 1). At x = 0 that is Simpson's ⅓. The mean of x² is
    the sum of (βc)² over the terms that anticommute with h, and high frequencies weigh more, so we
    take twice that.
    """
    x = np.sqrt(2 * (beta * coeffs) ** 2 @ _anticommuting(words)).clip(1e-2, 1e2)
    return (np.sinh(x) / x - 1) / (np.cosh(x) - 1)


@functools.lru_cache(maxsize=8)
def _anticommuting(words: tuple[str, ...]) -> Array:
    letters = np.frombuffer("".join(words).encode(), "S1").reshape(len(words), -1)
    x, z = (np.isin(letters, [own, b"Y"]).astype(float) for own in (b"X", b"Z"))
    return (x @ z.T + z @ x.T) % 2
