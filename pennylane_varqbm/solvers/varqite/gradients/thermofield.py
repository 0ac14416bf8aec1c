"""The whole Jacobian from the evolved state itself, which is a thermofield double.

It needs a start in Bell pairs, and describes the ideal state and not the circuit.
"""

import numpy as np

from ...._runtime.checks import Array
from ...base import Response
from ...linear_response import slopes
from ..setup import Setup


def response(
    setup: Setup, angles: Array, wires: tuple[int, ...] | None, coeffs: Array, beta: float
) -> tuple[Response, float]:
    """Of ``probs(wires)``, or else of the words' means, to the coefficients; and its error."""
    measured = setup.backend.correlations(angles, wires, setup.require_partners())
    found, errors = slopes(measured, setup.layout.terms.words, coeffs, beta)
    return Response(measured.means, found), float(
        np.linalg.norm(errors) / (np.linalg.norm(found) or 1)
    )
