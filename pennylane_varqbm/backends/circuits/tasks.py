"""The plan of circuits for each task of a backend."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

from ..._runtime.memory import require_memory
from ...ansatz.bell import Partners
from ...ansatz.frame import Frame
from ...ansatz.program import Program
from ...pauli import spread
from ..base import Task
from . import hadamard, overlap, shift
from .cancel import without_bell
from .pair_readouts import ACROSS_SHOTS
from .plan import Plan, Quantity

METHODS = {"hadamard": hadamard, "overlap": overlap}
_WIDEST_TOMOGRAPHY = 7
_QUANTITY_BYTES = 600  # What planning one measured number takes, roughly.


@functools.lru_cache(maxsize=32)
def plan_for(
    program: Program,
    words: tuple[str, ...],
    method: str,
    task: Task,
    subject: Any = None,
    bell: Partners | None = None,
) -> Plan:
    """``subject`` is that of ``Backend.cost``. ``bell`` is set if the program ends in Bell pairs.

    Expectations and tomography keep that ending, since they judge the circuit that users run.
    """
    shapes, quantities = _quantities(program, words, method, task, subject)
    if bell and task not in ("expval", "moments", "density_matrix"):
        quantities = without_bell(program, bell, quantities)
    shots = ACROSS_SHOTS if task in ("correlations", "moments") else 1
    return Plan(program.width, shapes, quantities, shots)


def _quantities(
    program: Program, words: tuple[str, ...], method: str, task: Task, subject: Any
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
        quantities = itertools.chain(
            METHODS[method].system(program, words, real),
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
