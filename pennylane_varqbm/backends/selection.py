"""Read a finished circuit after post-selection on the counts of its ancillas."""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np

from .._runtime.checks import Array
from ..devices.account import Account
from ..estimate import Estimate
from ..pauli import Bands, bit_rows, marginal
from ..resources import Resources
from ..tensors.counted import CountedReadings
from ..tensors.readings import require_few
from ..terms import without_identities
from . import local
from .base import Backend, System, Task
from .circuits.backend import Circuits
from .circuits.selection import SelectedShots, Selection
from .divided import Divided
from .vector import VectorBackend

__all__ = ["PostSelected", "Selection", "post_selected"]


class PostSelected(Backend):
    """Evolves as the ``whole`` backend does, and reads the part that has the counts.

    ``samples`` leaves out the shots that are thrown away.
    """

    differentiates = False

    def __init__(self, whole: Any, selection: Selection) -> None:
        self._whole, self._selection, self._n = whole, selection, len(selection.partners)
        for name in ("noisy", "truncates", "resolution", "holds_state"):
            setattr(self, name, getattr(whole, name))

    @abstractmethod
    def acceptance(self, angles: Array) -> Estimate[float]:
        """The share of the shots of a batch of one that is kept."""

    @property
    def evolver(self) -> Backend:
        return post_selected(self._whole.evolver, self._selection) if self.is_divided else self

    @property
    def is_divided(self) -> bool:
        return self._whole.is_divided

    def system(self, angles: Array, coeffs: Array) -> Estimate[System]:
        return self._whole.system(angles, coeffs)

    def pullback(self, angles: Array, coeffs: Array, left: Array, right: Array) -> Any:
        raise NotImplementedError("No training runs at a fixed particle number.")

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        raise NotImplementedError("No training runs at a fixed particle number.")

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.reduced_state(angles, tuple(range(self._n)), self._n)

    def truncation(self, angles: Array) -> float:
        return self._whole.truncation(angles)

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        return self._whole.cost(task, subject, rows)

    def identity(self) -> Any:
        return self._whole.identity()

    def with_shots(self, shots: int) -> Backend:
        return post_selected(self._whole.with_shots(shots), self._selection)

    def with_account(self, account: Account | None) -> Backend:
        other = copy.copy(self)
        other._whole = self._whole.with_account(account)  # noqa: SLF001
        return other


class _OfAmplitudes(PostSelected):
    """Keeps the columns of the amplitudes whose ancillas have the counts."""

    def _kept(self, angles: Array) -> Array:
        sector, n = self._selection.sector, self._n
        ancillas = sector.on([wire - n for wire in self._selection.partners])
        return self._whole.amplitudes(angles)[..., ancillas.holds(bit_rows(np.arange(1 << n), n))]

    def _amplitudes(self, angles: Array) -> Array:
        kept = self._kept(angles)
        return kept / np.linalg.norm(kept, axis=(1, 2), keepdims=True)

    def acceptance(self, angles: Array) -> Estimate[float]:
        return Estimate(float(np.linalg.norm(self._kept(angles)) ** 2))

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        return Estimate(marginal((np.abs(self._amplitudes(angles)) ** 2).sum(axis=2), wires))

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return Estimate(Bands(words).overlaps(*[self._amplitudes(angles)] * 2))

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        amplitudes = self._amplitudes(angles)
        return Estimate(amplitudes @ amplitudes.conj().mT)


class _OfChain(PostSelected):
    """Carries the counts along the matrix product."""

    def matrix_product(self, angles: Array) -> CountedReadings:
        return CountedReadings(self._whole.matrix_product(angles), self._selection.of_ancillas)

    def _states(self, angles: Array) -> list[CountedReadings]:
        return [self.matrix_product(row[None]) for row in angles]

    def acceptance(self, angles: Array) -> Estimate[float]:
        return Estimate(self.matrix_product(angles).acceptance)

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        require_few(1, wires, 1)
        return Estimate(np.array([state.probs(wires) for state in self._states(angles)]))

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        short = [without_identities(word) for word in words]
        return Estimate(np.array([state.means(short) for state in self._states(angles)]))

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        return self.matrix_product(angles).samples(wires, shots, rng)


class _OfShots(PostSelected):
    """Measures the ancillas in every circuit."""

    @property
    def _shots(self) -> SelectedShots:
        return SelectedShots(getattr(self._whole, "measured", self._whole), self._selection)

    def acceptance(self, angles: Array) -> Estimate[float]:
        return self._shots.acceptance(angles)

    def probs(self, angles: Array, wires: tuple[int, ...]) -> Estimate[Array]:
        return local.distribution(lambda words: self.expval(angles, words), wires, self._n)

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        return self._shots.expval(angles, words)

    def samples(
        self, angles: Array, wires: tuple[int, ...], shots: int, rng: np.random.Generator
    ) -> Array:
        rows = self._whole.samples(angles, tuple(range(2 * self._n)), shots, rng)
        return rows[self._selection.of_ancillas.holds(rows)][:, wires]

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "expval":
            return self._shots.cost(subject, rows)
        if task == "density_matrix":
            return self._shots.cost(local.local_words("IXYZ", tuple(range(self._n)), self._n), rows)
        return self._whole.cost(task, subject, rows)


def post_selected(backend: Backend, selection: Selection) -> PostSelected:
    """The backend's readings within the sector, if it has such."""
    if isinstance(backend, PostSelected):
        return backend
    if isinstance(backend, Circuits | Divided):
        return _OfShots(backend, selection)
    if isinstance(backend, VectorBackend):
        return _OfAmplitudes(backend, selection)
    if backend.holds_matrix_product:
        return _OfChain(backend, selection)
    raise ValueError(
        "This method cannot fix a particle number. For a chain use VarQITE(method='mps') or "
        "vq.MatrixProduct(), and for a few wires VarQITE(method='kernel')."
    )
