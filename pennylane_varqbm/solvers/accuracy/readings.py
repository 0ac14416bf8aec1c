"""One result that is asked of a state, and the interface of what judges it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from ...operators.estimates import Estimate
from .table import Scale


class Reading(NamedTuple):
    """A result that can be taken from any state of one Hamiltonian.

    Attributes:
        quantity: Its key in the table.
        read: Takes it from a state, without any judgement.
        key: Equal for readings of the same number, if ``State.error`` can be asked for it.
        scale: What its limit needs to know.
        when_mixed: Its value in the maximally mixed state, towards which a device's noise moves it.
        size: Roughly the most that one shot can move it.
    """

    quantity: str
    read: Callable[[Any], Estimate[Any]]
    key: Hashable = None
    scale: Scale = Scale()
    when_mixed: Any = 0.0
    size: float = 1.0


class Referee(ABC):
    """Holds the results of one state to the table. Where it may, it takes them from a finer one."""

    @abstractmethod
    def read(self, state: Any, reading: Reading) -> Estimate[Any]:
        """The result, with a warning or a refusal if it is outside the table."""

    @abstractmethod
    def error(self, state: Any, reading: Reading) -> float:
        """An estimate of the error of the number that :meth:`read` gives."""
