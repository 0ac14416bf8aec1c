"""exp(-iHt) as a product of rotations about the words of H, by the formulas of Trotter and Suzuki.

A *group* is some words on the same wires that commute, such as XX + YY + ZZ on one bond. It is
never split, so a count that each group conserves stays conserved. A *layer* is some groups that
commute. A step sweeps through the layers, forwards and backwards in turn.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..operators.dynamics import Sums
from ..operators.pauli import Pauli
from ..operators.terms import without_identities
from .program import Gate

# The share of a step that each sweep takes. The second are Omelyan, Mryglod and Folk's (2002).
SECOND_ORDER = (0.5, 0.5)
_HALF = (0.1720865590295143, 0.4194754717256425, -0.5810972339363647, 0.4895352031812079)
FOURTH_ORDER = (*_HALF, *_HALF[::-1])


class WordGroup(NamedTuple):
    """Commuting words with a letter for each of the ``wires``, and their coefficients."""

    wires: tuple[int, ...]
    words: list[str]
    coeffs: list[float]
    paulis: list[Pauli]

    def commutes(self, paulis: Sequence[Pauli]) -> bool:
        return all(own.commutes(other) for own in self.paulis for other in paulis)


class Trotter:
    """The layers of one Hamiltonian.

    The first and the last layer join those of the neighbouring sweep, so the costly ones are there.
    """

    def __init__(self, hamiltonian: Sums) -> None:
        layers: list[list[WordGroup]] = []
        for group in _in_parallel(_groups(hamiltonian)):
            for layer in layers:
                if all(other.commutes(group.paulis) for other in layer):
                    layer.append(group)
                    break
            else:
                layers.append([group])
        coupling = [layer for layer in layers if any(group.wires[1:] for group in layer)]
        fields = [layer for layer in layers if layer not in coupling]
        self.layers = coupling[:-1] + fields + coupling[-1:]

    def schedule(
        self, steps: Sequence[float], shares: Sequence[float] = SECOND_ORDER
    ) -> Iterator[tuple[WordGroup, float]]:
        """Each group in its turn, with the time for which it acts, for steps of these lengths."""
        forwards = range(len(self.layers))
        turns = (
            (number, step * share)
            for step in steps
            for sweep, share in enumerate(shares)
            for number in (reversed(forwards) if sweep % 2 else forwards)
        )
        for number, joined in itertools.groupby(turns, lambda turn: turn[0]):
            time = sum(time for _, time in joined)
            yield from ((group, time) for group in self.layers[number])

    def gates(self, steps: Sequence[float]) -> list[Gate]:
        """The circuit of the second order."""
        return [
            Gate("R", group.wires, word, (), 2 * time * coeff)
            for group, time in self.schedule(steps)
            for word, coeff in zip(group.words, group.coeffs, strict=True)
        ]


def steps_to(time: float, step: float) -> list[float]:
    """Whole steps and one that may be shorter. So the circuits of all times begin alike."""
    whole = max(0, math.ceil(time / step - 1e-9) - 1)
    return [*[step] * whole, time - whole * step if whole else time] if time else []


def _groups(hamiltonian: Sums) -> list[WordGroup]:
    on_wires: dict[tuple[int, ...], list[WordGroup]] = defaultdict(list)
    for word, coeff in zip(hamiltonian.words, hamiltonian.weights[0].tolist(), strict=True):
        (letters, wires), pauli = without_identities(word), Pauli.from_word(word)
        if not (letters and coeff):
            continue
        group = next((each for each in on_wires[wires] if each.commutes([pauli])), None)
        if group is None:
            on_wires[wires].append(group := WordGroup(wires, [], [], []))
        group.words.append(letters)
        group.coeffs.append(coeff)
        group.paulis.append(pauli)
    return [group for groups in on_wires.values() for group in groups]


def _in_parallel(groups: list[WordGroup]) -> list[WordGroup]:
    """In rounds whose groups share no wire, as the even and the odd bonds of a chain do."""
    rounds: list[tuple[set[int], list[WordGroup]]] = []
    for group in sorted(
        groups, key=lambda g: (len(g.wires) == 1, g.wires[-1] - g.wires[0], g.wires)
    ):
        free = next((each for each in rounds if each[0].isdisjoint(group.wires)), None)
        if free is None:
            rounds.append(free := (set(), []))
        free[0].update(group.wires)
        free[1].append(group)
    ordered = [group for _, members in rounds for group in members]
    return sorted(ordered, key=lambda group: len(group.wires) == 1)
