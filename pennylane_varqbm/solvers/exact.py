"""Gibbs states by diagonalisation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import entr

from .._runtime.checks import Array
from .._runtime.memory import memory_limit
from ..operators.bases import measured_in_mixture
from ..operators.blocks import Blocks
from ..operators.conservation import read_particles
from ..operators.dynamics import Dynamics
from ..operators.effects import LEAST_OF_AMPLITUDES, LEAST_PROBABILITY, Effects
from ..operators.estimates import Estimate
from ..operators.hamiltonian import read_hamiltonian
from ..operators.sector import Sector, sector_rows
from ..operators.terms import Terms
from .accuracy.cures import cure_of_rounding
from .accuracy.findings import Cause, Finding
from .accuracy.readings import Reading
from .accuracy.verdict import enforce
from .base import (
    SOLVERS,
    Likelihood,
    Prepared,
    Quality,
    Sensitivity,
    Solver,
    read_betas,
)
from .prepared import OutcomeLikelihood
from .spectra import Eigensystem, Spectra, most_bytes
from .state import STATES, CircuitFreeState, State, read_problem
from .transitions import sum_over_levels

_OF_MATRIX = 1e-13  # Below it, a probability that comes from the density matrix is rounding.
_BATCH_BYTES = 1 << 29
_WRITTEN_OUT = 10  # Wires.


@dataclass(frozen=True)
class Exact(Solver):
    """The classical reference: one eigendecomposition gives the state and all its derivatives.

    It works in the blocks of H. So a wire that appears only through Z doubles the work, where any
    other multiplies it by eight, and a conserved count or parity saves work too.

    Example:
        >>> vq.Exact().gibbs({"Z": 1.0}).probs().round(2)
        array([0.12, 0.88])
    """

    solves_blocks = trains_in_sectors = True

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> "ExactBatch":
        return ExactBatch(terms, coeffs, beta, directions)

    def sweep(
        self, hamiltonian: Any, betas: Any, wires: Any = None, *, particles: Any = None
    ) -> list[State]:
        """The Gibbs state at each β, from one diagonalisation."""
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        betas, sector = read_betas(betas).tolist(), read_particles(particles, terms, coeffs)
        spectra = spectra_of(terms, coeffs, 0.0, sector)
        return [spectra.at(beta).state() for beta in betas]

    @property
    def reads_any_basis(self) -> bool:
        return True

    def likelihood_in(
        self, prepared: Prepared, effects: Effects, directions: Array | None
    ) -> Likelihood:
        assert isinstance(prepared, ExactBatch)
        if effects.is_diagonal:
            return OutcomeLikelihood(prepared, effects, None)
        return DenseLikelihood(prepared, effects, directions)

    @property
    def shares_sweeps(self) -> bool:
        return True

    def prepare_sweep(
        self, terms: Terms, coeffs: Array, betas: list[float], directions: Array | None
    ) -> list[Prepared]:
        spectra = ExactBatch(terms, coeffs[None], 0.0, directions)
        return [spectra.at(beta) for beta in betas]

    def sensitivity(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        wires: tuple[int, ...] | None,
        directions: Array,
    ) -> Sensitivity:
        """The means of one state with their exact slopes."""
        spectra = Spectra(terms, coeffs[None], beta, directions)
        (means,) = spectra.expval(terms.words) if wires is None else spectra.probs(wires)
        return Sensitivity(means, spectra.slopes(wires), 1e-6, np.zeros_like(means))

    def most_states(self, terms: Terms) -> int:
        return max(1, min(_BATCH_BYTES, memory_limit() // 4) // most_bytes(terms))

    def reference(self, terms: Terms) -> Self:
        return self

    def least_probability(self, terms: Terms) -> float:
        return LEAST_PROBABILITY if not "".join(terms.words).strip("IZ") else LEAST_OF_AMPLITUDES

    def warn_if_poor(self, quality: Quality) -> None:
        enforce(quality.finding, cure_of_rounding, is_promised=True)

    def has_curvature(self, terms: Terms) -> bool:
        """That takes a matrix on all wires, which a sector does not make smaller."""
        return not terms.sector or len(terms.wires) <= _WRITTEN_OUT


SOLVERS["exact"] = Exact


def fits_in_memory(terms: Terms) -> bool:
    """Whether one state of these words surely does."""
    return most_bytes(terms) <= memory_limit()


class ExactBatch(Spectra):
    """Implements ``Prepared``."""

    def noise(self) -> Array:
        return np.zeros(len(self.coeffs))

    def quality(self) -> Quality:
        return Quality()

    def state(self) -> State:
        return ExactState(self)


def spectra_of(terms: Terms, coeffs: Array, beta: float, sector: Sector | None) -> ExactBatch:
    """The eigensystem of one Hamiltonian, within a sector if one is given."""
    return ExactBatch(terms._replace(sector=sector), coeffs[None], beta)


class DenseLikelihood(Likelihood):
    """For any bases, from the density matrix."""

    def __init__(self, spectra: Spectra, effects: Effects, directions: Any) -> None:
        super().__init__(effects)
        self._spectra, self._directions, (amplitudes,) = spectra, directions, spectra.amplitudes()
        probs = effects.traces(amplitudes @ amplitudes.conj().T)
        for row in np.flatnonzero(probs < _OF_MATRIX).tolist():
            probs[row] = effects.of_amplitudes(row, amplitudes)
        self._probs = probs.clip(LEAST_PROBABILITY)
        self.log_probs = np.log(self._probs)

    def pullback(self, cotangent: Array) -> Array:
        total = self.effects.sum_as_matrix(cotangent / self._probs, len(self._spectra.terms.wires))
        return self._spectra.matrix_pullback(total)

    def partition(self) -> tuple[float, Array]:
        spectra = self._spectra
        return spectra.log_partition[0], spectra.expval(spectra.terms.words)[0]

    def scores(self, rows: Array | slice) -> Array:
        changes = map(self._spectra.whole_change, self._directions)
        return (
            np.transpose([*map(self.effects.take(rows).traces, changes)]) / self._probs[rows, None]
        )

    def quality(self) -> Quality:
        least = LEAST_OF_AMPLITUDES if self._directions is None else _OF_MATRIX
        error, spectra = np.inf if self._probs.min() < least else 0.0, self._spectra
        return Quality(finding=Finding("row", error, cause=Cause.ROUNDING, beta=spectra.beta))


class ExactState(CircuitFreeState):
    """A Gibbs state from the eigensystem of its Hamiltonian."""

    _DESCRIBED = ("_spectra",)
    _is_exact = True

    def __init__(self, spectra: Spectra) -> None:
        super().__init__(spectra.terms, spectra.coeffs[0], spectra.beta, spectra.sector)
        self._spectra = spectra

    def amplitudes(self) -> Array:
        """A matrix M with ρ = M M†.

        :meta private:
        """
        return self._spectra.amplitudes()[0]

    def _energy(self) -> Estimate[float]:
        return Estimate(float(self._spectra.levels[0] @ self._spectra.weights[0]))

    def _log_partition(self) -> float:
        return float(self._spectra.log_partition[0])

    def _entropy(self) -> float:
        return min(float(entr(self._spectra.weights[0]).sum()), len(self.wires) * float(np.log(2)))

    def _error(self, reading: Reading) -> float:
        """Rounding moves each level by a share of the largest, and β magnifies that."""
        rounding = 1e-14 * float(np.abs(self._spectra.levels).max())
        shifts = min(rounding * self.beta, 10.0)
        if reading.quantity == "energy":
            return rounding
        return shifts * float(reading.scale.unit) * (reading.scale.parts or 1)

    def _heat_capacity(self) -> Estimate[float]:
        weights = self._spectra.weights[0]
        surprises = np.log(weights[weights > 0])  # They are -β times the levels, less ln Z.
        return Estimate(float(np.cov(surprises, aweights=weights[weights > 0], ddof=0)))

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        return Estimate(self._spectra.susceptibility(words, coeffs))

    def _dynamics(self, dynamics: Dynamics) -> Estimate[Array]:
        return Estimate(sum_over_levels(self._spectra, dynamics))

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        if self._spectra.sector:
            rows = sector_rows(self._spectra.sector, len(self.wires))
            return rng.choice(rows, shots, p=self._spectra.diagonal[0]).astype(int)[:, positions]
        return super()._samples(positions, shots, rng)

    def _samples_in(self, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        return measured_in_mixture(self.amplitudes(), positions, recipes, rng)

    def _measure_density_matrix(self) -> Estimate[Array]:
        amplitudes = self.amplitudes()
        return Estimate(amplitudes @ amplitudes.conj().T)

    def _probs(self, positions: tuple[int, ...]) -> Estimate[Array]:
        return Estimate(self._spectra.probs(positions)[0].copy())

    def _expval(self, words: tuple[str, ...]) -> Estimate[Array]:
        return Estimate(self._spectra.expval(words)[0])

    def _fidelity(self) -> Estimate[float]:
        return Estimate(1.0)  # This is the state that fidelities are measured against.

    def _pickled_spec(self) -> dict[str, Any]:
        blocks, levels, vectors = self._spectra.eigensystem
        eigensystem = {"blocks": blocks.labels, "levels": levels, "vectors": blocks.joined(vectors)}
        return super()._pickled_spec() | eigensystem

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        (terms, coeffs, sector), blocks = read_problem(spec), Blocks(spec["blocks"])
        known = Eigensystem(blocks, spec["levels"], blocks.split(spec["vectors"]))
        return vars(
            cls(Spectra(terms._replace(sector=sector), coeffs[None], spec["beta"], None, known))
        )


STATES["exact"] = ExactState
