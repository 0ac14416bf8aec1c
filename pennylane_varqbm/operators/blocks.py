"""The blocks of a Hamiltonian, which are the connected components of its sparse matrix.

Wires that appear only through Z, a conserved count or parity, and a diagonal H are all found so.
Blocks of one size form a *stack*. A block-diagonal matrix is a list with an array for each stack,
of the shape (batch, blocks, size, size).
"""

# ruff: noqa: SLF001

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .pauli import Bands

Stacks = list[Array]
_ROUNDING = 1e-15  # Of the sum of all coefficients. A smaller entry joins no states.
_SMALL = 32  # So few states are quicker as one block, unless H is diagonal.


class Blocks:
    """A partition of the basis states.

    Attributes:
        labels: The number of each state's block.
        states: For each stack, the states of each of its blocks.
        entries: The number of entries in all blocks.
    """

    def __init__(self, labels: Array) -> None:
        self.labels, sizes = labels, np.bincount(labels)[labels]
        order = np.lexsort((labels, sizes))
        stack_sizes, starts = np.unique(sizes[order], return_index=True)
        parts = zip(np.split(order, starts[1:]), stack_sizes, strict=True)
        self.states = [part.reshape(-1, size) for part, size in parts]
        # Each state's place among all, its stack, block and column, and where its row is stored.
        self._rank, self._stack, self._block, self._column, self._row = np.empty(
            (5, len(order)), int
        )
        self._rank[order], self._row[order] = (
            range(len(order)),
            sizes[order].cumsum() - sizes[order],
        )
        for number, states in enumerate(self.states):
            self._stack[states] = number
            self._block[states], self._column[states] = np.indices(states.shape)
        self.entries = int(sizes.sum())
        self._places = functools.lru_cache(maxsize=4)(self._places_of)
        self._crossings = functools.lru_cache(maxsize=len(self.states))(self._crossings_of)

    @classmethod
    def of(cls, bands: Bands, coeffs: Array) -> "Blocks":
        """The finest blocks that all these rows of coefficients share."""
        size, is_moving = bands.partners.shape[1], bands.flips != 0
        if not is_moving.any():
            return _unjoined(size, 1)
        if size <= _SMALL:
            return _unjoined(size, size)
        # Rows of one scale, with factors that have no pattern, cannot cancel each other.
        scaled = coeffs / np.abs(coeffs).sum(axis=1, keepdims=True).clip(1e-300)
        generic = (1 + np.sqrt(np.arange(2, len(coeffs) + 2)) % 1) @ scaled
        joins = np.abs(bands.entries(generic)) > _ROUNDING * len(coeffs)
        return _components(bands, np.packbits(joins & is_moving[:, None]).tobytes())

    @property
    def is_diagonal(self) -> bool:
        return self.entries == len(self.labels)

    def split(self, flat: Array) -> Stacks:
        """The stacks of a batch of matrices whose entries are stored in one row each."""
        found, start = [], 0
        for count, size in (states.shape for states in self.states):
            end = start + count * size**2
            found.append(flat[:, start:end].reshape(len(flat), count, size, size))
            start = end
        return found

    def joined(self, matrices: Stacks) -> Array:
        """The opposite of :meth:`split`."""
        rows = [stack.reshape(len(stack), -1) for stack in matrices]
        return np.concatenate(rows, axis=1) if rows[1:] else rows[0]

    def of_states(self, values: Stacks) -> Array:
        """One value for each basis state, from those of each block along two last axes."""
        rows = [stack.reshape(*stack.shape[:-2], -1) for stack in values]
        if len(rows) == 1 and 1 in self.states[0].shape:
            return rows[0]  # The states are in their own order.
        return np.concatenate(rows, axis=-1)[..., self._rank]

    def matrices(self, bands: Bands, coeffs: Array) -> Stacks:
        """The part within the blocks of a sum of words, for each row of coefficients."""
        entries, (inside, places, _) = bands.entries(coeffs), self._places(bands)
        flat = np.zeros((len(coeffs), self.entries), entries.dtype)
        flat[:, places] = entries.reshape(len(coeffs), -1)[:, inside]
        return self.split(flat)

    def overlaps(self, bands: Bands, bras: Stacks, kets: Stacks) -> Array:
        """``Re Tr(bras† word kets)`` for each word."""
        if self.states[0].shape[1] == 1 << bands.width:  # One block needs no product of matrices.
            return bands.overlaps(bras[0][:, 0], kets[0][:, 0])
        flat = self.joined([ket @ bra.conj().mT for bra, ket in zip(bras, kets, strict=True)])
        inside, _, transposed = self._places(bands)
        found = np.zeros((len(flat), bands.partners.size), flat.dtype)
        found[:, inside] = flat[:, transposed]
        return bands.band_traces(found.reshape(len(flat), *bands.partners.shape))

    def column_overlaps(self, bands: Bands, stack: int, bras: Array, kets: Array) -> Array:
        """``Re ⟨bra|word|ket⟩`` for each word, and for each column in the blocks of one stack.

        The first axis of the two, which stands before the batch, is summed over.
        """
        states = self.states[stack]
        bra_rows = bras.conj().reshape(*bras.shape[:2], states.size, -1)
        found = np.zeros((kets.shape[1], bands.n_words, *states.shape))
        for rows, members, entries in self._crossings(bands, stack):
            products = np.einsum("k...,k...->...", bra_rows.take(rows, axis=2), kets)
            found[:, members] = (entries @ products).real.transpose(0, 2, 1, 3)
        return found

    def between(
        self, other: "Blocks", matrix: sparse.coo_array
    ) -> Iterator[tuple[tuple[int, Array], tuple[int, Array], Array]]:
        """All parts of a matrix whose rows are these states, and whose columns are the other's.

        For each pair of stacks: the stack and the blocks of the rows, the same for the columns,
        and a matrix for each such pair of blocks.
        """
        rows, columns, values = matrix.row, matrix.col, matrix.data
        row_stacks, column_stacks = self._stack[rows], other._stack[columns]
        for first, second in itertools.product(range(len(self.states)), range(len(other.states))):
            if (chosen := (row_stacks == first) & (column_stacks == second)).any():
                row, column, count = rows[chosen], columns[chosen], len(other.states[second])
                pairs, which = np.unique(
                    self._block[row] * count + other._block[column], return_inverse=True
                )
                sizes = self.states[first].shape[1], other.states[second].shape[1]
                require_memory(
                    64 * len(pairs) * sizes[0] * sizes[1], "An operator in the eigenbasis"
                )
                matrices = np.zeros((len(pairs), *sizes), values.dtype)
                matrices[which, self._column[row], other._column[column]] = values[chosen]
                yield (first, pairs // count), (second, pairs % count), matrices

    def _places_of(self, bands: Bands) -> tuple[Array, Array, Array]:
        """Which entries of the bands lie in a block, and where they and their mirror images are."""
        partners = bands.partners
        inside = np.flatnonzero((self.labels[partners] == self.labels) & (partners >= 0))
        rows, columns = partners.ravel()[inside], inside % len(self.labels)
        places = self._row[rows] + self._column[columns]
        return inside, places, self._row[columns] + self._column[rows]

    def _crossings_of(self, bands: Bands, stack: int) -> list[tuple[Array, Array, Array]]:
        """For each band within the blocks of a stack: its rows, its words and their entries.

        Those are ±1 or ±i. They outlive a fit, so they take the smallest type that holds them.
        """
        states, found = self.states[stack], []
        for band, partners in enumerate(bands.partners[:, states]):
            is_inside = (self.labels[partners] == self.labels[states]) & (partners >= 0)
            if is_inside.any():
                rows = self._block[states] * states.shape[1] + is_inside * self._column[partners]
                members, entries = bands.words_in(band)
                kind = np.complex64 if np.iscomplexobj(entries) else np.int8
                by_block = (entries[:, states] * is_inside).transpose(1, 0, 2)
                found.append((rows, members, by_block.astype(kind, order="C")))
        return found


@functools.lru_cache(maxsize=4)
def _unjoined(states: int, size: int) -> Blocks:
    """Consecutive states in blocks of one size."""
    return Blocks(np.arange(states) // size)


@functools.lru_cache(maxsize=4)
def _components(bands: Bands, joins: bytes) -> Blocks:
    """``joins`` has a bit for each entry of the bands."""
    size = bands.partners.shape[1]
    entries = np.flatnonzero(np.unpackbits(np.frombuffer(joins, np.uint8)))
    edges = bands.partners.ravel()[entries], entries % size
    graph = sparse.coo_array((np.ones(len(entries), bool), edges), (size, size))
    return Blocks(connected_components(graph, directed=False)[1])
