"""Find M = exp(-βH / 2) by repeated squaring of a tiny step, for many problems on all threads."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime import interrupts, threads
from ..._runtime.memory import require_memory
from ..._runtime.progress import bar as progress_bar
from ...ansatz.trotter import FOURTH_ORDER
from ...errors import SolverError
from ...tensors.correlators import Precision
from ...tensors.operators import SMALL_BOND, MatrixProductOperator, Truncation
from ...tensors.pauli_sums import PauliSum
from ..accuracy.cures import solver_of_any_shape
from .purification import ChainHamiltonian, Purification, is_hopeless

_LEAST_FACTORS = 4  # To multiply by a small factor three times is quicker than to square twice.
_SHORTEST = 3e-9  # For a shorter first step, times H, rounding outweighs its own error.
_FLOOR = 1e-6  # Of the cutoff. See ``Truncation.floor``.
_COLDEST = 1e11  # β times the size of H on a site.
# The same, up to which rounding moves a level by a few per cent of the temperature, and from which
# it moves one by all of it.
RESOLVED, UNRESOLVED = 1e5, 2e6
_FACTOR_BOND = 64  # A product takes time in proportion to the bond of its factor.
# It is given each operator on the way, and the share of β that this one has reached.
Watch = Callable[[MatrixProductOperator, float], None]
_ROUGHER = 10  # The check's cutoff is this much higher, which makes its first step longer too.
_ROUGH_SHARE, _FINE_SHARE = 0.9, 1.3  # Of the values that a truncation keeps.
_FINEST = 1e-20  # The lowest cutoff that rounding leaves a meaning.
_NEXT_RUNG, _LOWEST_RUNG, _LARGEST_RUNG = 100, 1e-13, 256  # For the cutoff, and for the bond.
_USUAL_CUTOFF, _WORD_BOND = 1e-6, 256  # At this cutoff, a word in real time may have this bond.
_MOST_DROPPED = 1e-4  # At one bond, where that is full and the user has not chosen its size.


class Schedule(NamedTuple):
    """M is the product of ``factors`` equal factors, each a first-order step that is squared."""

    truncation: Truncation
    factors: int
    squarings: int

    @classmethod
    def of(
        cls,
        hamiltonian: PauliSum,
        beta: float,
        truncation: Truncation,
        step: float | None,
        careful: bool = True,
    ) -> "Schedule":
        """The first step is so short that it moves ln Z of a site by far less than √cutoff.

        A hot M is nearly the identity, so the cutoff falls with the weight of the rest. Its power
        keeps the relative error of the energy about the same at all temperatures. A rough
        copy takes a longer step too. Without ``careful``, small bonds are truncated too.
        """
        if beta * hamiltonian.local_size > _COLDEST:
            raise SolverError(
                f"β = {beta:g} is too cold for a matrix product, whose rounding grows with β. Use "
                f"at most {_COLDEST / hamiltonian.local_size:.0e}, or vq.Exact()."
            )
        contrast = float(np.square(beta / 2 * hamiltonian.coeffs).sum()) / hamiltonian.sites
        cutoff, size = (
            truncation.cutoff * min(1.0, contrast) ** 1.5,
            beta / 2 * hamiltonian.local_size,
        )
        # A weight on high levels adds to the heat capacity as size², so the floor falls with that.
        floor = min(truncation.floor, _FLOOR * cutoff / max(1.0, size) ** 2) if careful else 1.0
        factors = _LEAST_FACTORS if step is None else max(1, math.ceil(beta / step - 1e-9))
        steps = size * min(4 * max(1.0, size / 2) / math.sqrt(max(cutoff, 1e-20)), 1 / _SHORTEST)
        squarings = math.ceil(math.log2(max(steps * truncation.share**3 / factors, 1.0)))
        return cls(truncation._replace(cutoff=cutoff, floor=floor), factors, squarings)


def cooled(
    hamiltonian: PauliSum, beta: float, schedule: Schedule, watch: Watch
) -> Iterator[MatrixProductOperator]:
    """The factor and its powers. The last is exp(-βH / 2), with the least bonds that will do."""
    whole, factors, squarings = schedule
    cutoff, max_bond = whole.cutoff, whole.max_bond
    factor_bond = min(max_bond, max(_FACTOR_BOND, max_bond // 2))

    def of_a_part(copies: int) -> Truncation:
        """What is dropped from a part of M is missing from each of its copies.

        The errors of all squarings add up too, so the early ones, which are cheap, drop still less.
        """
        share = min(1.0, _LEAST_FACTORS / copies) / copies**2
        floor = whole.floor * share if whole.floor < 1 else 1.0
        bond = factor_bond if copies > 1 else max_bond
        return whole._replace(cutoff=cutoff * share, max_bond=bond, floor=floor)

    copies = factors << squarings
    tensors = hamiltonian.first_order_exponential(beta / 2 / copies)
    factor = MatrixProductOperator.from_tensors(tensors).turned(of_a_part(copies))
    watch(factor, 1 / copies)
    while copies > factors:
        copies //= 2
        factor = _product(factor, factor, of_a_part(copies))
        watch(factor, 1 / copies)
    result = factor.turned(of_a_part(copies))
    # Many small factors lose more at one cutoff than a few large ones.
    truncation = whole._replace(cutoff=cutoff * min(1.0, _LEAST_FACTORS / factors) ** 2)
    times_factor = _multiplier(result, of_a_part(copies), truncation)
    for count in range(2, factors + 1):
        yield result
        result = times_factor(result)
        watch(result, count / factors)
    yield result.turned(schedule.truncation)


def further_powers(
    powers: Sequence[MatrixProductOperator], count: int, truncation: Truncation
) -> list[MatrixProductOperator]:
    """The first ``count`` powers of an operator, given the first few."""
    found, times_factor = (
        list(powers),
        _multiplier(powers[0], Truncation(0.0, powers[0].bond), truncation),
    )
    while len(found) < count:
        found.append(times_factor(found[-1]))
    return found


def _multiplier(
    factor: MatrixProductOperator, of_factor: Truncation, of_product: Truncation
) -> Callable[[MatrixProductOperator], MatrixProductOperator]:
    """Each product turns the result around, so the factor is needed from both ends."""
    from_end = {each.is_reversed: each for each in (factor, factor.turned(of_factor))}
    return lambda other: _product(from_end[other.is_reversed], other, of_product)


def _product(
    first: MatrixProductOperator, second: MatrixProductOperator, truncation: Truncation
) -> MatrixProductOperator:
    bond = min(truncation.max_bond, 2 * second.bond)
    entries = 4 * bond * (3 * first.bond * second.bond + 3 * bond * len(second.tensors))
    cure = "Use a lower β, a higher cutoff or a lower max_bond_dim."
    require_memory(second.tensors[0].itemsize * entries, f"A bond dimension of {bond}", cure)
    return first.times(second, truncation)


class Problem(NamedTuple):
    """One state to find. With ``refuses``, it fails where the largest bond does not hold it."""

    hamiltonian: ChainHamiltonian
    beta: float
    schedule: Schedule
    refuses: bool
    keeps_powers: bool = False


class Accuracy(NamedTuple):
    """A solver's settings with their defaults filled in."""

    step: float | None
    truncation: Truncation
    refuses: bool

    def problem(self, hamiltonian: ChainHamiltonian, beta: float) -> Problem:
        schedule = Schedule.of(hamiltonian.on_sites(), beta, self.truncation, self.step)
        return Problem(hamiltonian, beta, schedule, self.refuses)

    def of_check(self) -> "Accuracy":
        """Other settings, whose distance from these estimates the error.

        They keep fewer values at every bond that drops any, since two cutoffs can drop the same.
        Two tiny bonds can be wrong alike, so a small one is checked against a larger.
        """
        cutoff, bond = self.truncation[:2]
        if self._is_rough:
            return Accuracy(
                None, Truncation(min(cutoff, 1e-6), max(bond // 2, 3 * SMALL_BOND)), False
            )
        return Accuracy(None, Truncation(_ROUGHER * cutoff, bond // 2, share=_ROUGH_SHARE), False)

    def finer(self, bond: int, factor: float = _ROUGHER) -> "Accuracy":
        """Settings with less error than a state that has reached this bond. It has more values."""
        cutoff = self.truncation.cutoff / factor
        return Accuracy(
            None, Truncation(cutoff, 2 * max(bond, SMALL_BOND), share=_FINE_SHARE), False
        )

    def refined(self, bond: int) -> "Accuracy | None":
        """The next rung after a state that has reached this bond, if the limit of work allows.

        A factor has half the largest bond, so from there on a lower cutoff alone gains nothing.
        """
        cutoff, max_bond = self.truncation[:2]
        if cutoff < _LOWEST_RUNG or bond >= _LARGEST_RUNG:
            return None
        if 2 * bond >= max_bond:
            max_bond = min(2 * max_bond, _LARGEST_RUNG)
        return self._replace(truncation=Truncation(cutoff / _NEXT_RUNG, max_bond))

    def in_real_time(self) -> Precision:
        """How an operator evolves in a state of these settings. It is finer where the state is."""
        cutoff, max_bond = self.truncation[:2]
        roughness = min(max(cutoff, _LOWEST_RUNG) / _USUAL_CUTOFF, 1e3)
        bond = max(max_bond, min(round(_WORD_BOND / roughness**0.15), 2 * _WORD_BOND))
        cutoff = roughness * _USUAL_CUTOFF / 10
        return Precision(cutoff, bond, FOURTH_ORDER, roughness ** (1 / 12), self.refuses)

    def has_room(self, bond: int) -> bool:
        """Whether :meth:`finer` tells more than the check, at a price like that of the state."""
        most = _LARGEST_RUNG // 2 if self.refuses else self.truncation.max_bond
        return bond < most and not self._is_rough

    @property
    def can_be_finer(self) -> bool:
        return self.truncation.cutoff > _FINEST

    @property
    def _is_rough(self) -> bool:
        return self.truncation.max_bond < SMALL_BOND or self.truncation.cutoff > 1e-4


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. ``reached`` is the coldest state of the first problem so far, if there is one."""

    reached: Purification | None = None


class _Cancelled(Exception):
    """Another thread has failed."""


def solve(problems: Sequence[Problem], progress: bool | None = False) -> list[Purification]:
    """The state of each problem. The first should be the hardest, so that it fails early."""
    shares, has_failed = [0.0] * len(problems), threading.Event()
    latest: dict[int, tuple[MatrixProductOperator, float]] = {}
    caller = threading.current_thread()

    def one(number: int) -> Purification | None:
        hamiltonian, beta, schedule, refuses, keeps_powers = problems[number]

        def watch(root: MatrixProductOperator, share: float) -> None:
            interrupts.check()
            if has_failed.is_set():
                raise _Cancelled
            # If H itself does not fit into the first step, the loss adds up over all its copies.
            dropped = root.dropped if shares[number] else root.dropped / share**2
            if refuses and dropped > max(_MOST_DROPPED, schedule.truncation.cutoff):
                raise _too_entangled(hamiltonian, beta, beta * shares[number])
            shares[number] = share
            if not number:
                latest[0] = root, beta * share
            if threading.current_thread() is caller:
                bar.update(sum(shares) / len(shares) - bar.n)

        try:
            if refuses and is_hopeless(hamiltonian.on_sites(), beta, schedule.truncation.max_bond):
                raise _too_entangled(hamiltonian, beta, 0.0)
            powers = cooled(hamiltonian.on_sites(), beta, schedule, watch)
            return Purification(hamiltonian, beta, *deque(powers, None if keeps_powers else 1))
        except _Cancelled:
            return None
        except BaseException:
            has_failed.set()
            raise

    try:
        with (
            interrupts.deferred(),
            interrupts.exposed(),
            progress_bar("Cooling", progress) as bar,
            threads.team(),
        ):
            return [found for found in threads.share(one, range(len(problems))) if found]
    except KeyboardInterrupt:
        interrupt = Interrupted()
        if latest:
            interrupt.reached = Purification(problems[0].hamiltonian, latest[0][1], latest[0][0])
        raise interrupt from None


def _too_entangled(hamiltonian: ChainHamiltonian, beta: float, reached: float) -> SolverError:
    cure = f"About β = {0.95 * reached:.2g} can be reached. " if reached else ""
    exact = f" Or use {other}." if (other := solver_of_any_shape(len(hamiltonian.order))) else ""
    return SolverError(
        f"The Gibbs state at β = {beta:g} is too entangled for a matrix product, as on a wide or "
        f"cold lattice. {cure}To go further, set a max_bond_dim such as 256, and mind the "
        f"warnings.{exact}"
    )
