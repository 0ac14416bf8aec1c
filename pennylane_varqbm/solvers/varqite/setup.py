"""One solver's settings, applied to one list of terms."""

from typing import NamedTuple

from ...ansatz.ansatz import Layout
from ...ansatz.bell import Partners
from ...backends.base import Backend
from ...defaults import Defaults
from ..integrators import Stepping
from .mclachlan import Flow

NOT_BELL = (
    "needs a circuit that starts with each system wire and one ancilla in (|00⟩ + |11⟩) / √2, and "
    "has no other wires. This ansatz starts in another state."
)


class Setup(NamedTuple):
    """All that an evolution needs but the coefficients and the time."""

    layout: Layout
    flow: Flow
    stepping: Stepping
    shots: int | None
    gradient: str
    n_jobs: int | None
    mixed_start: bool
    partners: Partners | None  # The Bell pairs, if the circuit starts in such.
    defaults: Defaults
    infidelity: float | None  # The user's request.

    @property
    def backend(self) -> Backend:
        """What evaluates the circuits."""
        return self.flow.backend

    @property
    def reads_jacobian(self) -> bool:
        """Whether a whole Jacobian comes from the state, and not through the evolution."""
        comes_free = self.backend.keeps_derivatives or self.gradient == "finite-diff"
        return self.gradient == "thermofield" or bool(self.partners and not comes_free)

    def require_partners(self) -> Partners:
        """The Bell pairs, for a curvature that has no other source."""
        if self.partners is None:
            raise ValueError(f"The curvature of this loss {NOT_BELL} Use optimizer='amsgrad'.")
        return self.partners

    def on(self, backend: Backend) -> "Setup":
        """The same set-up on another backend, such as the calibrated one of a run."""
        return self._replace(flow=self.flow._replace(backend=backend))
