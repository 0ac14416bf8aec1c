"""What the models with a solver share: their interface, and the advice when one is too large."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from ..._runtime.checks import Array
from ...defaults import Defaults
from ...errors import SizeError
from ...solvers.accuracy.cures import LANCZOS_WIRES
from ...solvers.base import Solver
from ...solvers.exact import Exact, fits_in_memory
from ...solvers.reference import is_chain_model
from ...storage.pickles import Pickled
from .. import autodiff
from ..family import GibbsFamily
from ..objectives.base import Objective
from ..training.model import Model

_LOCAL = 12  # The visible wires whose distribution propagation can read.
_WIDEST_EXACT = 40  # No memory holds a number for each outcome of more wires.
_SPARSE = 30  # With more words for each wire, a model is no chain.


class Machine(Pickled, Model):
    """A model whose states ``solver`` prepares."""

    solver: Solver

    @abstractmethod
    def with_solver(self, solver: Solver) -> "Machine":
        """A copy of the model with another solver."""

    def with_defaults(self, defaults: Defaults) -> "Machine":
        return self.solved_by(self.solver.with_defaults(defaults))

    def for_training(self) -> "Machine":
        return self.solved_by(self.solver.for_training())

    def solved_by(self, solver: Solver) -> "Machine":
        return self if solver is self.solver else self.with_solver(solver)

    def _loss(self, objective_on: Callable[..., Objective], theta: Any, *data: Any) -> Any:
        theta = autodiff.as_theta(theta, self.n_params)

        def function(theta: Array, traced: bool, *data: Any) -> tuple[float, autodiff.Pullback]:
            loss, gradient = objective_on(*data).checked(theta, traced)[:2]
            return loss, lambda cotangent: cotangent * gradient

        return autodiff.apply(autodiff.row_by_row(function), theta, (), *data)


@contextlib.contextmanager
def advising_model(family: GibbsFamily) -> Iterator[None]:
    """A solver's own cures are for one state. Those here serve a model of a distribution."""
    try:
        yield
    except SizeError as error:
        table, cures = family.table, []
        letters = [word for word, _ in table.words]
        if not isinstance(family.solver, Exact) and _fits_exact(family):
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
            on = ", with solver=vq.Lanczos()" if len(table.wires) <= LANCZOS_WIRES else ""
            cures.append(
                "A lattice that is too wide for a likelihood can be learnt from "
                f"vq.Snapshots(bits, bases).moments(terms){on}."
            )
        if family.has_classical_rows:
            cures.append("With solver=vq.Exact(), free_energy takes any number of visible wires.")
        cures.append("For rows of many bits, use vq.SemiQuantumRBM, which takes any width.")
        raise SizeError(error.args[0], " ".join(cures)) from None


def _fits_exact(family: GibbsFamily) -> bool:
    """The words of a wide model are never written out for that."""
    return len(family.table.wires) <= _WIDEST_EXACT and fits_in_memory(family.terms)
