"""What to do with a model that is too large for its solver."""

import contextlib
from collections.abc import Iterator

from ...errors import SizeError
from ...solvers.advice import is_chain_model
from ...solvers.exact import Exact, fits_in_memory
from ..family import GibbsFamily

_LOCAL = 12  # The visible wires whose distribution propagation can read.
_SPARSE = 30  # With more words for each wire, a model is no chain.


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
        elif (
            not family.solver.reads_rows
            and len(letters) < _SPARSE * len(table.wires)
            and is_chain_model(family.terms, table.matrix)
        ):
            cures.append(
                "Use solver=vq.MatrixProduct(), or for a circuit vq.VarQITE(method='mps')."
            )
        elif len(family.visible) <= _LOCAL and not family.solver.truncates:
            cures.append("If the couplings are local, use vq.VarQITE(method='propagation').")
        elif family.solver.reads_rows:
            cures.append(error.args[1])
        else:
            cures.append("No solver is known to hold this model.")
        if len(family.visible) == len(table.wires):
            cures.append(
                "A lattice that is too wide for a likelihood can be learnt from "
                "vq.Snapshots(bits, bases).moments(terms)."
            )
        cures.append("For rows of many bits, use vq.SemiQuantumRBM, which takes any width.")
        raise SizeError(error.args[0], " ".join(cures)) from None
