"""Derivatives and susceptibilities of a Gibbs state from its thermofield double, the matrix √ρ.

The derivative of ⟨O⟩ in the coefficient of h is -β ∫₀¹ Tr(O ρ^u h ρ^(1-u)) du, for centred O and
h. At u = 0 and 1 the integrand is a correlation within the system, and at u = ½ one across the
Bell pairs. The integral is a weighted mean of the two.

For a centred M, χ = β ∫₀¹ Tr(ρ^u M ρ^(1-u) M) du. A transition of the energy 2x / β adds its weight
to the correlation across the Bell pairs, and multiples of that to all else:

    within the system  cosh x        β ⟨[M, [H, M]]⟩ / 4  x sinh x        χ / β  sinh(x) / x

So χ / β is the correlation across, plus a part that vanishes if M commutes with H.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from .._runtime.checks import Array
from ..backends.base import Correlations
from ..operators.pauli import Bands, Pauli, commutator

WordSum = dict[str, float]
_MOST_POLES, _CONVERGED = 200, 1e-6
_GRID = np.geomspace(1e-2, 300, 2000)  # Of x.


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
    x = np.sqrt(2 * (beta * coeffs) ** 2 @ anticommuting(words)).clip(1e-2, 1e2)
    return (np.sinh(x) / x - 1) / (np.cosh(x) - 1)


@functools.lru_cache(maxsize=8)
def anticommuting(words: tuple[str, ...]) -> Array:
    """For each pair of words, 1 if they anticommute and else 0."""
    letters = np.frombuffer("".join(words).encode(), "S1").reshape(len(words), -1)
    x, z = (np.isin(letters, [letter, b"Y"]).astype(float) for letter in (b"X", b"Z"))
    return (x @ z.T + z @ x.T) % 2


def from_means(
    means: Callable[[tuple[str, ...]], Array], words: tuple[str, ...], coeffs: Array, beta: float
) -> Array:
    """The derivative of each mean in each coefficient, roughly, from means of the system alone.

    The covariances and the double commutators have common axes. Along each, the response is taken
    to be at one frequency, as in :func:`from_variance`.
    """
    needed, pairs, triples = _products(words)
    found, size = means(needed), len(words)
    covariance = (pairs @ found).reshape(size, size) - np.outer(found[:size], found[:size])
    curvature = beta * (triples @ np.kron(coeffs, found)).reshape(size, size)
    variances, axes = np.linalg.eigh(covariance)
    roots, axes = np.sqrt(variances[variances > 1e-7]), axes[:, variances > 1e-7]
    ratios, turns = np.linalg.eigh(
        (axes / roots).T @ (curvature + curvature.T) @ (axes / roots) / 2
    )
    shares = np.interp(ratios, _GRID * np.tanh(_GRID), np.tanh(_GRID) / _GRID)
    modes = (axes * roots) @ turns
    return -beta * (modes * shares) @ modes.T


@functools.lru_cache(maxsize=2)
def _products(words: tuple[str, ...]) -> tuple[tuple[str, ...], Any, Any]:
    """The words that :func:`from_means` needs, and two sparse matrices with a row for each a, b.

    One gives Re⟨a b⟩ from their means. The other gives ⟨[a, [H, b]]⟩ / 4 from each coefficient
    times each of those means.
    """
    paulis, size = [*map(Pauli.from_word, words)], len(words)
    places, pairs, triples = {word: k for k, word in enumerate(words)}, [], []

    def entry(product: Pauli) -> tuple[int, int]:
        sign, word = product.signed_word(len(words[0]))
        return sign, places.setdefault(word, len(places))

    for b, second in enumerate(paulis):
        inner = [(k, h.times(second)) for k, h in enumerate(paulis) if not h.commutes(second)]
        for a, first in enumerate(paulis):
            if first.commutes(second):
                pairs.append((a * size + b, *entry(first.times(second))))
            outer = ((k, first.times(part)) for k, part in inner if not first.commutes(part))
            triples += [(a * size + b, *entry(product), k) for k, product in outer]
    rows, signs, columns = np.transpose(pairs)
    of_pairs = sparse.coo_array((signs, (rows, columns)), (size**2, len(places)))
    rows, signs, columns, terms = np.array(triples, int).reshape(-1, 4).T
    shape = size**2, size * len(places)
    of_triples = sparse.coo_array((signs, (rows, terms * len(places) + columns)), shape)
    return tuple(places), of_pairs, of_triples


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
    """Bounds on χ / β from Var M alone, by Falk and Bruch. The lower has its weight at one x."""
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
    h, m = (
        Bands(list(word_sum)).matrix(np.array([*word_sum.values()]))
        for word_sum in (hamiltonian, observable)
    )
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
