"""Find the coefficients whose sign the data cannot tell.

A Pauli operator on each wire, and a transposition, change the sign of some words. If that leaves
all that was measured alone, and changes each term of the model as a whole, both θ fit alike. The
operation is a vector of bits, and all of these conditions are linear in it, modulo 2.
"""

from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...errors import warn
from ...terms import Word, without_identities
from ..family import GibbsFamily
from .evidence import Counted, Evidence, Joint, Measured, Observed


def ambiguous_signs(family: GibbsFamily, evidence: Evidence) -> tuple[int, ...]:
    """The places in θ that some such operation negates."""
    return tuple(term for term, flip in _free_flips(family, evidence).items() if flip)


def even_terms(family: GibbsFamily, evidence: Evidence) -> tuple[int, ...]:
    """Those that one negates alone, so that the loss depends only on their square."""
    flips, size = _free_flips(family, evidence), len(family.weights)
    pivots: dict[int, int] = {}
    bound = 0  # A bit for each term whose sign follows from those of others.
    for term, flip in flips.items():
        rest = _reduced(flip << size | 1 << term, pivots)  # The low bits list the summed terms.
        if rest >> size:
            pivots[rest.bit_length()] = rest
        else:
            bound |= rest
    return tuple(term for term in flips if not bound >> term & 1)


def _free_flips(family: GibbsFamily, evidence: Evidence) -> dict[int, int]:
    """For each term, the part of its :func:`_flip` that the conditions leave open."""
    table, conditions = family.table, []
    parts: list[Any] = [evidence]
    if isinstance(evidence, Joint):  # A known field breaks a symmetry for all runs.
        parts = [run.data for run in evidence.runs]
        conditions += [_flip(without_identities(w)) for run in evidence.runs for w, _ in run.fixed]
    for part in parts:
        if isinstance(part, Measured):
            return {}
        if isinstance(part, Counted):
            conditions += [_flip(("Z", (wire,))) for wire in family.visible]
            continue
        read = part if isinstance(part, Observed) else part.effects
        components = read.components
        for wire, codes in zip(family.visible, read.codes.T, strict=True):
            is_read = np.abs(components[np.unique(codes), 1:]).max(axis=0) > 1e-9
            conditions += [_flip(("XYZ"[k], (wire,))) for k in np.flatnonzero(is_read)]
    fixed = table.size - 1
    of_terms = {fixed: 0}  # That part keeps its sign.
    for term, column in zip(table.rows.tolist(), table.columns.tolist(), strict=True):
        flip = _flip(table.words[column])
        conditions.append(flip ^ of_terms.setdefault(term, flip))
    pivots: dict[int, int] = {}
    for condition in conditions:
        if rest := _reduced(condition, pivots):
            pivots[rest.bit_length()] = rest
    return {term: _reduced(of_terms[term], pivots) for term in sorted(of_terms) if term != fixed}


def warn_of_signs(places: tuple[int, ...], errors: Array) -> None:
    """Say that these coefficients are known only up to their signs, unless their errors do."""
    if np.isfinite(errors[list(places)]).any():
        named = ", ".join(f"θ[{k}]" for k in places[:3]) + (", …" if places[3:] else "")
        warn(
            f"The data cannot tell the sign of {len(places)} of the {len(errors)} coefficients "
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
    """What is left once every pivot's highest bit is cleared. It is linear in ``bits``."""
    rest = 0
    while bits:
        highest = 1 << bits.bit_length() - 1
        if bits.bit_length() not in pivots:
            rest |= highest
        bits ^= pivots.get(bits.bit_length(), highest)
    return rest
