"""Gibbs states and their derivatives, from the eigensystems of a Hamiltonian's blocks."""

import copy
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._runtime import interrupts, threads
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..backends.vector import correlations, diagonal_correlations
from ..operators.blocks import Blocks, Stacks
from ..operators.pauli import Bands, marginal, outcomes
from ..operators.sector import Sector, SectorBands, sector_rows
from ..operators.terms import Terms
from . import linear_response
from .prepared import Response

_CLOSE = 2e-5  # Levels of βH nearer than this count as equal; either way the error is 2e-11.
_MOST_PAIRS = 12  # Of nodes, in the integral that gives the slopes of a distribution.
_HELD = 1 << 18  # Matrices with more entries take their nodes in parts, which saves memory.
_LEAST_SINGLE = 1e-9
_LONG = 1 << 32  # The cubed size from which a diagonalisation takes about a second.
_SEARCHED = 16  # On more wires, the size of the blocks is estimated before they are looked for.
_COPIES = 6  # Of the blocks, which a diagonalisation and a gradient hold at once.
_CURE = (
    "Up to 24 wires, use vq.Lanczos(). For a chain or a ladder of any length use "
    "vq.MatrixProduct(), and for its circuit vq.VarQITE(method='mps')."
)


class Eigensystem(NamedTuple):
    """Eigenstate k of a block takes the number of that block's basis state k."""

    blocks: Blocks
    levels: Array
    vectors: Stacks


def most_bytes(terms: Terms) -> int:
    """What one state of these words takes at most. Only the wires that they flip fill a block."""
    words = terms.words
    if terms.sector:
        return _COPIES * _entry_bytes(words) * terms.sector.size(len(terms.wires)) ** 2
    flipped = sum(bool({*letters} - {"I", "Z"}) for letters in zip(*words, strict=True))
    return (64 + _COPIES * _entry_bytes(words) * bool(flipped) << flipped) << len(words[0])


def _entry_bytes(words: Sequence[str]) -> int:
    return 16 if any(word.count("Y") % 2 for word in words) else 8


@functools.lru_cache(maxsize=4)
def _bands(words: tuple[str, ...], sector: Sector | None) -> Bands:
    return SectorBands(words, sector) if sector else Bands(words)


@functools.cache
def _lower_nodes(pairs: int) -> tuple[Array, Array]:
    """The Gauss-Legendre nodes on [0, 1] that lie below ½, and the weight of each pair."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * pairs)
    return (1 + nodes[:pairs]) / 2, weights[:pairs]


def _diagonalised(terms: Terms, coeffs: Array, directions: Array | None) -> Eigensystem:
    """The blocks are those of the directions too, so that no derivative leaves them."""
    words, sector, n = terms.words, terms.sector, len(terms.wires)
    what = f"The exact state of {n} qubits" + (f", for {len(coeffs)} θ," if coeffs[1:].size else "")
    if n > _SEARCHED and not sector:
        require_memory(len(coeffs) * most_bytes(terms), what, _CURE)
    bands = _bands(words, sector)
    blocks = Blocks.of(bands, coeffs if directions is None else np.vstack([coeffs, directions]))
    require_memory(len(coeffs) * _COPIES * _entry_bytes(words) * blocks.entries, what, _CURE)
    levels, vectors = zip(*map(_eigh, blocks.matrices(bands, coeffs)), strict=True)
    return Eigensystem(blocks, blocks.of_states(list(levels)), list(vectors))


def _eigh(matrices: Array) -> tuple[Array, Array]:
    interrupts.check()
    if matrices.shape[-1] == 1:
        return matrices[..., 0].real, np.ones(matrices.shape)
    if matrices[..., 0].size * matrices.shape[-1] ** 2 > _LONG:
        return threads.awaited(lambda: np.linalg.eigh(matrices))
    return np.linalg.eigh(matrices)


def _single(array: Array) -> Array:
    """In single precision, and without the entries whose products would be subnormal and slow."""
    kept = np.where(np.abs(array) < _LEAST_SINGLE, 0, array)
    return kept.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


def _with_eigenvalues(vectors: Array, values: Array) -> Array:
    """V diag(values) V†, in the precision of V."""
    if vectors.real.dtype == np.float32:
        values = _single(np.sqrt(values)) ** 2
    return vectors * values[..., None, :] @ vectors.conj().mT


class Spectra:
    """The Gibbs states of a batch of Hamiltonians, within the sector of their terms.

    Their eigensystems are computed unless they are ``known``. Whatever is differentiated along
    must be among the ``directions``.
    """

    def __init__(
        self,
        terms: Terms,
        coeffs: Array,
        beta: float,
        directions: Array | None = None,
        known: Eigensystem | None = None,
    ) -> None:
        self.terms, self.coeffs, self.sector = terms, coeffs, terms.sector
        self._directions, self._n = directions, len(terms.wires)
        self.eigensystem = known or _diagonalised(terms, coeffs, directions)
        self._blocks, self.levels, self._vectors = self.eigensystem
        self._weigh(beta)

    def at(self, beta: float) -> Self:
        """These eigensystems, weighted at another β."""
        other = copy.copy(self)
        vars(other).pop("diagonal", None)
        other._weigh(beta)  # noqa: SLF001
        return other

    def _weigh(self, beta: float) -> None:
        self.beta, lowest = beta, self.levels.min(axis=1, keepdims=True)
        with np.errstate(under="ignore", over="ignore"):
            weights = np.exp(-beta * (self.levels - lowest))
            self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.log_partition = np.log(weights.sum(axis=1)) - beta * lowest[:, 0]

    @functools.cached_property
    def diagonal(self) -> Array:
        """The probability of each basis state."""
        parts = [
            np.einsum("...ij,...ij,...j->...i", vectors.conj(), vectors, weights).real
            for vectors, weights in zip(self._vectors, self._stacked(self.weights), strict=True)
        ]
        return self._blocks.of_states(parts)

    def basis(self) -> Array:
        """The eigenvectors as the columns of a matrix on all wires."""
        return self._written_out(self._vectors)

    def amplitudes(self) -> Array:
        """Matrices M with ρ = M M†."""
        return self.basis() * np.sqrt(self.weights)[:, None]

    def probs(self, wires: tuple[int, ...]) -> Array:
        return self._marginal(self.diagonal, wires)

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        """Values of one sign make V† diag(values) V a rank update, which takes half the time."""
        values = cotangent[:, self._outcomes(wires)]
        values = values - np.vecdot(values, self.diagonal)[:, None]
        top, inner = values.max(axis=1, keepdims=True), []
        for vectors, roots in zip(self._vectors, self._stacked((top - values) ** 0.5), strict=True):
            scaled = roots[..., None] * vectors
            inner.append(scaled.conj().mT @ scaled)
            np.einsum("...ii->...i", inner[-1])[...] -= top[:, None]
        return -self._along_directions(inner)

    def expval(self, words: tuple[str, ...]) -> Array:
        pairs = zip(self._vectors, self._stacked(self.weights), strict=True)
        weighted = [vectors * weights[..., None, :] for vectors, weights in pairs]
        return self._blocks.overlaps(self._bands_of(words), self._vectors, weighted)

    def expval_pullback(self, words: tuple[str, ...], cotangent: Array) -> Array:
        """The response is symmetric, so this is how the terms' means follow the words' field."""
        field = self._blocks.matrices(self._bands_of(words), cotangent)
        return self._along_directions(self._centred(field))

    def matrix_pullback(self, observable: Array) -> Array:
        """The gradient of the mean of a Hermitian matrix on all wires, in a batch of one."""
        numbers = (self.basis_numbers[states] for states in self._blocks.states)
        field = [observable[None, rows[:, :, None], rows[:, None]] for rows in numbers]
        return self._along_directions(self._centred(field))[0]

    def response(self, wires: tuple[int, ...] | None) -> Response:
        """The slopes of words' means come from the thermofield double, and only shape a step."""
        if wires is not None:
            probs, overlaps = self.probs(wires), self._marginal(self._kubo_diagonals(), wires)
            if self._directions is not None:
                overlaps = self._directions @ overlaps
            centred = overlaps - overlaps.sum(axis=-1, keepdims=True) * probs[:, None]
            return Response(probs, -self.beta * centred.mT)
        words = self.terms.words
        if not (self.sector or "".join(words).strip("IZ")):
            measured = diagonal_correlations(self.weights, words)
        else:
            measured = correlations(self._power(0.5), None, words)
        slopes = linear_response.slopes(measured, words, self.coeffs, self.beta)[0]
        return Response(measured.means, slopes)

    def slopes(self, wires: tuple[int, ...] | None) -> Array:
        """The exact slopes of ``probs(wires)``, or for ``None`` of the words' means, in one state.

        Each direction has a column.
        """
        assert self._directions is not None
        found = []
        for change in map(self._change, self._directions):
            if wires is None:
                found.append(self._blocks.overlaps(self._own_bands, self._vectors, change)[0])
            else:
                diagonal = [
                    np.vecdot(*pair).real for pair in zip(self._vectors, change, strict=True)
                ]
                found.append(self._marginal(self._blocks.of_states(diagonal), wires)[0])
        return np.transpose(found)

    def whole_change(self, direction: Array) -> Array:
        """How the density matrix of a batch of one moves along a direction."""
        pairs = zip(self._change(direction), self._vectors, strict=True)
        return self._widened(self._written_out([left @ right.conj().mT for left, right in pairs]))[
            0
        ]

    def susceptibility(self, words: tuple[str, ...], coeffs: Array) -> float:
        """The susceptibility of a sum of words in a batch of one. It may join any two blocks."""
        centred = defaultdict(float, zip(words, coeffs.tolist(), strict=True))
        centred["I" * self._n] -= self.expval(words)[0] @ coeffs
        matrix = self._bands_of(tuple(centred)).sparse_matrix(np.array([*centred.values()]))
        total = 0.0
        for *sides, matrices in self._blocks.between(self._blocks, matrix):
            left, right = (self._vectors[stack][0, blocks] for stack, blocks in sides)
            states = (self._blocks.states[stack][blocks] for stack, blocks in sides)
            inner = left.conj().mT @ matrices @ right
            total += (np.abs(inner) ** 2 * self._divided_differences(*states)[0]).sum()
        return float(-self.beta * total)

    def _change(self, direction: Array) -> Stacks:
        """∂ρ V, as H moves along a direction."""
        field = self._blocks.matrices(self._own_bands, direction[None])
        return self._responded(self._centred(field))

    def _centred(self, field: Stacks) -> Stacks:
        """An operator in the eigenbasis, less its mean."""
        inner = [v.conj().mT @ part @ v for v, part in zip(self._vectors, field, strict=True)]
        diagonals = [np.einsum("...ii->...i", part) for part in inner]
        mean = np.vecdot(self.weights, self._blocks.of_states(diagonals))
        for diagonal in diagonals:
            diagonal -= mean[:, None, None]
        return inner

    def _responded(self, inner: Stacks) -> Stacks:
        """∂ρ V, as an operator that is given in the eigenbasis is added to H. It is overwritten."""
        for part, states in zip(inner, self._blocks.states, strict=True):
            interrupts.check()
            part *= self.beta * self._divided_differences(states, states)
        return [vectors @ part for vectors, part in zip(self._vectors, inner, strict=True)]

    def _along_directions(self, inner: Stacks) -> Array:
        """The gradient of the mean of a centred operator, which is given in the eigenbasis."""
        assert self._directions is not None
        slopes = self._blocks.overlaps(self._own_bands, self._vectors, self._responded(inner))
        return slopes @ self._directions.T

    def _kubo_diagonals(self) -> Array:
        """The diagonal of ∫ ρᵘ h ρ¹⁻ᵘ du for each word h, by Gauss and Legendre. It gives ∂ρ.

        The nodes u and 1 - u give the same, so they come in pairs. Their number grows with the
        energy that one word can transfer, which keeps the error below 1 %. That is enough to size
        a step, so large blocks take single precision.
        """
        size = 32 * len(self.terms.words) * self.weights.size
        require_memory(size, "The Fisher matrix")
        totals = []
        transfer = (np.abs(self.coeffs) @ linear_response.anticommuting(self.terms.words)).max()
        for stack, (vectors, weights, levels) in enumerate(
            zip(self._vectors, self._stacked(self.weights), self._stacked(self.levels), strict=True)
        ):
            frequency = self.beta * min(transfer, np.ptp(levels, axis=2).max() / 2)
            nodes, shares = _lower_nodes(min(1 + int(((1 + frequency) / 2) ** 0.5), _MOST_PAIRS))
            count, parts = min(len(nodes), 1 + vectors.size // _HELD), []
            vectors = _single(vectors) if vectors.size > _HELD else vectors
            for part in np.array_split(range(len(nodes)), count):
                interrupts.check()
                u, share = (x[part].reshape(-1, 1, 1, 1) for x in (nodes, shares))
                lower = _with_eigenvalues(vectors, share * weights**u)
                higher = _with_eigenvalues(vectors, weights ** (1 - u))
                parts.append(self._blocks.column_overlaps(self._own_bands, stack, lower, higher))
            totals.append(functools.reduce(np.add, parts))
        return self._blocks.of_states(totals)

    def _divided_differences(self, first: Array, second: Array) -> Array:
        """(wᵢ - wⱼ) / (βEᵢ - βEⱼ) of the Boltzmann weights w, for the eigenstates of two blocks."""
        levels, weights = self.beta * self.levels, self.weights
        first, second = first[:, :, None], second[:, None]
        gaps = levels[:, first] - levels[:, second]
        is_close = (gaps < _CLOSE) & (gaps > -_CLOSE)
        gaps[is_close] = 1.0
        left, right = weights[:, first], weights[:, second]
        quotients = np.divide(left - right, gaps, out=gaps)
        return np.multiply(-np.sqrt(left), np.sqrt(right), out=quotients, where=is_close)

    def _power(self, exponent: float) -> Array:
        """A power of ρ, as a matrix on all wires."""
        pairs = zip(self._vectors, self._stacked(self.weights**exponent), strict=True)
        parts = [vectors * weights[..., None, :] @ vectors.conj().mT for vectors, weights in pairs]
        return self._widened(self._written_out(parts))

    def _written_out(self, matrices: Stacks) -> Array:
        """Block-diagonal matrices, with a row for each outcome of all wires."""
        size, shape = self.levels.shape[1], (len(self.levels), 1 << self._n)
        if self._blocks.states[0].shape[1] == shape[1]:
            return matrices[0][:, 0]
        cure = "Use probs(), or name a few wires."
        require_memory(32 * shape[0] << 2 * self._n, f"A matrix on {self._n} qubits", cure)
        whole = np.zeros((*shape, size), np.result_type(*matrices))
        for states, part in zip(self._blocks.states, matrices, strict=True):
            whole[:, self.basis_numbers[states][:, :, None], states[:, None]] = part
        return whole

    def _widened(self, matrices: Array) -> Array:
        """Matrices that were written out, with a column for each outcome too."""
        if self.sector is None:
            return matrices
        whole = np.zeros((len(matrices), 1 << self._n, 1 << self._n), matrices.dtype)
        whole[..., self.basis_numbers] = matrices
        return whole

    def _stacked(self, values: Array) -> Stacks:
        """The values of the states of each block."""
        return [values[:, states] for states in self._blocks.states]

    def _marginal(self, values: Array, wires: tuple[int, ...]) -> Array:
        """Sum values of the basis states, along the last axis, down to the outcomes of wires."""
        if self.sector is None:
            return marginal(values, wires)
        size = 16 * values[..., 0].size << len(wires)
        require_memory(size, f"A distribution of {len(wires)} wires", "Name fewer.")
        numbers, rows = self._outcomes(wires), values.reshape(-1, values.shape[-1])
        sums = [np.bincount(numbers, row, 1 << len(wires)) for row in rows]
        return np.reshape(sums, (*values.shape[:-1], -1))

    def _outcomes(self, wires: tuple[int, ...]) -> Array:
        """For each basis state, the number that its bits on these wires spell."""
        if self.sector is None:
            return outcomes(self._n, wires)
        return sector_rows(self.sector, self._n)[:, wires] @ (1 << np.arange(len(wires))[::-1])

    @functools.cached_property
    def basis_numbers(self) -> Array:
        """The number that the bits of each basis state spell."""
        return self._outcomes(tuple(range(self._n)))

    @functools.cached_property
    def _own_bands(self) -> Bands:
        return self._bands_of(self.terms.words)

    def _bands_of(self, words: tuple[str, ...]) -> Bands:
        return _bands(words, self.sector)
