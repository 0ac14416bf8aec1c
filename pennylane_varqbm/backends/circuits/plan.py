"""What a measured circuit is, and how quantities share circuits and are read from their results.

A quantity is a weighted sum of expectations of words on probes. Words on one probe that agree on
every wire they share are measured together.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.checks import Array
from ...ansatz.program import Gate, Program
from ...ansatz.shortening import CONTROLLED, light_cone, shortened
from ...operators.pauli import Pauli, walsh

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


Term = tuple[float, Probe, str]
Quantity = tuple[str, tuple[int, ...], Iterable[Term]]  # An array's name, a place in it, the sum.


class Plan:
    """The circuits for some named arrays. Entries that no quantity names are zero.

    ``shots`` is the multiple of the solver's shots that each circuit gets.
    """

    def __init__(
        self,
        width: int,
        shapes: dict[str, tuple[int, ...]],
        quantities: Iterable[Quantity],
        shots: int = 1,
    ) -> None:
        self._shapes, self.shots = shapes, shots
        bounds = [0, *itertools.accumulate(math.prod(shape) for shape in shapes.values())]
        self._spans = dict(zip(shapes, itertools.pairwise(bounds), strict=True))
        self._constant = np.zeros(bounds[-1])
        wanted: dict[Probe, dict[str, list[tuple[int, float]]]] = defaultdict(dict)
        for name, place, terms in quantities:
            row = 0
            for index, size in zip(place, shapes[name], strict=True):
                row = row * size + index
            row += self._spans[name][0]
            for weight, probe, word in terms:
                if word.strip("I"):
                    padded = word if word == ZEROS else word.ljust(width + 1, "I")
                    wanted[probe].setdefault(padded, []).append((row, weight))
                else:
                    self._constant[row] += weight

        self.circuits: list[Circuit] = []
        self._readings: list[tuple[int, str]] = []
        entries = []
        for probe, uses in wanted.items():
            bases, sources = settings(tuple(uses), width)
            for word, source in zip(uses, sources, strict=True):
                for setting in source:
                    column, share = len(self._readings), 1 / len(source)
                    entries += [(row, column, share * weight) for row, weight in uses[word]]
                    self._readings.append((len(self.circuits) + setting, word))
            self.circuits += [Circuit(probe, basis) for basis in bases]
        rows, columns, weights = np.array(entries).reshape(-1, 3).T
        places = (rows.astype(int), columns.astype(int))
        self._matrix = sparse.csr_array((weights, places), (bounds[-1], len(self._readings)))
        self.width = width + any(probe.bra or probe.ket for probe in wanted)

    def read(self, results: Sequence[Array], batch: int, whole: bool) -> dict[str, Array]:
        """The arrays, given the distributions of all circuits for one row after another.

        Each distribution is over all wires if ``whole``, else over its circuit's measured ones.
        """
        spectra = [np.column_stack([walsh(probs), probs[:, 0]]).ravel() for probs in results]
        places = self._whole_places if whole else self._measured_places
        readings = np.concatenate([[], *spectra]).reshape(batch, -1)[:, places]
        return self._arrays(readings)

    def read_parities(self, results: Sequence[Array], batch: int) -> dict[str, Array]:
        """The quantities of a batch, from the means of :attr:`parities` alone."""
        order = np.argsort([circuit for circuit, _ in self._readings], kind="stable")
        return self._arrays(
            np.concatenate(results, axis=None).reshape(batch, -1)[:, order.argsort()]
        )

    @functools.cached_property
    def parities(self) -> list[list[tuple[int, ...]]] | None:
        """For each circuit, the sets of places among its measured wires whose parity is read.

        It is ``None`` for a plan that reads the chance of all zeros.
        """
        found: list[list[tuple[int, ...]]] = [[] for _ in self.circuits]
        measured = [circuit.measured for circuit in self.circuits]
        for k, word in self._readings:
            if word == ZEROS:
                return None
            found[k].append(tuple(at for at, wire in enumerate(measured[k]) if word[wire] != "I"))
        return found

    def _arrays(self, readings: Array) -> dict[str, Array]:
        values, batch = (self._matrix @ readings.T).T + self._constant, len(readings)
        return {
            name: values[:, start:stop].reshape(batch, *self._shapes[name])
            for name, (start, stop) in self._spans.items()
        }

    @functools.cached_property
    def _whole_places(self) -> Array:
        return self._places([range(self.width)] * len(self.circuits))

    @functools.cached_property
    def _measured_places(self) -> Array:
        return self._places([circuit.measured for circuit in self.circuits])

    def _places(self, wires: Sequence[Sequence[int]]) -> Array:
        """Where each measured mean stands among all parities and all-zero probabilities."""
        starts = [0, *itertools.accumulate((1 << len(measured)) + 1 for measured in wires)]
        places = [
            starts[k + 1] - 1
            if word == ZEROS
            else starts[k] + int("".join("01"[word[w] != "I"] for w in wires[k]), 2)
            for k, word in self._readings
        ]
        return np.array(places, dtype=int)


@functools.lru_cache(maxsize=1024)
def settings(words: tuple[str, ...], width: int) -> tuple[list[str], list[list[int]]]:
    """Few bases that cover the words, and for each word all the bases that measure it."""
    if words == (ZEROS,):
        return ["Z" * width + "I"], [[0]]
    paulis = [Pauli.from_word(word) for word in words]
    bases: list[Pauli] = []
    for word in sorted(paulis, key=lambda word: -(word.x | word.z).bit_count()):
        for k, basis in enumerate(bases):
            if not _differences(word, basis) & (basis.x | basis.z):
                bases[k] = Pauli(word.x | basis.x, word.z | basis.z)
                break
        else:
            bases.append(word)
    sources = [[k for k, b in enumerate(bases) if not _differences(word, b)] for word in paulis]
    return [basis.signed_word(width + 1)[1] for basis in bases], sources


def _differences(word: Pauli, basis: Pauli) -> int:
    """The wires of ``word`` on which ``basis`` has another letter."""
    return ((word.x ^ basis.x) | (word.z ^ basis.z)) & (word.x | word.z)
