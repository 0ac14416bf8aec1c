"""The compiled Markov chains. Importing this module imports numba.

A block holds one chain in each *lane*, which is the last axis of its arrays, so that every inner
loop is vectorised. A sweep first draws a sign sⱼ for each hidden qubit, with the odds exp(2 |fⱼ|).
Given the signs, ln p is -a·z + Σ sⱼ |fⱼ|, so a flip of one bit takes only square roots.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from ...._runtime.checks import Array
from ...._runtime.compiling import compiled
from .energy import Marginals, Weights

REAL = np.float32
# A choice with the odds exp(x) is made where x exceeds a random one of these quantiles.
_LEVELS = (np.arange(1 << 16) + 0.5) / (1 << 16)
_THRESHOLDS = logit(_LEVELS).astype(REAL)
# Among several choices, the one wins whose log odds plus a random one of these are highest.
_GUMBELS = (-np.log(-np.log(_LEVELS))).astype(REAL)


class PackedWeights(NamedTuple):
    """Weights in single precision, with the Paulis and the hidden qubits on one axis.

    Attributes:
        base: The visible fields of the independent bits at which annealing begins.
        members: The bits of all groups of :class:`Marginals`, which ``bounds`` divides.
    """

    visible: Array
    hidden: Array
    couplings: Array
    base: Array
    paulis: int
    members: Array
    bounds: Array
    thresholds: Array
    gumbels: Array

    @classmethod
    def of(cls, weights: Weights, base: Marginals) -> "PackedWeights":
        members = np.array([bit for group in base.groups for bit in group], np.int64)
        bounds = np.cumsum([0, *map(len, base.groups)])
        rest = (len(weights.hidden), members, bounds, _THRESHOLDS, _GUMBELS)
        a, b, W = _single(weights)
        return cls(a, b, W, base.fields.astype(REAL), *rest)

    def moved(self, weights: Weights) -> "PackedWeights":
        """A copy with other weights."""
        a, b, W = _single(weights)
        return self._replace(visible=a, hidden=b, couplings=W)


def _single(weights: Weights) -> tuple[Array, Array, Array]:
    parts = (
        weights.visible,
        weights.hidden.ravel(),
        weights.couplings.reshape(len(weights.visible), -1),
    )
    a, b, W = (np.ascontiguousarray(part, REAL) for part in parts)
    return a, b, W


@compiled
def _draw(state: np.uint64, thresholds: Array, out: Array) -> np.uint64:
    """Fill ``out`` with thresholds, four from each number of the generator SplitMix64."""
    for lane in range(0, len(out), 4):
        state += np.uint64(0x9E3779B97F4A7C15)
        mixed = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> np.uint64(31)
        for k in range(4):
            out[lane + k] = thresholds[mixed >> np.uint64(16 * k) & np.uint64(0xFFFF)]
    return state


@compiled
def _fields(m: PackedWeights, z: Array) -> Array:
    fields = np.dot(m.couplings.T, z)
    for k in range(len(fields)):
        for lane in range(z.shape[1]):
            fields[k, lane] += m.hidden[k]
    return fields


@compiled
def _squares(fields: Array, j: int, paulis: int, out: Array) -> None:
    out[:] = 0
    for k in range(j, len(fields), len(fields) // paulis):
        for lane in range(len(out)):
            out[lane] += fields[k, lane] * fields[k, lane]


@compiled
def _signed_sum(
    fields: Array, signs: Array, row: Array, change: Array, paulis: int, out: Array
) -> None:
    """Σ sⱼ |fⱼ + change · rowⱼ|. Each number of Paulis has a loop, which stays in registers."""
    count, lanes = signs.shape
    out[:] = 0
    for j in range(count):
        k, last = j + count * (paulis > 1), j + count * (paulis - 1)
        u, v, w = row[j], row[k], row[last]
        if paulis == 1:
            for lane in range(lanes):
                out[lane] += signs[j, lane] * abs(fields[j, lane] + change[lane] * u)
        elif paulis == 2:
            for lane in range(lanes):
                x, y = fields[j, lane] + change[lane] * u, fields[k, lane] + change[lane] * v
                out[lane] += signs[j, lane] * np.sqrt(x * x + y * y)
        else:
            for lane in range(lanes):
                x, y = fields[j, lane] + change[lane] * u, fields[k, lane] + change[lane] * v
                r = fields[last, lane] + change[lane] * w
                out[lane] += signs[j, lane] * np.sqrt(x * x + y * y + r * r)


@compiled
def _shift(m: PackedWeights, i: int, change: Array, z: Array, fields: Array) -> None:
    """Add ``change`` to spin i."""
    total = REAL(0)
    for lane in range(len(change)):
        z[i, lane] += change[lane]
        total += abs(change[lane])
    for k in range(len(fields) if total else 0):
        weight = m.couplings[i, k]
        for lane in range(len(change)):
            fields[k, lane] += change[lane] * weight


@compiled
def _move_within(
    m: PackedWeights,
    group: Array,
    t: Any,
    z: Array,
    free: Array,
    fields: Array,
    signs: Array,
    now: Array,
    state: np.uint64,
) -> np.uint64:
    """Where at most one free bit of the group is 1, draw anew which, if any. ``now`` follows."""
    lanes = len(now)
    ones, chosen, work = np.zeros(lanes, np.int32), np.full(lanes, -1), np.zeros((5, lanes), REAL)
    change, cleared, then, noise, best = work[0], work[1], work[2], work[3], work[4]
    for i in group:
        for lane in range(lanes):
            ones[lane] += free[i, lane] & (z[i, lane] < 0)
    for i in group:
        for lane in range(lanes):
            change[lane] = 2 * (free[i, lane] & (z[i, lane] < 0) & (ones[lane] == 1))
        _shift(m, i, change, z, fields)
    change[:] = 0
    _signed_sum(fields, signs, m.couplings[0], change, m.paulis, cleared)
    state = _draw(state, m.gumbels, best)
    for lane in range(lanes):
        change[lane], now[lane] = -2, cleared[lane]
    for i in group:
        _signed_sum(fields, signs, m.couplings[i], change, m.paulis, then)
        state = _draw(state, m.gumbels, noise)
        field = t * m.visible[i] + (REAL(1) - t) * m.base[i]
        for lane in range(lanes):
            score = t * (then[lane] - cleared[lane]) + field + field + noise[lane]
            if (score > best[lane]) & free[i, lane] & (ones[lane] < 2):
                best[lane], chosen[lane], now[lane] = score, i, then[lane]
    for i in group:
        for lane in range(lanes):
            change[lane] = -2 * (chosen[lane] == i)
        _shift(m, i, change, z, fields)
    return state


@compiled
def anneal(m: PackedWeights, z: Array, free: Array, path: Array, seed: Any) -> Array:
    """Sweep the ``free`` spins once at each point of the path, and return the log weights gained.

    At the point t, H is t times its own and 1 - t times that of the independent bits. The last
    point gets no sweep. On a path of ones, this is plain Gibbs sampling.
    """
    (n, lanes), count = z.shape, len(m.hidden) // m.paulis
    state, gains = np.uint64(seed), np.zeros(lanes)
    signs, fields = np.empty((count, lanes), REAL), _fields(m, z)
    noise, now = np.empty(lanes, REAL), np.empty(lanes, REAL)
    then, change = np.empty(lanes, REAL), np.empty(lanes, REAL)
    for step in range(len(path) - 1):
        t = REAL(path[step])
        if step % 64 == 63:  # Rounding would add up.
            fields = _fields(m, z)
        now[:] = 0
        for j in range(count):
            state = _draw(state, m.thresholds, noise)
            _squares(fields, j, m.paulis, then)
            for lane in range(lanes):
                size = np.sqrt(then[lane])
                signs[j, lane] = REAL(1) if (t + t) * size > noise[lane] else REAL(-1)
                now[lane] += signs[j, lane] * size
        for i in range(n):
            anywhere = False
            for lane in range(lanes):
                change[lane] = REAL(-2) * z[i, lane]
                anywhere |= free[i, lane]
            if not anywhere:
                continue
            _signed_sum(fields, signs, m.couplings[i], change, m.paulis, then)
            state = _draw(state, m.thresholds, noise)
            field = t * m.visible[i] + (REAL(1) - t) * m.base[i]
            for lane in range(lanes):
                gain = t * (then[lane] - now[lane]) - field * change[lane]
                flips = (gain > noise[lane]) & free[i, lane]
                change[lane] = change[lane] if flips else REAL(0)
                now[lane] = then[lane] if flips else now[lane]
            _shift(m, i, change, z, fields)
        for g in range(len(m.bounds) - 1):
            group = m.members[m.bounds[g] : m.bounds[g + 1]]
            state = _move_within(m, group, t, z, free, fields, signs, now, state)
        stride = path[step + 1] - path[step]
        if stride != 0:
            for i in range(n):
                for lane in range(lanes):
                    now[lane] -= (m.visible[i] - m.base[i]) * z[i, lane]
            for lane in range(lanes):
                gains[lane] += stride * now[lane]
    return gains


@compiled
def add_means(m: PackedWeights, z: Array, centre: Array, share: float, out: Array) -> None:
    """Add ``share`` times the sum over the lanes of each term's mean, with the spins centred."""
    (n, lanes), size = z.shape, len(m.hidden)
    fields, factors, centred = _fields(m, z), np.empty(lanes, REAL), np.empty_like(z)
    for j in range(size // m.paulis):
        _squares(fields, j, m.paulis, factors)
        for lane in range(lanes):  # tanh |f| / |f|, to 1e-4, by Lambert's continued fraction.
            x = factors[lane]
            above = REAL(135135) + x * (REAL(17325) + x * (REAL(378) + x))
            below = REAL(135135) + x * (REAL(62370) + x * (REAL(3150) + x * REAL(28)))
            factors[lane] = REAL(-share) * above / max(below, above * np.sqrt(x))
        for k in range(j, size, size // m.paulis):
            total = REAL(0)
            for lane in range(lanes):
                fields[k, lane] *= factors[lane]
                total += fields[k, lane]
            out[n + k] += total
    for i in range(n):
        total = REAL(0)
        for lane in range(lanes):
            centred[i, lane] = z[i, lane] - centre[i]
            total += centred[i, lane]
        out[i] += REAL(share) * total
    products, rest = np.dot(centred, fields.T).ravel(), out[n + size :]
    for k in range(len(products)):
        rest[k] += products[k]


@compiled
def adam_step(
    theta: Array,
    parts: Array,
    penalties: Array,
    offsets: Array,
    moments: Array,
    count: int,
    rate: float,
) -> None:
    """Move θ by Adam's step number ``count`` down the sum of ``parts`` and the penalty.

    A coupling acts on its bit as a field too, by the hidden qubit's mean in ``offsets``. All
    couplings of a bit together would push it far faster than the chains can follow. So the step is
    taken as if those means were 0, and the bit's own field makes up for them.
    """
    size = len(offsets)
    n, pace = (len(theta) - size) // (1 + size), rate * np.sqrt(1 - 0.99**count) / (1 - 0.9**count)
    gradient, mean, square = parts[0], moments[0], moments[1]
    for part in parts[1:]:
        for k in range(len(theta)):
            gradient[k] += part[k]
    couplings = gradient[n + size :].reshape(n, size)
    for i in range(n):
        for k in range(size):
            couplings[i, k] -= gradient[i] * offsets[k]
    for k in range(len(theta)):
        slope = gradient[k] + REAL(2) * penalties[k] * theta[k]
        mean[k] += REAL(0.1) * (slope - mean[k])
        square[k] += REAL(0.01) * (slope * slope - square[k])
        gradient[k] = REAL(pace) * mean[k] / (np.sqrt(square[k]) + REAL(1e-4))
    for i in range(n):
        for k in range(size):
            gradient[i] -= couplings[i, k] * offsets[k]
    for k in range(len(theta)):
        theta[k] -= gradient[k]
    parts[:] = 0
