"""The whole Jacobian from the evolved state itself, which is a thermofield double.

It needs a start in Bell pairs, and describes the ideal state and not the circuit.
"""

import numpy as np

from ...._runtime.checks import Array
from ...._runtime.resources import Resources
from ....backends.base import Correlations
from ...base import Response
from ...linear_response import slopes
from ..run import Run
from ..run_setup import Cost, Setup
from .base import Gradient


class Thermofield(Gradient):
    """``gradient="thermofield"``. With ``wires=None``, its outputs are the means of the words."""

    reaches_params = False

    def obstacle(self, setup: Setup) -> str | None:
        if setup.partners is None:
            return (
                "It needs a circuit that starts with each system wire and one ancilla in "
                "(|00⟩ + |11⟩) / √2, and has no other wires. This ansatz starts in another state."
            )
        return None if setup.backend.correlates else "This method has no thermofield gradient."

    def cost(
        self, cost: Cost, wires: tuple[int, ...] | None, directions: int, passes: int
    ) -> Resources:
        return cost.of("correlations", (wires, cost.setup.partners))

    def pullback(self, run: Run, wires: tuple[int, ...], cotangent: Array) -> Array:
        return np.einsum("bod,bo->bd", self.jacobian(run, wires), cotangent)

    def jacobian(self, run: Run, wires: tuple[int, ...]) -> Array:
        assert run.directions is not None
        return _measured(run, wires)[0].slopes @ run.directions.T

    def expval_pullback(self, run: Run, words: tuple[str, ...], cotangent: Array) -> Array:
        assert run.directions is not None
        found = run.once(("slopes", words), lambda: _slopes_of_means(run, words))
        return np.einsum("bot,bo->bt", found, cotangent) @ run.directions.T

    def expval_cost(
        self, cost: Cost, words: tuple[str, ...], directions: int, passes: int
    ) -> Resources:
        both = tuple(dict.fromkeys(words + cost.setup.layout.terms.words))
        return cost.of("correlations_of", (both, cost.setup.partners))

    def probs(self, run: Run, wires: tuple[int, ...]) -> Array:
        return _measured(run, wires)[0].means

    def error(self, run: Run, wires: tuple[int, ...]) -> float:
        return _measured(run, wires)[1]

    def response(self, run: Run, wires: tuple[int, ...] | None) -> Response:
        """The outputs, and their derivatives in the coefficient of each word."""
        found = _measured(run, wires)[0]
        return found._replace(slopes=found.slopes * run.unit)


def _slopes_of_means(run: Run, words: tuple[str, ...]) -> Array:
    """In the coefficient of each word of H."""
    setup, terms = run.setup, run.setup.layout.terms.words
    assert setup.partners is not None
    places = {word: k for k, word in enumerate(dict.fromkeys(words + terms))}
    means, *pairs = setup.backend.correlations_of(run.angles, tuple(places), setup.partners).value
    rows, columns = np.ix_(*([places[word] for word in listed] for listed in (words, terms)))
    measured = Correlations(means, *(pair[:, rows, columns] for pair in pairs))
    return slopes(measured, terms, run.evolution.coeffs, 2 * run.time)[0]


def _measured(run: Run, wires: tuple[int, ...] | None) -> tuple[Response, float]:
    """The response to the coefficients that were evolved, and its relative error."""

    def measure() -> tuple[Response, float]:
        setup = run.setup
        assert setup.partners is not None
        measured = setup.backend.correlations(run.angles, wires, setup.partners)
        words = setup.layout.terms.words
        found, errors = slopes(measured, words, run.evolution.coeffs, 2 * run.time)
        error = np.linalg.norm(errors) / (np.linalg.norm(found) or 1)
        return Response(measured.means, found), float(error)

    return run.once(("correlations", wires), measure)
