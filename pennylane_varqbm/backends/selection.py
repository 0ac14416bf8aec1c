"""Measure a finished circuit after post-selection on the counts of its ancillas."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from .._runtime.checks import Array
from .._runtime.queuing import isolated
from .._runtime.resources import Resources, charge
from ..ansatz.bell import Partners
from ..ansatz.program import Gate
from ..devices.account import Account
from ..devices.kinds import reads_only_means
from ..devices.runner import WIDEST_DISTRIBUTION
from ..errors import SolverError
from ..operators.dynamics import Dynamics
from ..operators.estimates import Estimate
from ..operators.pauli import Bands, bit_rows, marginal
from ..operators.sector import Sector
from ..operators.terms import without_identities
from ..tensors.readings import CountedReadings, require_few
from . import local
from .base import Backend, System, Task
from .circuits.backend import Circuits, size_of
from .circuits.plan import as_sent, rotations_to_z, settings
from .correlators import correlators_of_vector
from .divided import Divided
from .vector import VectorBackend

Weighted = tuple[Array, Array]  # Rows of the bits of all wires, and the weight of each.
__all__ = ["PostSelected", "Selection", "post_selected"]


class Selection(NamedTuple):
    """A sector of the system, its ancillas, and whether the system's own counts are checked too."""

    sector: Sector
    partners: Partners
    checks_system: bool = False

    @property
    def of_ancillas(self) -> Sector:
        return self.sector.on(self.partners)

    def keeps(self, rows: Array, basis: str) -> Array:
        """Only a group that is measured in Z shows its count."""
        is_kept = self.of_ancillas.holds(rows)
        for group, count in zip(self.sector.groups, self.sector.counts, strict=True):
            if self.checks_system and all(basis[k] in "IZ" for k in group):
                is_kept &= Sector((group,), (count,)).holds(rows)
        return is_kept


class SelectedShots(NamedTuple):
    """Each circuit measures all wires: the system in some basis, and the ancillas in Z."""

    circuits: Circuits
    selection: Selection

    def acceptance(self, angles: Array) -> Estimate[float]:
        def share(found: list[Weighted]) -> float:
            rows, weights = found[0]
            return float(weights @ self.selection.of_ancillas.holds(rows))

        return self._measured(angles, ["Z" * len(self.selection.partners)]).map(share)

    def expval(self, angles: Array, words: tuple[str, ...]) -> Estimate[Array]:
        bases, sources = self._settings(words)
        acts = np.array([[letter != "I" for letter in word] for word in words], float).T
        shares = np.zeros((len(bases), len(words)))
        for k, source in enumerate(sources):
            shares[source, k] = 1 / len(source)

        def means(found: list[Weighted]) -> Array:
            parities = []
            for (rows, weights), basis in zip(found, bases * len(angles), strict=True):
                is_kept = self.selection.keeps(rows, basis)
                signs = 1 - 2 * (rows[is_kept, : len(acts)] @ acts % 2)
                total = weights[is_kept].sum()
                parities.append(weights[is_kept] @ signs / (total if total > 0 else np.nan))
            return (np.reshape(parities, (len(angles), *shares.shape)) * shares).sum(axis=1)

        found = self._measured(angles, bases).map(means)
        if np.isnan(found.value).any():
            raise SolverError("No shot of a circuit has the counts of particles. Use more shots.")
        return found.map(np.nan_to_num)

    def cost(self, words: tuple[str, ...], rows: int) -> Resources:
        return self._cost(self._settings(words)[0], rows)

    def _settings(self, words: tuple[str, ...]) -> tuple[list[str], list[list[int]]]:
        return settings(tuple(word + "I" for word in words), len(words[0]))

    def _gates(self, basis: str) -> list[Gate]:
        program = self.circuits.program
        gates = [*program.gates, *rotations_to_z(enumerate(basis))]
        return as_sent(gates, tuple(range(program.width)))

    def _cost(self, bases: Sequence[str], rows: int) -> Resources:
        program, runner = self.circuits.program, self.circuits.runner
        sizes = (size_of(self._gates(basis), runner.shots or 0, program.width) for basis in bases)
        tapes = functools.partial(self._tapes, np.ones(program.n_params), bases)
        return runner.cost(sum(sizes, Resources()), tapes, rows)

    @isolated()
    def _tapes(self, angles: Array, bases: Sequence[str]) -> list[Any]:
        circuits, wires = self.circuits, self.circuits.wires[: self.circuits.program.width]
        measure = qp.sample if len(wires) > WIDEST_DISTRIBUTION else qp.probs
        return [
            circuits.runner.tape(
                [gate.operation(angles, circuits.wires) for gate in self._gates(basis)],
                [measure(wires=wires)],
            )
            for basis in bases
        ]

    def _measured(self, angles: Array, bases: list[str]) -> Estimate[list[Weighted]]:
        """Distributions if the circuit is narrow, and otherwise its shots."""
        circuits, width = self.circuits, self.circuits.program.width
        runner, is_wide = circuits.runner.salted(angles), width > WIDEST_DISTRIBUTION
        is_mitigated = circuits.mitigated or len(runner.scales) > 1
        if reads_only_means(runner.device) or (is_wide and (is_mitigated or not runner.shots)):
            raise ValueError(
                f"Post-selection needs a device's shots, and on more than {WIDEST_DISTRIBUTION} "
                "wires it needs them unmitigated. Give shots, and leave mitigation out."
            )
        tapes = [tape for row in angles * circuits.signs for tape in self._tapes(row, bases)]
        places = None if is_wide else [tuple(range(width))] * len(tapes)
        found = runner.salted(np.array(bases)).run(tapes, places)
        charge(self._cost(bases, len(angles)))
        if not is_wide:
            outcomes = bit_rows(np.arange(1 << width), width)
            return found.map(lambda results: [(outcomes, probs.ravel()) for probs in results])
        return found.map(
            lambda results: [(rows, np.full(len(rows), 1 / len(rows))) for rows in results]
        )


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
        raise NotImplementedError("Training takes Backend.projected instead.")

    def probs_pullback(self, angles: Array, wires: tuple[int, ...], cotangent: Array) -> Array:
        raise NotImplementedError("Training takes Backend.projected instead.")

    def density_matrix(self, angles: Array) -> Estimate[Array]:
        return self.reduced_state(angles, tuple(range(self._n)), self._n)

    def truncation(self, angles: Array) -> float:
        return self._whole.truncation(angles)

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        return self._whole.cost(task, subject, rows)

    def identity(self) -> Any:
        return self._whole.identity()

    def calibration(self) -> dict[str, Any]:
        return self._whole.calibration()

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

    def followed(self, angles: Array, dynamics: Dynamics) -> Array:
        return correlators_of_vector(self._amplitudes(angles)[0], dynamics)


class _OfChain(PostSelected):
    """Carries the counts along the matrix product."""

    holds_matrix_product = True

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

    def samples_in(
        self,
        angles: Array,
        wires: tuple[int, ...],
        basis: str,
        rng: np.random.Generator,
        shots: int,
    ) -> Array:
        ancillas = tuple(range(self._n, 2 * self._n))
        rows = self._whole.samples_in(angles, wires + ancillas, basis + "Z" * self._n, rng, shots)
        sector = self._selection.sector.on([k - self._n for k in self._selection.partners])
        return rows[sector.holds(rows[:, len(wires) :]), : len(wires)]

    def cost(self, task: Task, subject: Any = None, rows: int = 1) -> Resources:
        if task == "expval":
            return self._shots.cost(subject, rows)
        if task == "density_matrix":
            return self._shots.cost(local.local_words("IXYZ", tuple(range(self._n)), self._n), rows)
        return self._whole.cost(task, subject, rows)


def post_selected(backend: Backend, selection: Selection) -> PostSelected:
    """The backend with its measurements post-selected on the sector, if it can do that."""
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
