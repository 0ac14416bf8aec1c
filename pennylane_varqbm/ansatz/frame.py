"""A program with its Clifford gates moved to the end, in real arithmetic on the fewest bits.

Three rewrites, all on bit masks:

1. Moving the Clifford gates past the rotations conjugates their words. What is left starts in
   ``|0…0⟩`` and has only Pauli rotations.
2. One more bit tells real from imaginary parts, so that ``i`` is the real matrix ``XZ`` on it.
   Every generator ``-iP`` is then a real, antisymmetric signed permutation.
3. The state only reaches indices in the span, over GF(2), of the generators' flip masks. Taking
   those masks as the basis drops every conserved parity, and the extra bit if the state is real.
"""

from typing import NamedTuple

from ..operators.pauli import Pauli
from .program import Program


class Cliffords:
    """The Clifford gates so far, as the images of X and Z on each wire."""

    def __init__(self, width: int) -> None:
        self._xs = [Pauli(1 << (width - 1 - k), 0) for k in range(width)]
        self._zs = [Pauli(0, 1 << (width - 1 - k)) for k in range(width)]

    def absorb(self, name: str, wire: int, target: int = 0) -> None:
        """Update the images of X and Z on each wire for one more Clifford gate."""
        x, z = self._xs[wire], self._zs[wire]
        if name == "CNOT":
            self._xs[wire] = x.times(self._xs[target])
            self._zs[target] = z.times(self._zs[target])
        elif name == "H":
            self._xs[wire], self._zs[wire] = z, x
        elif name == "S":
            self._xs[wire] = Pauli(0, 0, 3).times(x).times(z)
        elif name == "X":
            self._zs[wire] = Pauli(0, 0, 2).times(z)
        else:
            self._xs[wire] = Pauli(0, 0, 2).times(x)

    def conjugate(self, word: str, wires: range | tuple[int, ...], power: int) -> Pauli:
        """``i**power`` times the word, as seen from before the Clifford gates so far."""
        image = Pauli(0, 0, (power + word.count("Y")) % 4)
        for letter, wire in zip(word, wires, strict=True):
            if letter in "XY":
                image = image.times(self._xs[wire])
            if letter in "YZ":
                image = image.times(self._zs[wire])
        return image


class Signed(NamedTuple):
    """The real matrix ``|b⟩ → (-1)**(minus + z·b) |b ^ x⟩``."""

    x: int
    z: int
    minus: int


class Frame:
    """The rewritten program.

    Attributes:
        generators: ``-iP`` for each rotation, in the reduced basis.
        ranks: The number of bits in use after each rotation.
        basis: The index on the program's wires of each reduced bit; bit ``width`` is "imaginary".
        terms: ``words`` in the reduced basis. They may use more bits than the state does.
        imaginary_unit: Multiplication by ``i``, or ``None`` if it leaves the state's span. Then
            ``⟨ψ|∂ψ⟩`` is zero and A needs no phase correction.
    """

    def __init__(self, program: Program, words: tuple[str, ...] = ()) -> None:
        self._width = width = program.width
        cliffords = Cliffords(width)
        self.basis: list[int] = []
        self._pivots: dict[int, tuple[int, int]] = {}

        generators, self.ranks = [], []
        seen: dict[tuple[str, tuple[int, ...]], Signed] = {}  # Layers repeat their rotations.
        for gate in program.gates:
            if gate.name == "R":
                if (key := (gate.word, gate.wires)) not in seen:
                    seen[key] = self._span(cliffords.conjugate(*key, power=3))
                generators.append(seen[key])
                self.ranks.append(len(self.basis))
            else:
                cliffords.absorb(gate.name, *gate.wires)
                seen.clear()
        self.rank = len(self.basis)
        is_complex = self._eliminate(1 << width)[0] == 0
        unit = self._span(Pauli(0, 0, 1)) if is_complex else None
        terms = [self._span(cliffords.conjugate(word, range(len(word)), power=0)) for word in words]

        reduced = {generator: self._reduce(generator) for generator in set(generators)}
        self.generators = [reduced[generator] for generator in generators]
        self.terms = [self._reduce(term) for term in terms]
        self.imaginary_unit = None if unit is None else self._reduce(unit)

    def _eliminate(self, mask: int) -> tuple[int, int]:
        """The part of ``mask`` outside the span, and the coordinates of the rest."""
        coordinates = 0
        while pivot := self._pivots.get(mask.bit_length()):
            mask, coordinates = mask ^ pivot[0], coordinates ^ pivot[1]
        return mask, coordinates

    def _span(self, pauli: Pauli) -> Signed:
        """Make the operator real and write its flip mask in the basis, which grows if it must."""
        imaginary = (pauli.power & 1) << self._width
        rest, coordinates = self._eliminate(pauli.x | imaginary)
        if rest:
            bit = 1 << len(self.basis)
            self.basis.append(pauli.x | imaginary)
            self._pivots[rest.bit_length()] = (rest, coordinates ^ bit)
            coordinates = bit
        return Signed(coordinates, pauli.z | imaginary, pauli.power >> 1)

    def _reduce(self, operator: Signed) -> Signed:
        """Write the sign mask in the finished basis."""
        z = 0
        for k, mask in enumerate(self.basis):
            z |= ((operator.z & mask).bit_count() & 1) << k
        return Signed(operator.x, z, operator.minus)
