"""Which solver to take for a Hamiltonian that is too large for another."""

import contextlib
from collections.abc import Iterator

import numpy as np

from .._runtime.checks import Array
from ..errors import SizeError
from ..terms import Terms
from .exact import fits_in_memory
from .matrix_product.purification import ChainHamiltonian
from .matrix_product.solver import MOST_COUPLINGS

_QUICK = 14  # Wires that diagonalisation takes within minutes.
_MOST_CROSSING = 60  # Distinct beginnings of words across one bond.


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
    """The same for a model, whose couplings may all grow strong."""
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
