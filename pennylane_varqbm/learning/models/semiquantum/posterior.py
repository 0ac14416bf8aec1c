"""What a machine says of rows, with their gaps summed over: exactly if few, else by chains."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...._runtime import threads
from ...._runtime.checks import Array
from ....operators.pauli import bit_rows
from ...data.rows import GAP, distinct
from .annealing import CHAINS_AT_ONCE, anneal, relaxed
from .energy import Marginals, Weights, spins

MOST_SUMMED_BITS = 20  # Up to this width, ln Z and every row's gaps are summed exactly.
_MOST_SUMMED_GAPS = 11  # In a wider row. Beyond these, chains take less time.
_STEPS, _MOST_STEPS = 100, 6400
_GOAL = 0.04  # The standard error of a row's ln p, below which its steps are not raised.
_SAMPLES, _SWEEPS = 12, 2  # Of each chain after annealing, and between two of them.


class Completed(NamedTuple):
    """For each row.

    Attributes:
        logs: ln p + ln Z.
        errors: The standard error of that, which is 0 for exact sums.
        ones: The probability that each bit is 1, if means were asked for.
        bloch: Likewise, the mean Bloch components of the hidden qubits.
    """

    logs: Array
    errors: Array
    ones: Array
    bloch: Array


def completed(
    weights: Weights,
    base: Marginals,
    bits: Array,
    seed: int,
    means: bool = False,
    goal: float = _GOAL,
) -> Completed:
    """A row's result depends on the seed and on that row, and not on the others."""
    shapes = [(), (), bits.shape[1:], weights.hidden.shape] if means else [(), (), (0,), (0,)]
    found = Completed(*(np.zeros((len(bits), *shape)) for shape in shapes))
    # A rough estimate, which sets no goal, does not pay for large sums.
    is_narrow = bits.shape[1] <= MOST_SUMMED_BITS and np.isfinite(goal)
    most_summed = MOST_SUMMED_BITS if is_narrow else _MOST_SUMMED_GAPS
    has_gaps = (bits == GAP).any(axis=1)
    whole, gappy = np.flatnonzero(~has_gaps), np.flatnonzero(has_gaps)

    def of_whole(chunk: slice) -> None:
        rows = whole[chunk]
        found.logs[rows], bloch = weights.terms(spins(bits[rows]))
        if means:
            found.ones[rows], found.bloch[rows] = bits[rows], bloch

    def of_gappy(row: int) -> None:
        is_few = np.count_nonzero(bits[row] == GAP) <= most_summed
        rng = np.random.default_rng([seed, zlib.crc32(bits[row].tobytes())])
        parts = (
            _summed(weights, bits[row])
            if is_few
            else _sampled(weights, base, bits[row], rng, means, goal)
        )
        for whole_part, part in zip(found[: 4 if means else 2], parts, strict=False):
            whole_part[row] = part

    weights.in_chunks(len(whole), of_whole)
    first, which = distinct(bits[gappy])
    with threads.team():
        threads.share(of_gappy, gappy[first].tolist())
    for part in found:
        part[gappy] = part[gappy[first[which]]]
    return found


def _summed(weights: Weights, row: Array) -> tuple[float, float, Array, Array]:
    """The known bits only shift the hidden fields of a smaller machine on the gaps."""
    gaps, known = np.flatnonzero(row == GAP), np.where(row == GAP, 0, spins(row))
    rest = Weights(weights.visible[gaps], weights.fields(known[None])[0], weights.couplings[gaps])

    def of_part(numbers: slice) -> tuple[float, Array, Array]:
        options = bit_rows(np.arange(numbers.start, numbers.stop), len(gaps))
        logs, bloch = rest.terms(spins(options))
        shares = softmax(logs)
        return logsumexp(logs), shares @ options, np.tensordot(shares, bloch, 1)

    logs, chances, bloch = zip(*rest.in_chunks(1 << len(gaps), of_part), strict=True)
    shares, ones = softmax(logs), row.astype(float)
    ones[gaps] = shares @ np.array(chances)
    total = logsumexp(logs) - weights.visible @ known
    return total, 0.0, ones, np.tensordot(shares, np.array(bloch), 1)


def _sampled(
    weights: Weights,
    base: Marginals,
    row: Array,
    rng: np.random.Generator,
    means: bool,
    goal: float,
) -> tuple[float | Array, ...]:
    starts, steps = np.tile(row, (CHAINS_AT_ONCE, 1)), _STEPS
    while (draws := anneal(weights, base, starts, steps, rng)).error > goal and steps < _MOST_STEPS:
        steps *= 4
    if not means:
        return draws.log_mean, draws.error
    samples = [draws.bits]
    while len(samples) < _SAMPLES:
        samples.append(relaxed(weights, base, samples[-1], row == GAP, _SWEEPS, rng))
    bits, shares = np.concatenate(samples), np.tile(draws.shares, _SAMPLES) / _SAMPLES
    ones = np.where(row == GAP, (shares @ bits).clip(0, 1), row)
    return draws.log_mean, draws.error, ones, np.tensordot(shares, weights.terms(spins(bits))[1], 1)
