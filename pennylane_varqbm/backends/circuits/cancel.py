"""Drop a final Bell circuit B: to measure P after it is to measure B† P B without it."""

import functools
from collections.abc import Iterable, Iterator

from ...ansatz.bell import Partners, before_bell
from ...ansatz.program import Program
from ...pauli import Pauli, spread
from .plan import Quantity, Term


def without_bell(
    program: Program, partners: Partners, quantities: Iterable[Quantity]
) -> Iterator[Quantity]:
    """The same quantities, from circuits that stop before B."""
    end, width = len(program.gates), program.width
    stop = end - width

    @functools.cache
    def moved(word: str) -> tuple[int, str]:
        letters = {k: letter for k, letter in enumerate(word[:width]) if letter != "I"}
        sign, image = before_bell(letters, partners)
        return sign, spread("".join(image.values()), list(image), width) + word[width:]

    last = _last_run(program, stop)

    def shorten(term: Term) -> Iterator[Term]:
        weight, probe, word = term
        if probe.stop < end:
            yield term
            return
        (sign, word), probe = moved(word), probe._replace(stop=stop)
        if probe.bra or len(probe.ket) != 1 or probe.ket[0] not in last:
            yield sign * weight, probe, word
            return
        # This generator commutes to the end, so its Hadamard test is a plain expectation.
        product = Pauli.from_word(word[:width]).times(last[probe.ket[0]])
        if word[width] == "Y":
            product = Pauli(0, 0, 3).times(product)
        if (product.power + (product.x & product.z).bit_count()) % 2 == 0:
            factor, plain = product.signed_word(width)
            yield factor * sign * weight, probe._replace(ket=()), plain

    for name, place, terms in quantities:
        yield name, place, [new for term in terms for new in shorten(term)]


def _last_run(program: Program, stop: int) -> dict[int, Pauli]:
    """The generators, by the index of their angle, that commute with every later rotation."""
    later: list[Pauli] = []
    found = {}
    for gate in reversed(program.gates[:stop]):
        pauli = Pauli.from_word(spread(gate.word, gate.wires, program.width))
        if gate.weights and all(map(pauli.commutes, later)):
            found[gate.weights[0][0]] = pauli
        later.append(pauli)
    return found
