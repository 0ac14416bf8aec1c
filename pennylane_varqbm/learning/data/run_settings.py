"""What one run of an experiment changes about a model: its temperature, and some known terms."""

from typing import Any, NamedTuple

from ..._runtime import checks
from ...hamiltonian import read_table
from ..family import GibbsFamily


class RunSettings(NamedTuple):
    """``None`` leaves the model as it is."""

    beta: float | None = None
    fixed: Any = None

    @classmethod
    def of(cls, beta: Any, fixed: Any) -> "RunSettings":
        """From the user's arguments."""
        if fixed is not None:
            read_table([fixed], name="fixed part")
        return cls(None if beta is None else checks.number(beta, "beta", positive=True), fixed)

    @property
    def is_plain(self) -> bool:
        return self.beta is None and self.fixed is None

    def applied(self, family: GibbsFamily) -> GibbsFamily:
        """The states of this run."""
        if self.fixed is not None:
            known = read_table([self.fixed], family.table.wires, "fixed part")
            family = family._replace(table=family.table.with_last_plus(known))
        return family if self.beta is None else family._replace(beta=self.beta)

    def __str__(self) -> str:
        beta = "" if self.beta is None else f", beta={self.beta:g}"
        return beta + ("" if self.fixed is None else ", with fixed terms")
