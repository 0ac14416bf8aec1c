"""Estimates from shots: their errors, and the nearest physical result to a noisy one."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._runtime.checks import Array

T = TypeVar("T")
U = TypeVar("U")
_REDRAWS = 300


class Estimate(NamedTuple, Generic[T]):
    """A value, and for a sampled one a way to redraw it from the observed frequencies.

    ``truncation`` estimates the most that truncation has moved a mean or a probability behind it.
    """

    value: T
    redraw: Callable[[np.random.Generator], T] | None = None
    truncation: float = 0.0

    def map(self, function: Callable[[T], U]) -> "Estimate[U]":
        redraw = self.redraw
        if redraw is None:
            return Estimate(function(self.value), None, self.truncation)
        return Estimate(function(self.value), lambda rng: function(redraw(rng)), self.truncation)

    def beside(self, other: "Estimate[U]") -> "Estimate[tuple[T, U]]":
        """This and an independent estimate, as a pair."""

        def redraw(rng: np.random.Generator) -> tuple[T, U]:
            return (
                self.redraw(rng) if self.redraw else self.value,
                other.redraw(rng) if other.redraw else other.value,
            )

        is_sampled, truncation = self.redraw or other.redraw, max(self.truncation, other.truncation)
        return Estimate((self.value, other.value), redraw if is_sampled else None, truncation)

    def stderr(self, redraws: int = _REDRAWS) -> Any:
        """The standard error from shot noise, by the bootstrap. It runs no circuit."""
        if self.redraw is None:
            return np.zeros(np.asarray(self.value).shape)[()]
        rng = np.random.default_rng(0)
        return np.array([self.redraw(rng) for _ in range(redraws)]).std(axis=0, ddof=1)


def nearest_distribution(values: Array) -> Array:
    """Project rows that sum to 1 onto the probability simplex."""
    descending = -np.sort(-values, axis=-1)
    levels = (descending.cumsum(axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)
    return np.maximum(values - levels.max(axis=-1, keepdims=True), 0)


def nearest_state(matrices: Array) -> Array:
    """The nearest density matrices, in the Frobenius norm."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * nearest_distribution(values)[:, None]) @ vectors.conj().transpose(0, 2, 1)
