"""Compiled loops that apply a visit's gates to the columns of a matrix.

A gate maps x[i] to ``keep[i] x[i] + flip[i] x[i ^ mask]``. A rotation is cos + sin G, where its
generator G = -iP is the flip alone. The tables hold each gate's mask, keep and flip, and the number
of its angle, which is -1 if it has none. ``factors`` holds each gate's cos and sin.
"""

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.compiling import entry, inner

Tables = tuple[Array, Array, Array, Array]  # The masks, keeps, flips and moving.


@inner
def _apply(x: Array, columns: int, tables: Tables, factors: Array, gate: int, undo: bool) -> None:
    mask, keep, flip = tables[0][gate], tables[1][gate], tables[2][gate]
    cos, sin = factors[gate, 0], factors[gate, 1]
    for i in range(len(x)):
        j = i ^ mask
        if j < i:
            continue
        a, b, c, d = cos * keep[i], sin * flip[i], sin * flip[j], cos * keep[j]
        if undo:
            a, b, c, d = np.conj(a), np.conj(c), np.conj(b), np.conj(d)
        upper, lower = x[i], x[j]
        for k in range(columns):
            u, v = upper[k], lower[k]
            upper[k], lower[k] = a * u + b * v, c * u + d * v


@inner
def _add_turned(
    x: Array, source: int, target: int, size: int, tables: Tables, gate: int, factor: float
) -> None:
    """Add ``factor`` G / 2 times one group of ``size`` columns to another."""
    mask, flip = tables[0][gate], tables[2][gate]
    for i in range(len(x)):
        for k in range(size):
            x[i, target * size + k] += factor / 2 * flip[i] * x[i ^ mask, source * size + k]


@entry
def tangents(x: Array, size: int, tables: Tables, factors: Array) -> None:
    """The first group of columns passes the gates. Each further one becomes a derivative of it."""
    groups = 1
    for gate in range(len(factors)):
        _apply(x, groups * size, tables, factors, gate, False)
        if tables[3][gate] >= 0:
            _add_turned(x, 0, groups, size, tables, gate, 1.0)
            groups += 1


@entry
def forward(x: Array, size: int, tables: Tables, factors: Array, directions: Array) -> None:
    """The same with one further group for the derivative along each direction in the angles."""
    for gate in range(len(factors)):
        _apply(x, x.shape[1], tables, factors, gate, False)
        angle = tables[3][gate]
        if angle >= 0:
            for number in range(len(directions)):
                _add_turned(x, 0, 1 + number, size, tables, gate, directions[number, angle])


@entry
def backward(
    x: Array, bar: Array, size: int, tables: Tables, factors: Array, directions: Array, out: Array
) -> None:
    """The gradient of Re⟨bar, x⟩ in the angles, for the result x of :func:`forward`."""
    for gate in range(len(factors) - 1, -1, -1):
        angle = tables[3][gate]
        if angle >= 0:
            mask, flip, total = tables[0][gate], tables[2][gate], 0.0
            for i in range(len(x)):
                for k in range(x.shape[1]):
                    total += (np.conj(bar[i, k]) * flip[i] * x[i ^ mask, k]).real
            out[angle] = total / 2
            for number in range(len(directions)):
                _add_turned(x, 0, 1 + number, size, tables, gate, -directions[number, angle])
                _add_turned(bar, 1 + number, 0, size, tables, gate, -directions[number, angle])
        _apply(x, x.shape[1], tables, factors, gate, True)
        _apply(bar, x.shape[1], tables, factors, gate, True)
