"""What a solver is asked about real time: ⟨A(t) B⟩, with A(t) = exp(iHt) A exp(-iHt).

A correlator, a spectrum and a quench are all of this form. In a quench, B is the identity.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from .terms import Word, without_identities


class Sums(NamedTuple):
    """Operators as sums of common Pauli words, with a row of real or complex weights for each."""

    words: tuple[str, ...]
    weights: Array

    @classmethod
    def of(cls, words: Sequence[str], weights: Array) -> "Sums":
        """Without the words that no operator has."""
        used = np.flatnonzero(weights.any(axis=0)).tolist() or [0]
        return cls(tuple(words[k] for k in used), weights[:, used])

    @classmethod
    def identity(cls, width: int) -> "Sums":
        return cls(("I" * width,), np.ones((1, 1)))

    @property
    def adjoint(self) -> "Sums":
        return self._replace(weights=self.weights.conj())

    @property
    def placed(self) -> list[Word]:
        """The words without their identities."""
        return [without_identities(word) for word in self.words]

    def row(self, number: int) -> "Sums":
        """One of the operators."""
        return Sums.of(self.words, self.weights[number : number + 1])


@dataclass(frozen=True, eq=False)
class Dynamics:
    """⟨A(t) B⟩ for some pairs of operators. An answer has the shape (pairs, times).

    Attributes:
        hamiltonian: The one real operator under which time runs. It is -H if ``is_backwards``.
        observed: The A of each pair, or one for all.
        sources: The B of each pair, or one for all.
        times: They ascend from zero or later.
        is_stationary: Whether the state is at rest under that Hamiltonian.
        width: The answer will be multiplied by exp(-(width t)² / 2), so late times may be rougher.
        step: The length of a Trotter step, where a circuit gives the answer.
    """

    hamiltonian: Sums
    observed: Sums
    sources: Sums
    times: Array
    is_stationary: bool
    width: float = 0.0
    step: float = np.inf
    is_backwards: bool = False

    @functools.cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The rows of A and of B in each pair."""
        rows = np.broadcast_arrays(*(range(len(s.weights)) for s in (self.observed, self.sources)))
        return list(zip(*(each.tolist() for each in rows), strict=True))

    @property
    def needed(self) -> Array:
        """Whether ⟨P(t) Q⟩ enters the answer, for each word P of A and each word Q of B."""
        observed, sources = self._weights
        return np.abs(observed).T @ np.abs(sources) > 0

    def from_words(self, of_words: Array) -> Array:
        """The answer, given ⟨P(t) Q⟩ with the shape (times, words of A, words of B)."""
        observed, sources = self._weights
        return np.einsum("kp,tpk->kt", observed, of_words @ sources.T)

    def reversed(self) -> "Dynamics":
        """⟨A(-t) B⟩."""
        words, coeffs = self.hamiltonian
        return replace(self, hamiltonian=Sums(words, -coeffs), is_backwards=not self.is_backwards)

    def mirrored(self) -> "Dynamics":
        """⟨B†(-t) A†⟩. In a stationary state, its answer is the complex conjugate of this one."""
        return replace(
            self.reversed(), observed=self.sources.adjoint, sources=self.observed.adjoint
        )

    @property
    def _weights(self) -> tuple[Array, Array]:
        observed, sources = np.transpose(self.pairs)
        return self.observed.weights[observed], self.sources.weights[sources]


def local_size(hamiltonian: Sums) -> float:
    """The largest sum of |coefficients| of the words on one wire. It sets the pace of change."""
    acts = np.array([[letter != "I" for letter in word] for word in hamiltonian.words])
    return float((np.abs(hamiltonian.weights[0]) @ acts).max())
