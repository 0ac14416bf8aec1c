"""The compiled reverse sweeps. They undo the circuit as they go, so they store no states.

A pair of amplitudes is read as one complex number: a group multiplies it by ``exp(iθ)``.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling import compiled, inlined
from .sweeps import add_term, pair, sign, turns
from .tables import GROUP, Tables


@inlined
def _cross(a: complex, b: complex) -> float:
    """The inner product of ``a`` with ``G b``."""
    return a.imag * b.real - a.real * b.imag


@compiled
def _rates(t: Tables, direction: Array) -> Array:
    """The derivative of θ along a direction in angle space, for each group and pattern."""
    table = np.zeros((len(t.flips), 1 << GROUP))
    for g in range(len(t.flips)):
        for k in range(t.starts[g], t.starts[g + 1]):
            half = direction[t.columns[k]] / 2 if t.columns[k] >= 0 else 0.0
            bit = 1 << (k - t.starts[g])
            for pattern in range(bit):
                table[g, pattern + bit] = table[g, pattern] - half
                table[g, pattern] += half
    return table


@compiled
def _collect(t: Tables, by_pattern: Array, out: Array) -> None:
    """Turn derivatives in each group's θ into derivatives in its angles."""
    for g in range(len(t.flips)):
        start, stop = t.starts[g], t.starts[g + 1]
        for k in range(start, stop):
            if t.columns[k] >= 0:
                total = 0.0
                for pattern in range(1 << (stop - start)):
                    total += (0.5 - (pattern >> (k - start) & 1)) * by_pattern[g, pattern]
                out[t.columns[k]] += total


@compiled
def state_pullback(t: Tables, angles: Array, states: Array, cotangents: Array) -> Array:
    """The gradient of ``cotangents · states`` in the angles. Both arrays are overwritten."""
    out = np.zeros_like(angles)
    for b in range(len(angles)):
        table, state, dual = turns(t, angles[b]), states[b], cotangents[b]
        by_pattern = np.zeros(table.shape)
        for g in range(len(t.flips) - 1, -1, -1):
            for number in range(t.sizes[g] // 2):
                i, j = pair(number, t.flips[g])
                pattern = t.patterns[g, i]
                psi, bar = complex(state[i], state[j]), complex(dual[i], dual[j])
                by_pattern[g, pattern] += _cross(bar, psi)
                back = table[g, pattern].conjugate()
                psi, bar = back * psi, back * bar
                state[i], state[j], dual[i], dual[j] = psi.real, psi.imag, bar.real, bar.imag
        _collect(t, by_pattern, out[b])
    return out


@inlined
def _load(work: Array, i: np.uint64, j: np.uint64, column: int) -> complex:
    return complex(work[i, column], work[j, column])


@inlined
def _store(work: Array, i: np.uint64, j: np.uint64, column: int, value: complex) -> None:
    work[i, column], work[j, column] = value.real, value.imag


@inlined
def _quarter(rate: float, value: complex) -> complex:
    """``rate * G value``."""
    return complex(-rate * value.imag, rate * value.real)


# The columns of the work array: ψ, its derivatives u and w along two directions, and cotangents.
PSI, U, W, PSI_BAR, U_BAR, W_BAR = range(6)


@compiled
def _seed(t: Tables, work: Array, coeffs: Array, coeffs_bar: Array) -> None:
    """The cotangents of ``-u·Hψ - u·w + (u·iψ)(w·iψ)``; with no coeffs, of its last two terms."""
    for i in range(t.size):
        work[i, U_BAR], work[i, W_BAR] = -work[i, W], -work[i, U]
    for term in range(len(coeffs)):
        x, z, minus = t.terms[term]
        if x < t.size:
            weight, total = coeffs[term] * (2 * minus - 1), 0.0
            for i in range(t.size):
                j, factor = np.uint64(i ^ x), sign(i & z)
                psi, u = factor * work[i, PSI], factor * work[i, U]
                work[j, U_BAR] += weight * psi
                work[j, PSI_BAR] += weight * u
                total += work[j, U] * psi
            coeffs_bar[term] += (2 * minus - 1) * total
    unit = t.terms[-1]
    if unit[0]:
        turned = np.zeros(t.size)
        add_term(unit, 1.0, work[:, PSI], turned)
        for own, other, other_bar in ((U, W, W_BAR), (W, U, U_BAR)):
            phase = (turned * work[:, own]).sum()
            add_term(unit, phase, work[:, PSI], work[:, other_bar])
            add_term(unit, -phase, work[:, other], work[:, PSI_BAR])


@compiled
def system_pullback(
    t: Tables, angles: Array, coeffs: Array, left: Array, right: Array
) -> tuple[Array, Array]:
    """See ``Backend.pullback``. Only ψ and two of its directional derivatives are carried."""
    angles_bar, coeffs_bar = np.zeros_like(angles), np.zeros_like(coeffs)
    for b in range(len(angles)):
        table = turns(t, angles[b])
        by_pattern = np.zeros(table.shape)
        for r in range(left.shape[1]):
            u_rates, w_rates = _rates(t, left[b, r]), _rates(t, right[b, r])
            work = np.zeros((t.size, 6))
            work[0, PSI] = 1.0
            for g in range(len(t.flips)):
                flip = t.flips[g]
                for number in range(t.sizes[g] // 2):
                    i, j = pair(number, flip)
                    pattern = t.patterns[g, i]
                    turn = table[g, pattern]
                    psi = turn * _load(work, i, j, PSI)
                    u = turn * _load(work, i, j, U) + _quarter(u_rates[g, pattern], psi)
                    w = turn * _load(work, i, j, W) + _quarter(w_rates[g, pattern], psi)
                    _store(work, i, j, PSI, psi)
                    _store(work, i, j, U, u)
                    _store(work, i, j, W, w)

            _seed(t, work, coeffs[b, : coeffs.shape[1] if r == 0 else 0], coeffs_bar[b])

            for g in range(len(t.flips) - 1, -1, -1):
                flip = t.flips[g]
                for number in range(t.sizes[g] // 2):
                    i, j = pair(number, flip)
                    pattern = t.patterns[g, i]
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
        _collect(t, by_pattern, angles_bar[b])
    return angles_bar, coeffs_bar
