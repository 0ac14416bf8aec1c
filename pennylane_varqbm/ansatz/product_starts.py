"""Circuits without ancillas, which follow the imaginary time of a product state in Z or in X."""

import functools
import itertools

import numpy as np

from .._runtime.checks import Array
from ..operators.pauli import products
from ..operators.terms import without_identities
from .families import Rotation, moving
from .program import Program

# What a letter becomes if it is multiplied by a Z or an X with which it anticommutes.
_TURNED = {"X": "Y", "Y": "XZ", "Z": "Y"}


@functools.lru_cache(maxsize=16)
def from_product_states(words: tuple[str, ...], layers: int) -> Program:
    """RY on each wire, whose angles spell the start, and then layers that begin at zero.

    A start is an eigenstate of Z on each wire, or of X. There a word acts as its product with one
    of those does, and where that product is imaginary, it generates a rotation. A plain layer has
    all such rotations. Every third layer has those about the commutators of the words instead.
    """
    n, is_complex = len(words[0]), any(word.count("Y") % 2 for word in words)
    starts: list[Rotation] = [((wire,), "Y") for wire in range(n)]
    couplings = [(sites, letters) for letters, sites in map(without_identities, words) if sites[1:]]
    plain = [
        (sites, f"{letters[:k]}{turned}{letters[k + 1 :]}")
        for sites, letters in sorted(couplings, key=lambda pair: (-len(pair[0]), pair))
        for k in range(len(sites))
        for turned in _TURNED[letters[k]]
    ]
    singles = [((wire,), letter) for letter in "YXZ"[: 1 + 2 * is_complex] for wire in range(n)]
    plain = [*dict.fromkeys(plain), *singles]
    commutators = (without_identities(word)[::-1] for word in products(words, commuting=False))
    further = sorted(set(commutators) - set(plain), key=lambda pair: (len(pair[0]), pair))
    cycle = itertools.cycle([plain, plain, further or plain])
    rotations = [*starts, *itertools.chain.from_iterable(itertools.islice(cycle, layers))]
    return Program(n, moving(rotations), len(rotations))


def start_angles(bits: Array, basis: str) -> Array:
    """The angles of RY that give the state which has shown these bits in Z or in X."""
    return np.pi * bits if basis == "Z" else np.pi * (0.5 - bits)


def product_vector(angles: Array) -> Array:
    """The state after RY on each wire."""
    return functools.reduce(np.kron, np.transpose([np.cos(angles / 2), np.sin(angles / 2)]))
