"""The built-in circuits. Each starts in Bell pairs, with the system wires before the ancillas."""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.checks import Array
from ..operators.pauli import products
from ..operators.terms import without_identities
from . import graphs
from .bell import bell_gates
from .program import Gate, Program

Pairs = Sequence[tuple[int, int]]
Rotation = tuple[tuple[int, ...], str]  # Its wires, and its letter on each.
Tied = Sequence[tuple[Rotation, float]]  # Rotations that share one parameter, with their weights.
Builder = Callable[[tuple[str, ...], int], Program]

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
_WIDEST_BLOCK = 4  # In sites. Each further one takes about 40 times as long.
_SPARSE = 4  # Couplings on one wire, as on a square lattice.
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
def with_commutators(words: tuple[str, ...], layers: int) -> Program:
    """Rounds of two plain layers, each followed by the commutators forwards and backwards.

    One layer is the first round without its commutators. From there on, k layers are k - 1 whole
    rounds. After the first, every second plain layer is mirrored. Each circuit begins with all
    shallower ones.

    On a dense graph, the commutators on three wires grow as n³ and a plain layer only as n². Where
    they are the more numerous, they wait for the second round.
    """
    n, plain = len(words[0]), _layer(words)
    opening = _opening_layer(words) + plain
    if layers == 1:
        return _after_bell(n, opening)
    turns = _commutators(words)
    short = [tied for tied in turns if all(len(wires) <= 2 for (wires, _), _ in tied)]
    early = short if len(turns) - len(short) > len(plain) else turns
    first = _untied(opening) + early + early[::-1]
    later = _untied(plain + _mirror_image(plain, n)) + turns + turns[::-1]
    return _around_bell(n, [], first + later * (layers - 2))


def _opening_layer(words: tuple[str, ...]) -> list[Rotation]:
    """A plain layer, whose pairs of rotations are split if a wire has many diagonal couplings.

    On Bell pairs, the two rotations that a word has on a site do the same, and for diagonal words
    that stays so until another word acts. Side by side, one is wasted. With the second ones on the
    way back, they make two layers. The diagonal words come first, where the kernel needs only 2ⁿ
    amplitudes for them.

    A chain or a square lattice gains nothing by that, and its Pauli sums would grow faster.
    """
    diagonal = tuple(word for word in words if not word.strip("IZ"))
    couplings = (word for word in diagonal if word.count("Z") > 1)
    degrees = Counter(site for word in couplings for site in without_identities(word)[1])
    if max(degrees.values(), default=0) <= _SPARSE:
        return _layer(words)
    others = tuple(word for word in words if word.strip("IZ"))
    layer = []
    for rotations in (_layer(diagonal), _layer(others)):
        first_of_each_pair, second_of_each_pair = rotations[::2], rotations[1::2]
        layer += first_of_each_pair + second_of_each_pair[::-1]
    return layer


def _commutators(words: tuple[str, ...]) -> list[Tied]:
    """A rotation of the system about each commutator of two words, tied to its complex conjugate.

    A cold thermofield double is nearly a product of two ground states, so it needs a unitary U on
    the system and U* on the ancillas. The commutators are the leading generators of U. Short ones
    come first, and those on the same wires stand together, where they compile to fewer CNOTs.
    """
    n, found = len(words[0]), map(without_identities, products(words, commuting=False))
    pairs: list[Tied] = []
    for letters, sites in sorted(found, key=lambda word: (len(word[1]), word[1], word[0])):
        ancillas, sign = tuple(n + site for site in sites), -((-1.0) ** letters.count("Y"))
        pairs.append([((sites, letters), 1.0), ((ancillas, letters), sign)])
    return pairs


@functools.lru_cache(maxsize=32)
def staircase(words: tuple[str, ...], layers: int) -> Program:
    """Layers that pass along the chain once, with a block on each stretch that a word spans.

    A block holds the default rotations of all words within its stretch, and their mirror images.
    They are sorted by the site whose two wires they join, which is the most accurate order tried.
    """
    n, layer = len(words[0]), []
    places, stretches = _stretches(words)
    for _, inside in stretches:
        layer += _block(inside, places)
    return _after_bell(n, layer * layers)


@functools.lru_cache(maxsize=32)
def staircase_with_commutators(words: tuple[str, ...], layers: int) -> Program:
    """One pass of wider blocks, each of which ends with the commutators of its words.

    Further layers widen a block by one site, up to four, and repeat its rotations, in turn.
    """
    places, stretches = _stretches(words, min(2 + layers // 2, _WIDEST_BLOCK))
    repeats = (layers + 1) // 2
    blocks = (_untied(_block(inside, places)) + _commutators(inside) for _, inside in stretches)
    return _around_bell(len(words[0]), [], [tied for block in blocks for tied in block * repeats])


def _block(words: tuple[str, ...], places: list[int]) -> list[Rotation]:
    n, rotations = len(places), _layer(words)
    both = rotations + _mirror_image(rotations, n)
    return sorted(both, key=lambda rotation: places[rotation[0][-1] % n])


def _staircase_window(words: tuple[str, ...]) -> int:
    return max([1, *(len(sites) - 1 for sites, _ in _stretches(words)[1])])


@functools.lru_cache(maxsize=32)
def _stretches(
    words: tuple[str, ...], least: int = 1
) -> tuple[list[int], list[tuple[range, tuple[str, ...]]]]:
    """Each wire's place on the chain, and the spans that lie in no other, each with its words.

    A span has at least ``least`` sites, where the chain has so many.
    """
    supports = {word: without_identities(word)[1] for word in words if word.strip("I")}
    places = np.argsort(graphs.chain_order(len(words[0]), list(supports.values()))).tolist()
    beginning: list[list[tuple[str, int]]] = [[] for _ in places]  # Words, with their last places.
    for word, wires in supports.items():
        positions = [places[wire] for wire in wires]
        beginning[min(positions)].append((word, max(positions)))
    stretches, covered = [], -1
    for first, own_words in enumerate(beginning):
        shortest = min(first + least, len(places)) - 1
        if (last := max((max(end, shortest) for _, end in own_words), default=-1)) > covered:
            sites, covered = range(first, last + 1), last
            inside = (word for site in sites for word, end in beginning[site] if end <= last)
            stretches.append((sites, tuple(inside)))
    return places, stretches


def _mirror_image(rotations: list[Rotation], n: int) -> list[Rotation]:
    return [(tuple((wire + n) % (2 * n) for wire in wires), word) for wires, word in rotations]


def _layer(words: tuple[str, ...]) -> list[Rotation]:
    layer = []
    for word in sorted(words, key=lambda word: word.count("I")):
        n, sites = len(word), without_identities(word)[1]
        for site in sites:
            pair = _OTHER_LETTERS[word[site]]
            for on_system, ancilla in (pair, pair[::-1]):
                letters = "".join(on_system if k == site else word[k] for k in sites)
                layer.append(((*sites, n + site), letters + ancilla))
    return layer


def _after_bell(n: int, rotations: list[Rotation]) -> Program:
    return _around_bell(n, [], _untied(rotations))


def _untied(rotations: list[Rotation]) -> list[Tied]:
    return [[(rotation, 1.0)] for rotation in rotations]


def _around_bell(n: int, before: Sequence[Gate], after: list[Tied]) -> Program:
    """Rotations with a parameter each, the Bell circuit, and groups with a parameter each."""
    later = (
        Gate("R", *rotation, ((index, weight),))
        for index, tied in enumerate(after, start=len(before))
        for rotation, weight in tied
    )
    gates = (*before, *bell_gates(range(n, 2 * n)), *later)
    return Program(2 * n, gates, len(before) + len(after))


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
    return _around_bell(n, moving(rotations), [])


@functools.lru_cache(maxsize=32)
def short_with_commutators(build: Builder, words: tuple[str, ...], layers: int) -> Program:
    """A short family, in which the commutators follow the Bell circuit from the third layer on.

    So k layers are k - 1 short ones, and half as many of commutators. The short ones then also
    follow the product of two commuting words on the same wires, as ZZ for XX + YY.
    """
    if layers < 3:
        return build(words, layers)
    by_wires = defaultdict(list)
    for word in words:
        by_wires[without_identities(word)[1]].append(word)
    further = (word for group in by_wires.values() for word in products(group, commuting=True))
    short = build(tuple(dict.fromkeys([*words, *further])), layers - 1)
    turns = _commutators(words)
    after = [tied for k in range((layers - 1) // 2) for tied in (turns[::-1] if k % 2 else turns)]
    return _around_bell(len(words[0]), [gate for gate in short.gates if gate.weights], after)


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
        richer: The family that takes its place where the solver chooses the depth.
        rungs: The layers that the solver then tries in turn. Without them, it extrapolates.
    """

    build: Builder
    for_devices: bool = False
    window: Callable[[tuple[str, ...]], int] | None = None
    richer: str | None = None
    rungs: tuple[int, ...] = ()


def _short(build: Builder) -> Family:
    richer = functools.partial(short_with_commutators, build)
    return Family(richer, for_devices=True, rungs=(1, 2, 3, 4, 5, 7, 11, 17))


# The names that ``VarQITE(ansatz=...)`` takes.
FAMILIES = {
    "default": Family(from_words, richer="commutator"),
    "mirrored": Family(mirrored),
    "compact": Family(compact, for_devices=True, richer="commutator-compact"),
    "staircase": Family(staircase, window=_staircase_window, richer="commutator-staircase"),
    "shallow": Family(shallow, for_devices=True, richer="commutator-shallow"),
    "commutator": Family(with_commutators, rungs=(1, 2, 3, 4, 5, 7, 9, 13)),
    "commutator-compact": _short(compact),
    "commutator-staircase": Family(staircase_with_commutators, rungs=(2, 3, 4, 5)),
    "commutator-shallow": _short(shallow),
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
