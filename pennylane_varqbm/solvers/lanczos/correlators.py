"""⟨ψ|A(t) B|ψ⟩ for each column of a block, by evolving ψ and Bψ with Chebyshev polynomials.

With H scaled to within ±1, the vectors φₙ = (-i)ⁿ Tₙ(H) ψ follow φₙ₊₁ = -2i H φₙ + φₙ₋₁, and
exp(-iHt) ψ = Σ (2 - δₙ₀) Jₙ(t) φₙ. One run of that recurrence serves many times.
"""

import math

import numpy as np
from scipy.special import jv

from ..._runtime.checks import Array
from ..._runtime.memory import memory_limit, require_memory
from ...operators.dynamics import Dynamics, Sums
from .krylov import highest_level
from .products import BlockOperator, BlockSum, word_overlaps
from .space import COLUMNS, Space

_MOST_TIMES, _LEAST_HELD, _MOST_HELD = 32, 3, 16  # Of one run: its times, and the φₙ that it holds.
_WORKING_BYTES = 1 << 30
_STEPS_FOR_A_BOUND = 24


class BlockDynamics:
    """Answers one question for blocks of the space ``given``.

    The vectors evolve in the complex space of all states, so operators may change any count.
    """

    def __init__(self, given: Space, dynamics: Dynamics) -> None:
        self._given, self._dynamics = given, dynamics
        self._space = space = Space(given.wires, True, None, given.dtype)
        words, (coeffs,) = dynamics.hamiltonian
        plain = Space(given.wires, any(word.count("Y") % 2 for word in words), None, given.dtype)
        top, bottom = (_highest(plain, words, sign * coeffs) for sign in (1, -1))
        self._scale = (top + bottom) / 2
        # The centre of the levels gives ψ and Bψ the same phase.
        shifted = np.append(coeffs, (bottom - top) / 2) / self._scale
        self._generator = self._operator(Sums((*words, "I" * given.wires), -1j * shifted[None]))
        count = len(dynamics.sources.weights)
        self._sources = [self._operator(dynamics.sources.row(k)) for k in range(count)]
        room = min(_WORKING_BYTES, memory_limit() // 8) // space.block_bytes // 3
        self._times_at_once = min(max(room, 1), _MOST_TIMES)
        self._held = min(max(room, _LEAST_HELD), _MOST_HELD)
        blocks = 2 + count + 2 * self._times_at_once + self._held
        what, cure = (
            f"Real time on {given.wires} qubits",
            "Use fewer operators at once, or fewer wires.",
        )
        require_memory(blocks * space.block_bytes, what, cure)

    def of_block(self, block: Array) -> Array:
        """The answer for each column, with the shape (columns, pairs, times)."""
        dynamics, bra = self._dynamics, self._space.zeros()
        bra[:: 1 if self._given.is_complex else 2] = block
        squares = np.einsum("rc,rc->c", block, block, dtype=float)
        kets = [self._space.zeros() for _ in self._sources]
        for source, ket in zip(self._sources, kets, strict=True):
            source.combine(bra, ket, 1, 0, 0)
        found, now = np.zeros((COLUMNS, len(dynamics.pairs), len(dynamics.times)), complex), 0.0
        for start in range(0, len(dynamics.times), self._times_at_once):
            times = dynamics.times[start : start + self._times_at_once]
            bras = self._evolved(bra, times - now)
            for number, ket in enumerate(kets):
                pairs = [k for k, (_, source) in enumerate(dynamics.pairs) if source == number]
                rows = [dynamics.pairs[k][0] for k in pairs]
                observed = Sums.of(dynamics.observed.words, dynamics.observed.weights[rows])
                overlaps = word_overlaps(self._space, observed.words)
                for place, both in enumerate(
                    zip(bras, self._evolved(ket, times - now), strict=True)
                ):
                    found[:, pairs, start + place] = overlaps(*both) @ observed.weights.T
            now = times[-1]
        return found / np.where(squares > 0, squares, 1)[:, None, None]

    def _evolved(self, block: Array, times: Array) -> Array:
        """The block after each of these times. It is overwritten with the last."""
        space, angles = self._space, self._scale * times
        orders = np.arange(math.ceil(angles[-1] + 5 * angles[-1] ** (1 / 3)) + 4 * angles.any() + 1)
        weights = (jv(orders, angles[:, None]) * (2 - (orders == 0))).astype(space.dtype)
        found, held = space.zeros(len(times)), space.zeros(self._held)
        held[0] = block

        def add(rows: slice) -> None:
            latest = held[: slot + 1, rows].reshape(slot + 1, -1)
            parts = weights[:, order - slot : order + 1] @ latest
            found[:, rows] += parts.reshape(len(times), -1, COLUMNS)

        for order in orders.tolist():
            slot = order % self._held
            if order:
                held[slot] = held[slot - 2] if order > 1 else 0
                self._generator.combine(held[slot - 1], held[slot], min(order, 2), 0, 1)
            if slot == self._held - 1 or order == orders[-1]:
                space.in_slices(add)
        block[...] = found[-1]
        return found

    def _operator(self, operator: Sums) -> BlockSum:
        return BlockSum(self._space, operator.words, operator.weights[0])


def _highest(space: Space, words: tuple[str, ...], coeffs: Array) -> float:
    """A bound on the highest level."""
    operator = BlockOperator(space, words, coeffs)
    return operator.scale * highest_level(operator, space.random_block(0, 2, 0), _STEPS_FOR_A_BOUND)
