"""⟨A(t) B⟩ as a sum over pairs of levels, block by block.

It is Σ conj(A†ₙₘ) Xₙₘ exp(i (Eₘ - Eₙ) t) in the eigenbasis of the H under which time runs. X is Bρ.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime import interrupts
from .._runtime.checks import Array
from .._runtime.memory import require_memory
from ..operators.conservation import word_that_changes
from ..operators.dynamics import Dynamics, Sums
from ..operators.pauli import Bands, phases
from ..operators.sector import Sector, places_among, sector_rows
from ..operators.terms import Terms
from .spectra import Eigensystem, Spectra

_PHASES_AT_ONCE = 1 << 22


class Joins(NamedTuple):
    """The part of an operator between two stacks: some pairs of blocks, and a matrix for each."""

    row_blocks: Array
    column_blocks: Array
    matrices: Array


InEigenbasis = dict[tuple[int, int], Joins]


def sum_over_levels(state: Spectra, dynamics: Dynamics) -> Array:
    """The answer in a batch of one. Where the state is not stationary, B must be the identity."""
    origin = state if dynamics.is_stationary else _after_quench(state, dynamics.hamiltonian)
    found = np.zeros((len(dynamics.pairs), len(dynamics.times)), complex)
    for target in _reached(origin, dynamics.sources):
        found += _through(target, origin, state, dynamics)
    return found


def _through(target: Spectra, origin: Spectra, state: Spectra, dynamics: Dynamics) -> Array:
    """The part of the answer from the origin's levels m and the target's levels n."""
    systems, adjoints = (target.eigensystem, origin.eigensystem), dynamics.observed.adjoint

    @functools.lru_cache(maxsize=1)
    def of_operator(words: tuple[str, ...], weights: tuple[complex, ...]) -> InEigenbasis:
        """In a spectrum, A† of each pair is its B."""
        matrix = _entries(Sums(words, np.array([weights])), target, origin)
        return _in_eigenbasis(matrix, *systems)

    def of_row(operators: Sums, row: int) -> InEigenbasis:
        words, (weights,) = operators.row(row)
        return of_operator(words, tuple(weights.tolist()))

    @functools.lru_cache(maxsize=1)
    def of_source(row: int) -> InEigenbasis:
        if origin is not state:
            return _in_eigenbasis(_density_entries(state, origin), *systems)
        return _times_weights(of_row(dynamics.sources, row), state)

    times = dynamics.times * (-1 if dynamics.is_backwards and origin is state else 1)
    return np.array(
        [
            _oscillations(of_row(adjoints, observed), of_source(source), *systems, times)
            for observed, source in dynamics.pairs
        ]
    )


def _after_quench(state: Spectra, hamiltonian: Sums) -> Spectra:
    """The levels of the new H, within the state's sector if it conserves that."""
    terms, (coeffs,) = Terms(hamiltonian.words, state.terms.wires, True), hamiltonian.weights
    groups = state.sector.groups if state.sector else ()
    if not any(word_that_changes(group, terms, coeffs) for group in groups):
        terms = terms._replace(sector=state.sector)
    return Spectra(terms, hamiltonian.weights, 0.0)


def _reached(origin: Spectra, sources: Sums) -> Iterator[Spectra]:
    """The levels to which the sources lead: of all wires, or of each sector in turn."""
    if (sector := origin.sector) is None:
        yield origin
        return
    rows, counts = sector_rows(sector, len(origin.terms.wires)), set()
    for flip, entries in _bands_on(rows, sources):
        flipped = rows[np.abs(entries).max(axis=0) > 1e-14] ^ flip
        of_groups = [flipped[:, group].sum(axis=1) for group in sector.groups]
        counts |= set(map(tuple, np.unique(of_groups, axis=1).T.tolist()))
    for each in sorted(counts):
        terms = origin.terms._replace(sector=Sector(sector.groups, each))
        yield origin if each == sector.counts else Spectra(terms, origin.coeffs, 0.0)


def _bands_on(rows: Array, operators: Sums) -> Iterator[tuple[Array, Array]]:
    """For each set of bits that some words flip, each operator's entry on each row of bits."""
    letters = np.array([*map(list, operators.words)])
    flips, bands = np.unique(np.isin(letters, ["X", "Y"]), axis=0, return_inverse=True)
    weights = operators.weights * phases((letters == "Y").sum(axis=1))
    for band, flip in enumerate(flips):
        signed = np.isin(letters[bands == band], ["Y", "Z"])
        yield flip, weights[:, bands == band] @ (1.0 - 2 * (signed @ rows.T.astype(int) % 2))


def _entries(operator: Sums, target: Spectra, origin: Spectra) -> sparse.coo_array:
    """The matrix of one operator, from the basis states of the origin to those of the target."""
    if not (origin.sector and target.sector):
        return Bands(operator.words).sparse_matrix(operator.weights[0])
    width = len(origin.terms.wires)
    starts, ends = (sector_rows(sector, width) for sector in (origin.sector, target.sector))
    flips, entries = zip(*_bands_on(starts, operator), strict=True)
    partners, values = np.array([places_among(ends, starts ^ f) for f in flips]), np.vstack(entries)
    band, columns = np.nonzero((partners >= 0) & (values != 0))
    shape = target.levels.size, origin.levels.size
    return sparse.coo_array((values[band, columns], (partners[band, columns], columns)), shape)


def _density_entries(state: Spectra, origin: Spectra) -> sparse.coo_array:
    """ρ on the basis states of the origin, which may be more than the state's own."""
    blocks, _, vectors = state.eigensystem
    require_memory(128 * blocks.entries, "This quench", "Use vq.Lanczos().")
    numbers = np.arange(state.levels.size) if origin.sector else state.basis_numbers
    rows, columns, values = [], [], []
    for states, (stack,) in zip(blocks.states, vectors, strict=True):
        values.append(((stack * state.weights[0, states][:, None]) @ stack.conj().mT).ravel())
        rows.append(numbers[states].repeat(states.shape[1], axis=1).ravel())
        columns.append(np.tile(numbers[states], states.shape[1]).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.coo_array((np.concatenate(values), places), (origin.levels.size,) * 2)


def _in_eigenbasis(
    matrix: sparse.coo_array, target: Eigensystem, origin: Eigensystem
) -> InEigenbasis:
    found = {}
    for (first, rows), (second, columns), parts in target.blocks.between(origin.blocks, matrix):
        interrupts.check()
        left, right = target.vectors[first][0, rows], origin.vectors[second][0, columns]
        if np.iscomplexobj(parts) and not np.iscomplexobj(left):  # Two real products are quicker.
            turned = left.mT @ parts.real.copy() @ right + 1j * (
                left.mT @ parts.imag.copy() @ right
            )
        else:
            turned = left.conj().mT @ parts @ right
        found[first, second] = Joins(rows, columns, turned)
    return found


def _times_weights(operator: InEigenbasis, state: Spectra) -> InEigenbasis:
    """The operator times ρ."""
    found = {}
    for stacks, joins in operator.items():
        states = state.eigensystem.blocks.states[stacks[1]][joins.column_blocks]
        found[stacks] = joins._replace(matrices=joins.matrices * state.weights[0, states][:, None])
    return found


def _oscillations(
    adjoint: InEigenbasis,
    source: InEigenbasis,
    target: Eigensystem,
    origin: Eigensystem,
    times: Array,
) -> Array:
    found = np.zeros(len(times), complex)
    for stacks in sorted(adjoint.keys() & source.keys()):
        first, second = adjoint[stacks], source[stacks]
        labels = (
            each.row_blocks * origin.levels.size + each.column_blocks for each in (first, second)
        )
        _, in_first, in_second = np.intersect1d(*labels, return_indices=True)
        amplitudes = first.matrices[in_first].conj() * second.matrices[in_second]
        ends = target.levels[0, target.blocks.states[stacks[0]][first.row_blocks[in_first]]]
        starts = origin.levels[0, origin.blocks.states[stacks[1]][first.column_blocks[in_first]]]
        count = 1 + (ends.size + starts.size) * len(times) // _PHASES_AT_ONCE
        for part in np.array_split(range(len(times)), min(count, len(times))):
            interrupts.check()
            before, after = (np.exp(1j * each[..., None] * times[part]) for each in (starts, ends))
            found[part] += (after.conj() * (amplitudes @ before)).sum(axis=(0, 1))
    return found
