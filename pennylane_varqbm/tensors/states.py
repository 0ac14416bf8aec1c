"""The state of a circuit, and the Gibbs state that it aims at, as chains.

Both are ``None`` where a chain cannot hold them, as on a wide lattice.
"""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .. import terms
from .._runtime import threads
from .._runtime.checks import Array
from ..ansatz.program import Gate, Program
from .chain import Chain, TooEntangled

PauliSum = list[tuple[complex, dict[int, str]]]
_STEP = 0.15  # Of imaginary time, times the size of the terms on one bond.
_MOST_STEPS = 60
_GIBBS_TOLERANCE = 1e-9
_ROOT = 0.5**0.5
# Each Clifford gate as a sum of Pauli words on its wires.
_CLIFFORDS: dict[str, dict[str, complex]] = {
    "H": {"X": _ROOT, "Z": _ROOT},
    "S": {"I": 0.5 + 0.5j, "Z": 0.5 - 0.5j},
    "X": {"X": 1},
    "Z": {"Z": 1},
    "CNOT": {"II": 0.5, "ZI": 0.5, "IX": 0.5, "ZX": -0.5},
}


def circuit_chain(program: Program, n: int, angles: Array, tolerance: float) -> Chain | None:
    """The state of a program whose parameters are its angles, and whose system has ``n`` wires."""
    count = n if program.width == 2 * n else program.width  # A wire shares a site with its ancilla.
    order = _order(count, ([wire % count for wire in gate.wires] for gate in program.gates))
    sites = [tuple(range(k, program.width, count)) for k in order]
    chain = Chain(sites, np.eye(1 << len(sites[0]))[0], tolerance)
    with contextlib.suppress(TooEntangled), threads.team():
        spans = ((gate, chain.span(gate.wires)) for gate in program.gates)
        for span, gates in itertools.groupby(spans, lambda pair: pair[1]):
            sums = [_as_sum(gate, angles) for gate, _ in gates]
            if len(span) > 2:
                for each in sums:
                    _apply_far(chain, each, span)
            else:
                matrices = [np.eye(1 << len(span) * len(sites[0]))]
                matrices += [_dense(chain, each, span) for each in sums]
                chain.apply(np.linalg.multi_dot(matrices[::-1]), span)
        return chain
    return None


def gibbs_chain(words: Sequence[str], coeffs: Array, change: Array | float = 0.0) -> Chain | None:
    """exp(-H / 2) on Bell pairs, by second-order Trotter steps. It is the reference of checks.

    A small ``change`` is added to the coefficients, and leaves the steps as they are.
    """
    n, placed = len(words[0]), [terms.without_identities(word) for word in words]
    order = _order(n, (positions for _, positions in placed))
    chain = Chain([(k, n + k) for k in order], np.eye(2) * _ROOT, _GIBBS_TOLERANCE)
    near, far, sizes = defaultdict(list), [], np.zeros(n)
    for (letters, positions), size, coeff in zip(placed, coeffs, coeffs + change, strict=True):
        if not letters:
            continue
        span, word = chain.span(positions), dict(zip(positions, letters, strict=True))
        sizes[span] += abs(size) / len(positions)
        if len(span) > 2:
            far.append((span, coeff, word))
        else:
            first = max(0, min(span[0], n - 2))
            near[range(first, min(first + 2, n))].append((coeff, word))
    if (steps := math.ceil(sizes.max() / 2 / _STEP) or 1) > _MOST_STEPS:
        return None
    time = 1 / (4 * steps)  # Of one sweep. A step is a sweep there and one back.
    sweep: list[tuple[range, Array | PauliSum]] = [
        (span, [(np.cosh(time * coeff), {}), (-np.sinh(time * coeff), word)])
        for span, coeff, word in far
    ]
    for span, members in near.items():
        levels, vectors = np.linalg.eigh(_dense(chain, members, span))
        sweep.append((span, vectors * np.exp(-time * levels) @ vectors.conj().T))
    sweep.sort(key=lambda entry: entry[0][0])
    with contextlib.suppress(TooEntangled), threads.team():
        for span, factor in (sweep + sweep[::-1]) * steps:
            if isinstance(factor, list):
                _apply_far(chain, factor, span)
            else:
                chain.apply(factor, span)
        return chain
    return None


def _order(count: int, supports: Iterable[Sequence[int]]) -> list[int]:
    """An order of the sites in which those that act together lie close."""
    pairs = {pair for own in supports for pair in itertools.permutations(own, 2)}
    rows, columns = np.array([*pairs, *zip(range(count), range(count), strict=True)], np.int32).T
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (count, count))
    orders = [np.arange(count), reverse_cuthill_mckee(graph, symmetric_mode=True)]
    lengths = [np.square(np.subtract(*np.argsort(own)[[rows, columns]])).sum() for own in orders]
    return orders[int(np.argmin(lengths))].tolist()


def _as_sum(gate: Gate, angles: Array) -> PauliSum:
    words = _CLIFFORDS.get(gate.name)
    if words is None:
        half = (gate.offset + sum(angles[k] * weight for k, weight in gate.weights)) / 2
        words = {"I" * len(gate.word): np.cos(half), gate.word: -1j * np.sin(half)}
    return [(value, dict(zip(gate.wires, word, strict=True))) for word, value in words.items()]


def _dense(chain: Chain, operator: PauliSum, span: range) -> Array:
    return _real(np.sum([value * chain.matrix(word, span) for value, word in operator], axis=0))


def _apply_far(chain: Chain, operator: PauliSum, span: range) -> None:
    products = []
    for value, word in operator:
        factors = [chain.matrix(word, range(k, k + 1)) for k in span]
        imaginary = [bool(factor.imag.any()) for factor in factors]  # Their i goes to the first.
        factors = [f.imag if own else f.real for f, own in zip(factors, imaginary, strict=True)]
        products.append([_real(value * 1j ** sum(imaginary) * factors[0]), *factors[1:]])
    chain.apply_sum(products, span)


def _real(matrix: Array) -> Array:
    """Real arithmetic is several times faster, and most circuits need no other."""
    return matrix if matrix.imag.any() else matrix.real
