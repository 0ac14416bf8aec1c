"""Judge a large state where it is worst.

The fidelity of a whole long chain is always low, and an average over it hides a hard spot. Where a
matrix-product state holds the Gibbs state, that is the reference. It judges a result and never
replaces one.
"""

import numpy as np

from ...._runtime.checks import Array
from ....backends.circuit_states import circuit_state
from ....terms import Terms, without_identities
from ...matrix_product.purification import ChainHamiltonian
from ...reference import reference_state
from ..evolution import RESIDUAL, Evolution
from ..setup import Setup
from . import exact_checks

LOCAL_WIRES = 4
_POINTS = 3  # Of the path, at which the residual is traced to its wires.
_TOLERANCE = 1e-9


def worst_share(setup: Setup, evolution: Evolution, row: int) -> float:
    """The largest share of the squared residual that a few neighbouring wires hold."""
    words, n = setup.layout.terms.words, len(setup.layout.terms.wires)
    if n <= LOCAL_WIRES:
        return 1.0
    steps = [(s.size[s.rows == row], s.point.take(s.rows == row)) for s in evolution.steps]
    steps = [(size[0], point) for size, point in steps if len(size)]
    sums = np.cumsum([size * point.readings[0, RESIDUAL] for size, point in steps])
    # Each of these points stands for an equal part of the integrated residual.
    places = np.searchsorted(sums, sums[-1] * (np.arange(_POINTS) + 0.5) / _POINTS)
    roots, angles = np.zeros(n), setup.layout.program.angles
    for place, count in zip(*np.unique(places, return_counts=True), strict=True):
        params, velocity, _ = steps[place][1]
        at = angles(params)[0], evolution.coeffs[row], angles(velocity)[0]
        if (shares := setup.backend.residual_shares(*at)) is None:
            return 1.0
        roots += np.sqrt(shares) * count / _POINTS
    shares = roots**2
    neighbours: list[set[int]] = [{wire} for wire in range(n)]
    for _, wires in map(without_identities, words):
        for wire in wires:
            neighbours[wire].update(wires)

    def patch(first: int) -> float:
        members = {first}
        while len(members) < LOCAL_WIRES:
            if not (around := set().union(*(neighbours[wire] for wire in members)) - members):
                break
            members.add(max(around, key=shares.__getitem__))
        return shares[list(members)].sum()

    return float(max(map(patch, range(n))))


def worst_infidelity(setup: Setup, params: Array, coeffs: Array) -> float | None:
    """The largest 1 - F of a few neighbouring wires with exp(-H) / Z, if both can be held."""
    program, terms = setup.layout.program, setup.layout.terms
    if (wanted := reference_state(terms, coeffs)) is None:
        return None
    found = setup.backend.evolver.matrix_product(program.angles(params[None]))
    if (found := found or circuit_state(program, len(terms.wires), params, _TOLERANCE)) is None:
        return None
    order, errors = ChainHamiltonian.of(terms, coeffs).order, []
    for start in range(max(1, len(order) - LOCAL_WIRES + 1)):
        window = order[start : start + LOCAL_WIRES]
        weights, vectors = np.linalg.eigh(wanted.density_matrix([terms.wires[k] for k in window]))
        amplitudes = vectors * np.sqrt(weights.clip(0))
        errors.append(1 - exact_checks.fidelity(found.density_matrix(window), amplitudes))
    return max(errors)


def reference_means(terms: Terms, coeffs: Array, wires: tuple[int, ...] | None) -> Array | None:
    """``probs(wires)`` of exp(-H) / Z, or the means of its words, if that can be afforded."""
    if (reference := reference_state(terms, coeffs)) is None:
        return None
    if wires is None:
        return reference.means(terms.words)
    return reference.probs([terms.wires[k] for k in wires])
