"""Cool many problems on all threads, each twice: for the result, and more roughly for its error."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..._runtime import interrupts, threads
from ..._runtime.progress import Bar
from ...errors import SolverError
from ...tensors.cutting import SMALL_BOND, Truncation
from ...tensors.operators import MatrixProductOperator
from .bounds import is_hopeless
from .cooling import Schedule, cooled
from .purification import ChainHamiltonian, Purification

_ROUGHER = 10  # The check's cutoff is this much higher, which makes its first step longer too.
_ROUGH_SHARE, _FINE_SHARE = 0.7, 1.3  # Of the values that a cut keeps.
_FINEST = 1e-20  # The lowest cutoff that rounding leaves a meaning.
_MOST_DROPPED = 1e-4  # In one cut, where the bond is full and the user has not chosen its size.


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

        They keep fewer values at every cut that drops any, since two cutoffs can drop the same.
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

    def has_room(self, bond: int) -> bool:
        """Whether :meth:`finer` tells more than the check, at a price like that of the state."""
        return bond < self.truncation.max_bond and not self._is_rough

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
                raise _too_entangled(beta, beta * shares[number])
            shares[number] = share
            if not number:
                latest[0] = root, beta * share
            if threading.current_thread() is caller:
                bar(sum(shares) / len(shares))

        try:
            if refuses and is_hopeless(hamiltonian.on_sites(), beta, schedule.truncation.max_bond):
                raise _too_entangled(beta, 0.0)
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
            Bar("Cooling", progress) as bar,
            threads.team(),
        ):
            return [found for found in threads.share(one, range(len(problems))) if found]
    except KeyboardInterrupt:
        interrupt = Interrupted()
        if latest:
            interrupt.reached = Purification(problems[0].hamiltonian, latest[0][1], latest[0][0])
        raise interrupt from None


def _too_entangled(beta: float, reached: float) -> SolverError:
    cure = f"About β = {0.95 * reached:.2g} can be reached. " if reached else ""
    return SolverError(
        f"The Gibbs state at β = {beta:g} is too entangled for a matrix product, as on a wide or "
        f"cold lattice. {cure}To go further, set a max_bond_dim such as 256, and mind the "
        "warnings; for up to about 14 wires, use vq.Exact()."
    )
