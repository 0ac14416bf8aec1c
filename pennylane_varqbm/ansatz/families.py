"""The built-in circuits. Each starts in Bell pairs, with the system wires before the ancillas."""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from ..operators.terms import without_identities
from . import graphs
from .bell import bell_gates
from .program import Gate, Program

Pairs = Sequence[tuple[int, int]]
Rotation = tuple[tuple[int, ...], str]  # Its wires, and its letter on each.

# For each of the paper's circuits: system size, rotation axes, and the CNOTs between the layers.
PAPER: dict[str, tuple[int, str, list[Pairs]]] = {
    "h1": (1, "Y", [[(1, 0), (0, 1)]]),
    "h2": (2, "Y", [[(3, 0), (2, 3), (1, 2), (0, 1)]]),
    "bell": (2, "YZ", [[(1, 0), (2, 1), (3, 2)]]),
    "h3": (
        3,
        "YZ",
        [
            [(5, 0), (0, 1), (1, 2), (2, 3), (3, 4), (4, 5)],
            [(5, 4), (0, 5), (1, 0), (2, 1), (3, 2), (4, 3)],
        ],
    ),
}
_OTHER_LETTERS = {"X": ("Y", "Z"), "Y": ("Z", "X"), "Z": ("X", "Y")}
_FIELD_ROTATIONS = {"X": ("IY", "ZY"), "Y": ("XX", "YY"), "Z": ("YI", "YZ")}  # System, ancilla.


@functools.lru_cache(maxsize=32)
def from_words(words: tuple[str, ...], layers: int) -> Program:
    """Bell pairs, then layers of rotations that move them along each word's imaginary time.

    On Bell pairs, a word h acts as ±(hP ⊗ P) for a Pauli P on one of its sites that anticommutes
    with it. A layer holds that rotation for both such P on every site of every word. Longer
    words come first, which is the more accurate order on spin chains.
    """
    return _after_bell(len(words[0]), _layer(words) * layers)


@functools.lru_cache(maxsize=32)
def mirrored(words: tuple[str, ...], layers: int) -> Program:
    """The default layers, with the system and the ancillas exchanged in every second one.

    The thermofield double is symmetric under that exchange, and alternating layers keep it better.
    """
    n, layer = len(words[0]), _layer(words)
    image = _mirror_image(layer, n)
    return _after_bell(n, [each for k in range(layers) for each in (image if k % 2 else layer)])


@functools.lru_cache(maxsize=32)
def staircase(words: tuple[str, ...], layers: int) -> Program:
    """Layers that pass along the chain once, with a block on each stretch that a word spans.

    A block holds the default rotations of all words within its stretch, and their mirror images.
    They are sorted by the site whose two wires they join, which is the most accurate order tried.
    """
    n, layer = len(words[0]), []
    places, stretches = _stretches(words)
    for _, inside in stretches:
        rotations = _layer(inside)
        block = rotations + _mirror_image(rotations, n)
        layer += sorted(block, key=lambda rotation: places[rotation[0][-1] % n])
    return _after_bell(n, layer * layers)


def _staircase_window(words: tuple[str, ...]) -> int:
    return max([1, *(len(sites) - 1 for sites, _ in _stretches(words)[1])])


@functools.lru_cache(maxsize=32)
def _stretches(words: tuple[str, ...]) -> tuple[list[int], list[tuple[range, tuple[str, ...]]]]:
    """Each wire's place on the chain, and the spans that lie in no other, each with its words."""
    supports = {word: without_identities(word)[1] for word in words if word.strip("I")}
    places = np.argsort(graphs.chain_order(len(words[0]), list(supports.values()))).tolist()
    beginning: list[list[tuple[str, int]]] = [[] for _ in places]  # Words, with their last places.
    for word, wires in supports.items():
        positions = [places[wire] for wire in wires]
        beginning[min(positions)].append((word, max(positions)))
    stretches, covered = [], -1
    for first, own_words in enumerate(beginning):
        if (last := max((end for _, end in own_words), default=-1)) > covered:
            sites, covered = range(first, last + 1), last
            inside = (word for site in sites for word, end in beginning[site] if end <= last)
            stretches.append((sites, tuple(inside)))
    return places, stretches


def _mirror_image(rotations: list[Rotation], n: int) -> list[Rotation]:
    return [(tuple((wire + n) % (2 * n) for wire in wires), word) for wires, word in rotations]


def _layer(words: tuple[str, ...]) -> list[Rotation]:
    n, layer = len(words[0]), []
    for word in sorted(words, key=lambda word: word.count("I")):
        sites = without_identities(word)[1]
        for site in sites:
            pair = _OTHER_LETTERS[word[site]]
            for on_system, ancilla in (pair, pair[::-1]):
                letters = "".join(on_system if k == site else word[k] for k in sites)
                layer.append(((*sites, n + site), letters + ancilla))
    return layer


def _after_bell(n: int, rotations: list[Rotation]) -> Program:
    return Program(2 * n, bell_gates(range(n, 2 * n)) + moving(rotations), len(rotations))


@functools.lru_cache(maxsize=32)
def compact(words: tuple[str, ...], layers: int) -> Program:
    """One short rotation for each word, a second for a word on one site, and then Bell pairs.

    Before the Bell circuit the state is |0…0⟩, and a word only flips wires: Z its system wire, X
    its ancilla, Y both. The rotation X…XY on those wires follows it to first order, or X…X if the
    word is imaginary. The Y moves to another wire in each layer. A field's two rotations stand
    before and after the couplings, which lets them act on the couplings from either side.
    """
    sites = {word: [k for k, letter in enumerate(word) if letter != "I"] for word in words}
    # Couplings by their first site make long runs that commute.
    couplings = sorted((w for w in words if len(sites[w]) > 1), key=lambda w: (sites[w], w))
    return _before_bell(words, layers, [(word, sites[word]) for word in couplings])


@functools.lru_cache(maxsize=32)
def shallow(words: tuple[str, ...], layers: int) -> Program:
    """The compact family's rotations, with the couplings swept outwards from their graph's centre.

    That halves the depth. The first layer also puts each Y on the outer site, whose wire is still
    |0⟩, so that the rotation compiles to one CNOT.
    """
    sites = {word: [k for k, letter in enumerate(word) if letter != "I"] for word in words}
    pairs = (pair for support in sites.values() for pair in itertools.combinations(support, 2))
    distances = graphs.distances_from_centres(len(words[0]), pairs)
    outwards = {
        w: sorted(support, key=distances.__getitem__) for w, support in sites.items() if support[1:]
    }
    order = sorted(outwards, key=lambda w: ([distances[k] for k in outwards[w][::-1]], sites[w], w))
    return _before_bell(words, layers, [(word, outwards[word]) for word in order])


def _before_bell(
    words: tuple[str, ...], layers: int, couplings: list[tuple[str, list[int]]]
) -> Program:
    """The rotations of :func:`compact`, for couplings and their sites in the given order."""
    n, rotations = len(words[0]), []
    singles = (word for word in words if word.count("I") == n - 1)
    fields = sorted((word.strip("I"), word.index(word.strip("I"))) for word in singles)
    before, after = ([_field_rotation(*field, n, k) for field in fields] for k in (0, 1))
    for layer in range(layers):
        rotations += before
        for word, sites in couplings:
            wires = [k for k in sites if word[k] != "X"] + [n + k for k in sites if word[k] != "Z"]
            letters = ["X"] * len(wires)
            letters[-1 - layer % len(wires)] = "X" if word.count("Y") % 2 else "Y"
            rotations.append((tuple(wires), "".join(letters)))
        rotations += after
    return Program(2 * n, moving(rotations) + bell_gates(range(n, 2 * n)), len(rotations))


def _field_rotation(letter: str, site: int, n: int, which: int) -> Rotation:
    pair = _FIELD_ROTATIONS[letter][which]
    wires = (wire for wire, letter in zip((site, n + site), pair, strict=True) if letter != "I")
    return tuple(wires), pair.strip("I")


def moving(rotations: Iterable[Rotation]) -> tuple[Gate, ...]:
    """Rotations, given by their wires and word, with a parameter each."""
    return tuple(Gate("R", *rotation, ((k, 1.0),)) for k, rotation in enumerate(rotations))


class Family(NamedTuple):
    """Circuits that are built from the words of a Hamiltonian, and saved by their name.

    Attributes:
        build: Takes the words and the layers. At zero parameters, its program makes Bell pairs.
        for_devices: Whether it takes the layers and steps of the compact family by default.
        window: If its layers pass along a chain, the sites that each leaves unfinished at once.
    """

    build: Callable[[tuple[str, ...], int], Program]
    for_devices: bool = False
    window: Callable[[tuple[str, ...]], int] | None = None


# The names that ``VarQITE(ansatz=...)`` takes.
FAMILIES = {
    "default": Family(from_words),
    "mirrored": Family(mirrored),
    "compact": Family(compact, for_devices=True),
    "staircase": Family(staircase, window=_staircase_window),
    "shallow": Family(shallow, for_devices=True),
}


def layered(n: int, axes: str, entanglers: Sequence[Pairs]) -> tuple[Program, Array]:
    """Rotations on every wire, alternating with CNOTs; the last CNOTs close the Bell pairs."""
    gates: list[Gate] = []
    count = 0
    for pairs in [*entanglers, [(k, n + k) for k in range(n)]]:
        for axis in axes:
            gates += [Gate("R", (k,), axis, ((count + k, 1.0),)) for k in range(2 * n)]
            count += 2 * n
        gates += _cnots(pairs)
    initial = np.zeros(count)
    last_layer = count - 2 * n * len(axes)
    initial[last_layer : last_layer + n] = np.pi / 2
    return Program(2 * n, tuple(gates), count), initial


def _cnots(pairs: Iterable[tuple[int, int]]) -> list[Gate]:
    return [Gate("CNOT", pair) for pair in pairs]
