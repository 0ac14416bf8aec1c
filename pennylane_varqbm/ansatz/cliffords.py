"""Move Clifford gates to the end of a circuit, by conjugating the words that follow them."""

from ..pauli import Pauli


class Cliffords:
    """The gates so far, as the images of X and Z on each wire."""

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
