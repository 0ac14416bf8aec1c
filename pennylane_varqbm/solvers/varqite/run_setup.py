"""One solver's settings applied to one list of terms, and what its runs ask of the device."""

from typing import Any, NamedTuple

from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Layout
from ...ansatz.bell import Partners
from ...backends.base import Backend, Task
from ...backends.method import Execution
from ...backends.selection import Selection, post_selected
from ...devices.account import Account
from ...devices.kinds import device_name
from ...operators.sector import Sector
from ..integrators import Stepping
from ..regularizers import Regularizer
from .mclachlan import Flow


class Provenance(NamedTuple):
    """Where a circuit is evolved and measured, which a stored state needs to know.

    Attributes:
        method: The classical method that evolves the circuit, or ``None`` if a device does.
        cutoff: That method's cutoff, if it has one.
        evolved_on: The device that evolves the circuit, with its settings.
        measured_on: A device that only measures the circuit, with its settings.
    """

    method: str | None = None
    cutoff: float | None = None
    evolved_on: Execution | None = None
    measured_on: Execution | None = None

    @property
    def device(self) -> str | None:
        """The name of the device that measures, if one does."""
        execution = self.measured_on or self.evolved_on
        return device_name(execution.device) if execution else None

    def with_shots(self, shots: int) -> "Provenance":
        """A copy with these shots on the device that measures."""
        if self.measured_on:
            return self._replace(measured_on=self.measured_on._replace(shots=shots))
        return self._replace(evolved_on=self.evolved_on and self.evolved_on._replace(shots=shots))


class Setup(NamedTuple):
    """All that an evolution needs but the coefficients and the time."""

    layout: Layout
    backend: Backend
    regularizer: Regularizer
    stepping: Stepping
    shots: int | None
    gradient: str
    n_jobs: int | None
    mixed_start: bool
    partners: Partners | None  # The Bell pairs, if the circuit starts in such.
    infidelity: float | None = None  # The user's request.
    provenance: Provenance = Provenance()
    account: Account | None = None  # It covers the measurements of the finished states.
    selection: Selection | None = None  # Of the shots of the finished states.
    # Where the table was promised, the classical ``Settings`` that begin at this circuit.
    promise: Any = None
    is_real_time: bool = False

    @property
    def flow(self) -> Flow:
        """The right-hand side of the differential equation for the parameters."""
        evolver = self.backend.in_real_time() if self.is_real_time else self.backend
        return Flow(self.layout.program, evolver, self.regularizer, self.is_real_time)

    def imaginary(self, time: float) -> complex:
        """The τ of exp(-Hτ), for an evolution over this time."""
        return 1j * time if self.is_real_time else time

    def landing_on(self, times: Array) -> "Setup":
        """This set-up for an evolution to the last of these ascending times, through them all."""
        stops = times[:-1][times[:-1] > 0] / (times[-1] or 1.0)
        return self._replace(stepping=self.stepping._replace(stops=stops))

    def within(self, sector: Sector | None) -> "Setup":
        """This set-up with its finished states post-selected on any counts."""
        if sector is None:
            return self
        if self.partners is None:
            raise ValueError(
                "A fixed particle number needs a circuit that starts in Bell pairs. Leave ansatz "
                "at its default."
            )
        selection = Selection(sector, self.partners)
        post_selected(self.backend, selection)
        return self._replace(selection=selection)

    def trained_within(self, sector: Sector) -> "Setup":
        """This set-up for a model, whose results are post-selected and differentiated."""
        setup = self.within(sector)
        assert setup.selection
        return setup.on(self.backend.projected(setup.selection.of_ancillas))

    @property
    def sector(self) -> Sector | None:
        return self.selection.sector if self.selection else None

    @property
    def reader(self) -> Backend:
        """The backend that measures a finished state."""
        backend = self.backend.with_account(self.account)
        return post_selected(backend, self.selection) if self.selection else backend

    def on(self, backend: Backend) -> "Setup":
        """This set-up on another backend, such as the calibrated one of a run."""
        return self._replace(backend=backend)


class Cost(NamedTuple):
    """The costs of a batch of ``rows`` that evolves to ``time``; at most, for adaptive steps."""

    setup: Setup
    time: float
    rows: int = 1

    def evolution(self) -> Resources:
        """The calibration, and A and C at the start and at every stage."""
        return self.setup.backend.cost("start") + self.of("system") * (1 + self.stages)

    def probs(self, wires: tuple[int, ...]) -> Resources:
        """The cost of the distribution of some wires. No wires cost nothing."""
        return self.of("probs", wires) if wires else Resources()

    def of(self, task: Task, subject: Any = None) -> Resources:
        """One call of the backend."""
        return self.setup.backend.cost(task, subject, self.rows)

    @property
    def stages(self) -> int:
        """The evaluations of A and C after the start."""
        stepping = self.setup.stepping
        return stepping.most_steps * stepping.tableau.stages if self.time else 0
