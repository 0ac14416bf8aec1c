"""The trace of one Hamiltonian's Gibbs states, as a sum over cooled vectors.

For orthonormal vectors v and random ones r, from which those are projected out,

    tr exp(-βH) O = Σ ⟨v|M O M|v⟩ + the mean of ⟨r|M O M|r⟩,    with M = exp(-βH / 2).

The vectors v lie near the lowest levels, where a few states would otherwise decide all.
"""

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import logsumexp

from ..._runtime import interrupts, progress, threads
from ..._runtime.checks import Array
from ..._runtime.memory import memory_limit, require_memory
from ...errors import SolverError
from ...operators.estimates import Estimate
from ...operators.terms import Terms
from ..sampled import Members
from . import krylov
from .levels import lowest_levels, project_out
from .products import BlockOperator
from .space import COLUMNS, Space

T = TypeVar("T")
# β times the sum of the coefficients' sizes, up to which each precision resolves the weights.
_SINGLE, _DOUBLE = 1e3, 1e9
_TOLERANCE, _FINE_TOLERANCE = 5e-4, 1e-6  # Of the cooled vectors, and of those for a difference.
_WORKING_BLOCKS = 4
_SMALL_BLOCK = 1 << 24  # Bytes. Up to here, each thread takes a block of its own.
_KEPT = 1 << 30  # Bytes of cooled vectors, which spare the other states of a sweep a pass.
_CURE = "Use fewer wires, or for a chain or a ladder vq.MatrixProduct()."


class Effort(NamedTuple):
    """The numbers of low levels and of random vectors. Without the latter, the levels are all."""

    levels: int
    samples: int

    @property
    def level_blocks(self) -> int:
        return math.ceil(self.levels / COLUMNS)

    @property
    def blocks(self) -> int:
        return self.level_blocks + math.ceil(self.samples / COLUMNS)


class Trace:
    """Keeps the levels and the recurrences that the states of a sweep share.

    Args:
        terms: The words, with any sector.
        coeffs: Their coefficients.
        seed: It decides all vectors.
        coldest: The highest β that will be asked for, which decides the precision.
        show: Whether to show progress, or ``None`` for long work in a terminal.
        near: A trace of almost the same H, whose vectors it takes so that their noise cancels.
        is_fine: Whether it must serve a second difference.
    """

    def __init__(
        self,
        terms: Terms,
        coeffs: Array,
        seed: int,
        coldest: float,
        show: bool | None = False,
        near: "Trace | None" = None,
        is_fine: bool = False,
    ) -> None:
        self.terms, self.coeffs, self.seed, self.coldest = terms, coeffs, seed, coldest
        size = coldest * np.abs(terms.without_constant(coeffs)).sum()
        if size > _DOUBLE:
            raise SolverError(
                f"β = {coldest:g} is too cold for Lanczos' method, whose rounding grows with β. "
                f"Use at most {coldest * _DOUBLE / size:.0e}."
            )
        dtype = np.float64 if is_fine or size > _SINGLE else np.float32
        self.space = Space.of(terms, dtype)
        self._require_memory(0)
        self._operator = BlockOperator(self.space, terms.words, coeffs)
        self.show, self._tolerance = show, _FINE_TOLERANCE if is_fine else _TOLERANCE
        self._near = near if near and near.space.is_complex == self.space.is_complex else None
        self._levels: dict[int, Array] = {}
        self._recurrences: dict[tuple[int, int], krylov.Recurrence] = {}
        self._efforts: dict[float, Effort] = {}  # The last that each β has asked for.
        self._in_fields: tuple[Any, list[Trace]] = None, []
        self._cooled: dict[tuple[int, int, float], Array] = {}

    def with_field(
        self, words: Sequence[str], coeffs: Array, coldest: float, is_fine: bool = False
    ) -> "Trace":
        """The trace with a weak sum of words added to H. It takes the same vectors."""
        total = defaultdict(float, zip(self.terms.words, self.coeffs.tolist(), strict=True))
        for word, coeff in zip(words, coeffs.tolist(), strict=True):
            if (
                is_fine or self.space.is_complex or not word.count("Y") % 2
            ):  # Else it has no effect.
                total[word] += coeff
        terms, summed = self.terms._replace(words=tuple(total)), np.array([*total.values()])
        return Trace(terms, summed, self.seed, coldest, self.show, self, is_fine)

    def in_fields(self, words: Sequence[str], coeffs: Array, coldest: float) -> list["Trace"]:
        """Three traces for a second difference: with minus this sum, without it, and with it."""
        if self._in_fields[0] != (key := (words, coeffs.tobytes())):
            middle = self.with_field(words, 0 * coeffs, coldest, True)
            below, above = (middle.with_field(words, s * coeffs, coldest, True) for s in (-1, 1))
            self._in_fields = key, [below, middle, above]
        return self._in_fields[1]

    def has_room_for(self, levels: int) -> bool:
        """Whether so many levels fit into half the memory."""
        return self._bytes(levels) <= memory_limit() // 2

    def prepare(self, effort: Effort, beta: float) -> None:
        """Run the recurrences of this effort as far as this β needs."""
        scaled, levels = beta * self._operator.scale, range(effort.level_blocks)

        def run(number: int, floor: krylov.Floor) -> None:
            found = krylov.converged(
                self._operator, self._start(effort, number), scaled, floor, self._tolerance
            )
            self._recurrences[effort.levels, number] = found

        def is_missing(number: int) -> bool:
            known = self._recurrences.get((effort.levels, number))
            return known is None or known.beta < scaled

        for numbers in (levels[:1], levels[1:], range(len(levels), effort.blocks)):
            if missing := [*filter(is_missing, numbers)]:
                floor = self._floor(effort, range(min(numbers[0], len(levels))), scaled)
                self._for_blocks(effort, functools.partial(run, floor=floor), missing, beta)

    def members(self, effort: Effort, beta: float) -> Members:
        """The cooled levels, and then the cooled random vectors."""
        self.prepare(effort, beta)
        self._efforts[beta] = effort
        return self.rough_members(effort, beta)

    def rough_members(self, effort: Effort, beta: float) -> Members:
        """The same from the recurrences as they stand, which may be too short for this β."""
        scale, keys = self._operator.scale, [(effort.levels, k) for k in range(effort.blocks)]
        parts = [self._recurrences[key].members(beta * scale) for key in keys]
        log_weights, energies, variances = np.hstack(parts)[:, : effort.levels + effort.samples]
        # Each state of a complex H is two real directions.
        log_weights -= self.space.is_complex * np.log(2)
        return Members(log_weights, scale * energies, scale**2 * variances)

    def excess_energies(self, effort: Effort) -> Array:
        """⟨r|H|r⟩ of each random vector, less the value that it must have on average."""
        log_weights, energies, _ = self.rough_members(effort, 0.0)
        of_levels, of_samples = np.split(np.exp(log_weights) * energies, [effort.levels])
        states = self.space.size >> self.space.is_complex
        whole = states * self._operator.scale * self._operator.mean_level()
        return (of_samples + of_levels.sum() - whole) / (states * self._operator.scale)

    def read(
        self, effort: Effort, beta: float, numbers: Sequence[int], read: Callable[[int, Array], T]
    ) -> list[T]:
        """A function of the number and the cooled vectors of each of some blocks.

        The vectors of the next few β of a sweep come from the same pass, and are kept.
        """
        self.prepare(effort, beta)
        room = min(_KEPT, memory_limit() // 8) // (len(numbers) * self.space.block_bytes)
        alike = [b for b, other in self._efforts.items() if other.levels == effort.levels]
        group = sorted({beta, *alike}, key=lambda other: abs(other - beta))[:room]
        if any((effort.levels, number, beta) not in self._cooled for number in numbers):
            self._cooled.clear()

        def of_block(number: int) -> T:
            if (key := (effort.levels, number, beta)) in self._cooled:
                return read(number, self._cooled[key])
            recurrence, scale = self._recurrences[key[:2]], self._operator.scale
            betas = [b for b in group or [beta] if b * scale <= recurrence.beta]
            start, scaled = self._start(effort, number), [b * scale for b in betas]
            blocks = krylov.cooled(self._operator, start, recurrence, scaled)
            if group:
                self._cooled.update(zip([(*key[:2], b) for b in betas], blocks, strict=True))
            return read(number, blocks[0])

        return self._for_blocks(effort, of_block, numbers, beta)

    def _start(self, effort: Effort, number: int) -> Array:
        if not effort.samples:
            return self.space.basis_block(number)
        if number < effort.level_blocks:
            return self.space.copy_of(self._levels_of(effort)[number])
        block = self.space.random_block(self.seed, 0, number - effort.level_blocks)
        if effort.levels:
            project_out(self.space, self._levels_of(effort), block)
        return block

    def _levels_of(self, effort: Effort) -> Array:
        if self._near:
            return self._near._levels_of(effort)  # noqa: SLF001
        if effort.levels not in self._levels:
            self._require_memory(effort.levels + sum(self._levels))
            with self._working(f"Finding {effort.levels} levels"):
                found = lowest_levels(self._operator, effort.level_blocks, self.seed)
            self._levels[effort.levels] = found
        return self._levels[effort.levels]

    def _floor(self, effort: Effort, numbers: range, beta: float) -> krylov.Floor:
        """What these blocks of levels show."""
        if not (known := [self._recurrences[effort.levels, number] for number in numbers]):
            return krylov.Floor()
        energy = min(each.levels[each.squares > 0].min() for each in known)
        return krylov.Floor(energy, logsumexp([each.members(beta).log_weights for each in known]))

    def _for_blocks(
        self, effort: Effort, work: Callable[[int], T], numbers: Sequence[int], beta: float
    ) -> list[T]:
        if effort.levels and effort.samples:
            self._levels_of(effort)
        with self._working(f"Cooling {COLUMNS * len(numbers)} vectors to β = {beta:.3g}") as bar:

            def counted(number: int) -> T:
                found = work(number)
                bar.update(1 / len(numbers) - 1e-9)
                return found

            if self.space.block_bytes <= _SMALL_BLOCK:
                return threads.share(counted, numbers)
            return [*map(counted, numbers)]

    @contextlib.contextmanager
    def _working(self, title: str) -> Iterator[Any]:
        with (
            interrupts.deferred(),
            interrupts.exposed(),
            threads.team(),
            progress.bar(title, self.show) as bar,
        ):
            self._operator.after_each = lambda: bar.update(0)
            yield bar

    def _bytes(self, levels: int) -> int:
        return (_WORKING_BLOCKS + levels // COLUMNS) * self.space.block_bytes

    def _require_memory(self, levels: int) -> None:
        require_memory(self._bytes(levels), f"Lanczos' method on {self.space.wires} qubits", _CURE)


def counts_of(levels: int, excess: Array) -> Estimate[Array]:
    """How much each member counts: a level once, and the random vectors once together.

    Those are weighted so that their :meth:`Trace.excess_energies` cancel. When the state is hot,
    that removes most of the noise of its energy.
    """

    def counts(times: Array) -> Array:
        shares = times / times.sum()
        centred = excess - shares @ excess
        if (variance := shares @ centred**2) > 1e-24 and np.count_nonzero(times) > 4:
            shares = (shares * (1 - centred * (shares @ excess) / variance)).clip(0)
        return np.append(np.ones(levels), shares / shares.sum())

    if not (samples := len(excess)):
        return Estimate(np.ones(levels))
    chances = np.full(samples, 1 / samples)
    return Estimate(counts(chances), lambda rng: counts(rng.multinomial(samples, chances)))
