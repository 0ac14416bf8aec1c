"""Stochastic gradient steps whose model side comes from persistent Markov chains.

An iteration of the training loop is a *round* of many steps. Only θ, the chains and the bits that
fill the gaps pass from one round to the next, and a checkpoint holds those.

Chains that seldom cross between the modes of a distribution misjudge how heavy each is, and
training then lets those weights drift. Annealed samples reach all modes with their true weights. A
change of the visible fields, along the directions that tell the modes apart, undoes the drift.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from ...._runtime import interrupts, threads
from ...._runtime.checks import Array
from ...data.rows import GAP, Rows
from ...objectives.base import NOTHING, Evaluation
from ...training.descent import Descent, Status
from .annealing import CHAINS_AT_ONCE, anneal
from .energy import Marginals, Weights, spins
from .model import SemiQuantumModel, drawn

_PARTS = 2  # Each has a block of chains and one of rows. Results do not depend on the threads.
BATCH = _PARTS * CHAINS_AT_ONCE
_WORD = 48  # Bits in one number of a checkpoint.
_CHAINS, _STEPS = 512, 1500
_DIRECTIONS, _ROWS = 24, 4096  # The data's principal directions, and the rows that give them.
_RIDGE = 0.15  # Keeps a change within what the samples can foresee.
_REACH = 3.0  # The first limit on the spread, over the rows, of what one change does to ln p.
_MOST_CHANGES = 16


@dataclass
class PersistentChains:
    """A ``Rule``: ``rounds`` rounds of ``steps`` Adam steps, whose rate falls to zero."""

    model: SemiQuantumModel
    rows: Rows
    rounds: int
    steps: int
    rate: float
    sweeps: int
    order: int = 0
    stops_itself: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """For ``Fit.settings``."""
        sizes = {"steps": self.rounds * self.steps, "chains": BATCH, "sweeps": self.sweeps}
        return sizes | {"learning_rate": self.rate}

    def identity(self) -> Any:
        return ["persistent chains", self.rounds, self.settings]

    def run(self, descent: Descent, start: Array, max_iter: int, tol: float) -> Status:
        seed, gaps = zlib.crc32(start.tobytes()), self.rows.bits == GAP
        rng, chances = np.random.default_rng(seed), (1 - self.model.centre) / 2
        chains, filled = rng.random((BATCH, len(chances))) < chances, self.rows.bits.copy()
        filled[gaps] = rng.random(np.count_nonzero(gaps)) < chances[np.nonzero(gaps)[1]]
        theta, counts = start, (chains.size, int(gaps.sum()))

        def advance() -> list[Any]:
            moved = theta
            if done := len(descent.history):
                round_rng = np.random.default_rng([seed, done])
                moved = self._round(done - 1, theta, chains, filled, round_rng)
                if done == self.rounds:
                    at = self.model.weights(moved), self.model.base, self.rows._replace(bits=filled)
                    moved[: len(chances)] += rebalancing(*at, round_rng)
            loss = descent.objective.evaluate(moved, 0).loss
            return [moved, loss, _packed(chains), _packed(filled[gaps])]

        while len(descent.history) <= min(max_iter, self.rounds):
            shapes = [start.shape, (), *((-(-count // _WORD),) for count in counts)]
            theta, loss, *states = descent.advance(advance, shapes)
            chains[:] = _unpacked(states[0], counts[0]).reshape(chains.shape)
            filled[gaps] = _unpacked(states[1], counts[1])
            descent.choose(theta, Evaluation(float(loss), NOTHING))
            descent.record(theta, float(loss))
        return Status.MAX_ITER

    def _round(
        self, number: int, start: Array, chains: Array, filled: Array, rng: np.random.Generator
    ) -> Array:
        """The next θ. ``chains`` and ``filled`` move on in place."""
        from . import loops

        model, real = self.model, loops.REAL
        theta, centre, penalties = (a.astype(real) for a in (start, model.centre, model.penalties))
        parts, moments = np.zeros((_PARTS, len(theta)), real), np.zeros((2, len(theta)), real)
        blocks = np.ascontiguousarray(
            (1 - 2 * chains.reshape(_PARTS, CHAINS_AT_ONCE, -1)).swapaxes(1, 2), real
        )
        batches = drawn(self.rows, self.steps * BATCH, rng).reshape(
            self.steps, _PARTS, CHAINS_AT_ONCE
        )
        seeds = rng.integers(1 << 64, size=(self.steps, _PARTS, 2), dtype=np.uint64)
        everywhere, path = np.ones(blocks[0].shape, bool), np.ones(self.sweeps + 1)
        means, offsets = np.zeros((_PARTS, model.size), real), np.zeros(model.size, real)
        has_gaps, machine = (
            self.rows.has_gaps,
            loops.PackedWeights.of(model.weights(theta), model.base),
        )

        def work(part: int) -> Array:
            rows, (first, second) = batches[step, part], seeds[step, part]
            z = np.ascontiguousarray(1 - 2 * filled[rows].T, real)
            if has_gaps:
                free = np.ascontiguousarray(self.rows.bits[rows].T == GAP)
                loops.anneal(machine, z, free, path, first)
            loops.add_means(machine, z, centre, 1 / BATCH, parts[part])
            means[part] = model.split(parts[part]).hidden.ravel()
            loops.anneal(machine, blocks[part], everywhere, path, second)
            loops.add_means(machine, blocks[part], centre, -1 / BATCH, parts[part])
            return z

        with threads.team():
            for step in range(self.steps):
                interrupts.check()
                machine = machine.moved(model.weights(theta))
                ends = threads.share(work, range(_PARTS))
                if has_gaps:
                    filled[batches[step].ravel()] = np.hstack(ends).T < 0
                done = (number + step / self.steps) / self.rounds
                offsets += (means.sum(axis=0) - offsets) / min(step + 1, 50)
                rate = self.rate * (1 - done)
                loops.adam_step(theta, parts, penalties, offsets, moments, step + 1, rate)
        chains[:] = blocks.swapaxes(1, 2).reshape(chains.shape) < 0
        return theta.astype(float)


def _packed(bits: Array) -> Array:
    words = np.packbits(np.pad(bits.ravel() > 0, (0, -bits.size % _WORD))).reshape(-1, _WORD // 8)
    return np.pad(words, [(0, 0), (8 - _WORD // 8, 0)]).view(">u8").ravel().astype(float)


def _unpacked(words: Array, count: int) -> Array:
    used_bytes = words.astype(">u8").view(np.uint8).reshape(-1, 8)[:, -_WORD // 8 :]
    return np.unpackbits(used_bytes)[:count]


def rebalancing(weights: Weights, base: Marginals, rows: Rows, rng: np.random.Generator) -> Array:
    """What to add to the visible fields. ``rows`` have their gaps filled."""
    mean = spins(np.einsum("r,ri->i", rows.shares, rows.bits))
    some = spins(rows.bits[drawn(rows, _ROWS, rng)]) - mean
    directions = np.linalg.eigh(some.T @ some)[1][:, -_DIRECTIONS:]
    total, unknown = np.zeros(len(mean)), np.full((_CHAINS, len(mean)), GAP)
    reach, before = _REACH, np.zeros(len(some))
    for _ in range(_MOST_CHANGES):
        shifted = weights._replace(visible=weights.visible + total)
        draws = anneal(shifted, base, unknown, _STEPS, rng)
        change, gain = _likeliest((spins(draws.bits) - mean) @ directions, draws.logs)
        # Fitting the noise of the samples alone seems to gain half of this.
        if gain < min(directions.shape[1] * draws.shares @ draws.shares, 0.2):
            break
        # Samples that miss a mode tell the direction and not the distance, so that is bisected.
        effect = some @ directions @ change
        if before.any():
            reach *= 1.5 if effect @ before > 0 else 0.5
        total, before = total + directions @ change * reach / max(reach, effect.std()), effect
    return total


def _likeliest(samples: Array, logs: Array) -> tuple[Array, float]:
    """The change that maximises the likelihood, with Z taken from the samples, and its gain."""

    def loss(change: Array) -> tuple[float, Array]:
        moved = logs - samples @ change
        value = logsumexp(moved) - logsumexp(logs) + _RIDGE * change @ change
        return value, 2 * _RIDGE * change - softmax(moved) @ samples

    found = minimize(loss, np.zeros(samples.shape[1]), jac=True, method="L-BFGS-B")
    return found.x, -found.fun
