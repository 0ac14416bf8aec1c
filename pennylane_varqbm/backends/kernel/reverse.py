"""The compiled reverse sweeps. They undo the circuit as they go, so they store no states.

A pair of amplitudes is read as one complex number: a group multiplies it by ``exp(iθ)``.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling import entry, inner
from .gate_tables import Groups, Tables, turn_table
from .sweeps import clear, pair, sign, turns


@inner
def _cross(a: complex, b: complex) -> float:
    """The inner product of ``a`` with ``G b``."""
    return a.imag * b.real - a.real * b.imag


@inner
def _rates(groups: Groups, direction: Array, table: Array) -> None:
    """Fill in the derivative of θ along a direction in angle space, for each group and pattern."""
    for g in range(len(groups.flips)):
        table[g, 0] = 0.0
        for k in range(groups.starts[g], groups.starts[g + 1]):
            half = direction[groups.columns[k]] / 2 if groups.columns[k] >= 0 else 0.0
            bit = 1 << (k - groups.starts[g])
            for pattern in range(bit):
                table[g, pattern + bit] = table[g, pattern] - half
                table[g, pattern] += half


@inner
def _collect(groups: Groups, by_pattern: Array, out: Array) -> None:
    """Turn derivatives in each group's θ into derivatives in its angles, and clear them."""
    for g in range(len(groups.flips)):
        start, stop = groups.starts[g], groups.starts[g + 1]
        for k in range(start, stop):
            if groups.columns[k] >= 0:
                total = 0.0
                for pattern in range(1 << (stop - start)):
                    total += (0.5 - (pattern >> (k - start) & 1)) * by_pattern[g, pattern]
                out[groups.columns[k]] += total
        clear(by_pattern[g])


@inner
def _load(work: Array, i: np.uint64, j: np.uint64, column: int) -> complex:
    return complex(work[i, column], work[j, column])


@inner
def _store(work: Array, i: np.uint64, j: np.uint64, column: int, value: complex) -> None:
    work[i, column], work[j, column] = value.real, value.imag


@inner
def _quarter(rate: float, value: complex) -> complex:
    """``rate * G value``."""
    return complex(-rate * value.imag, rate * value.real)


# The columns of the work array: ψ, its derivatives u and w along two directions, and cotangents.
# They are NumPy's integers, since a helper would be compiled anew for each of Python's.
PSI, U, W, PSI_BAR, U_BAR, W_BAR = np.arange(6)


@inner
def _seed(terms: Array, work: Array, coeffs: Array, coeffs_bar: Array) -> None:
    """The cotangents of ``-u·Hψ - u·w + (u·iψ)(w·iψ)``; with no coeffs, of its last two terms."""
    for i in range(len(work)):
        work[i, U_BAR], work[i, W_BAR] = -work[i, W], -work[i, U]
    for term in range(len(coeffs)):
        x, z, minus = terms[term, 0], terms[term, 1], terms[term, 2]
        if x < len(work):
            weight, total = coeffs[term] * (2 * minus - 1), 0.0
            for i in range(len(work)):
                j, factor = np.uint64(i ^ x), sign(i & z)
                psi, u = factor * work[i, PSI], factor * work[i, U]
                work[j, U_BAR] += weight * psi
                work[j, PSI_BAR] += weight * u
                total += work[j, U] * psi
            coeffs_bar[term] += (2 * minus - 1) * total
    x, z, u_phase, w_phase = terms[-1, 0], terms[-1, 1], 0.0, 0.0  # The sign of i cancels.
    for i in range(len(work) if x else 0):
        turned = sign(i & z) * work[i, PSI]
        u_phase, w_phase = u_phase + turned * work[i ^ x, U], w_phase + turned * work[i ^ x, W]
    for i in range(len(work) if x else 0):
        factor = sign(i & z)
        work[i ^ x, W_BAR] += u_phase * factor * work[i, PSI]
        work[i ^ x, U_BAR] += w_phase * factor * work[i, PSI]
        work[i ^ x, PSI_BAR] -= factor * (u_phase * work[i, W] + w_phase * work[i, U])


def pullback(
    t: Tables, angles: Array, coeffs: Array, left: Array, right: Array, duals: Array
) -> tuple[Array, Array]:
    """The pull-back of A and C, plus the gradient of ``duals · ψ`` if ``duals`` has columns.

    Only ψ and two of its directional derivatives are carried.
    """
    out, table = (np.zeros(angles.shape), np.zeros(coeffs.shape)), turn_table(t.groups)
    workspace = table, np.zeros((3, *table.shape)), np.empty((t.groups.size, 6))
    arrays = map(np.ascontiguousarray, (angles, coeffs, left, right, duals))
    _pullback(t.groups, t.terms, *arrays, workspace, out)
    return out


@entry
def _pullback(
    groups: Groups,
    terms: Array,
    angles: Array,
    coeffs: Array,
    left: Array,
    right: Array,
    duals: Array,
    workspace: tuple[Array, Array, Array],
    out: tuple[Array, Array],
) -> None:
    (table, reals, work), (angles_bar, coeffs_bar) = workspace, out
    by_pattern, u_rates, w_rates = reals[0], reals[1], reals[2]
    for b in range(len(angles)):
        turns(groups, angles[b], table)
        for r in range(left.shape[1]):
            _rates(groups, left[b, r], u_rates)
            _rates(groups, right[b, r], w_rates)
            for row in range(len(work)):
                for column in range(6):
                    work[row, column] = 0.0
            work[0, PSI] = 1.0
            for g in range(len(groups.flips)):
                flip = groups.flips[g]
                for number in range(groups.sizes[g] // 2):
                    i, j = pair(number, flip)
                    pattern = groups.patterns[g, i]
                    turn = table[g, pattern]
                    psi = turn * _load(work, i, j, PSI)
                    u = turn * _load(work, i, j, U) + _quarter(u_rates[g, pattern], psi)
                    w = turn * _load(work, i, j, W) + _quarter(w_rates[g, pattern], psi)
                    _store(work, i, j, PSI, psi)
                    _store(work, i, j, U, u)
                    _store(work, i, j, W, w)

            _seed(terms, work, coeffs[b, : coeffs.shape[1] if r == 0 else 0], coeffs_bar[b])
            for row in range(duals.shape[1] if r == 0 else 0):
                work[row, PSI_BAR] += duals[b, row]

            for g in range(len(groups.flips) - 1, -1, -1):
                flip = groups.flips[g]
                for number in range(groups.sizes[g] // 2):
                    i, j = pair(number, flip)
                    pattern = groups.patterns[g, i]
                    back = table[g, pattern].conjugate()
                    u_rate, w_rate = u_rates[g, pattern], w_rates[g, pattern]
                    psi, psi_bar = _load(work, i, j, PSI), _load(work, i, j, PSI_BAR)
                    u, u_bar = _load(work, i, j, U), _load(work, i, j, U_BAR)
                    w, w_bar = _load(work, i, j, W), _load(work, i, j, W_BAR)
                    by_pattern[g, pattern] += (
                        _cross(psi_bar, psi) + _cross(u_bar, u) + _cross(w_bar, w)
                    )
                    psi_bar -= _quarter(u_rate, u_bar) + _quarter(w_rate, w_bar)
                    _store(work, i, j, PSI, back * psi)
                    _store(work, i, j, U, back * (u - _quarter(u_rate, psi)))
                    _store(work, i, j, W, back * (w - _quarter(w_rate, psi)))
                    _store(work, i, j, PSI_BAR, back * psi_bar)
                    _store(work, i, j, U_BAR, back * u_bar)
                    _store(work, i, j, W_BAR, back * w_bar)
        _collect(groups, by_pattern, angles_bar[b])
