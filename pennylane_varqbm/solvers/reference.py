"""Choose another solver: the classical one that judges a result, or one for a larger problem."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from .._runtime.checks import Array
from ..ansatz.families import FAMILIES
from ..errors import SizeError, SolverError
from ..operators.conservation import unshifted
from ..operators.sector import Sector
from ..operators.terms import Terms
from .accuracy.cures import EXACT_WIRES, LANCZOS_WIRES
from .base import Likelihood, OutcomeLikelihood, Prepared, Solver
from .exact import DenseLikelihood, Exact, ExactBatch, fits_in_memory, spectra_of
from .lanczos.solver import CooledBatch, reference_of_lattice
from .matrix_product.likelihood import ChainLikelihood
from .matrix_product.purification import ChainHamiltonian
from .matrix_product.solver import MOST_COUPLINGS, MatrixProduct, Purifications, reference_of_chain
from .state import State

DENSE = 10  # Systems that are diagonalised, in wires.
_LATTICE = 20  # Wires, up to which Lanczos' method takes less time than a circuit.
_WITHOUT_ANCILLAS = 16  # Wires, up to which METTS takes minutes.
_NARROW = 3  # The widest window of a staircase that counts as a chain or a ladder, in sites.
_MOST_CROSSING = 60  # Distinct beginnings of words across one bond.


def reference_solver(terms: Terms) -> Solver:
    """The classical solver that judges a system of this size."""
    return Exact() if len(terms.wires) <= DENSE else MatrixProduct()


def reference_state(
    terms: Terms, coeffs: Array, beta: float, sector: Sector | None, is_dense: bool = False
) -> State | None:
    """The Gibbs state, or ``None`` where it cannot be held.

    ``is_dense`` asks for a diagonalisation at any size, since a state vector is held anyway.
    """
    plain, of_plain = unshifted(sector, terms, coeffs) if sector else (terms, coeffs)
    n, sector = len(terms.wires), sector and sector._replace(potentials=())
    try:
        if is_dense or (sector.size(n) if sector else 1 << n) <= 1 << DENSE:
            return _spectra(plain, of_plain.astype(float).tobytes(), sector).at(beta).state()
        with contextlib.suppress(SolverError, SizeError):
            return reference_of_chain(terms, coeffs, beta, sector)
        if n <= _LATTICE:
            return reference_of_lattice(terms._replace(sector=sector), coeffs, beta)
    except (SolverError, SizeError):
        pass
    return None


@functools.lru_cache(maxsize=2)
def _spectra(terms: Terms, coeffs: bytes, sector: Sector | None) -> ExactBatch:
    """The states of a sweep share one diagonalisation."""
    return spectra_of(terms, np.frombuffer(coeffs), 0.0, sector)


def reference_batch(
    terms: Terms,
    coeffs: Array,
    beta: float,
    directions: Array | None,
    is_dense: bool,
    reads_rows: bool = False,
) -> Prepared | None:
    """The states of :func:`reference_state` for each row of coefficients, if all can be held.

    With ``reads_rows``, they must give the likelihood of rows without their distribution.
    """
    try:
        if is_dense or len(terms.wires) <= DENSE:
            return ExactBatch(terms, coeffs, beta, directions)
        with contextlib.suppress(SolverError, SizeError):
            states = [reference_of_chain(terms, row, beta, terms.sector) for row in coeffs]
            return Purifications(terms, states, directions)
        if len(terms.wires) <= _LATTICE and not reads_rows:
            return CooledBatch(
                [reference_of_lattice(terms, row, beta) for row in coeffs], directions
            )
    except (SolverError, SizeError):
        pass
    return None


def reference_likelihood(
    states: Prepared, like: Likelihood, directions: Array | None
) -> Likelihood:
    """The likelihood of the rows of another, in a :func:`reference_batch` of one."""
    effects = like.effects
    if isinstance(like, OutcomeLikelihood):
        return OutcomeLikelihood(states, effects, None)
    if isinstance(states, ExactBatch):
        return DenseLikelihood(states, effects, directions)
    assert isinstance(states, Purifications)
    (result,) = states.results
    return ChainLikelihood(result.hamiltonian, result.beta, MatrixProduct().accuracy, effects, None)


def is_chain_model(terms: Terms, directions: Array) -> bool:
    """Whether a matrix product can hold a model, whose couplings may all grow strong."""
    return ChainHamiltonian.generic(terms, directions).on_sites().rank_at_middle <= MOST_COUPLINGS


@contextlib.contextmanager
def advising(terms: Terms, truncates: bool) -> Iterator[None]:
    """Name the solvers that would work in a refusal for size, by a method that may truncate."""
    try:
        yield
    except SizeError as error:
        cause, n, cures = error.args[0], len(terms.wires), []
        if n <= EXACT_WIRES and fits_in_memory(terms):
            cures.append("Use vq.Exact(), which holds this Hamiltonian.")
        elif n <= LANCZOS_WIRES:
            cures.append("Use vq.Lanczos() for the numbers alone.")
        if DENSE < n <= _WITHOUT_ANCILLAS:
            cures.append("vq.METTS() gives circuits without ancillas.")
        if n <= DENSE and truncates:
            cures.append("For its circuit, leave out method.")
        window = FAMILIES["staircase"].window
        if window and window(terms.words) <= _NARROW:
            cures += [
                "vq.MatrixProduct() gives the numbers of such a chain or ladder.",
                error.args[1],
            ]
        elif not cures and _is_sparse(terms):
            cures.append(
                "No circuit is known to hold so wide a lattice, unless it is hot enough for "
                "method='propagation'. vq.MatrixProduct(max_bond_dim=64) gives rough numbers, and "
                "state.error tells how rough."
            )
        raise SizeError(cause, " ".join(cures or ["No solver is known to hold it."])) from None


def _is_sparse(terms: Terms) -> bool:
    """Whether few enough terms cross each bond of some chain for a matrix product to hold them."""
    words = ChainHamiltonian.of(terms, np.ones(len(terms.words))).on_sites().words
    beginnings: list[set[tuple[str, int]]] = [set() for _ in terms.wires]
    for letters, sites in words:
        for bond in range(sites[0], sites[-1]):
            beginnings[bond].add((letters[: np.searchsorted(sites, bond, "right")], sites[0]))
            if len(beginnings[bond]) > _MOST_CROSSING:
                return False
    return True
