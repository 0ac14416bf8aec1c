"""The circuit B that makes Bell pairs, and how to move it past rotations and measurements.

B is H on each system wire s, then a CNOT to its ancilla a. A rotation after B equals the rotation
about B† P B before it. That maps Z_s to X_s, X_s to Z_s X_a, X_a to itself and Z_a to X_s Z_a.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from ..operators.pauli import Pauli
from .program import Gate, Program

Partners = tuple[int, ...]  # The ancilla of each system wire.


def _image(letters: tuple[str, ...]) -> tuple[int, str]:
    image = Pauli(0, 0, letters.count("Y"))
    for letter, (x, z) in zip(letters, [("ZX", "XI"), ("IX", "XZ")], strict=True):
        if letter in "XY":
            image = image.times(Pauli.from_word(x))
        if letter in "YZ":
            image = image.times(Pauli.from_word(z))
    return image.signed_word(2)


_IMAGES = {pair: _image(pair) for pair in itertools.product("IXYZ", repeat=2)}


class BellLast(NamedTuple):
    """A program as rotations followed by B. Its angles are the original's times ``signs``."""

    program: Program
    signs: Array
    partners: Partners


def bell_gates(partners: Sequence[int]) -> tuple[Gate, ...]:
    """B."""
    hadamards = (Gate("H", (wire,)) for wire in range(len(partners)))
    return (*hadamards, *(Gate("CNOT", pair) for pair in enumerate(partners)))


def before_bell(letters: dict[int, str], partners: Partners) -> tuple[int, dict[int, str]]:
    """B† P B, as a sign and a letter for each wire on which it acts."""
    sites = {w if w < len(partners) else partners.index(w) for w in letters}
    sign = 1
    image: dict[int, str] = {}
    for site in sorted(sites):
        wires = site, partners[site]
        factor, pair = _IMAGES[tuple(letters.get(wire, "I") for wire in wires)]
        sign *= factor
        image |= {wire: letter for wire, letter in zip(wires, pair, strict=True) if letter != "I"}
    return sign, image


@functools.lru_cache(maxsize=32)
def bell_last(program: Program, n: int) -> BellLast | None:
    """The program in angles with B last, if it is only rotations with B at one end."""
    if not (partners := bell_ends(program, n)):
        return None
    gates, signs = program.in_angles.gates, []
    if _partners(gates[-2 * n :], n):
        rotations, signs = list(gates[: -2 * n]), [1] * len(program.moving)
    else:
        rotations = []
        for gate in gates[2 * n :]:
            sign, image = before_bell(dict(zip(gate.wires, gate.word, strict=True)), partners)
            word = "".join(image.values())
            rotations.append(Gate("R", tuple(image), word, gate.weights, sign * gate.offset))
            if gate.weights:
                signs.append(sign)
    moved = Program(2 * n, (*rotations, *bell_gates(partners)), len(signs))
    return BellLast(moved, np.array(signs, dtype=float), partners)


def bell_ends(program: Program, n: int) -> Partners | None:
    """The pairs, if the program is only rotations with B at one end."""
    gates = program.gates
    if program.width != 2 * n or sum(gate.name != "R" for gate in gates) != 2 * n:
        return None
    return _partners(gates[-2 * n :], n) or _partners(gates[: 2 * n], n)


def _partners(gates: Sequence[Gate], n: int) -> Partners | None:
    """The pairs, if these gates are B in some order."""
    turned, pairs = set(), {}
    for gate in gates:
        first = gate.wires[0]
        if gate.name == "H" and first < n and first not in turned:
            turned.add(first)
        elif gate.name == "CNOT" and first in turned and gate.wires[1] >= n:
            pairs[first] = gate.wires[1]
        else:
            return None
    return tuple(pairs[k] for k in range(n)) if len(set(pairs.values())) == n else None
