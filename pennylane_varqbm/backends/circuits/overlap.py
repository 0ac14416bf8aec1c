"""A from overlaps and C by parameter shift, with no auxiliary wire.

A is -1/2 times the Hessian of the overlap |⟨ψ(φ)|ψ(φ + δ)⟩|² in δ, so it includes the phase
correction. The gates after the last shifted one cancel against their inverses and are left out.
"""

from collections.abc import Iterator, Sequence

from ...ansatz.program import Program
from . import shift
from .plan import ZEROS, Probe, Quantity


def system(program: Program, words: Sequence[str], real: bool) -> Iterator[Quantity]:
    yield from _forces(program, words)
    for q, position in enumerate(program.moving):
        stop = position + 1
        turned = [] if real else [(-1 / 4, Probe(stop, ((q, 2),), mirror=()), ZEROS)]
        yield "gram", (q, q), [(1 / 4, Probe(0), "I"), *turned]
        # For real states the overlap is even in δ, so half of the four shifts suffice.
        signs = [(a, b) for a in ((1,) if real else (1, -1)) for b in (1, -1)]
        for p in range(q):
            probes = [(a * b, Probe(stop, ((p, a), (q, b)), mirror=())) for a, b in signs]
            yield "gram", (p, q), [(-sign / (2 * len(signs)), at, ZEROS) for sign, at in probes]


def pullback(program: Program, words: Sequence[str], real: bool) -> Iterator[Quantity]:
    yield from _forces(program, words)
    for name, place, terms in shift.derivatives(program, system(program, words, real)):
        if name != "d_gram" or place[2] != place[1]:  # A[p, q] does not depend on the later angle.
            yield name, place, terms


def _forces(program: Program, words: Sequence[str]) -> Iterator[Quantity]:
    for _, (i, p), terms in shift.derivatives(program, shift.means(program, words)):
        yield "forces", (p, i), [(-weight / 2, probe, word) for weight, probe, word in terms]
