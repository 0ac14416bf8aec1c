"""ln Z of a trained machine, with its error, and the checks that say whether to trust both."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...._runtime.checks import Array
from ....operators.pauli import bit_rows
from ...data.rows import GAP, Rows
from .annealing import Draws, anneal, anneal_back, relaxed
from .energy import Marginals, Weights
from .model import drawn
from .posterior import MOST_SUMMED_BITS

UNRELIABLE = 0.1  # The error of ln Z, in nats, above which scores come with a warning.
LAGGING = 0.05  # Likewise, the error in the probability of a bit.
_CHAINS, _STEPS, _MOST_STEPS = 512, 1000, 16_000
_SPREAD = 0.5  # Of the log weights. Steps are added until it is below this.
_SIGMAS = 4.0
_SWEEPS = 100  # They take a row of the data to a sample nearby, and part copies of a sample.


class Partition(NamedTuple):
    """ln Z.

    Attributes:
        error: Its standard error, or half its distance from a second estimate if that is larger.
        steps: Those that annealing needed; 0 for an exact sum.
        mismatch: The largest error in the probability of a bit that chance does not explain.
    """

    value: float
    error: float = 0.0
    steps: int = 0
    mismatch: float = 0.0


def partition(
    weights: Weights,
    base: Marginals,
    rows: Rows,
    rng: np.random.Generator,
    used_chains: bool = False,
) -> Partition:
    """By the exact sum where that is affordable. Chains that have trained it may have lagged."""
    width = len(base.centre)
    if width > MOST_SUMMED_BITS:
        return annealed(weights, base, rows, rng)
    logs = weights.all_log_weights()
    if not used_chains:
        return Partition(float(logsumexp(logs)))
    exact = bit_rows(rng.choice(len(logs), _CHAINS, p=softmax(logs)), width)
    filled = anneal(weights, base, rows.bits[drawn(rows, _CHAINS // 2, rng)], _SWEEPS, rng).bits
    mismatch = _mismatch(Draws(exact, np.zeros(_CHAINS)), filled)
    return Partition(float(logsumexp(logs)), mismatch=mismatch)


def annealed(weights: Weights, base: Marginals, rows: Rows, rng: np.random.Generator) -> Partition:
    """Anneal from independent bits to the machine, and check that by annealing back from the data.

    The first misses modes that it cannot find, which would flatter every score. The second begins
    in the modes that matter for the scores.
    """
    unknown, steps = np.full((_CHAINS, len(base.centre)), GAP), _STEPS
    while True:
        draws = anneal(weights, base, unknown, steps, rng)
        if (spread := draws.logs.std()) < _SPREAD or steps == _MOST_STEPS:
            break
        steps = min(_MOST_STEPS, int(1.5 * steps * (spread / _SPREAD) ** 2))
    near_data = anneal(weights, base, rows.bits[drawn(rows, _CHAINS // 2, rng)], _SWEEPS, rng).bits
    back = anneal_back(
        weights, base, relaxed(weights, base, near_data, True, _SWEEPS, rng), steps, rng
    )
    error = max(np.hypot(draws.error, back.error), abs(back.log_mean + draws.log_mean) / 2)
    return Partition(draws.log_mean, float(error), steps, _mismatch(draws, near_data))


def samples(
    weights: Weights, base: Marginals, steps: int, count: int, rng: np.random.Generator
) -> Array:
    """Rows from the machine: exact ones with ``steps`` of 0, and else annealed ones."""
    width = len(base.centre)
    if not steps:
        return bit_rows(rng.choice(1 << width, count, p=softmax(weights.all_log_weights())), width)
    draws = anneal(weights, base, np.full((max(count, _CHAINS), width), GAP), steps, rng)
    chosen = draws.bits[drawn(Rows(draws.bits, draws.shares, 1.0), count, rng)]
    return relaxed(weights, base, chosen, True, _SWEEPS, rng).astype(int)


def _mismatch(draws: Draws, filled: Array) -> float:
    """At the optimum, the machine gives each bit the data's mean. Lagging chains miss that."""
    found, wanted = draws.shares @ draws.bits, filled.mean(axis=0)
    variance = np.maximum(found * (1 - found), wanted * (1 - wanted))
    noise = np.sqrt(variance * (draws.shares @ draws.shares + 1 / len(filled)))
    return float((np.abs(found - wanted) - _SIGMAS * noise).max().clip(0))
