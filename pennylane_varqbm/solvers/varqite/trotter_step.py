"""The longest Trotter step with which a circuit's curve is within its share of the table."""

import math
from typing import Any

import numpy as np

from ...ansatz.trotter import Trotter
from ...operators.dynamics import local_size
from ..accuracy.findings import Cause, Finding
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Tolerances
from ..accuracy.verdict import enforce
from ..curves import Curve

_SHARE = 0.5  # Of the error that the table allows. The rest is the state's.
_FIRST = 0.45  # The longest step, times the local size of H.
_MOST_STEPS = 1e5
_HALVED = 4 / 3  # The error of a step, in multiples of its distance from the result of half of it.


def with_trotter_step(curve: Curve, state: Any, tolerances: Tolerances) -> Curve:
    """The curve with its step, as a ``state`` without noise finds it. Nothing is bought for that.

    Raises:
        SolverError: If no step within the limit of work is short enough.
    """
    hamiltonian, time = curve.parts[0].hamiltonian, max(part.times[-1] for part in curve.parts)
    if not time or len(Trotter(hamiltonian).layers) <= 1:
        return curve  # One step is exact.

    def attempt(step: float) -> tuple[Finding, None]:
        found, finer = (
            curve.with_step(each).reading.read(state).value for each in (step, step / 2)
        )
        (error,), (allowed,) = tolerances.compared(curve.name, found[None], finer[None])
        where = state.beta, len(state.wires)
        return Finding(curve.name, _HALVED * error, _SHARE * allowed, Cause.STEPS, *where), None

    def shorter(attempts: list[Attempt[float]]) -> float | None:
        step, finding, _ = attempts[-1]
        if attempts[-1].has_failed or finding.excess <= 1:
            return None
        step = _rounded(0.9 * step / np.sqrt(finding.excess))
        return step if time / step <= _MOST_STEPS else None

    best = refine(_rounded(min(time, _FIRST / local_size(hamiltonian))), attempt, shorter)
    enforce(best.finding, lambda _: "Use shorter times, or vq.Exact().", is_promised=True)
    return curve.with_step(best.rung)


def _rounded(step: float) -> float:
    """Down to two digits, so that rounding does not change the circuits of a checkpoint."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return math.floor(step / unit + 1e-9) * unit
