"""The state of a circuit as a matrix-product state, gate by gate."""

import contextlib
import itertools

import numpy as np

from .._runtime import threads
from .._runtime.checks import Array
from ..ansatz.graphs import chain_order
from ..ansatz.program import Gate, Program
from ..tensors.operators import Truncation
from ..tensors.readings import Readings, real_matrix
from ..tensors.states import MatrixProductState, TooEntangled

LARGEST_BOND = 64
_ROOT = 0.5**0.5
# Each Clifford gate as a sum of Pauli words on its wires.
_CLIFFORDS: dict[str, dict[str, complex]] = {
    "H": {"X": _ROOT, "Z": _ROOT},
    "S": {"I": 0.5 + 0.5j, "Z": 0.5 - 0.5j},
    "X": {"X": 1},
    "Z": {"Z": 1},
    "CNOT": {"II": 0.5, "ZI": 0.5, "IX": 0.5, "ZX": -0.5},
}


def circuit_sites(program: Program, n: int) -> list[tuple[int, ...]]:
    """The wires of each site, along the circuit's gates. A wire shares a site with its ancilla."""
    count = n if program.width == 2 * n else program.width
    supports = dict.fromkeys(tuple({wire % count for wire in gate.wires}) for gate in program.gates)
    return [tuple(range(k, program.width, count)) for k in chain_order(count, list(supports))]


def circuit_state(program: Program, n: int, params: Array, cutoff: float) -> Readings | None:
    """The state of a program on ``n`` system wires, or ``None`` if it is too entangled."""
    sites = circuit_sites(program, n)
    state = MatrixProductState(
        sites, np.eye(1 << len(sites[0]))[0], Truncation(cutoff, LARGEST_BOND)
    )
    with contextlib.suppress(TooEntangled), threads.team():
        for span, gates in itertools.groupby(program.gates, lambda gate: state.span(gate.wires)):
            if len(span) > 2:
                for gate in gates:
                    state.apply_sum(_products(gate, params, [sites[k] for k in span]), span)
            else:
                wires = tuple(wire for k in span for wire in sites[k])
                matrices = [gate_matrix(gate, params, wires) for gate in gates]
                state.apply(np.linalg.multi_dot([*matrices[::-1], np.eye(1 << len(wires))]), span)
        return state.readings()
    return None


def gate_matrix(gate: Gate, params: Array, wires: tuple[int, ...]) -> Array:
    """On these wires. It is real if it can be, which is several times faster."""
    return sum((product[0] for product in _products(gate, params, [wires])), np.zeros(()))


def _products(gate: Gate, params: Array, groups: list[tuple[int, ...]]) -> list[list[Array]]:
    """The gate as a sum of products of one matrix for each group of wires."""
    words = _CLIFFORDS.get(gate.name)
    if words is None:
        half = (gate.offset + sum(params[k] * weight for k, weight in gate.weights)) / 2
        words = {"I" * len(gate.word): np.cos(half), gate.word: -1j * np.sin(half)}
    products = []
    for word, value in words.items():
        letters, factor = dict(zip(gate.wires, word, strict=True)), value * 1j ** word.count("Y")
        first, *rest = (
            real_matrix("".join(letters.get(w, "I") for w in group)) for group in groups
        )
        products.append([(factor if factor.imag else factor.real) * first, *rest])
    return products
