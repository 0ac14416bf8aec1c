"""Shorten a circuit that starts in |0…0⟩, before it is sent or exported.

The rules hold for all angles, so a circuit keeps one structure throughout a fit. The passes of
PennyLane and Qiskit know neither that a wire is still |0⟩ nor how to merge free angles.
Qiskit's passes run afterwards on IBM's devices.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from .program import Gate

CONTROLLED = {"X": "CNOT", "Y": "CY", "Z": "CZ"}


def shortened(gates: Iterable[Gate]) -> list[Gate]:
    """Gates that make the same state with fewer CNOTs."""
    return list(_on_fresh_wires(_merged_pairs(list(gates))))


def without_cy(gates: Iterable[Gate]) -> Iterator[Gate]:
    """The gates without CY, which PennyLane would write as a gate that OpenQASM lacks."""
    for gate in gates:
        if gate.name == "CY":
            target = gate.wires[1:]
            yield from (
                Gate("Z", target),
                Gate("S", target),
                Gate("CNOT", gate.wires),
                Gate("S", target),
            )
        else:
            yield gate


def light_cone(gates: list[Gate], measured: Iterable[int]) -> list[Gate]:
    """The gates that can affect the measured wires."""
    live, kept = set(measured), []
    for gate in reversed(gates):
        if not live.isdisjoint(gate.wires):
            live.update(gate.wires)
            kept.append(gate)
    return kept[::-1]


def _merged_pairs(gates: list[Gate]) -> Iterator[Gate]:
    """Two commuting rotations that follow each other on one pair take two CNOTs, and not four."""
    following: dict[int, int] = {}
    partners: dict[int, int] = {}
    for k, gate in reversed(list(enumerate(gates))):
        after = {following.get(wire) for wire in gate.wires}
        j = after.pop() if len(after) == 1 else None  # The next gate, if it is so on all wires.
        if len(gate.word) == 2 and j and j not in partners:
            letters = dict(zip(gates[j].wires, gates[j].word, strict=False))
            pairs = zip(gate.wires, gate.word, strict=True)
            if len(letters) == 2 and all(letters[wire] != letter for wire, letter in pairs):
                partners[k] = j
        following |= dict.fromkeys(gate.wires, k)
    taken = set(partners.values())
    for k, gate in enumerate(gates):
        if k in partners:
            yield from _merged(gate, gates[partners[k]])
        elif k not in taken:
            yield gate


def _merged(first: Gate, second: Gate) -> list[Gate]:
    """A gate that is controlled on one wire turns each rotation into one on a single wire.

    For the words P Q and P' Q', it applies Q where the first wire has P' = -1.
    """
    (a, b), p, q = first.wires, first.word[0], first.word[1]
    other = dict(zip(second.wires, second.word, strict=True))
    turn = {"X": [("Y", -1)], "Y": [("X", 1)], "Z": []}[other[a]]  # From P' to Z.
    there = [Gate("R", (a,), letter, (), sign * np.pi / 2) for letter, sign in turn]
    back = [gate._replace(offset=-gate.offset) for gate in there]
    frame = [*there, Gate(CONTROLLED[q], (a, b)), *back]
    singles = first._replace(wires=(a,), word=p), second._replace(wires=(b,), word=other[b])
    return [*frame, *singles, *frame]


def _on_fresh_wires(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Use the wires that are still |0⟩. Gates on one wire wait until it is needed, to keep it so.

    With X or Y on such a wire, a rotation is the one on that wire alone, which then controls the
    other letters. Z on it does nothing, and neither does a gate that it controls.
    """
    waiting: dict[int, list[Gate]] = defaultdict(list)
    used: set[int] = set()

    def is_fresh(wire: int, letter: str) -> bool:
        return wire not in used and all(gate.word == letter for gate in waiting[wire])

    def placed(gate: Gate) -> list[Gate]:
        used.update(gate.wires)
        return [*(early for wire in gate.wires for early in waiting.pop(wire, [])), gate]

    for gate in gates:
        if not gate.word and len(gate.wires) == 2 and is_fresh(gate.wires[0], "Z"):
            continue
        # A word's wires form a path, which stays one without its ends.
        for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
            while len(gate.word) > 1 and gate.word[end] == "Z" and is_fresh(gate.wires[end], "Z"):
                gate = gate._replace(wires=gate.wires[rest], word=gate.word[rest])
        letters = dict(zip(gate.wires, gate.word, strict=False))
        beside_all = {2: gate.wires[::-1], 3: gate.wires[1:2]}.get(len(letters), ())
        fresh = [w for w in beside_all if letters[w] != "Z" and is_fresh(w, letters[w])]
        if len(gate.wires) == 1:
            waiting[gate.wires[0]].append(gate)
        elif not fresh:
            yield from placed(gate)
        else:
            wire, later = fresh[0], waiting.pop(fresh[0])  # They commute with this rotation.
            waiting[wire] = [gate._replace(wires=(wire,), word=letters.pop(wire))]
            for other, letter in letters.items():
                yield from placed(Gate(CONTROLLED[letter], (wire, other)))
            waiting[wire] = later
    for last in waiting.values():
        yield from last
