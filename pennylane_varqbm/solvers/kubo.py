"""The susceptibility as Kubo's integral, from a purified state ψ = √ρ and no further evolution.

For a centred M, χ = β ∫₀¹ Tr(ρ^u M ρ^(1-u) M) du. A transition of the energy 2x / β adds its weight
to the correlation across the Bell pairs, and multiples of that to all else:

    within the system  cosh x        β ⟨[M, [H, M]]⟩ / 4  x sinh x        χ / β  sinh(x) / x

So χ / β is the correlation across, plus a part that vanishes if M commutes with H.
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._runtime.checks import Array
from ..pauli import Bands, Pauli, commutator

WordSum = dict[str, float]
_MOST_POLES, _CONVERGED = 200, 1e-6
_GRID = np.geomspace(1e-2, 300, 2000)  # Of x.


def double_commutator(hamiltonian: WordSum, observable: WordSum) -> WordSum:
    """[M, [H, M]]."""
    return commutator(commutator(hamiltonian, observable), observable)


def from_correlations(within: float, across: float, curvature: float) -> tuple[float, float]:
    """The least and the most χ / β that these allow. ``curvature`` is β ⟨[M, [H, M]]⟩ / 4.

    The least has its weight at x = 0 and at one more x, and the most has all at one x.
    """
    gap, bend = min(max(within - across, 0), max(curvature, 0) / 2), np.cosh(_GRID) - 1
    if not gap:
        return across, across
    shares = (np.sinh(_GRID) / _GRID - 1) / bend
    least = np.interp(curvature / gap, _GRID * np.sinh(_GRID) / bend, shares)
    most = np.interp(gap / max(across, 1e-100), bend, shares)
    return float(across + gap * least), float(across + gap * max(least, most))


def from_variance(variance: float, curvature: float) -> tuple[float, float]:
    """The same from Var M alone, by Falk and Bruch. The least has all its weight at one x."""
    if variance <= 0:
        return 0.0, 0.0
    share = np.interp(curvature / variance, _GRID * np.tanh(_GRID), np.tanh(_GRID) / _GRID)
    return float(variance * share), float(variance)


def square(observable: WordSum) -> WordSum:
    """M²."""
    paulis = [(Pauli.from_word(word), value) for word, value in observable.items()]
    total: WordSum = defaultdict(float)
    for (first, a), (second, b) in itertools.product(paulis, repeat=2):
        if first.commutes(second):
            sign, word = first.times(second).signed_word(len(next(iter(observable))))
            total[word] += sign * a * b
    return total


def from_root(root: Array, hamiltonian: WordSum, observable: WordSum) -> float:
    """χ / β from the matrix ψ, for the Hamiltonian βH.

    [H, M] ψ / 2 has the weight x² cosh x at each eigenvalue x of ψ → [H, ψ] / 2. Lanczos' method
    finds those weights, and needs only products with H.
    """
    h, m = (Bands(list(own)).matrix(np.array([*own.values()])) for own in (hamiltonian, observable))
    m = m - np.vdot(root, m @ root).real * np.eye(len(m))
    across, vector = float(np.vdot(root @ m, m @ root).real), (h @ m - m @ h) @ root / 2
    weight = size = np.vdot(vector, vector).real
    centres: list[float] = []
    before, norms, sums = 0 * vector, [], [np.inf, np.inf]
    while size > 1e-24 * weight and len(centres) < _MOST_POLES:
        norms.append(size**0.5)
        vector = vector / norms[-1]
        image = (h @ vector - vector @ h) / 2
        centres.append(np.vdot(vector, image).real)
        before, vector = vector, image - centres[-1] * vector - norms[-1] * before
        size = np.vdot(vector, vector).real
        poles, vectors = eigh_tridiagonal(centres, norms[1:])
        x = np.abs(poles).clip(1e-4)
        sums.append(
            weight * vectors[0] ** 2 @ ((np.tanh(x) / x - 1 / np.cosh(x.clip(0, 99))) / x**2)
        )
        if abs(sums[-1] - sums[-3]) < _CONVERGED * (abs(across) + sums[-1]):
            break
    return across + (float(sums[-1]) if centres else 0.0)


def square_root(rho: Array) -> Array:
    """√ρ."""
    weights, vectors = np.linalg.eigh(rho)
    return vectors * np.sqrt(weights.clip(0)) @ vectors.conj().T
