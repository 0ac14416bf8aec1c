"""The plan of circuits for each task of a backend."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from ..._runtime.memory import require_memory
from ...ansatz.bell import Partners, before_bell
from ...ansatz.frame import Frame
from ...ansatz.program import Program
from ...operators.pauli import Pauli, spread
from ..base import Task
from . import hadamard, overlap, shift
from .pair_readouts import ACROSS_SHOTS
from .plan import Plan, Quantity, Term

METHODS = {"hadamard": hadamard, "overlap": overlap}
_WIDEST_TOMOGRAPHY = 7
_QUANTITY_BYTES = 600  # What planning one measured number takes, roughly.


def without_bell(
    program: Program, partners: Partners, quantities: Iterable[Quantity]
) -> Iterator[Quantity]:
    """The quantities as circuits measure them that stop before the final Bell circuit B."""
    end, width = len(program.gates), program.width
    stop = end - width

    @functools.cache
    def moved(word: str) -> tuple[int, str]:
        letters = {k: letter for k, letter in enumerate(word[:width]) if letter != "I"}
        sign, image = before_bell(letters, partners)
        return sign, spread("".join(image.values()), list(image), width) + word[width:]

    last = _last_run(program, stop)

    def shorten(term: Term) -> Iterator[Term]:
        weight, probe, word = term
        if probe.stop < end:
            yield term
            return
        (sign, word), probe = moved(word), probe._replace(stop=stop)
        if probe.bra or len(probe.ket) != 1 or probe.ket[0] not in last:
            yield sign * weight, probe, word
            return
        # This generator commutes to the end, so its Hadamard test is a plain expectation.
        product = Pauli.from_word(word[:width]).times(last[probe.ket[0]])
        if word[width] == "Y":
            product = Pauli(0, 0, 3).times(product)
        if (product.power + (product.x & product.z).bit_count()) % 2 == 0:
            factor, plain = product.signed_word(width)
            yield factor * sign * weight, probe._replace(ket=()), plain

    for name, place, terms in quantities:
        yield name, place, [new for term in terms for new in shorten(term)]


def _last_run(program: Program, stop: int) -> dict[int, Pauli]:
    """The generators, by the index of their angle, that commute with every later rotation."""
    later: list[Pauli] = []
    found = {}
    for gate in reversed(program.gates[:stop]):
        pauli = Pauli.from_word(spread(gate.word, gate.wires, program.width))
        if gate.weights and all(map(pauli.commutes, later)):
            found[gate.weights[0][0]] = pauli
        later.append(pauli)
    return found


@functools.lru_cache(maxsize=32)
def plan_for(
    program: Program,
    words: tuple[str, ...],
    method: str,
    task: Task,
    subject: Any = None,
    bell: Partners | None = None,
    is_real_time: bool = False,
) -> Plan:
    """``subject`` is that of ``Backend.cost``. ``bell`` is set if the program ends in Bell pairs.

    Expectations and tomography keep that ending, since they judge the circuit that users run.
    """
    shapes, quantities = _quantities(program, words, method, task, subject, is_real_time)
    if bell and task not in ("expval", "moments", "density_matrix"):
        quantities = without_bell(program, bell, quantities)
    shots = ACROSS_SHOTS if task in ("correlations", "moments") else 1
    return Plan(program.width, shapes, quantities, shots)


def _quantities(
    program: Program,
    words: tuple[str, ...],
    method: str,
    task: Task,
    subject: Any,
    is_real_time: bool,
) -> tuple[dict[str, tuple[int, ...]], Iterable[Quantity]]:
    count, n, size = len(program.moving), len(words[0]), len(words)
    if task in ("system", "pullback"):
        numbers = count * (count + size) * (count if task == "pullback" else 1)
        cure = "Use fewer terms or layers, or gradient='finite-diff'."
        require_memory(_QUANTITY_BYTES * numbers, f"Planning circuits for {count} rotations", cure)
        real = Frame(program).imaginary_unit is None
        shapes: dict[str, tuple[int, ...]]
        shapes = {"gram": (count, count), "phases": (count,), "forces": (count, size)}
        if task == "pullback":
            shapes |= {f"d_{name}": (*shape, count) for name, shape in shapes.items()}
            return shapes, METHODS[method].pullback(program, words, real)
        system = METHODS[method].real_time_system if is_real_time else METHODS[method].system
        quantities = itertools.chain(
            system(program, words, real),
            shift.means(program, words),
            shift.squares(program, words),
        )
        return shapes | {"means": (size,), "squares": (size, size)}, quantities
    if task == "correlations":
        shapes = {"means": (size,), "squares": (size, size), "across": (size + 1, size)}
        parts = (shift.means(program, words), shift.squares(program, words))
        return shapes, itertools.chain(*parts, shift.across(program, words, subject[1]))

    if task == "density_matrix":
        if n > _WIDEST_TOMOGRAPHY:
            raise ValueError(
                f"Tomography of {n} wires takes {3**n:,} circuits, and the limit is "
                f"{_WIDEST_TOMOGRAPHY} wires. Use expval or probs."
            )
        subject = all_words(n)
    elif task not in ("expval", "moments"):
        require_memory(_QUANTITY_BYTES << len(subject), f"A distribution over {len(subject)} wires")
        parities = itertools.product("IZ", repeat=len(subject))
        subject = [spread("".join(letters), subject, n) for letters in parities]
    means = shift.means(program, subject)
    if task == "probs_pullback":
        shape = (len(subject), count)
        return {"d_means": shape}, shift.derivatives(program, means)
    return {"means": (len(subject),)}, means


def all_words(n: int) -> list[str]:
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=n)]
