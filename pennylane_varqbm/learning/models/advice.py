"""What to do with a model that is too large for its solver."""

import contextlib
from collections.abc import Iterator

from ...errors import SizeError
from ...solvers.exact import Exact, fits_in_memory
from ..family import GibbsFamily

_LOCAL = 12  # The visible wires whose distribution propagation can read.


@contextlib.contextmanager
def advising(family: GibbsFamily) -> Iterator[None]:
    """A solver's own cures are for one state. Those here serve a model of a distribution."""
    try:
        yield
    except SizeError as error:
        table, cures = family.table, []
        letters = [own for own, _ in table.words]
        if not isinstance(family.solver, Exact) and fits_in_memory(letters, len(table.wires)):
            cures.append("Use solver=vq.Exact(), which holds this model.")
        elif len(family.visible) <= _LOCAL and not family.solver.truncates:
            cures.append(
                "If the couplings are local, use vq.MatrixProduct(), or for a circuit "
                "vq.VarQITE(method='propagation')."
            )
        else:
            cures.append("No solver is known to hold this model.")
        cures.append("For rows of many bits, use vq.SemiQuantumRBM, which takes any width.")
        raise SizeError(error.args[0], " ".join(cures)) from None
