"""What a comparison with the table has found, for one result and for a batch of states."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from .table import TABLE


class Cause(IntEnum):
    """Where most of an error comes from. Checkpoints store these numbers."""

    CIRCUIT = 0  # It cannot follow the motion.
    STEPS = 1
    SHIFT = 2  # The regulariser holds the motion back.
    TRUNCATION = 3
    ROUNDING = 4
    QUADRATURE = 5  # Of the integral in the gradient of a matrix product.
    # No setting that a solver may change for the user mends the following.
    START = 6  # A pure start is stuck.
    THERMOFIELD = 7
    SAMPLING = 8
    NOISE = 9
    RANDOM_VECTORS = 10  # A solver may add more of these.
    MIXING = 11  # Markov chains disagree.

    @property
    def is_the_solvers_own(self) -> bool:
        """Whether a solver that has promised the table must mend it or refuse."""
        return self < Cause.START or self is Cause.RANDOM_VECTORS


class Finding(NamedTuple):
    """The error of one result beside the error that it may have.

    Attributes:
        quantity: Its key in the table.
        wires: The number of system wires, which decides what other solvers can do.
    """

    quantity: str = "infidelity"
    error: float = 0.0
    allowed: float = 1.0
    cause: Cause = Cause.CIRCUIT
    beta: float = 0.0
    wires: int = 0

    @property
    def excess(self) -> float:
        """The error in multiples of what is allowed. Up to 1, the result is right."""
        return float(self.error) / float(self.allowed)

    @classmethod
    def worst(cls, findings: Iterable["Finding"]) -> "Finding":
        """The one that is furthest beyond its limit."""
        return max(findings, key=lambda finding: finding.excess, default=cls())


class Quality(NamedTuple):
    """The worst figures of a batch, for all that has been read of it.

    Attributes:
        residual: The integrated residual.
        infidelity: 1 - F of the circuit without noise, as far as that is known.
        gradient_error: The estimated relative error of an approximate gradient.
        finding: The worst comparison with the table.
        rung: The numbers of the settings that the solver has chosen, if all states share them.
        state: The best state that was found, if the finding is beyond its limit.
        missed: The places in the batch whose findings are beyond their limits.
    """

    residual: float = 0.0
    infidelity: float = 0.0
    gradient_error: float = 0.0
    finding: Finding = Finding()
    rung: tuple[float, ...] = ()
    state: Any = None
    missed: tuple[int, ...] = ()

    @classmethod
    def worst(cls, qualities: Iterable["Quality"]) -> "Quality":
        """The highest of each figure, for several batches. It names no places."""
        listed = list(qualities)
        residual, infidelity, gradient_error = map(max, zip(*(q[:3] for q in listed), strict=True))
        worst = max(listed, key=lambda quality: quality.finding.excess)
        is_shared = all(quality.rung == worst.rung for quality in listed)
        rung = worst.rung if is_shared else ()
        return cls(residual, infidelity, gradient_error, worst.finding, rung, worst.state)

    def to_numbers(self) -> list[float]:
        """Its figures, as a checkpoint stores it. JSON has no infinity."""
        quantity, error, *rest = self.finding
        finding = [list(TABLE).index(quantity), min(error, 1e300), *rest]
        return [*map(float, (*self[:3], *finding, *self.rung))]

    @classmethod
    def from_numbers(cls, numbers: list[float]) -> "Quality":
        """The quality that :meth:`to_numbers` has described."""
        residual, infidelity, gradient_error, row, error, allowed, cause, beta, wires = numbers[:9]
        quantity = list(TABLE)[int(row)]
        finding = Finding(quantity, error, allowed, Cause(int(cause)), beta, int(wires))
        return cls(residual, infidelity, gradient_error, finding, tuple(numbers[9:]))
