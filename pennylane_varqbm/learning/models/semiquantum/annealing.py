"""ln Z and samples of a wide machine, by annealed importance sampling from independent bits."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...._runtime import interrupts, threads
from ...._runtime.checks import Array
from ...data.rows import GAP
from .energy import Marginals, Weights, spins

CHAINS_AT_ONCE = 64


class Draws(NamedTuple):
    """Rows of bits with the logarithms of their importance weights, whose mean estimates Z."""

    bits: Array
    logs: Array

    @property
    def log_mean(self) -> float:
        """The logarithm of the mean weight."""
        return float(logsumexp(self.logs) - np.log(len(self.logs)))

    @property
    def shares(self) -> Array:
        """The weights, normalised."""
        return np.exp(self.logs - logsumexp(self.logs))

    @property
    def error(self) -> float:
        """The standard error of ``log_mean``.

        Weights that are too rare to have been seen still show in the spread of the logarithms.
        """
        seen = len(self.logs) * self.shares @ self.shares - 1
        return float(np.sqrt(max(seen, np.expm1(min(self.logs.var(), 20))) / len(self.logs)))


def anneal(
    weights: Weights, base: Marginals, starts: Array, steps: int, rng: np.random.Generator
) -> Draws:
    """Fill the gaps of each start, as the machine would, in ``steps`` sweeps.

    The mean weight of a start estimates the sum of the machine's weights over its completions.
    """
    free = starts == GAP
    bits = np.where(free, rng.random(starts.shape) < (1 - base.centre) / 2, starts)
    begun = np.where(
        free, np.logaddexp(base.fields, -base.fields), -base.fields * spins(starts)
    ).sum(axis=1)
    bits, gains = swept(weights, base, bits, free, np.linspace(0, 1, steps + 1), rng)
    return Draws(bits, gains + begun + weights.hidden.shape[1] * np.log(2))


def anneal_back(
    weights: Weights, base: Marginals, bits: Array, steps: int, rng: np.random.Generator
) -> Draws:
    """From samples of the machine to independent bits. The mean weight estimates 1 / Z."""
    free = np.ones(bits.shape, bool)
    bits, gains = swept(weights, base, bits, free, np.linspace(1, 0, steps + 1), rng)
    ended = np.logaddexp(base.fields, -base.fields).sum() + weights.hidden.shape[1] * np.log(2)
    return Draws(bits, gains - ended)


def relaxed(
    weights: Weights, base: Marginals, bits: Array, free: Any, sweeps: int, rng: np.random.Generator
) -> Array:
    """The bits after plain sweeps of the ``free`` ones."""
    return swept(weights, base, bits, free, np.ones(sweeps + 1), rng)[0]


def swept(
    weights: Weights, base: Marginals, bits: Array, free: Any, path: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The rows after ``loops.anneal``, and their gains. Each block has a seed of its own."""
    from . import loops

    machine, starts = loops.PackedWeights.of(weights, base), range(0, len(bits), CHAINS_AT_ONCE)
    free = np.broadcast_to(free, bits.shape)

    def block(task: tuple[int, np.uint64]) -> tuple[Array, Array]:
        interrupts.check()
        start, seed = task
        rows = np.arange(start, start + CHAINS_AT_ONCE).clip(max=len(bits) - 1)
        z = np.ascontiguousarray(spins(bits[rows]).T, loops.REAL)
        gains = loops.anneal(machine, z, np.ascontiguousarray(free[rows].T), path, seed)
        return (z.T < 0).astype(np.int8), gains

    seeds = rng.integers(1 << 64, size=len(starts), dtype=np.uint64)
    with threads.team():
        ends, gains = zip(*threads.share(block, list(zip(starts, seeds, strict=True))), strict=True)
    return np.concatenate(ends)[: len(bits)], np.concatenate(gains)[: len(bits)]
