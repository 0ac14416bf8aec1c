"""The default backend. Importing this module imports numba."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime import threads
from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ..._runtime.resources import Resources
from ...ansatz.frame import Frame
from ...ansatz.program import Gate, Program
from ...operators.effects import LEAST_PROBABILITY, Effects
from ...operators.estimates import Estimate
from ...operators.pauli import Bands, bit_rows
from ...operators.sector import Sector
from ..base import RowReader, System, Task
from ..vector import VectorBackend
from . import gram, reverse, sweeps
from .gate_tables import Workspace, build_tables, turn_table, width
from .lanes import aligned

_BLAS_BYTES = 1 << 21  # From blocks of this size on, BLAS takes the inner products.


class _Spare(threading.local):
    owner: Any = None
    arrays: Any = None


_SPARE = _Spare()


class Kernel(VectorBackend, RowReader):
    """Simulates the program in its :class:`Frame`."""

    def __init__(
        self, program: Program, words: tuple[str, ...], is_real_time: bool = False
    ) -> None:
        self._program = program
        if is_real_time:  # A turn about Z by nothing makes the frame complex.
            program = replace(program, gates=(Gate("R", (0,), "Z"), *program.gates))
        frame = Frame(program, words)
        self.n_system, self._width = len(words[0]), program.width
        self.words = words
        self._count = program.tangents.size
        self._shape = (1 << frame.rank, width(frame, self._count))
        self._block_bytes = 8 * self._shape[0] * self._shape[1]
        require_memory(
            self._block_bytes + 32 * self._count**2 + (64 << program.width),
            f"Simulating {program.width} wires with {len(program.moving)} rotations",
            "Use VarQITE(method='mps') for a chain, or method='propagation'; or fewer qubits, "
            "terms or layers; or a device with shots.",
        )
        self._tables = build_tables(program, frame, is_real_time)
        self._basis = frame.basis[: frame.rank]
        self._cliffords = [gate for gate in program.gates if gate.name != "R"]
        self._complex = any(mask >> program.width for mask in self._basis) or any(
            gate.name == "S" for gate in self._cliffords
        )

    def in_real_time(self) -> "Kernel":
        return self if self._tables.is_real_time else kernel_for(self._program, self.words, True)

    @contextlib.contextmanager
    def session(self) -> Iterator[None]:
        """The arrays of a sweep are kept meanwhile. Fresh memory costs as much as the sweep."""
        before = _SPARE.owner, _SPARE.arrays
        if _SPARE.owner is not self:
            _SPARE.owner, _SPARE.arrays = self, self._arrays()
        try:
            with threads.team(self._block_bytes >= _BLAS_BYTES):
                yield
        finally:
            _SPARE.owner, _SPARE.arrays = before

    def _arrays(self) -> tuple[Any, ...]:
        """The block of tangents. A small problem also keeps its workspace and its Gram matrix."""
        block, columns = aligned(*self._shape), self._shape[1]
        if self._block_bytes >= _BLAS_BYTES:
            return (block,)
        return Workspace.for_tables(self._tables), block, aligned(columns, columns)

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        batch, count = len(angles), self._count
        out = np.empty((batch, count, count)), np.empty((batch, count)), np.empty((batch, 2))
        (metric, force, moments), t = out, self._tables
        angles, coeffs = np.ascontiguousarray(angles), np.ascontiguousarray(coeffs)
        if self._block_bytes < _BLAS_BYTES:
            arrays = _SPARE.arrays if _SPARE.owner is self else self._arrays()
            gram.systems(t, angles, coeffs, *arrays, out)
        else:
            with self.session():
                for b, outputs in enumerate(zip(*out, strict=True)):
                    gram.shared_system(t, angles[b], coeffs[b], _SPARE.arrays[0], outputs)
        return Estimate(System(metric, force, moments[:, 0], moments[:, 1]))

    def pullback(
        self, angles: Array, coeffs: Array, left: Array, right: Array
    ) -> tuple[Array, Array]:
        return reverse.pullback(self._tables, angles, coeffs, left, right, angles[:, :0])

    def amplitudes(self, angles: Array) -> Array:
        groups = self._tables.groups
        states = np.zeros((len(angles), groups.size))
        sweeps.states(groups, np.ascontiguousarray(angles), turn_table(groups), states)
        return self._unfold(states)

    def weighted_gradient(self, angles: Array, weights: Array) -> Array:
        return self._to_angles(angles, 2 * weights[:, :, None] * self.amplitudes(angles))

    def expval_pullback(self, angles: Array, words: tuple[str, ...], cotangent: Array) -> Array:
        bands, states = Bands(words), self.amplitudes(angles)
        duals = 2 * np.array([bands.apply(*pair) for pair in zip(cotangent, states, strict=True)])
        return self._to_angles(angles, duals + 0j if self._complex else duals.real.copy())

    def log_probs(self, angles: Array, effects: Effects) -> Array:
        return np.log(self._row_probs(angles, effects))

    def log_probs_pullback(self, angles: Array, effects: Effects, cotangent: Array) -> Array:
        total = effects.sum_as_matrix(cotangent / self._row_probs(angles, effects), self.n_system)
        duals = 2 * total @ self.amplitudes(angles[None])
        return self._to_angles(angles[None], duals if self._complex else duals.real.copy())[0]

    def row_correlations(
        self,
        angles: Array,
        effects: Effects,
        partners: tuple[int, ...],
        weights: tuple[Array, Array],
    ) -> Array:
        (state,), bands, columns = self._paired(angles[None], partners), Bands(self.words), []
        probs = self._row_probs(angles, effects)
        for within, across in zip(*weights, strict=True):
            change = (bands.apply(within, state) + state @ bands.matrix(across)) @ state.conj().T
            columns.append(effects.traces(change) / probs - change.trace().real)
        return np.transpose(columns)

    def _row_probs(self, angles: Array, effects: Effects) -> Array:
        return effects.traces(self.density_matrix(angles[None]).value[0]).clip(LEAST_PROBABILITY)

    def _to_angles(self, angles: Array, duals: Array) -> Array:
        """The gradient of Re⟨duals, amplitudes⟩."""
        still = np.zeros_like(angles)[:, None]
        return reverse.pullback(
            self._tables, angles, angles[:, :0], still, still, self._fold(duals)
        )[0]

    def projected(self, sector: Sector) -> "Kernel":
        return _Projected(self, sector)

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        return Resources(width=self._width)

    @functools.cached_property
    def _support(self) -> Array:
        """Where each reduced amplitude lies in the full state, read as an array of floats."""
        support = np.zeros(1, dtype=np.int64)
        for mask in self._basis:
            imaginary, index = divmod(mask, 1 << self._width)
            place = 2 * index + imaginary if self._complex else index
            support = np.concatenate([support, support ^ place])
        return support

    def _unfold(self, states: Array) -> Array:
        """From the frame to the program's wires."""
        full = np.zeros((len(states), 1 << self._width), complex if self._complex else float)
        full.view(float)[:, self._support] = states
        for gate in self._cliffords:
            _apply(gate, full, 1j)
        return full.reshape(len(states), 1 << self.n_system, -1)

    def _fold(self, amplitudes: Array) -> Array:
        """The transpose of :meth:`_unfold`. It overwrites its argument."""
        full = amplitudes.reshape(len(amplitudes), -1)
        for gate in reversed(self._cliffords):
            _apply(gate, full, -1j)
        return full.view(float)[:, self._support]


class _Projected(Kernel):
    """Evolves as the ``whole`` kernel does, and reads the part whose ancillas are in the sector."""

    def __init__(self, whole: Kernel, sector: Sector) -> None:
        vars(self).update(vars(whole))
        self._is_kept = sector.holds(bit_rows(np.arange(1 << self.n_system), self._width))

    def amplitudes(self, angles: Array) -> Array:
        return self._state_and_norm(angles)[0]

    def _to_angles(self, angles: Array, duals: Array) -> Array:
        states, norms = self._state_and_norm(angles)
        along = (states.conj() * duals).real.sum(axis=(1, 2), keepdims=True)
        return super()._to_angles(angles, (duals * self._is_kept - along * states) / norms)

    def _state_and_norm(self, angles: Array) -> tuple[Array, Array]:
        kept = super().amplitudes(angles) * self._is_kept
        norms = np.linalg.norm(kept, axis=(1, 2), keepdims=True)
        return kept / norms, norms


def _apply(gate: Gate, states: Array, phase: complex) -> None:
    """Apply a Clifford gate in place; ``phase`` is i for S and -i for its inverse."""
    *control, wire = gate.wires
    if not control:
        halves = states.reshape(len(states) << wire, 2, -1)
        zero, one = halves[:, 0], halves[:, 1]
    else:
        low, high = sorted(gate.wires)
        cube = states.reshape(len(states) << low, 2, 1 << (high - low - 1), 2, -1)
        zero, one = cube[:, 1, :, 0] if wire == high else cube[:, 0, :, 1], cube[:, 1, :, 1]
    if gate.name == "H":
        zero[...], one[...] = (zero + one) * 0.5**0.5, (zero - one) * 0.5**0.5
    elif gate.name in ("X", "CNOT"):
        zero[...], one[...] = one, zero.copy()
    else:
        one *= phase if gate.name == "S" else -1


@functools.lru_cache(maxsize=8)
def kernel_for(program: Program, words: tuple[str, ...], is_real_time: bool = False) -> Kernel:
    """A kernel holds no state of a run, so one serves every solver."""
    return Kernel(program, words, is_real_time)
