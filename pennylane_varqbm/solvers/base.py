"""All that a model knows of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..backends.base import Resources
from ..checks import Array
from ..hamiltonian import Terms
from .state import State


class Quality(NamedTuple):
    """The worst figures of a batch.

    Attributes:
        residual: The integrated residual.
        error: 1 - F of the circuit without noise, as far as that is known.
        noisy_error: A lower bound on 1 - F of the state that the device made.
    """

    residual: float = 0.0
    error: float = 0.0
    noisy_error: float = 0.0


class Prepared(Protocol):
    """Gibbs states, one for each row of coefficients. ``wires`` are positions in the system."""

    @property
    def log_partition(self) -> Array:
        """ln Z."""

    def probs(self, wires: tuple[int, ...]) -> Array:
        """Outcome probabilities."""

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · probs`` along each direction given to ``_prepare``."""

    def expval(self, words: tuple[str, ...]) -> Array:
        """The expectation of each word."""

    def quality(self) -> Quality:
        """How far to trust the states. It runs no circuit on the device."""

    def state(self) -> State:
        """The state of a batch of one."""


class Solver(ABC):
    """Prepares Gibbs states. A solver holds only settings, so it can be shared."""

    @abstractmethod
    def gibbs(self, hamiltonian: Any, beta: float = 1.0, wires: Any = None) -> State:
        """The state exp(-βH) / Z."""

    @abstractmethod
    def _prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> Prepared:
        """A batch of states. ``directions`` are rows of coefficients to differentiate along."""

    def _identity(self, terms: Terms) -> Any:
        """JSON that differs between solvers whose results must not be mixed in one checkpoint."""
        return repr(self)

    @property
    def _budget(self) -> int | None:
        """The most circuits that one run may take."""
        return None

    @property
    def _shots(self) -> int | None:
        return None

    def _cost(
        self, terms: Terms, beta: float, wires: tuple[int, ...] | None, directions: int, rows: int
    ) -> Resources:
        """The cost of a batch with ``probs(wires)`` and its pull-back, or else of ``expval``."""
        return Resources()

    def _afford(self, cost: Callable[[], Resources]) -> None:  # noqa: B027
        """Refuse a run that is over budget."""

    def _vouch(self, quality: Quality) -> None:  # noqa: B027
        """Warn if the quality is poor."""
