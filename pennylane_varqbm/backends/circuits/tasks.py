"""The plan of circuits for each task of a backend."""

import functools
import itertools
from typing import Any

from ...ansatz.frame import Frame
from ...ansatz.program import Program
from ...checks import require_memory
from ...pauli import spread
from ..base import Task
from . import hadamard, overlap, shift
from .plan import Plan

METHODS = {"hadamard": hadamard, "overlap": overlap}
_WIDEST_TOMOGRAPHY = 7
_QUANTITY_BYTES = 600  # What planning one measured number takes, roughly.


@functools.lru_cache(maxsize=32)
def plan_for(
    program: Program, words: tuple[str, ...], method: str, task: Task, subject: Any = None
) -> Plan:
    """``subject`` is the wires of ``probs`` or the words of ``expval``."""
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
            return Plan(program.width, shapes, METHODS[method].pullback(program, words, real))
        quantities = itertools.chain(
            METHODS[method].system(program, words, real),
            shift.means(program, words),
            shift.squares(program, words),
        )
        return Plan(program.width, shapes | {"means": (size,), "squares": (size, size)}, quantities)

    if task == "density_matrix":
        if n > _WIDEST_TOMOGRAPHY:
            raise ValueError(
                f"Tomography of {n} wires takes {3**n:,} circuits, and the limit is "
                f"{_WIDEST_TOMOGRAPHY} wires. Use expval or probs."
            )
        subject = all_words(n)
    elif task != "expval":
        require_memory(_QUANTITY_BYTES << len(subject), f"A distribution over {len(subject)} wires")
        parities = itertools.product("IZ", repeat=len(subject))
        subject = [spread("".join(letters), subject, n) for letters in parities]
    means = shift.means(program, subject)
    if task == "probs_pullback":
        shape = (len(subject), count)
        return Plan(program.width, {"d_means": shape}, shift.derivatives(program, means))
    return Plan(program.width, {"means": (len(subject),)}, means)


def all_words(n: int) -> list[str]:
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=n)]
