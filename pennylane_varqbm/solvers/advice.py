"""Which solver to take for a Hamiltonian that is too large for another."""

import contextlib
from collections.abc import Iterator

from ..errors import SizeError
from ..terms import Terms
from .exact import fits_in_memory

_QUICK = 14  # Wires that diagonalisation takes within minutes.


@contextlib.contextmanager
def advising(terms: Terms) -> Iterator[None]:
    """Put the solver that would work before the cure of a refusal."""
    try:
        yield
    except SizeError as error:
        cause, n = error.args[0], len(terms.wires)
        if n <= _QUICK and fits_in_memory(terms.words, n):
            raise SizeError(cause, "Use vq.Exact(), which holds this Hamiltonian.") from None
        raise
