"""The Gibbs state that judges the circuits of long chains. It never replaces their results."""

import functools

import numpy as np

from ..._runtime.checks import Array
from ...errors import SizeError, SolverError
from ...tensors.cutting import Truncation
from ...terms import Terms
from .purification import ChainHamiltonian, Purification
from .runs import Accuracy, solve

# Its bond is smaller than the solver's default, so that it gives up on a lattice sooner.
ACCURACY = Accuracy(None, Truncation(cutoff=1e-6, max_bond=64), refuses=True)


def reference_state(terms: Terms, coeffs: Array) -> Purification | None:
    """That of exp(-H) / Z, or ``None`` where no small matrix product holds it."""
    return _reference_state(terms, coeffs.astype(float).tobytes(), ACCURACY)


@functools.lru_cache(maxsize=32)
def _reference_state(terms: Terms, coeffs: bytes, accuracy: Accuracy) -> Purification | None:
    """A state is judged when it is prepared, and again for each of its readings."""
    try:
        return solve([accuracy.problem(ChainHamiltonian.of(terms, np.frombuffer(coeffs)), 1.0)])[0]
    except (SolverError, SizeError):
        return None
