"""Pauli words as arrays for the compiled loops. Their size does not grow with the width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...pauli import Pauli

IMAGINARY = np.uint64(0x9E3779B97F4A7C15)  # Part of the key of an imaginary amplitude.


class Words(NamedTuple):
    """Operators ``i**power X**x Z**z``. Keys are random numbers that multiply by exclusive or.

    Two different words share a key with a chance of 2⁻⁶⁴, so the key stands for the word.
    """

    starts: Array  # [word] its first factor; one more entry closes the last word
    wires: Array  # [factor]
    letters: Array  # [factor] 1 for X, 2 for Z, 3 for both
    powers: Array  # [word]
    keys: Array  # [word]
    flips: Array  # [word] the key of its x alone


def tabulate(paulis: Sequence[Pauli], width: int) -> Words:
    tokens = np.random.default_rng(0).integers(1 << 64, size=(2, width), dtype=np.uint64).tolist()
    starts, wires, letters, keys, flips = [0], [], [], [], []
    for x, z, _ in paulis:
        rest, flip, sign = x | z, 0, 0
        while rest:
            wire = rest.bit_length() - 1
            rest ^= 1 << wire
            wires.append(wire)
            letters.append((x >> wire & 1) + 2 * (z >> wire & 1))
            flip ^= tokens[0][wire] * (letters[-1] & 1)
            sign ^= tokens[1][wire] * (letters[-1] >> 1)
        starts.append(len(wires))
        keys.append(flip ^ sign)
        flips.append(flip)
    plain = (
        np.array(part, np.int64) for part in (starts, wires, letters, [p.power for p in paulis])
    )
    return Words(*plain, np.array(keys, np.uint64), np.array(flips, np.uint64))  # type: ignore[call-arg]
