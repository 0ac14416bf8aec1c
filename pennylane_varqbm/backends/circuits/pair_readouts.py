"""The circuits that read a thermofield state's correlations between outcomes and terms.

Those *across* the pairs, ⟨Λ ⊗ hᵀ⟩, read the system in Z and the ancillas in each basis of the
terms. Those *within* the system, Re⟨Λ h⟩, take one circuit for each set of wires that terms flip:
CNOTs gather the flip on one wire, which is read in X or Y, and the others in Z.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..._runtime.memory import require_memory
from ...ansatz.bell import Partners
from ...ansatz.program import Gate, Program
from ...operators.pauli import bit_rows
from ..base import Correlations
from .plan import as_sent, rotations_to_z, settings

# Multiples of the solver's shots. The probabilities set where training ends, and come from the
# circuits across. Noise in the other correlations only turns the steps a little.
ACROSS_SHOTS, WITHIN_SHOTS = 10, 2


class TermSigns(NamedTuple):
    """For each result of a circuit: the visible outcome, and the sign of one term."""

    across: bool
    term: int
    signs: Array
    outcomes: Array
    mirrors: Array  # The other outcome that the term's flip cannot tell from it.


class Readout(NamedTuple):
    """One circuit. If it reads all visible wires in Z, ``outcomes`` is set."""

    gates: list[Gate]
    measured: tuple[int, ...]
    shots: int
    outcomes: Array | None
    readings: list[TermSigns]


class _Target(NamedTuple):
    program: Program
    words: tuple[str, ...]
    visible: tuple[int, ...]
    partners: Partners
    bell_is_last: bool


@functools.lru_cache(maxsize=8)
def readouts(
    program: Program,
    words: tuple[str, ...],
    visible: tuple[int, ...],
    partners: Partners,
    bell_is_last: bool,
) -> list[Readout]:
    """The circuits for all terms."""
    target, n = _Target(program, words, visible, partners, bell_is_last), len(partners)
    require_memory((24 * len(words) + 16 * n) << 2 * n, f"Reading {n} pairs of wires")
    bases, sources = settings(tuple(word + "I" for word in words), n)
    found = [
        _across(target, basis[:n], [i for i, source in enumerate(sources) if k in source], k == 0)
        for k, basis in enumerate(bases)
    ]
    groups = defaultdict(list)
    for i, word in enumerate(words):
        if flips := tuple(k for k, letter in enumerate(word) if letter in "XY"):
            groups[flips, word.count("Y") % 2].append(i)
    return found + [_within(target, *key, members) for key, members in groups.items()]


def correlations(
    circuits: Sequence[Readout], results: Sequence[Array], size: int, terms: int
) -> Correlations:
    """Read the results: for each circuit, one distribution for each row of the batch.

    Each correlation is centred with its own circuit's shots, which keeps rare outcomes precise.
    """
    sums, counts = np.zeros((2, len(results[0]), size, terms)), np.zeros((2, 1, 1, terms))
    pairs = list(zip(circuits, results, strict=True))
    tallies = [None if c.outcomes is None else _tally(r, c.outcomes, size) for c, r in pairs]
    probs = np.mean([tally for tally in tallies if tally is not None], axis=0)
    for (circuit, result), tally in zip(pairs, tallies, strict=True):
        for across, term, signs, outcomes, mirrors in circuit.readings:
            joint = sum(_tally(result * signs, each, size) for each in (outcomes, mirrors)) / 2
            centre = probs if tally is None else tally
            sums[int(across), :, :, term] += joint - centre * (result @ signs)[:, None]
            counts[int(across), :, :, term] += 1
    within, across = sums / counts
    return Correlations(probs, within, across)


def _across(target: _Target, basis: str, members: list[int], with_diagonal: bool) -> Readout:
    words, partners = target.words, target.partners
    diagonal = [i for i, word in enumerate(words) if with_diagonal and not word.strip("IZ")]
    sites = _sites([basis])
    # Without its CNOT, an ancilla's Y or Z is read times the Z of its system wire.
    shifted = [k for k in sites if target.bell_is_last and basis[k] != "X"]
    system = {*target.visible, *shifted, *_sites(words[i] for i in diagonal)}
    letters = dict.fromkeys(system, "Z") | {partners[k]: basis[k] for k in sites}
    gates, measured, bits = _circuit(target, letters, (), [])
    for k in shifted:
        bits[partners[k]] = bits[partners[k]] ^ bits[k]
    outcomes, readings = _number(bits, target.visible), []
    for i in members:
        ancillas = [partners[k] for k in _sites([words[i]])]
        signs = (-1) ** words[i].count("Y") * _signs(bits, ancillas)
        readings.append(TermSigns(True, i, signs, outcomes, outcomes))
    for i in diagonal:
        readings.append(TermSigns(False, i, _signs(bits, _sites([words[i]])), outcomes, outcomes))
    return Readout(gates, measured, ACROSS_SHOTS, outcomes, readings)


def _within(target: _Target, flips: tuple[int, ...], imaginary: int, members: list[int]) -> Readout:
    pivot, *others = flips
    system = {*target.visible, *_sites(target.words[i] for i in members)}
    letters = dict.fromkeys(system, "Z") | {pivot: "XY"[imaginary]}
    fan = [Gate("CNOT", (pivot, wire)) for wire in others]
    gates, measured, bits = _circuit(target, letters, flips, fan)
    # The result stands for the two strings that differ by the flips and have these parities.
    low = bits | {pivot: 0 * bits[pivot]}
    high = low | {wire: 1 - low[wire] for wire in flips}
    outcomes, readings = [_number(string, target.visible) for string in (low, high)], []
    for i in members:
        word = target.words[i]
        wires = {pivot, *(k for k, letter in enumerate(word) if letter in "YZ")}
        signs = (-1) ** (word.count("Y") // 2) * _signs(bits, wires)
        readings.append(TermSigns(False, i, signs, *outcomes))
    return Readout(gates, measured, WITHIN_SHOTS, None, readings)


def _circuit(
    target: _Target, letters: dict[int, str], flips: tuple[int, ...], fan: list[Gate]
) -> tuple[list[Gate], tuple[int, ...], dict[int, Array]]:
    """The gates, the measured wires, and each one's bit in every result."""
    gates = list(target.program.gates)
    if target.bell_is_last:  # B's CNOT commutes with reading its control in Z.
        gates = [gate for gate in gates if gate.name != "CNOT" or gate.wires[0] in flips]
    measured = tuple(sorted(letters))
    gates = as_sent([*gates, *fan, *rotations_to_z(letters.items())], measured)
    columns = bit_rows(np.arange(1 << len(measured)), len(measured)).T
    return gates, measured, dict(zip(measured, columns, strict=True))


def _sites(words: Iterable[str]) -> list[int]:
    return sorted({k for word in words for k, letter in enumerate(word) if letter != "I"})


def _signs(bits: dict[int, Array], wires: Iterable[int]) -> Array:
    return 1.0 - 2 * (sum((bits[wire] for wire in wires), 0 * next(iter(bits.values()))) & 1)


def _number(bits: dict[int, Array], wires: Sequence[int]) -> Array:
    return functools.reduce(lambda number, bit: 2 * number + bit, (bits[wire] for wire in wires))


def _tally(weights: Array, outcomes: Array, size: int) -> Array:
    return np.array([np.bincount(outcomes, row, size) for row in weights])
