"""A, C and their derivatives by Hadamard tests (appendices A and B of Zoufal et al.).

Write ψ_p for the state with generator P_p inserted, so that ∂ₚψ = -iψ_p / 2. Then

    gram[p, q] = Re⟨ψ|P_q|ψ_p⟩ / 4        for p < q, with the circuit cut before gate q
    phases[p] = ⟨P_p⟩ / 2                  zero for a real ansatz, and then not measured
    forces[p, i] = -Im⟨ψ|hᵢ|ψ_p⟩ / 2

and A = gram - phases phasesᵀ, C = forces · coefficients. The paper's second controlled generator is
measured instead of applied, so all rotations of a commuting run share their circuits.

In real time, forces[p, i] = Re⟨ψ|hᵢ|ψ_p⟩ / 2, and C is less phases times the energy.
"""

from collections.abc import Iterator, Sequence

from ...ansatz.program import Program
from ...operators.pauli import Pauli
from .plan import Probe, Quantity, Term
from .shift import product


def system(
    program: Program, words: Sequence[str], real: bool, is_real_time: bool = False
) -> Iterator[Quantity]:
    yield from _first_order(program, words, real, is_real_time)
    cuts = _cuts(program)
    for q, stop in enumerate(cuts):
        word = program.generator(q)
        for p in range(q + 1):
            if program.moving[p] >= stop:
                yield "gram", (p, q), product(program.generator(p), word, Probe(stop), 1 / 4)
            else:
                yield "gram", (p, q), [(1 / 4, Probe(stop, ket=(p,)), word + "X")]


def pullback(program: Program, words: Sequence[str], real: bool) -> Iterator[Quantity]:
    yield from _first_order(program, words, real)
    for q, stop in enumerate(_cuts(program)):
        word = program.generator(q)
        before = [s for s in range(q) if program.moving[s] < stop]
        for s in before:
            if not real:
                yield "d_phases", (q, s), [(1 / 2, Probe(stop, ket=(s,)), word + "Y")]
            for p in before:
                if p != s:
                    yield "d_gram", (p, q, s), _second_order(p, s, stop, word + "Y", 1 / 8)
            for p in range(len(before), q):
                for weight, _, both in product(program.generator(p), word, Probe(stop), 1 / 4):
                    if both.strip("I"):
                        yield "d_gram", (p, q, s), [(weight, Probe(stop, ket=(s,)), both + "Y")]

    end, count = len(program.gates), len(program.moving)
    for i, word in _acting(program, words):
        for p in range(count):
            turned = Probe(end, shifts=((p, 2),))
            yield "d_forces", (p, i, p), [(-1 / 4, turned, word), (1 / 4, Probe(end), word)]
            for s in range(count):
                if s != p:
                    yield "d_forces", (p, i, s), _second_order(p, s, end, word + "X", 1 / 4)


def real_time_system(program: Program, words: Sequence[str], real: bool) -> Iterator[Quantity]:
    return system(program, words, real, is_real_time=True)


def _first_order(
    program: Program, words: Sequence[str], real: bool, is_real_time: bool = False
) -> Iterator[Quantity]:
    weight, letter = (1 / 2, "X") if is_real_time else (-1 / 2, "Y")
    for p, stop in enumerate(_cuts(program)):
        if not real:
            yield "phases", (p,), [(1 / 2, Probe(stop), program.generator(p))]
        for i, word in _acting(program, words):
            yield "forces", (p, i), [(weight, Probe(len(program.gates), ket=(p,)), word + letter)]


def _second_order(p: int, s: int, stop: int, word: str, weight: float) -> list[Term]:
    """One part of ``⟨ψ|O|ψ_sp⟩ - ⟨ψ_s|O|ψ_p⟩``, which is ``2i ∂ₛ⟨ψ|O|ψ_p⟩``."""
    early, late = sorted((p, s))
    sign = -1 if s > p and word.endswith("Y") else 1  # Swapping bra and ket conjugates.
    return [
        (weight, Probe(stop, ket=(early, late)), word),
        (-sign * weight, Probe(stop, bra=(early,), ket=(late,)), word),
    ]


def _acting(program: Program, words: Sequence[str]) -> list[tuple[int, str]]:
    """The words that are not the identity, on all of the program's wires."""
    return [(i, word.ljust(program.width, "I")) for i, word in enumerate(words) if word.strip("I")]


def _cuts(program: Program) -> list[int]:
    """For each moving rotation, where its run of mutually commuting moving rotations begins."""
    cuts: list[int] = []
    run: list[Pauli] = []
    for index, position in enumerate(program.moving):
        pauli = Pauli.from_word(program.generator(index))
        if not run or position != cuts[-1] + len(run) or not all(map(pauli.commutes, run)):
            run = []
        cuts.append(position - len(run))
        run.append(pauli)
    return cuts
