"""Judge the results of a matrix product by further states, and lower its cutoff where needed."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...operators.estimates import Estimate
from ..accuracy.cures import cure_of_matrix_product
from ..accuracy.findings import Cause, Finding
from ..accuracy.readings import Reading, Referee
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Column, Tolerances
from ..accuracy.verdict import enforce
from .problems import Accuracy

_NEGLIGIBLE = 3e-4  # An error that is not worth a finer state, even when it is asked for.
TERM_MEANS = Reading("mean", lambda state: Estimate(state.purification.term_means))


def finer_accuracy(
    attempts: list[Attempt[Accuracy]], is_promised: bool, bond_of: Callable[[Any], int]
) -> Accuracy | None:
    """The next rung, if truncation keeps a promised result outside the table."""
    last = attempts[-1]
    if not is_promised or last.has_failed or last.finding.excess <= 1:
        return None
    return (
        last.rung.refined(bond_of(last.result)) if last.finding.cause is Cause.TRUNCATION else None
    )


def judge(finding: Finding, is_promised: bool, state: Any = None) -> None:
    """Warn of a finding outside the table, or refuse it."""
    cure = functools.partial(cure_of_matrix_product, is_promised=is_promised)
    enforce(finding, cure, is_promised, state)


class ChainReferee(Referee):
    """Keeps the further states of one ``MatrixProductGibbsState``, by their settings.

    Args:
        is_promised: Whether the user has left the cutoff and the bond open.
        check: The state with the settings of its check, if that is already known.
    """

    def __init__(self, is_promised: bool, check: Any = None) -> None:
        self.is_promised = is_promised
        self._states: dict[Accuracy, Any] = {check.accuracy: check} if check else {}

    def read(self, state: Any, reading: Reading) -> Estimate[Any]:
        best = self.settled(state, reading)
        finer, found = best.result
        judge(best.finding, self.is_promised, finer.without_promise())
        return found

    def error(self, state: Any, reading: Reading) -> float:
        finer, found = self.settled(state, reading).result
        return self._finding(finer, reading, found.value, _NEGLIGIBLE).error

    def settled(self, state: Any, reading: Reading) -> Attempt[Accuracy]:
        """The first attempt within the table, or the best. Its result is a state and a value."""

        def attempt(accuracy: Accuracy) -> tuple[Finding, Any]:
            finer = state if accuracy == state.accuracy else self._solved(state, accuracy)
            found = reading.read(finer)
            return self._finding(finer, reading, found.value), (finer, found)

        def following(attempts: list[Attempt[Accuracy]]) -> Accuracy | None:
            return finer_accuracy(attempts, self.is_promised, lambda result: result[0].bond_dim)

        return refine(state.accuracy, attempt, following)

    def _finding(
        self, state: Any, reading: Reading, value: Any, enough: float | None = None
    ) -> Finding:
        """An estimate of a result's error, which is infinite if a whole phase was lost.

        The quick check has several times the error of the result. Where that is more than is
        allowed, and the bond has room, a finer state settles it, which has at most half the error.
        """
        tolerances, accuracy = Tolerances(Column.MATRIX_PRODUCT, len(state.wires)), state.accuracy

        def beside(other: Any, factor: float = 1.0, cause: Cause = Cause.TRUNCATION) -> Finding:
            pair = np.array([reading.read(other).value]), np.array([value])
            (error,), (allowed,) = tolerances.compared(reading.quantity, *pair, reading.scale)
            where = state.beta, len(state.wires)
            return Finding(reading.quantity, factor * error, allowed, cause, *where)

        found = beside(self._solved(state, accuracy.of_check(), is_check=True))
        if state.purification.has_lost_a_phase:
            return found._replace(error=np.inf)
        if found.error > (enough or found.allowed) and accuracy.has_room(state.bond_dim):
            found = beside(self._solved(state, accuracy.finer(state.bond_dim), is_check=True), 2)
        if reading.quantity == "entropy":  # Two states can rest on the same bound.
            found = found._replace(error=max(found.error, state.purification.entropy_doubt))
        if state.unsplit:
            return Finding.worst([found, beside(state.unsplit, cause=Cause.ROUNDING)])
        return found

    def _solved(self, state: Any, accuracy: Accuracy, is_check: bool = False) -> Any:
        if accuracy not in self._states:
            self._states[accuracy] = state.solved_with(accuracy, is_check)
        return self._states[accuracy]
