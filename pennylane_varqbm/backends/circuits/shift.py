"""Expectations at the end of the circuit, and their derivatives by the parameter-shift rule."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from ...ansatz.program import Program
from ...operators.pauli import Pauli, spread
from .plan import Probe, Quantity, Shifts, Term


def product(first: str, second: str, probe: Probe, weight: float = 1.0) -> list[Term]:
    """The real part of the expectation of a product of two words."""
    a, b = Pauli.from_word(first), Pauli.from_word(second)
    if not a.commutes(b):
        return []
    sign, word = a.times(b).signed_word(len(first))
    return [(sign * weight, probe, word)]


def means(program: Program, words: Sequence[str]) -> Iterator[Quantity]:
    for i, word in enumerate(words):
        yield "means", (i,), [(1.0, Probe(len(program.gates)), word)]


def squares(program: Program, words: Sequence[str]) -> Iterator[Quantity]:
    """The matrix whose quadratic form in the coefficients is ⟨H²⟩."""
    for (i, first), (j, second) in itertools.product(enumerate(words), repeat=2):
        yield "squares", (i, j), product(first, second, Probe(len(program.gates)))


def across(program: Program, words: Sequence[str], partners: Sequence[int]) -> Iterator[Quantity]:
    """Each word, and last the identity, times the transpose of each word on the ancillas."""
    n = len(partners)
    for (i, first), (j, second) in itertools.product(
        enumerate([*words, "I" * n]), enumerate(words)
    ):
        word = first + spread(second, partners, 2 * n)[n:]
        yield "across", (i, j), [((-1) ** second.count("Y"), Probe(len(program.gates)), word)]


def derivatives(program: Program, quantities: Iterable[Quantity]) -> Iterator[Quantity]:
    """The derivative of each quantity in each angle, in an array ``d_name`` with one more axis."""
    for name, place, terms in quantities:
        terms = [term for term in terms if term[2].strip("I")]
        for s, position in enumerate(program.moving):
            reached = [term for term in terms if position < term[1].stop]
            yield f"d_{name}", (*place, s), [new for term in reached for new in _shift(term, s)]


def _shift(term: Term, index: int) -> Iterator[Term]:
    weight, probe, word = term
    for sign in (1, -1):
        yield sign * weight / 2, probe._replace(shifts=_add(probe.shifts, index, sign)), word
        if probe.mirror is not None:
            yield sign * weight / 2, probe._replace(mirror=_add(probe.mirror, index, sign)), word


def _add(shifts: Shifts, index: int, turns: int) -> Shifts:
    """One spelling for equal shifts, so that they share a circuit. A full turn is only a sign."""
    total = dict(shifts)
    total[index] = (total.get(index, 0) + turns + 1) % 4 - 1
    return tuple(sorted(pair for pair in total.items() if pair[1]))
