"""Choose another solver: the classical one that judges a result, or one for a larger problem."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from .._runtime.checks import Array
from ..errors import SizeError, SolverError
from ..operators.sector import Sector
from ..operators.terms import Terms
from .base import Solver
from .exact import Exact, fits_in_memory, spectra_of
from .matrix_product.purification import ChainHamiltonian
from .matrix_product.solver import MOST_COUPLINGS, MatrixProduct, reference_of_chain
from .state import State

DENSE = 10  # Systems that are diagonalised, in wires.
_QUICK = 14  # Wires that diagonalisation takes within minutes.
_MOST_CROSSING = 60  # Distinct beginnings of words across one bond.


def reference_solver(terms: Terms) -> Solver:
    """The classical solver that judges a system of this size."""
    return Exact() if len(terms.wires) <= DENSE else MatrixProduct()


def reference_state(terms: Terms, coeffs: Array, sector: Sector | None = None) -> State | None:
    """exp(-H) / Z, or ``None`` where it cannot be held. Its results give no warnings."""
    return _reference_state(
        terms, coeffs.astype(float).tobytes(), sector and sector._replace(potentials=())
    )


@functools.lru_cache(maxsize=16)
def _reference_state(terms: Terms, coeffs: bytes, sector: Sector | None) -> State | None:
    """A state is judged when it is prepared, and again for each of its results."""
    try:
        is_small = sector and sector.size(len(terms.wires)) <= 1 << DENSE
        if is_small or isinstance(reference_solver(terms), Exact):
            return spectra_of(terms, np.frombuffer(coeffs), 1.0, sector).state()
        return reference_of_chain(terms, np.frombuffer(coeffs), sector)
    except (SolverError, SizeError):
        return None


def is_chain(terms: Terms) -> bool:
    """Whether few enough terms cross each bond of some chain for a matrix product to hold them."""
    words = ChainHamiltonian.of(terms, np.ones(len(terms.words))).on_sites().words
    beginnings: list[set[tuple[str, int]]] = [set() for _ in terms.wires]
    for letters, sites in words:
        for bond in range(sites[0], sites[-1]):
            beginnings[bond].add((letters[: np.searchsorted(sites, bond, "right")], sites[0]))
            if len(beginnings[bond]) > _MOST_CROSSING:
                return False
    return True


def is_chain_model(terms: Terms, directions: Array) -> bool:
    """Whether a matrix product can hold a model, whose couplings may all grow strong."""
    return ChainHamiltonian.generic(terms, directions).on_sites().rank_at_middle <= MOST_COUPLINGS


@contextlib.contextmanager
def advising(terms: Terms) -> Iterator[None]:
    """Name the solvers that would work in a refusal for size."""
    try:
        yield
    except SizeError as error:
        (cause, cure), n = error.args, len(terms.wires)
        cures = []
        if n <= _QUICK and fits_in_memory(terms.words, n):
            cures.append("Use vq.Exact(), which holds this Hamiltonian.")
        if is_chain(terms):
            cures += ["vq.MatrixProduct() gives the numbers of such a chain or ladder.", cure]
        raise SizeError(cause, " ".join(cures or ["No solver is known to hold it."])) from None
