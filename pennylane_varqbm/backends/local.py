"""States and distributions of a few wires, from the expectations of their Pauli words."""

import itertools
from collections.abc import Callable

import numpy as np

from .._runtime.checks import Array
from ..errors import SizeError
from ..operators.estimates import Estimate, nearest_distribution, nearest_state
from ..operators.pauli import Bands, spread, walsh

Means = Callable[[tuple[str, ...]], Estimate[Array]]
_MOST_WORDS = 4096


def require_few_words(letters: int, positions: tuple[int, ...]) -> None:
    """Refuse a result with too many entries, which are ``letters`` for each wire."""
    if letters ** len(positions) > _MOST_WORDS:
        raise SizeError(
            f"A result on {len(positions)} wires has 2^{len(positions)} entries or more.",
            "Name a few wires, as in probs(wires=...) for up to 12 or density_matrix(wires=...) "
            "for up to 6; use expval; or draw samples on a device, with state.on(device).",
        )


def local_words(letters: str, positions: tuple[int, ...], width: int) -> tuple[str, ...]:
    """All words of these letters on some wires, if they are not too many."""
    require_few_words(len(letters), positions)
    words = itertools.product(letters, repeat=len(positions))
    return tuple(spread("".join(word), positions, width) for word in words)


def reduced_state(means: Means, positions: tuple[int, ...], width: int) -> Estimate[Array]:
    """The density matrices of some wires, with any leading axis of the means."""
    found, size = means(local_words("IXYZ", positions, width)), len(positions)
    bands = Bands(local_words("IXYZ", tuple(range(size)), size))

    def state(values: Array) -> Array:
        nearest = nearest_state(bands.matrix(np.atleast_2d(values)) / 2**size)
        return nearest.reshape(*values.shape[:-1], 1 << size, 1 << size)

    return found.map(state)


def distribution(means: Means, positions: tuple[int, ...], width: int) -> Estimate[Array]:
    """The outcome probabilities of some wires."""
    parities = means(local_words("IZ", positions, width))
    return parities.map(lambda m: nearest_distribution(walsh(m) / m.shape[-1]))
