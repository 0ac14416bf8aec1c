"""Stochastic gradient steps whose model side comes from persistent Markov chains.

An iteration of the training loop is a *round* of many steps. Only θ, the chains and the bits that
fill the gaps pass from one round to the next, and a checkpoint holds those.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._runtime import interrupts, threads
from ...._runtime.checks import Array
from ...data.rows import GAP, Rows
from ...objectives.base import NOTHING, Evaluation
from ...training.descent import Descent
from ...training.status import Status
from .annealing import CHAINS_AT_ONCE
from .balance import rebalancing
from .model import SemiQuantumModel
from .objective import drawn

_PARTS = 2  # Each has a block of chains and one of rows. Results do not depend on the threads.
BATCH = _PARTS * CHAINS_AT_ONCE
_WORD = 48  # Bits in one number of a checkpoint.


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
        own = {"steps": self.rounds * self.steps, "chains": BATCH, "sweeps": self.sweeps}
        return own | {"learning_rate": self.rate}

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
                own = np.random.default_rng([seed, done])
                moved = self._round(done - 1, theta, chains, filled, own)
                if done == self.rounds:
                    at = self.model.weights(moved), self.model.base, self.rows._replace(bits=filled)
                    moved[: len(chances)] += rebalancing(*at, own)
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
