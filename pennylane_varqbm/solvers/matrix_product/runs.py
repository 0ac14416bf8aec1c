"""Cool many problems on all threads, each twice: for the result, and more roughly for its error."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..._runtime import interrupts, threads
from ..._runtime.progress import Bar
from ...errors import SolverError
from ...tensors.cutting import Truncation
from ...tensors.operators import MatrixProductOperator
from .cooling import Schedule, cooled
from .purification import ChainHamiltonian, Purification

_ROUGHER = 10  # The check's cutoff is this much higher, which makes its first step longer too.
_SMALL_BOND = 16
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

        Two tiny bonds can be wrong alike, so a small one is checked against a larger, and that is
        quick.
        """
        cutoff, bond = self.truncation
        if bond < _SMALL_BOND or cutoff > 1e-4:
            return Accuracy(
                None, Truncation(min(cutoff, 1e-6), max(bond // 2, 3 * _SMALL_BOND)), False
            )
        return Accuracy(None, Truncation(max(_ROUGHER * cutoff, 1e-12), bond // 2), False)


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
