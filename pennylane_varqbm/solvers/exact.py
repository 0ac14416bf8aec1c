"""Gibbs states by diagonalisation."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import entr

from .._runtime.checks import Array
from .._runtime.memory import memory_limit, require_memory
from ..backends.vector import correlations, diagonal_correlations
from ..operators.effects import LEAST_PROBABILITY, Effects
from ..operators.estimates import Estimate
from ..operators.hamiltonian import read_hamiltonian
from ..operators.pauli import Bands, marginal, outcomes
from ..operators.sector import Block, Sector
from ..operators.terms import Terms
from . import linear_response
from .accuracy.cures import cure_of_rounding
from .accuracy.findings import Cause, Finding
from .accuracy.readings import Reading
from .accuracy.verdict import enforce
from .base import (
    SOLVERS,
    Likelihood,
    Prepared,
    Quality,
    Response,
    Sensitivity,
    Solver,
    read_betas,
)
from .prepared import OutcomeLikelihood
from .state import STATES, CircuitFreeState, State, read_problem

Eigensystem = tuple[Array, Array | None]  # The levels and the eigenvectors.
_CLOSE = 2e-5  # Levels of βH nearer than this count as equal; either way the error is 2e-11.
# Probabilities below these are rounding, if they come from amplitudes or from the density matrix.
_OF_AMPLITUDES, _OF_MATRIX = 1e-27, 1e-13
_MOST_PAIRS = 12  # Of nodes, in the integral that gives the slopes of a distribution.
_HELD = 1 << 18  # Matrices with more entries take their nodes in parts, which saves memory.


@dataclass(frozen=True)
class Exact(Solver):
    """The classical reference: one eigendecomposition gives the state and all its derivatives.

    A Hamiltonian of only I and Z needs no matrix.

    Example:
        >>> vq.Exact().gibbs({"Z": 1.0}).probs().round(2)
        array([0.12, 0.88])
    """

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> "Spectra":
        return Spectra(terms, coeffs, beta, directions)

    def sweep(
        self, hamiltonian: Any, betas: Any, wires: Any = None, *, particles: Any = None
    ) -> list[State]:
        """The Gibbs state at each β, from one diagonalisation."""
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        betas, sector = read_betas(betas).tolist(), Sector.of(particles, terms, coeffs)
        spectra = spectra_of(terms, coeffs, 0.0, sector)
        return [spectra.at(beta).state() for beta in betas]

    @property
    def reads_any_basis(self) -> bool:
        return True

    def likelihood_in(
        self, prepared: Prepared, effects: Effects, directions: Array | None
    ) -> Likelihood:
        assert isinstance(prepared, Spectra)
        if effects.is_diagonal:
            return OutcomeLikelihood(prepared, effects, None)
        return DenseLikelihood(prepared, effects, directions)

    @property
    def shares_sweeps(self) -> bool:
        return True

    def prepare_sweep(
        self, terms: Terms, coeffs: Array, betas: list[float], directions: Array | None
    ) -> list[Prepared]:
        spectra = Spectra(terms, coeffs[None], 0.0, directions)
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
        spectra, bands = Spectra(terms, coeffs[None], beta), Bands(terms.words)
        if wires is None:
            changes = (spectra.change(bands, direction) for direction in directions)
            means, slopes = spectra.expval(terms.words), [bands.band_traces(c) for c in changes]
        else:
            diagonals = (spectra.diagonal_change(bands, direction) for direction in directions)
            means, slopes = spectra.probs(wires), [marginal(each, wires) for each in diagonals]
        return Sensitivity(means[0], np.transpose(slopes), 1e-6, np.zeros_like(means[0]))

    def reference(self, terms: Terms) -> Self:
        return self

    def least_probability(self, terms: Terms) -> float:
        return LEAST_PROBABILITY if _is_diagonal(terms.words) else _OF_AMPLITUDES

    def warn_if_poor(self, quality: Quality) -> None:
        enforce(quality.finding, cure_of_rounding, is_promised=True)

    def has_curvature(self, terms: Terms) -> bool:
        return True


SOLVERS["exact"] = Exact


def fits_in_memory(words: Sequence[str], n: int) -> bool:
    """Whether one state of these words on ``n`` wires does. Their identities may be left out."""
    return _bytes(words, n) <= memory_limit()


def _is_diagonal(words: Sequence[str]) -> bool:
    return not "".join(words).strip("IZ")


def _bytes(words: Sequence[str], n: int) -> int:
    entry = 16 if any(word.count("Y") % 2 for word in words) else 8
    return 64 << n if _is_diagonal(words) else 6 * entry << 2 * n


@functools.cache
def _lower_nodes(pairs: int) -> tuple[Array, Array]:
    """The Gauss-Legendre nodes on [0, 1] that lie below ½, and the weight of each pair."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * pairs)
    return (1 + nodes[:pairs]) / 2, weights[:pairs]


class Spectra:
    """The eigensystems of a batch of Hamiltonians. ``vectors`` is ``None`` if they are diagonal.

    They are computed unless they are ``known``.
    """

    sector: Sector | None = None

    def __init__(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        directions: Array | None = None,
        known: Eigensystem | None = None,
    ) -> None:
        self.terms, self.coeffs, self._directions = terms, coeffs, directions
        self._n = n = len(terms.wires)
        cure = (
            "For a chain or a ladder use vq.MatrixProduct(), and for its circuit "
            "vq.VarQITE(method='mps'). Otherwise use fewer qubits."
        )
        require_memory(len(coeffs) * _bytes(terms.words, n), f"The exact state of {n} qubits", cure)
        self._bands = Bands(terms.words)
        self.vectors: Array | None = None
        if known:
            self.levels, self.vectors = known
        elif _is_diagonal(terms.words):
            self.levels = self._bands.entries(coeffs)[:, 0]
        else:
            self.levels, self.vectors = np.linalg.eigh(self._bands.matrix(coeffs))
        self._weigh(beta)

    def at(self, beta: float) -> "Spectra":
        """These eigensystems, weighted at another β."""
        other = copy.copy(self)
        for name in ("_diagonal", "_matrix"):
            vars(other).pop(name, None)
        other._weigh(beta)  # noqa: SLF001
        return other

    def _weigh(self, beta: float) -> None:
        self.beta, lowest = beta, self.levels.min(axis=1, keepdims=True)
        with np.errstate(under="ignore", over="ignore"):
            weights = np.exp(-beta * (self.levels - lowest))
            self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.log_partition = np.log(weights.sum(axis=1)) - beta * lowest[:, 0]

    @functools.cached_property
    def _diagonal(self) -> Array:
        if self.vectors is None:
            return self.weights
        return np.einsum("bij,bij,bj->bi", self.vectors.conj(), self.vectors, self.weights).real

    def basis(self) -> Array:
        """The eigenvectors as matrices, even if those are the identity."""
        if self.vectors is not None:
            return self.vectors
        require_memory(64 << 2 * self._n, f"A matrix on {self._n} qubits", "Use probs().")
        return np.eye(1 << self._n)[None]

    def amplitudes(self) -> Array:
        """Matrices M with ρ = M M†."""
        return self.basis() * np.sqrt(self.weights)[:, None]

    def probs(self, wires: tuple[int, ...]) -> Array:
        return marginal(self._diagonal, wires)

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        assert self._directions is not None
        values = cotangent[:, outcomes(self._n, wires)]
        values = values - np.vecdot(values, self._diagonal)[:, None]
        if self.vectors is None:
            slopes = self._bands.band_traces((values * self.weights)[:, None])
        else:
            slopes = self._bands.overlaps(self.vectors, self._response(self.vectors, values))
        return -self.beta * slopes @ self._directions.T

    def _response(self, vectors: Array, values: Array) -> Array:
        """V (D ∘ V† diag(values) V), for the divided differences D of the weights.

        Values of one sign make the inner product a rank update, which takes half the time.
        """
        top = values.max(axis=1, keepdims=True)
        scaled = np.sqrt(top - values)[:, :, None] * vectors
        inner = scaled.conj().transpose(0, 2, 1) @ scaled  # It is top - V† diag(values) V.
        np.einsum("bii->bi", inner)[...] -= top
        states = np.arange(1 << self._n)
        inner *= self._divided_differences(states[:, None], states[None])
        return np.matmul(vectors, inner, out=scaled)

    def expval(self, words: tuple[str, ...]) -> Array:
        bands = Bands(words)
        if self.vectors is None:
            return bands.band_traces((bands.flips == 0)[:, None] * self.weights[:, None])
        return bands.overlaps(*[self.amplitudes()] * 2)

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        """The response is symmetric, so this is how the terms' means follow the words' field."""
        assert self._directions is not None
        bands = Bands(words)
        if self.vectors is None:  # Words that flip bits move no diagonal mean.
            values = bands.entries(cotangent)[:, bands.flips == 0].sum(axis=1).real
            return self.probs_pullback(tuple(range(self._n)), values)
        inner = self.vectors.conj().mT @ bands.matrix(cotangent) @ self.vectors
        diagonal, states = np.einsum("bii->bi", inner), np.arange(1 << self._n)
        diagonal -= np.vecdot(self.weights, diagonal)[:, None]
        inner *= self._divided_differences(states[:, None], states[None])
        slopes = self._bands.overlaps(self.vectors, self.vectors @ inner)
        return self.beta * slopes @ self._directions.T

    def response(self, wires: tuple[int, ...] | None) -> Response:
        """The slopes of words' means come from the thermofield double, and only shape a step."""
        if self.vectors is not None and wires is not None:
            means, found = self.probs(wires), marginal(self._diagonal_slopes(), wires).mT
        else:
            words = self.terms.words
            if self.vectors is None:
                measured = diagonal_correlations(self.weights, wires, words)
            else:
                measured = correlations(self.amplitudes() @ self.vectors.conj().mT, wires, words)
            means = measured.means
            found = linear_response.slopes(measured, words, self.coeffs, self.beta)[0]
        if wires is not None and self._directions is not None:
            found = found @ self._directions.T
        return Response(means, found)

    def _diagonal_slopes(self) -> Array:
        """The diagonal of ∂ρ = -β ∫ ρᵘ (h - ⟨h⟩) ρ¹⁻ᵘ du for each word h, by Gauss and Legendre.

        The nodes u and 1 - u give the same, so they come in pairs. Their number grows with the
        spread of the levels, which keeps the error near 1e-6.
        """
        vectors = self.basis()
        spread = self.beta * np.ptp(self.levels, axis=1).max()
        nodes, weights = _lower_nodes(min(1 + int(spread**0.5), _MOST_PAIRS))
        total = np.zeros(())
        for part in np.array_split(range(len(nodes)), min(len(nodes), 1 + vectors.size // _HELD)):
            u, weight = nodes[part, None, None, None], weights[part, None, None, None]
            lower = vectors * (weight * self.weights[:, None] ** u) @ vectors.conj().mT
            higher = vectors * self.weights[:, None] ** (1 - u) @ vectors.conj().mT
            total = total + self._bands.column_overlaps(lower, higher)
        means = total.sum(axis=-1, keepdims=True)
        return -self.beta * (total - means * self._diagonal[:, None])

    def change(self, bands: Bands, coeffs: Array) -> Array:
        """How the first state moves as these words are added to H, in the form of their bands."""
        if self.vectors is not None:
            inner = self._inner_change(bands, coeffs)
            return bands.of_transpose(self.vectors[0] @ inner @ self.vectors[0].conj().T)
        entries, is_diagonal = bands.entries(coeffs).conj(), (bands.flips == 0)[:, None]
        entries -= is_diagonal * (entries @ self.weights[0])[:, None]
        states = np.arange(1 << self._n)
        return (
            self.beta
            * entries
            * self._divided_differences(states[None], states ^ bands.flips[:, None])[0]
        )

    def diagonal_change(self, bands: Bands, coeffs: Array) -> Array:
        """How the diagonal of the first state moves as these words are added to H."""
        if self.vectors is None:
            return self.change(bands, coeffs)[bands.flips == 0].sum(axis=0).real
        return np.vecdot(self.vectors[0], self.vectors[0] @ self._inner_change(bands, coeffs)).real

    def whole_change(self, coeffs: Array) -> Array:
        """How the first density matrix moves as H's own words gain these coefficients."""
        vectors = self.basis()[0]
        return vectors @ self._inner_change(self._bands, coeffs) @ vectors.conj().T

    def mean_slopes(self, observable: Array) -> Array:
        """The derivative of a Hermitian matrix's mean in the first state, in each coefficient."""
        vectors = self.basis()[0]
        return self._bands.overlaps(
            vectors, vectors @ self._weighed(vectors.conj().T @ observable @ vectors)
        )

    def _inner_change(self, bands: Bands, coeffs: Array) -> Array:
        vectors = self.basis()[0]
        return self._weighed(vectors.conj().T @ bands.apply(coeffs, vectors))

    def _weighed(self, inner: Array) -> Array:
        """How the state moves as an operator is added to H, both in the eigenbasis."""
        states = np.arange(1 << self._n)
        inner[states, states] -= inner.diagonal() @ self.weights[0]
        return self.beta * inner * self._divided_differences(states[:, None], states[None])[0]

    def _divided_differences(self, first: Array, second: Array) -> Array:
        """(wᵢ - wⱼ) / (βEᵢ - βEⱼ) of the Boltzmann weights w, for pairs of eigenstates i and j."""
        levels, weights = self.beta * self.levels, self.weights
        gaps = levels[:, first] - levels[:, second]
        close = np.nonzero((gaps < _CLOSE) & (gaps > -_CLOSE))
        gaps[close] = 1.0
        quotients = np.divide(weights[:, first] - weights[:, second], gaps, out=gaps)
        roots = np.sqrt(weights)
        left, right = np.broadcast_arrays(roots[:, first], roots[:, second])
        quotients[close] = -left[close] * right[close]
        return quotients

    def susceptibility(self, words: tuple[str, ...], coeffs: Array) -> float:
        """The susceptibility of a sum of words in the first state."""
        bands = Bands(words)
        return float(-coeffs @ bands.band_traces(self.change(bands, coeffs)))

    def noise(self) -> Array:
        return np.zeros(len(self.coeffs))

    def quality(self) -> Quality:
        return Quality()

    def state(self) -> State:
        return ExactState(self)


class BlockSpectra(Spectra):
    """The eigensystem of one Hamiltonian within a sector. It gives means, but no derivatives."""

    def __init__(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        sector: Sector,
        known: Eigensystem | None = None,
    ) -> None:
        self.terms, self.coeffs, self.sector = terms, coeffs[None], sector
        self._n = len(terms.wires)
        self.block, self.vectors = Block(sector, self._n, _is_diagonal(terms.words)), None
        if known:
            self.levels, self.vectors = known
        elif _is_diagonal(terms.words):
            parts = (c * self.block.entries(w)[2] for w, c in zip(terms.words, coeffs, strict=True))
            self.levels = functools.reduce(np.add, parts)[None]
        else:
            self.levels, self.vectors = np.linalg.eigh(self.block.matrix(terms.words, coeffs)[None])
        self._weigh(beta)

    @functools.cached_property
    def _matrix(self) -> Array:
        vectors = self.basis()[0]
        return vectors * self.weights @ vectors.conj().T

    def basis(self) -> Array:
        return (
            self.block.matrix(["I" * self._n], np.ones(1))[None]
            if self.vectors is None
            else self.vectors
        )

    def amplitudes(self) -> Array:
        require_memory(64 << 2 * self._n, f"A matrix on {self._n} qubits", "Name a few wires.")
        whole = np.zeros((1, 1 << self._n, len(self.block.rows)), self.basis().dtype)
        whole[:, self.block.rows @ (1 << np.arange(self._n)[::-1])] = super().amplitudes()
        return whole

    def probs(self, wires: tuple[int, ...]) -> Array:
        require_memory(16 << len(wires), f"A distribution of {len(wires)} wires", "Name fewer.")
        numbers = self.block.rows[:, wires] @ (1 << np.arange(len(wires))[::-1])
        return np.bincount(numbers, self._diagonal[0], 1 << len(wires))[None]

    def samples(self, shots: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.block.rows, shots, p=self._diagonal[0]).astype(int)

    def expval(self, words: tuple[str, ...]) -> Array:
        def mean(word: str) -> float:
            if not _is_diagonal([word]) and self.vectors is None:
                return 0.0
            rows, columns, values = self.block.entries(word)
            entries = self._diagonal[0] if _is_diagonal([word]) else self._matrix[columns, rows]
            return float(np.real(values @ entries))

        return np.array([[*map(mean, words)]])

    def susceptibility(self, words: tuple[str, ...], coeffs: Array) -> float:
        vectors, states = self.basis()[0], np.arange(len(self.block.rows))
        inner = vectors.conj().T @ self.block.matrix(words, coeffs) @ vectors
        inner[states, states] -= inner.diagonal() @ self.weights[0]
        kernel = self._divided_differences(states[:, None], states[None])[0]
        return float(-self.beta * (np.abs(inner) ** 2 * kernel).sum())


def spectra_of(
    terms: Terms,
    coeffs: Array,
    beta: float,
    sector: Sector | None,
    known: Eigensystem | None = None,
) -> Spectra:
    """The eigensystem of one Hamiltonian, within a sector if one is given."""
    if sector:
        return BlockSpectra(terms, coeffs, beta, sector, known)
    return Spectra(terms, coeffs[None], beta, known=known)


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
        return self._directions @ self._spectra.mean_slopes(total)

    def partition(self) -> tuple[float, Array]:
        spectra = self._spectra
        return spectra.log_partition[0], spectra.expval(spectra.terms.words)[0]

    def scores(self, rows: Array | slice) -> Array:
        changes = map(self._spectra.whole_change, self._directions)
        return (
            np.transpose([*map(self.effects.take(rows).traces, changes)]) / self._probs[rows, None]
        )

    def quality(self) -> Quality:
        least = _OF_AMPLITUDES if self._directions is None else _OF_MATRIX
        error, spectra = np.inf if self._probs.min() < least else 0.0, self._spectra
        return Quality(finding=Finding("row", error, cause=Cause.ROUNDING, beta=spectra.beta))


class ExactState(CircuitFreeState):
    """A Gibbs state from the eigensystem of its Hamiltonian."""

    _DESCRIBED = ("_spectra",)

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

    def _samples(self, positions: tuple[int, ...], shots: int, rng: Any) -> Array:
        if isinstance(self._spectra, BlockSpectra):
            return self._spectra.samples(shots, rng)[:, positions]
        return super()._samples(positions, shots, rng)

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
        eigensystem = {"levels": self._spectra.levels, "vectors": self._spectra.vectors}
        return super()._pickled_spec() | eigensystem

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        (terms, coeffs, sector), known = read_problem(spec), (spec["levels"], spec["vectors"])
        return vars(cls(spectra_of(terms, coeffs, spec["beta"], sector, known)))


STATES["exact"] = ExactState
