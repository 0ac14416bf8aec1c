"""Find the coefficients whose sign the data cannot tell.

A Pauli operator on each wire, and a transposition, change the sign of some words. If that leaves
all that was measured alone, and changes each term of the model as a whole, both θ fit alike. The
operation is a vector of bits, and all of these conditions are linear in it, modulo 2.
"""

import numpy as np

from ..._runtime.checks import Array
from ...errors import warn
from ...terms import Word
from ..family import GibbsFamily
from .evidence import Counted, Evidence, Observed


def ambiguous_signs(family: GibbsFamily, evidence: Evidence) -> tuple[int, ...]:
    """The places in θ that some such operation negates."""
    table, conditions = family.table, []
    if isinstance(evidence, Counted):
        conditions += [_flip(("Z", (wire,))) for wire in family.visible]
    elif isinstance(evidence, Observed):
        for wire, codes in zip(family.visible, evidence.codes.T, strict=True):
            is_read = np.abs(evidence.components[np.unique(codes), 1:]).max(axis=0) > 1e-9
            conditions += [_flip(("XYZ"[k], (wire,))) for k in np.flatnonzero(is_read)]
    else:
        return ()
    of_terms = {table.size - 1: 0}  # The fixed part keeps its sign.
    for term, column in zip(table.rows.tolist(), table.columns.tolist(), strict=True):
        flip = _flip(table.words[column])
        conditions.append(flip ^ of_terms.setdefault(term, flip))
    pivots: dict[int, int] = {}
    for condition in conditions:
        if rest := _reduced(condition, pivots):
            pivots[rest.bit_length()] = rest
    return tuple(term for term, flip in sorted(of_terms.items()) if _reduced(flip, pivots))


def warn_of_signs(places: tuple[int, ...], theta: Array) -> None:
    """Say that these coefficients are known only up to their signs."""
    if places:
        named = ", ".join(f"θ[{k}]" for k in places[:3]) + (", …" if places[3:] else "")
        warn(
            f"The data cannot tell the sign of {len(places)} of the {len(theta)} coefficients "
            f"({named}), so their errors hold for their size alone. fit.ambiguous_signs lists "
            "them. Shots in a further basis fix the signs on visible wires."
        )


def _flip(word: Word) -> int:
    """The bits of the operation whose parity tells whether it negates the word."""
    bits = word[0].count("Y") % 2
    for letter, wire in zip(*word, strict=True):
        bits |= " XZY".index(letter) << 1 + 2 * wire
    return bits


def _reduced(bits: int, pivots: dict[int, int]) -> int:
    while bits.bit_length() in pivots:
        bits ^= pivots[bits.bit_length()]
    return bits
