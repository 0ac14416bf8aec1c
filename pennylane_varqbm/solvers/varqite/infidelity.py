"""1 - F of an evolved state. A large one is judged where it is worst.

The fidelity of a whole long chain is always low, and an average over it hides a hard spot.
"""

import numpy as np

from ..._runtime.checks import Array
from ...backends.circuit_states import circuit_state
from ...operators.terms import without_identities
from ..matrix_product.purification import ChainHamiltonian
from ..state import State, fidelity
from . import exact_checks
from .evolution import Trajectory
from .run_setup import Setup

_LOCAL_WIRES = 4
_POINTS = 3  # Of the path, at which the residual is traced to its wires.
_CUTOFF = 1e-9  # Of a circuit that is read as a matrix product.


def from_pure_start(setup: Setup, coeffs: Array, path: Trajectory) -> float:
    """A small residual proves nothing here, so the circuit is simulated wherever that is quick.

    Imaginary time magnifies what a pure start barely holds, and any error in that part with it.
    """
    layout, time = setup.layout, float(path.times[-1])
    if exact_checks.can_simulate(layout, mixed_start=False):
        wanted = exact_checks.target(layout, coeffs, setup.imaginary(time), mixed_start=False)
        return 1 - exact_checks.overlap(exact_checks.simulate(layout, path.params[-1]), wanted)
    # Some state lies at or below the mean of all levels, and an error along it grows that fast.
    mean = coeffs @ [not word.strip("I") for word in layout.terms.words]
    growth = np.clip(2 * setup.imaginary(time).real * (path.energies[-1] - mean), 0, 50)
    return min(1.0, from_residual(setup, coeffs, path) * float(np.exp(growth)))


def of_worst_wires(setup: Setup, coeffs: Array, params: Array, reference: State) -> float | None:
    """The largest 1 - F of a few neighbouring wires, if the circuit fits a matrix product."""
    program, terms = setup.layout.program, setup.layout.terms
    found = setup.reader.evolver.matrix_product(program.angles(params[None]))
    if (found := found or circuit_state(program, len(terms.wires), params, _CUTOFF)) is None:
        return None
    order, errors = ChainHamiltonian.of(terms, coeffs).order, []
    for start in range(max(1, len(order) - _LOCAL_WIRES + 1)):
        window = order[start : start + _LOCAL_WIRES]
        weights, vectors = np.linalg.eigh(reference._reduced_state(window).value)  # noqa: SLF001
        amplitudes = vectors * np.sqrt(weights.clip(0))
        errors.append(1 - fidelity(found.density_matrix(window), amplitudes))
    return max(errors)


def drift(path: Trajectory) -> float:
    """The integrated residual and the errors of all steps. Its square is often far above 1 - F."""
    return float(np.trapezoid(path.residuals, path.times) + path.step_errors.sum())


def from_residual(setup: Setup, coeffs: Array, path: Trajectory, enough: float = 0.0) -> float:
    """An estimate that needs no reference. Above ``enough``, it is traced to the worst wires."""
    whole = drift(path) ** 2
    if whole > enough and setup.backend.truncates:
        whole *= _worst_share(setup, coeffs, path)
    return min(1.0, whole)


def _worst_share(setup: Setup, coeffs: Array, path: Trajectory) -> float:
    """The largest share of the squared residual that a few neighbouring wires hold."""
    words, n = setup.layout.terms.words, len(setup.layout.terms.wires)
    if n <= _LOCAL_WIRES:
        return 1.0
    sums = np.cumsum(np.diff(path.times, prepend=0) * path.residuals)
    # Each of these points stands for an equal part of the integrated residual.
    places = np.searchsorted(sums, sums[-1] * (np.arange(_POINTS) + 0.5) / _POINTS)
    roots, evolver, angles = np.zeros(n), setup.backend.evolver, setup.layout.program.angles
    coeffs = 2 * path.times[-1] * coeffs
    for place, count in zip(*np.unique(places, return_counts=True), strict=True):
        stage = setup.flow.evaluate(path.params[place][None], coeffs[None])[0]
        velocity = angles(stage.solution.velocity)[0]
        if (shares := evolver.residual_shares(stage.angles[0], coeffs, velocity)) is None:
            return 1.0
        roots += np.sqrt(shares) * count / _POINTS
    shares = roots**2
    neighbours: list[set[int]] = [{wire} for wire in range(n)]
    for _, wires in map(without_identities, words):
        for wire in wires:
            neighbours[wire].update(wires)

    def patch(first: int) -> float:
        members = {first}
        while len(members) < _LOCAL_WIRES:
            if not (around := set().union(*(neighbours[wire] for wire in members)) - members):
                break
            members.add(max(around, key=shares.__getitem__))
        return shares[list(members)].sum()

    return float(max(map(patch, range(n))))
