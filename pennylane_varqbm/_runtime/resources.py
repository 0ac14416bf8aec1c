"""What runs ask of a device, and a meter for what they have spent."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import BudgetError


@dataclass(frozen=True)
class Resources:
    """What a run asks of the device. All counts are zero on the built-in kernel.

    Attributes:
        circuits: Circuit executions, as ``qp.Tracker`` counts them.
        shots: Shots over all circuits.
        jobs: Submissions: one for each batch on simulators, and on IBM's service within its
            limits. Most other providers take one for each circuit.
        width: Wires of the widest circuit.
        depth: CNOT layers of the deepest circuit, before any transform. On ``qiskit.remote``,
            the two-qubit layers of the circuit that is sent, after routing.
        two_qubit_gates: Those gates, summed over all circuits, counted as for ``depth``. On
            ``qiskit.remote``, a batch of over 48 circuits is estimated from a sample of them.
        qpu_seconds: On ``qiskit.remote``, an estimate of the time that IBM charges: 2 s for each
            job, and for each shot its circuit's length and the backend's pause. Elsewhere zero.

    Example:
        >>> solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000)
        >>> solver.resources(qp.Z(0)).jobs
        7
    """

    circuits: int = 0
    shots: int = 0
    jobs: int = 0
    width: int = 0
    depth: int = 0
    two_qubit_gates: int = 0
    qpu_seconds: float = 0.0

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(
            self.circuits + other.circuits,
            self.shots + other.shots,
            self.jobs + other.jobs,
            max(self.width, other.width),
            max(self.depth, other.depth),
            self.two_qubit_gates + other.two_qubit_gates,
            round(self.qpu_seconds + other.qpu_seconds, 6),
        )

    def __sub__(self, other: "Resources") -> "Resources":
        return self + other * -1

    def __mul__(self, times: int) -> "Resources":
        counts = (times * self.circuits, times * self.shots, times * self.jobs)
        sums = (times * self.two_qubit_gates, round(times * self.qpu_seconds, 6))
        return Resources(*counts, self.width, self.depth, *sums) if times else Resources()


class Budget(NamedTuple):
    """The user's ``max_circuits`` and ``max_qpu_seconds``, by their names in ``Resources``."""

    circuits: int | None
    qpu_seconds: float | None

    def check(self, what: str, cost: Resources, cure: str, before: Resources | None = None) -> None:
        """Refuse a cost that, with what was spent ``before``, is beyond a limit."""
        for name, limit in self._asdict().items():
            needed, spent = getattr(cost, name), getattr(before, name, 0)
            if limit is not None and needed + spent > limit:
                unit = "circuits" if name == "circuits" else "QPU seconds"
                earlier = "" if before is None else f" earlier ones took {round(spent, 1):,},"
                raise BudgetError(
                    f"This {what} {round(needed, 1):,} {unit},{earlier} and max_{name} is "
                    f"{limit:,}. Nothing was run. Raise it, or {cure}."
                )

    def times(self, cost: Resources) -> float:
        """How often it allows this cost."""
        pairs = ((limit, getattr(cost, name)) for name, limit in self._asdict().items())
        return min((limit // each for limit, each in pairs if limit and each), default=math.inf)


@dataclass
class Meter:
    """The sum of what was charged while it was the innermost one."""

    spent: Resources = Resources()


_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextlib.contextmanager
def metering() -> Iterator[Meter]:
    """Collect the charges of this block, in this thread."""
    token = _METER.set(meter := Meter())
    try:
        yield meter
    finally:
        _METER.reset(token)


def is_metered() -> bool:
    """Whether anything would record a charge."""
    return _METER.get() is not None


def charge(cost: Resources) -> None:
    """Record what a device has just run."""
    if meter := _METER.get():
        meter.spent += cost
