"""The counts of particles that a Hamiltonian conserves, and its chemical potentials."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from .pauli import spread
from .sector import Sector
from .terms import Terms, Word, without_identities

_ROUNDING = 1e-9  # Of the largest coefficient.


def read_particles(particles: Any, terms: Terms, coeffs: Array) -> Sector | None:
    """From the argument ``particles``, for a Hamiltonian that must conserve the counts."""
    if particles is None:
        return None
    named = particles if isinstance(particles, Mapping) else {terms.wires: particles}
    if not named or isinstance(particles, list | tuple):
        raise ValueError(
            "particles must be one count, or a count for each group of wires, as in "
            f"{{(0, 2): 1, (1, 3): 1}}, not {particles!r:.60}."
        )
    groups = tuple(terms.positions(wires, "particles") for wires in named)
    counts = tuple(checks.integer(count, "particles", minimum=0) for count in named.values())
    for group, count in zip(groups, counts, strict=True):
        if count > len(group):
            raise ValueError(f"{count} particles do not fit on a group of {len(group)} wires.")
    if (uses := np.bincount(np.concatenate(groups))).max() > 1:
        raise ValueError(
            f"The groups of particles overlap in the wire {terms.wires[uses.argmax()]!r}. Name "
            "each wire in one group at most."
        )
    sector = Sector(groups, counts)
    require_conserved(sector, terms, coeffs, "Hamiltonian")
    return sector


def require_conserved(sector: Sector, terms: Terms, coeffs: Array, name: str) -> None:
    """Refuse a sum of words that changes a count. ``name`` says in the error what the sum is."""
    for group in sector.groups:
        if word := word_that_changes(group, terms, coeffs):
            factors = (f"{p}({terms.wires[k]!r})" for p, k in zip(*word, strict=True))
            raise ValueError(
                f"The term {' @ '.join(factors)} of the {name} changes the number of ones on "
                f"the wires {[terms.wires[k] for k in sorted(group)]!s:.60}. Use groups that "
                "it conserves, and for fermions the Jordan-Wigner mapping."
            )


def word_that_changes(group: tuple[int, ...], terms: Terms, coeffs: Array) -> Word | None:
    """A word by which a sum changes the count of a group, or ``None`` if that is conserved.

    The commutator with a count turns one X into Y, or one Y into X, and must cancel.
    """
    total: dict[Word, float] = defaultdict(float)
    sources, members, largest = {}, set(group), 0.0
    for place in np.flatnonzero(coeffs).tolist():
        (letters, positions), coeff = without_identities(terms.words[place]), float(coeffs[place])
        largest = max(largest, abs(coeff) * bool(letters))
        for k, letter in enumerate(letters):
            if letter != "Z" and positions[k] in members:
                turned = f"{letters[:k]}{'XY'[letter == 'X']}{letters[k + 1 :]}", positions
                total[turned] += coeff if letter == "X" else -coeff
                sources[turned] = letters, positions
    worst = max(total, key=lambda word: abs(total[word]), default=None)
    return sources[worst] if worst and abs(total[worst]) > _ROUNDING * largest else None


def shifted(sector: Sector, terms: Terms, coeffs: Array) -> tuple[Terms, Array]:
    """H - μ(N - n)."""
    terms, shift = with_shift_words(sector, terms), _shift(sector, len(terms.wires))
    padded = np.pad(coeffs, (0, len(terms.words) - len(coeffs)))
    return terms, padded + [shift.get(word, 0.0) for word in terms.words]


def with_shift_words(sector: Sector, terms: Terms) -> Terms:
    """The words of :func:`shifted`, whatever the potentials. Those of H come first."""
    unit = sector._replace(potentials=(1.0,) * len(sector.groups))
    return terms._replace(
        words=tuple(dict.fromkeys([*terms.words, *_shift(unit, len(terms.wires))]))
    )


def unshifted(sector: Sector, terms: Terms, coeffs: Array) -> tuple[Terms, Array]:
    """H, from what :func:`shifted` gave."""
    shift = _shift(sector, len(terms.wires))
    plain = coeffs - [shift.get(word, 0.0) for word in terms.words]
    kept = np.flatnonzero(plain).tolist() or [0]
    return terms._replace(words=tuple(terms.words[k] for k in kept)), plain[kept]


def _shift(sector: Sector, width: int) -> dict[str, float]:
    """-μ(N - n), where a wire holds (1 - Z) / 2 ones."""
    shift: dict[str, float] = defaultdict(float)
    for group, count, potential in zip(*sector, strict=False):
        shift["I" * width] += potential * (count - len(group) / 2)
        shift |= {spread("Z", [k], width): potential / 2 for k in group}
    return shift
