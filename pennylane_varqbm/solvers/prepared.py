"""What a solver hands to a model: a batch of states, their derivatives and their quality.

Arrays have one row for each problem of a batch, and ``wires`` are positions in the system.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from .._runtime.checks import Array
from .state import State


class Quality(NamedTuple):
    """The worst figures of a batch.

    Attributes:
        residual: The integrated residual.
        error: 1 - F of the circuit without noise, as far as that is known.
        noisy_error: A lower bound on 1 - F of the state that the device made.
        gradient_error: The estimated relative error of an approximate gradient.
        bias: The largest error in the mean of a term, for the circuit without noise.
        lost_start: ``error``, where the start was not maximally mixed and may be the cause.
        truncation: The estimated error that truncation causes in the mean of a term.
        row_error: The same for ln p of the least likely rows.
    """

    residual: float = 0.0
    error: float = 0.0
    noisy_error: float = 0.0
    gradient_error: float = 0.0
    bias: float = 0.0
    lost_start: float = 0.0
    truncation: float = 0.0
    row_error: float = 0.0

    @classmethod
    def worst(cls, qualities: Iterable["Quality"]) -> "Quality":
        """The highest of each figure."""
        return cls(*map(max, zip(*qualities, strict=True)))


class Response(NamedTuple):
    """Means, with the shape (batch, means), and their derivatives along one more axis."""

    means: Array
    slopes: Array


class Sensitivity(NamedTuple):
    """The means of one state, with what their use for error bars needs.

    Attributes:
        slopes: Their derivatives along each direction.
        resolution: The relative size below which those are errors of the method.
        bias: The means less those of the Gibbs state, or zeros where that is not known.
    """

    means: Array
    slopes: Array
    resolution: float
    bias: Array


class Prepared(Protocol):
    """Gibbs states, one for each row of coefficients."""

    @property
    def log_partition(self) -> Array:
        """ln Z."""

    def probs(self, wires: tuple[int, ...]) -> Array:
        """Outcome probabilities."""

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · probs`` along each direction given to ``prepare``."""

    def expval(self, words: tuple[str, ...]) -> Array:
        """The expectation of each word."""

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        """The derivative of ``cotangent · expval(words)`` along each direction."""

    def response(self, wires: tuple[int, ...] | None) -> Response:
        """``probs(wires)`` along each direction, or with ``None`` the words' means in the
        coefficients. Only natural-gradient steps need it, and it may be approximate.
        """

    def noise(self) -> Array:
        """Roughly 1 / N, if a row's results scatter like the frequencies of N exact samples."""

    def quality(self) -> Quality:
        """How far to trust the states. It runs no circuit on the device."""

    def state(self) -> State:
        """The state of a batch of one."""
