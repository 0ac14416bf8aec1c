"""The backend for devices that return state vectors.

For a Pauli rotation ∂ₖψ(φ) = ψ(φ + π eₖ) / 2, so every derivative is one more state.
"""

import copy
import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .._runtime.queuing import isolated
from .._runtime.resources import Resources, charge
from ..ansatz.ansatz import Layout
from ..ansatz.program import Program, depth, two_qubit_gates
from ..devices.kinds import is_portable
from ..devices.runner import Runner
from ..operators.estimates import Estimate
from ..operators.pauli import Bands
from .base import System, Task
from .kernel import simulator
from .method import Execution, Method
from .vector import VectorBackend

_BATCH_BYTES = 1 << 27


class StateVectors(VectorBackend):
    """Runs shifted copies of the program, as one broadcast tape where the device gains by it."""

    _time_factor: complex = 1

    def __init__(self, program: Program, words: tuple[str, ...], runner: Runner) -> None:
        self._program, self._runner, self.n_system = program.in_angles, runner, len(words[0])
        self.words, self._count = words, len(program.moving)
        runner.wires(program.width)
        self._wires = runner.wires(len(runner.device.wires or range(program.width)))
        require_memory(
            64 * (self._count + 1) << len(self._wires),
            f"Reading {self._count + 1} states of {len(self._wires)} wires",
            "Use fewer qubits, terms or layers, or the built-in kernel.",
        )
        self._bands, self.portable = Bands(words), is_portable(runner.device)
        self._chunk = max(self._count + 1, _BATCH_BYTES >> (4 + len(self._wires)))

    def in_real_time(self) -> "StateVectors":
        other = copy.copy(self)
        other._time_factor = 1j  # noqa: SLF001
        return other

    def amplitudes(self, angles: Array) -> Array:
        chunks = (angles[k : k + self._chunk] for k in range(0, len(angles), self._chunk))
        return self._matrices(np.concatenate([self._run(chunk) for chunk in chunks]))

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        states, tangents = self._tangents(angles)
        pairs = zip(coeffs, self._matrices(states), strict=True)
        images = np.array([self._bands.apply(*pair).ravel() for pair in pairs])
        phases = np.vecdot(states[:, None], tangents).imag
        gram = (tangents.conj() @ tangents.transpose(0, 2, 1)).real
        energy = np.vecdot(states, images).real
        metric = gram - phases[:, :, None] * phases[:, None]
        motions = self._time_factor * (energy[:, None] * states - images)
        force = np.vecdot(tangents, motions[:, None]).real
        return Estimate(System(metric, force, energy, np.vecdot(images, images).real - energy**2))

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        rows = zip(angles, coeffs, left, right, *self._tangents(angles), strict=True)
        angles_bar, coeffs_bar = zip(*(self._row_pullback(*row) for row in rows), strict=True)
        return np.array(angles_bar), np.array(coeffs_bar)

    def _row_pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array, psi: Array, tangents: Array
    ) -> tuple[Array, Array]:
        """Differentiate ``-u₀·Hψ - Σ u·w + Σ (u·iψ)(w·iψ)``, where u and w are sums of tangents."""
        u, w = left @ tangents, right @ tangents
        u_phase, w_phase = (u @ psi.conj()).imag, (w @ psi.conj()).imag
        u_bar, w_bar = np.outer(w_phase, 1j * psi) - w, np.outer(u_phase, 1j * psi) - u
        psi_matrix, u_matrix = self._matrices(np.array([psi, u[0]]))
        u_bar[0] -= self._bands.apply(coeffs, psi_matrix).ravel()
        psi_bar = -self._bands.apply(coeffs, u_matrix).ravel() - 1j * (w_phase @ u + u_phase @ w)
        tangents_bar = left.T @ u_bar + right.T @ w_bar

        out = np.vecdot(psi_bar, tangents).real - np.vecdot(tangents_bar, psi).real / 4
        pairs, shift = np.array(np.triu_indices(self._count, 1)), np.pi * np.eye(self._count)
        for start in range(0, pairs.shape[1], self._chunk):
            p, q = pairs[:, start : start + self._chunk]
            second = self._run(angles + shift[p] + shift[q]) / 4
            np.add.at(out, p, np.vecdot(tangents_bar[q], second).real)
            np.add.at(out, q, np.vecdot(tangents_bar[p], second).real)
        return out, -self._bands.overlaps(u_matrix, psi_matrix)

    def weighted_gradient(self, angles: Array, weights: Array) -> Array:
        states, tangents = self._tangents(angles)
        weighted = (weights[:, :, None] * self._matrices(states)).reshape(len(states), 1, -1)
        return 2 * np.vecdot(weighted, tangents).real

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "start":
            return Resources()
        circuits = 1 + self._count if task in ("system", "pullback", "probs_pullback") else 1
        pairs = self._count * (self._count - 1) // 2 if task == "pullback" else 0
        jobs = math.ceil(rows * circuits / self._chunk) + rows * math.ceil(pairs / self._chunk)
        return replace(self._one * (rows * (circuits + pairs)), jobs=jobs)

    @functools.cached_property
    def _one(self) -> Resources:
        gates = self._program.gates
        return Resources(1, 0, 1, self._program.width, depth(gates), two_qubit_gates(gates))

    def _matrices(self, states: Array) -> Array:
        return states.reshape(len(states), 1 << self.n_system, -1)

    def _tangents(self, angles: Array) -> tuple[Array, Array]:
        shifts = np.pi * np.eye(self._count + 1, self._count, -1)
        points = (angles[:, None] + shifts).reshape(len(angles) * len(shifts), self._count)
        states = self.amplitudes(points).reshape(len(angles), len(shifts), -1)
        return states[:, 0], states[:, 1:] / 2

    def _run(self, points: Array) -> Array:
        """The state at each row of angles."""
        batches = [points.T] if self._runner.broadcasts and points.size else points
        used = self._wires[: self._program.width]
        with isolated():
            idle = [qp.Identity(wire) for wire in self._wires]
            circuits = [idle + self._program.operations(batch, used) for batch in batches]
            tapes = [self._runner.tape(circuit, [qp.state()]) for circuit in circuits]
        states = np.concatenate(self._runner.run(tapes).value)
        charge(replace(self._one * len(points), jobs=1))
        if states.shape != (len(points), 1 << len(self._wires)):
            raise ValueError(f"{self._runner.name} returns no state vector. Use method='hadamard'.")
        # Wires of the device beyond the program's stay in |0⟩.
        return states[:, :: 1 << (len(self._wires) - self._program.width)].astype(complex)


def _build(layout: Layout, execution: Execution) -> VectorBackend:
    if execution.device is None:
        return simulator(layout)
    return StateVectors(layout.program, layout.terms.words, execution.runner())


STATE = Method(_build, classical=False)
