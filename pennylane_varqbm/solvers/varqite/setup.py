"""One solver's settings, applied to one list of terms."""

from typing import NamedTuple

from ...ansatz.ansatz import Layout
from ...ansatz.bell import Partners
from ...backends.base import Backend
from ..integrators import Stepping
from .mclachlan import Flow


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
    infidelity: float | None  # The user's request.

    @property
    def backend(self) -> Backend:
        """What evaluates the circuits."""
        return self.flow.backend

    def on(self, backend: Backend) -> "Setup":
        """The same set-up on another backend, such as the calibrated one of a run."""
        return self._replace(flow=self.flow._replace(backend=backend))
