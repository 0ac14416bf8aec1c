"""The one place that chooses the classical solver which judges others. It never replaces them."""

import functools

import numpy as np

from .._runtime.checks import Array
from ..errors import SizeError, SolverError
from ..sector import Sector
from ..terms import Terms
from .base import Solver
from .exact import Exact, spectra_of
from .matrix_product.solver import MatrixProduct, reference_of_chain
from .state import State

DENSE = 10  # Systems that are diagonalised, in wires.


def reference_solver(terms: Terms) -> Solver:
    """That for a system of this size."""
    return Exact() if len(terms.wires) <= DENSE else MatrixProduct()


def reference_state(terms: Terms, coeffs: Array, sector: Sector | None = None) -> State | None:
    """exp(-H) / Z, or ``None`` where it cannot be held. Its readings give no warnings."""
    return _reference_state(
        terms, coeffs.astype(float).tobytes(), sector and sector._replace(potentials=())
    )


@functools.lru_cache(maxsize=16)
def _reference_state(terms: Terms, coeffs: bytes, sector: Sector | None) -> State | None:
    """A state is judged when it is prepared, and again for each of its readings."""
    try:
        is_small = sector and sector.size(len(terms.wires)) <= 1 << DENSE
        if is_small or isinstance(reference_solver(terms), Exact):
            return spectra_of(terms, np.frombuffer(coeffs), 1.0, sector).state()
        return reference_of_chain(terms, np.frombuffer(coeffs), sector)
    except (SolverError, SizeError):
        return None
