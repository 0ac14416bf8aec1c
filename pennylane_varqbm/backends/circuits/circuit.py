"""What a measured circuit is: a variant of the program, and a basis to measure it in."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...ansatz.program import Gate, Program
from ...ansatz.shortening import CONTROLLED, light_cone, shortened

Shifts = tuple[tuple[int, int], ...]  # Pairs of an angle's index and quarter turns to add to it.
ZEROS = "0"  # In place of a word: the probability that all wires read 0.
QUARTER = np.pi / 2


class Probe(NamedTuple):
    """The program's first ``stop`` gates, with changes.

    If ``bra`` or ``ket`` is set, an auxiliary wire after the program's starts in |+⟩. The
    generators of the rotations in ``bra`` are inserted where it is 0, and those in ``ket`` where it
    is 1, so that X⊗O and Y⊗O measure the real and imaginary parts of ⟨ψ_bra|O|ψ_ket⟩.

    If ``mirror`` is set, the inverse of the same gates follows, with those shifts.
    """

    stop: int
    shifts: Shifts = ()
    bra: tuple[int, ...] = ()
    ket: tuple[int, ...] = ()
    mirror: Shifts | None = None


class Circuit(NamedTuple):
    """A probe and its basis: a letter for each wire, with I where nothing is measured."""

    probe: Probe
    basis: str

    @property
    def measured(self) -> tuple[int, ...]:
        return tuple(k for k, letter in enumerate(self.basis) if letter != "I")

    def gates(self, program: Program) -> list[Gate]:
        """The gates that can affect the result. The program's parameters must be its angles."""
        return light_cone(list(self._all_gates(program)), self.measured)

    def _all_gates(self, program: Program) -> Iterator[Gate]:
        probe, aux = self.probe, program.width
        if probe.bra or probe.ket:
            yield Gate("H", (aux,))
        for gate in _shifted(program, probe.stop, probe.shifts):
            yield gate
            index = gate.weights[0][0] if gate.weights else None
            if index in probe.bra or index in probe.ket:
                flip = [Gate("X", (aux,))] if index in probe.bra else []
                letters = zip(gate.word, gate.wires, strict=True)
                yield from [*flip, *(Gate(CONTROLLED[p], (aux, w)) for p, w in letters), *flip]
        if probe.mirror is not None:
            for gate in reversed(_shifted(program, probe.stop, probe.mirror)):
                weights = tuple((index, -weight) for index, weight in gate.weights)
                yield gate._replace(weights=weights, offset=-gate.offset)
                if gate.name == "S":
                    yield Gate("Z", gate.wires)
        yield from rotations_to_z(enumerate(self.basis))


def as_sent(gates: list[Gate], measured: tuple[int, ...]) -> list[Gate]:
    """A short circuit with the same results. It is never empty, which some providers refuse."""
    short = light_cone(shortened(light_cone(gates, measured)), measured)
    return short or [Gate("Z", measured[:1])]


def rotations_to_z(letters: Iterable[tuple[int, str]]) -> Iterator[Gate]:
    """The gates after which Z on each wire reads its letter."""
    for wire, letter in letters:
        if letter in "XY":
            yield Gate("H", (wire,)) if letter == "X" else Gate("R", (wire,), "X", (), QUARTER)


def _shifted(program: Program, stop: int, shifts: Shifts) -> list[Gate]:
    gates = list(program.gates[:stop])
    for index, turns in shifts:
        k = program.moving[index]
        gates[k] = gates[k]._replace(offset=gates[k].offset + turns * QUARTER)
    return gates
