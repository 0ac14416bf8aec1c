"""The chemical potentials at which a Gibbs state has the most weight in a sector.

That weight is Zₙ / Z for H - μ(N - n), and Zₙ does not depend on μ. So they are the minimum of the
convex ln Z, where ⟨N⟩ = n. They change no canonical result, and so rough states serve.
"""

import functools

import numpy as np
from scipy import optimize, special

from ..._runtime.checks import Array
from ...operators.conservation import shifted
from ...operators.sector import Sector
from ...operators.terms import Terms
from ...tensors.operators import Truncation
from .problems import Accuracy, solve
from .purification import ChainHamiltonian

_ROUGH = Accuracy(None, Truncation(1e-4, 16), refuses=False)
_CLOSE = 0.2  # The distance of ⟨N⟩ from n that ends the search, in standard deviations.
_SHARP = 0.05  # A variance to add to that of a count, which vanishes in a gap.
_MOST_STEPS = 30


def chain_at(terms: Terms, coeffs: Array, beta: float) -> ChainHamiltonian:
    """H along a chain. Within a sector, it has the chemical potentials of this β."""
    if terms.sector is None:
        return ChainHamiltonian.of(terms, coeffs)
    sector = with_potentials(terms.sector, terms, coeffs, beta)
    return ChainHamiltonian.of(*shifted(sector, terms, coeffs), sector)


def with_potentials(sector: Sector, terms: Terms, coeffs: Array, beta: float) -> Sector:
    """Newton's method in βμ within a trust region, from the values of free spins."""
    couplings = ChainHamiltonian.of(terms, coeffs).on_sites()
    if not beta:
        return sector._replace(potentials=(0.0,) * len(sector.groups))
    sizes, counts = np.array([*map(len, sector.groups)]), np.array(sector.counts)
    spins = [[("Z", (k,)) for k in group] for group in sector.groups]

    @functools.cache
    def at(point: tuple[float, ...]) -> tuple[float, Array, Array]:
        trial = sector._replace(potentials=tuple(x / beta for x in point))
        (state,) = solve(
            [_ROUGH.problem(ChainHamiltonian.of(*shifted(trial, terms, coeffs)), beta)]
        )
        excess = (sizes - [state.readings.means(words).sum() for words in spins]) / 2 - counts
        variances = np.array([state.variance(words, np.full(len(words), 0.5)) for words in spins])
        is_close = (excess**2 < _CLOSE**2 * (variances + _SHARP)).all()
        return state.log_partition, excess * (not is_close), np.diag(variances + 1e-9)

    scale = beta * couplings.local_size
    found = optimize.minimize(
        lambda point: at(tuple(point))[:2],
        special.logit((counts + _SHARP) / (sizes + 2 * _SHARP)),
        method="trust-exact",
        jac=True,
        hess=lambda point: at(tuple(point))[2],
        options={
            "initial_trust_radius": 1 + scale,
            "max_trust_radius": 100 * (1 + scale),
            "maxiter": _MOST_STEPS,
        },
    )
    return sector._replace(potentials=tuple((found.x / beta).tolist()))
