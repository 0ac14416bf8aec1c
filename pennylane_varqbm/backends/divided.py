"""Divide the work: one backend finds the circuit, and a device measures it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime.checks import Array
from ..estimate import Estimate
from ..resources import Resources
from .base import Backend, Correlations, System, Task
from .circuits.backend import Circuits

_OF_THE_EVOLUTION = ("system", "pullback")


@dataclass(frozen=True)
class Divided(Backend):
    """A, C and their pull-back come from ``finder``, and every reading from ``measurer``."""

    finder: Backend
    measurer: Circuits

    noisy = True
    keeps_derivatives = True  # The device is asked once, and the rest is classical.

    def __post_init__(self) -> None:
        for name in ("differentiates", "truncates", "resolution"):
            object.__setattr__(self, name, getattr(self.finder, name))
        object.__setattr__(self, "portable", self.measurer.portable)

    @property
    def evolver(self) -> Backend:
        return self.finder

    def start(self, coeffs: Array) -> "Divided":
        return Divided(self.finder.start(coeffs), self.measurer.start(coeffs))

    def session(self) -> Any:
        return self.finder.session()

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        return self.finder.system(angles, coeffs)

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        return self.finder.pullback(angles, coeffs, left, right)

    def truncation(self, angles: Array) -> float:
        return self.finder.truncation(angles)

    def residual_shares(self, angles: Array, coeffs: Array, velocity: Array) -> Array | None:
        return self.finder.residual_shares(angles, coeffs, velocity)

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        return self.measurer.probs(angles, wires)

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        return self.measurer.probs_pullback(angles, wires, cotangent)

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return self.measurer.expval(angles, words)

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.measurer.density_matrix(angles)

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        return self.measurer.samples(angles, wires, shots, rng)

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        """Those between words only size a step, so the device measures just the words' means."""
        if wires is not None:
            return self.measurer.correlations(angles, wires, partners)
        found = self.finder.correlations(angles, None, partners)
        return found._replace(means=self.measurer.moments(angles))

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        return self.measurer.correlations_of(angles, words, partners)

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task in _OF_THE_EVOLUTION:
            return Resources()
        if task == "correlations" and subject[0] is None:
            return self.measurer.cost("moments", self.measurer.words, rows)
        return self.measurer.cost(task, subject, rows)

    def identity(self) -> Any:
        return [self.finder.identity(), self.measurer.identity()]

    def with_shots(self, shots: int) -> "Divided":
        return replace(self, measurer=self.measurer.with_shots(shots))
