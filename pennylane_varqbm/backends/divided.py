"""Divide the work: one backend finds the circuit, and a device measures it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime.checks import Array
from .._runtime.resources import Resources
from ..devices.account import Account
from ..operators.estimates import Estimate
from .base import Backend, Correlations, System, Task
from .circuits.backend import Circuits

_OF_THE_EVOLUTION = ("system", "pullback", "collapse")


@dataclass(frozen=True)
class Divided(Backend):
    """The backend ``classical`` computes A, C and their pull-back, and ``measured`` all else."""

    classical: Backend
    measured: Circuits

    noisy = True
    keeps_derivatives = True  # The device is asked once, and the rest is classical.

    def __post_init__(self) -> None:
        for name in ("differentiates", "truncates", "resolution"):
            object.__setattr__(self, name, getattr(self.classical, name))
        object.__setattr__(self, "portable", self.measured.portable)

    @property
    def evolver(self) -> Backend:
        return self.classical

    def start(self, coeffs: Array) -> "Divided":
        return Divided(self.classical.start(coeffs), self.measured.start(coeffs))

    def in_real_time(self) -> "Divided":
        return replace(self, classical=self.classical.in_real_time())

    def session(self) -> AbstractContextManager[Any]:
        return self.classical.session()

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        return self.classical.system(angles, coeffs)

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        return self.classical.pullback(angles, coeffs, left, right)

    def truncation(self, angles: Array) -> float:
        return self.classical.truncation(angles)

    def residual_shares(self, angles: Array, coeffs: Array, velocity: Array) -> Array | None:
        return self.classical.residual_shares(angles, coeffs, velocity)

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        return self.measured.probs(angles, wires)

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        return self.measured.probs_pullback(angles, wires, cotangent)

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return self.measured.expval(angles, words)

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.measured.density_matrix(angles)

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        return self.measured.samples(angles, wires, shots, rng)

    def samples_in(
        self,
        angles: Array,
        wires: tuple[int, ...],
        basis: str,
        rng: np.random.Generator,
        shots: int,
    ) -> Array:
        return self.measured.samples_in(angles, wires, basis, rng, shots)

    def collapsed(self, angles: Array, basis: str, rng: np.random.Generator) -> Array:
        return self.classical.collapsed(angles, basis, rng)

    def correlations(
        self, angles: Array, wires: tuple[int, ...] | None, partners: tuple[int, ...]
    ) -> Correlations:
        """Correlations between words only size a step, so the device measures just their means."""
        if wires is not None:
            return self.measured.correlations(angles, wires, partners)
        found = self.classical.correlations(angles, None, partners)
        return found._replace(means=self.measured.moments(angles))

    def correlations_of(
        self, angles: Array, words: tuple[str, ...], partners: tuple[int, ...]
    ) -> Estimate[Correlations]:
        return self.measured.correlations_of(angles, words, partners)

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task in _OF_THE_EVOLUTION:
            return Resources()
        if task == "correlations" and subject[0] is None:
            return self.measured.cost("moments", self.measured.words, rows)
        return self.measured.cost(task, subject, rows)

    def identity(self) -> Any:
        return [self.classical.identity(), self.measured.identity()]

    def calibration(self) -> dict[str, Any]:
        return self.measured.calibration()

    def with_calibration(self, calibration: dict[str, Any]) -> "Divided":
        return replace(self, measured=self.measured.with_calibration(calibration))

    def with_shots(self, shots: int) -> "Divided":
        return replace(self, measured=self.measured.with_shots(shots))

    def with_account(self, account: Account | None) -> "Divided":
        return replace(self, measured=self.measured.with_account(account))
