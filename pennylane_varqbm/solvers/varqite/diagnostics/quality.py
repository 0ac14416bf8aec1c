"""How far to trust an evolved state. A large one is judged where it is worst.

The fidelity of a whole long chain is always low, and an average over it hides a hard spot. Where a
matrix-product state holds the Gibbs state, that is the reference. It judges a result and never
replaces one.
"""

import numpy as np

from ...._runtime.checks import Array
from ....backends.circuit_states import circuit_state
from ....operators.pauli import Bands
from ....operators.terms import Terms, without_identities
from ...base import Quality
from ...matrix_product.purification import ChainHamiltonian
from ...reference import reference_state
from ..evolution import ENERGY, RESIDUAL, SPREAD, Evolution
from ..run_setup import Setup
from . import exact_checks

POOR = 0.01  # The 1 - F above which a state is poor.
_DOUBTFUL = POOR / 3  # The estimate of it above which a state is checked.
_CHECKED_ROWS = 3
LOCAL_WIRES = 4
_POINTS = 3  # Of the path, at which the residual is traced to its wires.
_TOLERANCE = 1e-9


def assess(
    setup: Setup, evolution: Evolution, time: float, residuals: Array, step_errors: Array
) -> Quality:
    """The worst figures of a batch, given each row's integrated residual and summed step errors."""
    truncation = setup.backend.truncation(setup.layout.program.angles(evolution.params))
    return _errors(setup, evolution, time, residuals, step_errors)._replace(truncation=truncation)


def _errors(
    setup: Setup, evolution: Evolution, time: float, residuals: Array, step_errors: Array
) -> Quality:
    """Where the estimate is high or proves little, a small circuit is simulated to settle it."""
    layout, residual = setup.layout, float(residuals.max())
    estimates = (residuals + step_errors) ** 2  # Of 1 - F; often far too high.
    # Imaginary time magnifies what a pure start barely holds, and any error in that part with it.
    doubtful = setup.backend.noisy or not setup.mixed_start or estimates.max() > _DOUBTFUL
    doubtful |= setup.infidelity is not None or setup.backend.truncates
    if not (doubtful and exact_checks.can_simulate(layout, setup.mixed_start)):
        return _estimated(setup, evolution, time, estimates)._replace(residual=residual)
    qualities = []
    for row in np.argsort(estimates)[-_CHECKED_ROWS:]:
        found, coeffs = exact_checks.simulate(layout, evolution.params[row]), evolution.coeffs[row]
        wanted, bound = exact_checks.target(layout, coeffs, time, setup.mixed_start), 0.0
        error, bias = 1 - exact_checks.overlap(found, wanted), 0.0
        if setup.backend.noisy:  # Without noise, the simulation gives the whole error.
            energy, spread = evolution.final_readings(row)[[ENERGY, SPREAD]]
            bound = exact_checks.least_error(layout, coeffs, wanted, energy, spread, setup.shots)
            means = [Bands(layout.terms.words).overlaps(each, each) for each in (found, wanted)]
            bias = float(np.abs(means[0] - means[1]).max())
        lost_start = 0.0 if setup.mixed_start else error
        qualities.append(Quality(residual, error, bound, bias=bias, lost_start=lost_start))
    return Quality.worst(qualities)


def _local_error(setup: Setup, evolution: Evolution, time: float, row: int, whole: float) -> float:
    """1 - F of the worst few neighbouring wires, given the estimate for the ``whole`` system."""
    estimate = whole if whole < _DOUBTFUL else whole * worst_share(setup, evolution, row)
    if setup.mixed_start and (setup.infidelity or estimate > _DOUBTFUL):
        found = worst_infidelity(setup, evolution.params[row], 2 * time * evolution.coeffs[row])
        return estimate if found is None else found
    return estimate


def _estimated(setup: Setup, evolution: Evolution, time: float, estimates: Array) -> Quality:
    terms, estimate = setup.layout.terms, float(estimates.max())
    if setup.backend.truncates:
        estimate = _local_error(setup, evolution, time, int(estimates.argmax()), estimate)
    if setup.mixed_start:
        return Quality(error=min(1.0, estimate))
    # Some state lies at or below the mean of all levels, and an error along it grows that fast.
    mean = evolution.coeffs[0] @ [not word.strip("I") for word in terms.words]
    growth = np.clip(2 * time * (evolution.final_readings(0)[ENERGY] - mean), 0, 50)
    error = min(1.0, estimate * float(np.exp(growth)))
    return Quality(error=error, lost_start=error)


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
