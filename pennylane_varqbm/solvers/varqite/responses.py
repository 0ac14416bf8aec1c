"""The heat capacity and the susceptibility of an evolved state, each with a guess at its error.

That guess is the ``truncation`` of the estimate, and serves where no reference reaches.
``coeffs`` are those of βH, so that no number here has a unit.
"""

import numpy as np

from ..._runtime.checks import Array
from ...backends.base import Correlations, System
from ...operators.estimates import Estimate
from .. import linear_response
from .run_setup import Setup

_EXACT_TURN = 1e-2  # How far the fastest angle moves for a difference without shots.


def heat_capacity(setup: Setup, params: Array, coeffs: Array) -> Estimate[float]:
    """The slope of the energy along the path, which is C · ω̇.

    In a Gibbs state that equals Var H. A little weight on high levels spoils the variance and
    hardly moves the slope, so their distance is a generous measure of the error.
    """
    flow, backend = setup.flow, setup.backend

    def velocity(system: System) -> Array:
        return flow.regularizer.solve(system.metric, system.force).velocity[0]

    measured = backend.system(flow.program.angles(params[None]), coeffs[None]).map(flow.in_params)
    found = measured.map(lambda system: float(system.force[0] @ velocity(system)))
    if backend.is_divided or setup.selection:
        found = _measured_slope(setup, params, velocity(measured.value), coeffs)
    if setup.selection:  # The variance is that of the whole state.
        return found
    return found._replace(truncation=abs(found.value - float(measured.value.variance[0])))


def _measured_slope(setup: Setup, params: Array, velocity: Array, coeffs: Array) -> Estimate[float]:
    """From the energies that are read a little before and after the state."""
    angles, words = setup.layout.program.angles, setup.layout.terms.words
    turn = setup.shots ** (-1 / 6) if setup.shots else _EXACT_TURN
    if not (speed := np.abs(angles(velocity[None])).max(initial=0)):
        return Estimate(0.0)
    time = turn / speed
    means = setup.backend.expval(angles(params + np.outer([-time, time], velocity)), words)
    return means.map(lambda both: float((both[0] - both[1]) @ coeffs / (4 * time)))


def susceptibility(
    setup: Setup, params: Array, coeffs: Array, observable: linear_response.WordSum
) -> Estimate[float]:
    """χ / β from three means that any device can measure, which bound Kubo's integral."""
    assert setup.partners is not None
    backend, angles = setup.backend, setup.layout.program.angles(params[None])
    hamiltonian = dict(zip(setup.layout.terms.words, coeffs, strict=True))
    bend, weights = (
        linear_response.double_commutator(hamiltonian, observable),
        [*observable.values()],
    )
    means = backend.expval(angles, tuple(bend)) if bend else Estimate(np.zeros((1, 0)))

    def moments(pair: tuple[Correlations, Array]) -> tuple[float, float, float]:
        within, across = (float(weights @ correlation[0] @ weights) for correlation in pair[0][1:])
        return within, across, float(pair[1][0] @ [*bend.values()]) / 4

    three = backend.correlations_of(angles, tuple(observable), setup.partners).beside(means)
    found = three.map(moments)
    least, most = linear_response.from_correlations(*found.value)
    within, across, curvature = found.value
    impossible = max(across - within, within - across - curvature / 2, 0)
    doubt = (most - least) / 2 + impossible + found.truncation * float(np.square(weights).sum())
    lower_bound = found.map(lambda values: linear_response.from_correlations(*values)[0])
    return lower_bound._replace(truncation=doubt)


def from_system_alone(
    setup: Setup, params: Array, coeffs: Array, observable: linear_response.WordSum
) -> Estimate[float]:
    """χ / β where the ancillas must be measured in Z, from the variance of the observable."""
    hamiltonian = dict(zip(setup.layout.terms.words, coeffs, strict=True))
    sums = (
        observable,
        linear_response.square(observable),
        linear_response.double_commutator(hamiltonian, observable),
    )
    words = tuple({word: None for word_sum in sums for word in word_sum})
    weights = np.array([[word_sum.get(word, 0.0) for word in words] for word_sum in sums])
    means = setup.backend.expval(setup.layout.program.angles(params[None]), words)

    def bounds(found: Array) -> tuple[float, float]:
        mean, square, bend = weights @ found[0]
        return linear_response.from_variance(square - mean**2, bend / 4)

    least, most = bounds(means.value)
    return means.map(lambda found: bounds(found)[0])._replace(truncation=most - least)
