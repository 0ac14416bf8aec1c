"""Pauli words on labelled wires, spelled out for solvers or as a sparse table for models."""

import functools
import numbers
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from .._runtime.checks import Array
from .._runtime.memory import require_memory
from .._runtime.queuing import isolated
from .pauli import spread
from .sector import Sector

Labels = tuple[Hashable, ...]
Word = tuple[str, tuple[int, ...]]  # The letters that are not I, and their positions, ascending.


class Terms(NamedTuple):
    """Distinct Pauli words on ordered wires.

    ``labelled`` is false where the user named no wires, so that only their order has a meaning.
    With a ``sector``, their Gibbs states are the canonical ones within it.
    """

    words: tuple[str, ...]
    wires: Labels
    labelled: bool
    sector: Sector | None = None

    def on(self, wires: Labels) -> "Terms":
        """These operators written on ``wires``, which include the present ones."""
        places = [wires.index(wire) for wire in self.wires]
        words = tuple(spread(word, places, len(wires)) for word in self.words)
        return Terms(words, wires, self.labelled)

    def without_constant(self, coeffs: Array) -> Array:
        """The coefficients with 0 for the identity, which changes no state."""
        return np.where([bool(word.strip("I")) for word in self.words], coeffs, 0.0)

    def positions(self, wires: Any, name: str = "wires") -> tuple[int, ...]:
        """Where ``wires`` stand among these; ``None`` means all of them."""
        return positions_of(self.wires, wires, name)


class Placed(NamedTuple):
    """A Pauli string of ``width`` letters, given without its identities."""

    word: Word
    width: int


class PlacedSum(NamedTuple):
    """The sum of some such strings."""

    strings: list[Placed]


@dataclass(frozen=True, eq=False)
class Table:
    """Operators as weighted sums of common words, in memory that is linear in their letters.

    ``terms`` and ``matrix`` spell the same out, for solvers. They are built on first use.

    Attributes:
        size: The number of operators.
        rows: For each weight, its operator. The pairs of a row and a column are sorted.
        columns: For each weight, its word.
    """

    words: tuple[Word, ...]
    wires: Labels
    labelled: bool
    size: int
    rows: Array
    columns: Array
    weights: Array

    @classmethod
    def from_matrix(cls, terms: Terms, matrix: Array) -> "Table":
        """The table of these words, with a row of weights for each operator."""
        words, (rows, columns) = tuple(map(without_identities, terms.words)), np.nonzero(matrix)
        entries = rows, columns, matrix[rows, columns]
        return cls(words, terms.wires, terms.labelled, len(matrix), *entries)

    @functools.cached_property
    def terms(self) -> Terms:
        """The words with a letter for every wire."""
        width = len(self.wires)
        require_memory(len(self.words) * width, f"Spelling out {len(self.words):,} Pauli words")
        return Terms(tuple(spread(*word, width) for word in self.words), self.wires, self.labelled)

    @functools.cached_property
    def matrix(self) -> Array:
        """A row of weights for each operator."""
        what, cure = f"A matrix of {self.size:,} terms", "Use fewer terms."
        require_memory(8 * self.size * len(self.words), what, cure)
        matrix = np.zeros((self.size, len(self.words)), np.result_type(self.weights, float))
        matrix[self.rows, self.columns] = self.weights
        return matrix

    def combination(self, factors: Array) -> Any:
        """The sum of the operators times these factors, as a PennyLane operator."""
        coeffs = np.bincount(self.columns, factors[self.rows] * self.weights, len(self.words))
        return _operator(self.words, self.wires, coeffs)

    def operators(self) -> list[Any]:
        """Each operator in PennyLane."""
        bounds, found = np.searchsorted(self.rows, range(self.size + 1)), []
        for entries in map(slice, bounds[:-1], bounds[1:]):
            words, weights = [self.words[k] for k in self.columns[entries]], self.weights[entries]
            found.append(
                _operator(words or self.words[:1], self.wires, weights if words else [0.0])
            )
        return found

    def with_words(self, words: Iterable[Word]) -> "Table":
        """The same operators, with a weight of 0 on those of these words that they lack."""
        return replace(self, words=tuple(dict.fromkeys([*self.words, *words])))

    def with_last_plus(self, other: "Table") -> "Table":
        """With the one operator of another table, on the same wires, added to the last one."""
        places = {word: k for k, word in enumerate(self.words)}
        added = [places.setdefault(other.words[k], len(places)) for k in other.columns]
        is_last = self.rows == self.size - 1
        columns, weights = (
            np.append(self.columns[is_last], added).astype(int),
            self.weights[is_last],
        )
        last = np.bincount(columns, np.append(weights, other.weights), len(places))
        used, kept = np.flatnonzero(last), ~is_last
        return replace(
            self,
            words=tuple(places),
            rows=np.append(self.rows[kept], np.full(len(used), self.size - 1)),
            columns=np.append(self.columns[kept], used),
            weights=np.append(self.weights[kept], last[used]),
        )

    def key(self) -> tuple[Any, ...]:
        """The table in a form that can be hashed and compared."""
        arrays = (array.tobytes() for array in (self.rows, self.columns, self.weights))
        return self.words, self.wires, self.labelled, self.size, *arrays

    def __getstate__(self) -> dict[str, Any]:
        """A worker process gets the sparse form alone."""
        return {name: part for name, part in vars(self).items() if name not in ("terms", "matrix")}


def positions_of(labels: Labels, wires: Any, name: str = "wires") -> tuple[int, ...]:
    """Where ``wires`` stand among ``labels``; ``None`` means all of them."""
    places = {label: place for place, label in enumerate(labels)}
    wanted = labels if wires is None else wire_labels(wires, name)
    if unknown := [wire for wire in wanted if wire not in places]:
        raise ValueError(f"{name} names {unknown}, but the wires are {list(labels)}.")
    return tuple(places[wire] for wire in wanted)


def wire_labels(wires: Any, name: str = "wires") -> Labels:
    """One label or several as a tuple of distinct labels."""
    if isinstance(wires, str) or not isinstance(wires, Iterable):
        wires = [wires]
    labels = tuple(w.item() if isinstance(w, np.generic | np.ndarray) else w for w in wires)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"{name} must hold at least one label and none twice, not {list(labels)}.")
    return labels


def natural_order(wires: Iterable[Hashable]) -> Labels:
    """Distinct labels: sorted if all are integers, else in order of appearance."""
    labels: list[Any] = list(dict.fromkeys(wires))
    if all(isinstance(label, numbers.Integral) for label in labels):
        return tuple(sorted(map(int, labels)))
    return tuple(labels)


def spare_labels(taken: Labels, count: int) -> Labels:
    """``count`` integer labels above all the integers in ``taken``."""
    start = 1 + max((int(w) for w in taken if isinstance(w, numbers.Real)), default=-1)  # type: ignore[call-overload]
    return tuple(range(start, start + count))


def as_operator(terms: Terms, coeffs: Array) -> Any:
    """The PennyLane operator with these words and coefficients."""
    return _operator([*map(without_identities, terms.words)], terms.wires, coeffs)


def _operator(words: Sequence[Word], wires: Labels, coeffs: Any) -> Any:
    def product(word: Word) -> Any:
        factors = [getattr(qp, letter)([wires[k]]) for letter, k in zip(*word, strict=True)]
        return qp.prod(*factors) if factors else qp.Identity(wires)

    with isolated():
        return qp.Hamiltonian(coeffs, [product(word) for word in words])


def without_identities(string: str) -> Word:
    return string.replace("I", ""), tuple(match.start() for match in re.finditer("[^I]", string))


def mirror_images(words: Sequence[Word], partners: Sequence[int]) -> tuple[list[Word], Array]:
    """The words on the ``partners`` of their wires, and the signs that make them the transposes."""
    mirrored = [(letters, tuple(partners[k] for k in wires)) for letters, wires in words]
    return mirrored, np.array([(-1) ** letters.count("Y") for letters, _ in words])


def on_sites(word: Word, site_of: Sequence[int]) -> Word:
    """The word with the site of each wire in place of the wire."""
    factors = sorted((site_of[wire], letter) for letter, wire in zip(*word, strict=True))
    return "".join(letter for _, letter in factors), tuple(site for site, _ in factors)
