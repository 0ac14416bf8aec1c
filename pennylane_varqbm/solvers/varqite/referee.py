"""Judge the results of a variational state, and take them from a finer circuit where promised.

The circuit without noise is compared with a classical reference, and a device with that circuit.
A reference only judges, and never gives a result.
"""

# ruff: noqa: SLF001

import contextlib
import functools
from collections.abc import Callable, Iterator
from enum import Enum
from typing import Any

import numpy as np

from ..._runtime.resources import Budget
from ...backends.choice import choose_backend, measured_on, simulator
from ...errors import SolverError
from ...operators.estimates import Estimate
from ...operators.pauli import walsh
from ..accuracy.cures import CircuitSettings
from ..accuracy.findings import Cause, Finding
from ..accuracy.readings import Reading, Referee
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Column, Tolerances
from ..accuracy.verdict import enforce
from ..reference import reference_state
from ..regularizers import DiagonalShift
from ..state import State
from . import exact_checks, infidelity
from .evolution import Trajectory
from .ladder import Ladder, Rung
from .run import Run
from .run_setup import Cost, Setup

# It gives the error of a state, and the error that some tolerances allow.
Measure = Callable[[Any, Tolerances], tuple[float, float]]
_RESPONSES = ("heat_capacity", "susceptibility")
_STAND_IN = 1.5  # A finer circuit has at most a third of the error, so its distance counts so much.
_COLDEST_HEAT = (
    30.0  # β times a typical term. Beyond, a heat capacity is refined only when it is read.
)
_SIGMAS, _REDRAWS = 3.0, 20
_OF_THE_PATH = 4.0  # Like _SIGMAS, for the scatter that the shots of a whole evolution cause.
# A device may move a result by this share of its distance from the maximally mixed state's, and by
# these shares of its size: always, and at most through shot noise.
_SPOILT, _LEAST, _MOST_SCATTER = 0.2, 0.02, 0.3


class Extent(Enum):
    """How much of a state is judged when it is prepared."""

    FIDELITY = 1
    ALL_BUT_HEAT = 2  # A heat capacity that no circuit reaches is refused only when it is read.
    ALL = 3


def tolerances_of(setup: Setup) -> Tolerances:
    """The column of the table that a circuit is held to."""
    column = Column.STATE_VECTORS
    if setup.shots:
        column = Column.SHOTS
    elif setup.backend.truncates or not setup.mixed_start:
        column = Column.LONG_CIRCUITS
    return Tolerances(column, len(setup.layout.terms.wires), setup.infidelity)


def cause_of(setup: Setup, path: Trajectory, error: float) -> Cause:
    """The largest cause of an error, by what each adds to the distance from the exact motion."""
    backend, regularizer = setup.backend, setup.regularizer
    if backend.truncation(setup.layout.program.angles(path.params[-1:])) > min(error, 0.02) / 2:
        return Cause.TRUNCATION
    if not (setup.mixed_start or setup.is_real_time):
        return Cause.START
    # A shift ε holds the motion back by up to √ε for each unit that the parameters travel.
    shift = 0.0 if isinstance(regularizer.strength, str) else regularizer.strength
    shift = shift if isinstance(regularizer, DiagonalShift) else shift**0.5
    residual = np.trapezoid(path.residuals, path.times)
    held_back = shift**0.5 * np.linalg.norm(np.diff(path.params, axis=0), axis=1).sum()
    sizes = {Cause.SHIFT if held_back > residual else Cause.CIRCUIT: residual}
    return max(sizes := sizes | {Cause.STEPS: path.step_errors.sum()}, key=sizes.__getitem__)


class CircuitReferee(Referee):
    """Keeps the reference and the finer circuits of one ``VariationalState``."""

    def __init__(self, setup: Setup, coeffs: Any, beta: float) -> None:
        self._setup, self._coeffs, self._beta = setup, coeffs, beta
        self._tolerances = tolerances_of(setup)
        self._finer: dict[tuple[Rung | None, bool], Any] = {}
        self.last_values: dict[Any, Any] = {}  # Shots give another each time.

    def read(self, state: Any, reading: Reading) -> Estimate[Any]:
        best = self.settled(state, reading)
        is_right = self._enforce(best.finding, self._ladder is not None, best.result[0])
        found, judged = self._measured(state, best, reading), best.result[1]
        if is_right and self._setup.backend.noisy and judged is not None and judged is not found:
            self._enforce(self._of_device(found, judged, reading), False, None)
        return found

    def error(self, state: Any, reading: Reading) -> float:
        if (reference := self.reference) is None:
            return self.settled(state, reading).finding.error if self._ladder else np.inf
        if reading.key not in self.last_values:
            self._measured(state, self.settled(state, reading), reading)
        distance = np.abs(self.last_values[reading.key] - reading.read(reference).value)
        return float(distance.max() + reference._error(reading))

    def state_for(self, state: Any, reading: Reading) -> Any:
        """The state from which :meth:`read` would take a result, with its verdict on that."""
        best = self.settled(state, reading)
        self._enforce(best.finding, self._ladder is not None, best.result[0])
        return self._state_at(state, best.rung, is_measured=True)

    def settled(self, state: Any, reading: Reading) -> Attempt[Any]:
        """The first attempt within the table, or the best.

        Its result is the rung's state, the value that was judged, and the state that gave it.
        """

        def attempt(rung: Rung | None) -> tuple[Finding, Any]:
            finer = self._state_at(state, rung)
            # What a device has evolved is judged as it measures it, since both add to one error.
            is_measured = finer is state and self._has_noisy_path and self.reference
            judged = finer if is_measured else self.without_noise(finer)
            finding, value = self._judged(state, judged, rung, reading)
            return finding, (finer, value, judged)

        ladder = self._ladder
        return refine(ladder and ladder.first, attempt, ladder.finer if ladder else lambda _: None)

    def of_whole(self, state: Any, extent: Extent) -> tuple[Finding, float]:
        """The worst finding of all that a state is judged by when it is prepared, and its 1 - F.

        Nothing runs on a device for that.
        """
        findings = [of_fidelity := self._of_fidelity(state)]
        is_refined_anyway = of_fidelity.excess > 1 and self._ladder
        if self._setup.mixed_start and extent is not Extent.FIDELITY and not is_refined_anyway:
            rung, ideal = self._ladder.first if self._ladder else None, self.without_noise(state)
            findings += [
                self._judged(state, ideal, rung, each)[0] for each in self._whole(state, extent)
            ]
        if self._has_noisy_path:
            findings.append(self._of_last_energy(state))
        worst = Finding.worst(findings)
        if worst.cause is Cause.SAMPLING and findings[-1].cause is Cause.NOISE:
            worst = worst._replace(cause=Cause.NOISE)
        return worst, of_fidelity.error

    @functools.cached_property
    def reference(self) -> State | None:
        """The Gibbs state, if a classical solver holds it."""
        setup = self._setup
        if not setup.mixed_start:
            return None
        is_dense = setup.backend.evolver.holds_state
        return reference_state(setup.layout.terms, self._coeffs, self._beta, setup.sector, is_dense)

    def _whole(self, state: Any, extent: Extent) -> Iterator[Reading]:
        """A promised state vector is judged by all that it can give without further arguments."""
        words = state._plain[0].words
        if self._ladder is None or self._setup.backend.truncates:
            yield Reading("mean", lambda state: state._expval(words))
        if self._ladder is None:
            return
        yield (energy := state._reading_of("energy"))
        if not self._setup.backend.truncates:
            yield Reading("mean", lambda state: state._density_matrix.map(_of_all_words))
            yield state._reading_of_probs(state._terms.positions(None))
            yield from map(state._reading_of, ("entropy", "log_partition"))
            if extent is Extent.ALL and self._beta * energy.scale.unit < _COLDEST_HEAT:
                yield state._reading_of("heat_capacity")

    def _of_fidelity(self, state: Any) -> Finding:
        def measure(state: Any, tolerances: Tolerances) -> tuple[float, float]:
            allowed = float(tolerances.allowed("infidelity"))
            return of_state(state, allowed), allowed

        def of_state(state: Any, allowed: float) -> float:
            setup, path, error = state._setup, state.trajectory, None
            if not setup.mixed_start:
                return infidelity.from_pure_start(setup, self._coeffs, path)
            if self.reference and setup.backend.truncates:
                error = infidelity.of_worst_wires(setup, self._coeffs, state.params, self.reference)
            elif self.reference and (ideal := self.without_noise(state)):
                error = 1 - ideal._fidelity_with(self.reference)
            if error is None:
                return infidelity.from_residual(setup, self._coeffs, path, allowed)
            return error

        return self._finding(state, "infidelity", measure)

    def _judged(
        self, first: Any, state: Any, rung: Rung | None, reading: Reading
    ) -> tuple[Finding, Estimate[Any] | None]:
        """The error of a result of ``state``, which is the circuit of a rung, and that result."""
        if state is None:
            return Finding(), None
        try:
            found = reading.read(state)
        except (SolverError, MemoryError):
            if state is first or not self._setup.provenance.device:
                raise
            return Finding(), None  # Only the device can read so much.
        other, factor = self.reference, 1.0
        if other is None and rung and self._ladder and (deeper := self._ladder.deeper(rung)):
            with contextlib.suppress(SolverError, MemoryError):
                other, factor = self._state_at(first, deeper), _STAND_IN
        if other is None:
            return self._without_reference(state, reading, found), found
        wanted = np.array([reading.read(other).value])

        def measure(each: Any, tolerances: Tolerances) -> tuple[float, float]:
            value = np.array([(found if each is state else reading.read(each)).value])
            (error,), (allowed,) = tolerances.compared(
                reading.quantity, value, wanted, reading.scale
            )
            return factor * float(error), float(allowed)

        finding = self._finding(state, reading.quantity, measure)
        if finding.excess > 1 and self._has_noisy_path:
            finding = self._with_scatter(finding, found, reading)
        if self.reference is None:  # Truncation can spoil two circuits alike.
            finding = Finding.worst([finding, self._of_truncation(reading, found)])
        return finding, found

    def _without_reference(self, state: Any, reading: Reading, found: Estimate[Any]) -> Finding:
        """A response also suffers from the weight that each site has on wrong levels."""
        if reading.quantity not in _RESPONSES:
            return self._of_truncation(reading, found)
        n, size = len(state.wires), reading.scale.unit * len(state.wires)
        if reading.quantity == "heat_capacity":
            size = (self._beta * state._reading_of("energy").size) ** 2
        error = found.truncation + size * infidelity.drift(state.trajectory) ** 2 / n
        allowed = self._tolerances.allowed(reading.quantity, abs(found.value), reading.scale)
        return Finding(reading.quantity, error, float(allowed), Cause.CIRCUIT, self._beta, n)

    def _of_truncation(self, reading: Reading, found: Estimate[Any]) -> Finding:
        error = 0.0 if reading.quantity in _RESPONSES else min(found.truncation, 1.0)
        allowed, where = (
            float(self._tolerances.allowed("mean")),
            (self._beta, self._tolerances.wires),
        )
        quantity = "probability" if reading.quantity == "distribution" else reading.quantity
        unit = reading.size if quantity in ("observable", "energy") else 1.0
        return Finding(quantity, unit * error, unit * allowed or 1.0, Cause.TRUNCATION, *where)

    def _finding(self, state: Any, quantity: str, measure: Measure) -> Finding:
        """With its cause. What a device adds to an evolution counts only where it is large."""
        where, tolerances = (self._beta, len(state.wires)), self._tolerances
        finding = Finding(quantity, *measure(state, tolerances), Cause.CIRCUIT, *where)
        if finding.excess <= 1:
            return finding
        if self._has_noisy_path and (ideal := self._evolved_without_noise(state)):
            if measure(ideal, tolerances)[0] < max(finding.allowed, finding.error / 2):
                cause = Cause.SAMPLING if self._setup.shots else Cause.NOISE
                large = tolerances._replace(column=Column.SHOTS, infidelity=None)
                return Finding(quantity, *measure(state, large), cause, *where)
            state = ideal
        return finding._replace(cause=cause_of(state._setup, state.trajectory, finding.error))

    def _with_scatter(self, finding: Finding, found: Estimate[Any], reading: Reading) -> Finding:
        """Allow for shot noise, unless that is large itself. What it cannot explain is noise."""
        if not (shots := self._setup.shots):
            return finding
        scatter = _SIGMAS * float(np.linalg.norm(found.stderr(_REDRAWS)))
        if self._has_noisy_path or not scatter:  # The shots of an evolution scatter its parameters.
            scatter += _OF_THE_PATH * reading.size / shots**0.5
        if finding.cause is Cause.SAMPLING and finding.error > finding.allowed + scatter:
            finding = finding._replace(cause=Cause.NOISE)
        return finding._replace(
            allowed=finding.allowed + min(scatter, _MOST_SCATTER * reading.size)
        )

    def _of_device(self, found: Estimate[Any], ideal: Estimate[Any], reading: Reading) -> Finding:
        """How far the shots and the noise of a device have moved a result from the circuit's."""
        mixed = reading.when_mixed
        mixed = mixed(ideal.value) if callable(mixed) else mixed
        error, signal = (float(np.linalg.norm(x - ideal.value)) for x in (found.value, mixed))
        allowed = _SPOILT * signal + reading.size * (_LEAST + min(ideal.truncation, 1.0))
        cause = Cause.SAMPLING if self._setup.shots else Cause.NOISE
        where = self._beta, self._tolerances.wires
        finding = Finding(reading.quantity, error, allowed or 1.0, cause, *where)
        return self._with_scatter(finding, found, reading) if finding.excess > 1 else finding

    def _of_last_energy(self, state: Any) -> Finding:
        """What the last energy of an evolution on a device shows of that device's noise."""
        layout, reading = self._setup.layout, state._reading_of("energy")
        if self.reference and not self._setup.sector:
            finding = self._judged(state, state, None, reading)[0]
            return Finding() if finding.cause.is_the_solvers_own else finding
        if not exact_checks.can_simulate(layout, self._setup.mixed_start):
            return Finding()
        means = simulator(layout).expval(state._angles, layout.terms.words).value[0]
        measured, ideal = state.trajectory.energies[-1], means @ self._coeffs
        return self._of_device(Estimate(measured), Estimate(ideal), reading)

    @property
    def _has_noisy_path(self) -> bool:
        return self._setup.backend.evolver.noisy

    def without_noise(self, state: Any) -> Any:
        """The state on a classical backend, or ``None`` if none holds it."""
        setup = state._setup
        if setup.provenance.evolved_on is None:
            return state._on_evolver if setup.backend.is_divided else state
        return state._on_kernel if exact_checks.can_simulate(setup.layout, True) else None

    def _evolved_without_noise(self, state: Any) -> Any:
        """The same evolution on the kernel, or ``None`` if that cannot run it."""
        if (None, False) not in self._finer:
            self._finer[None, False] = None
            if exact_checks.can_simulate(self._setup.layout, True):
                with contextlib.suppress(SolverError):
                    self._finer[None, False] = self._evolved(state, state._on_kernel._setup)
        return self._finer[None, False]

    @functools.cached_property
    def _ladder(self) -> Ladder[Any] | None:
        """With shots, nothing deepens unasked."""
        setup = self._setup
        return (
            Ladder(setup.promise, setup.layout.terms) if setup.promise and not setup.shots else None
        )

    def _measured(self, state: Any, best: Attempt[Any], reading: Reading) -> Estimate[Any]:
        """The value as the user's own backend gives it."""
        _, found, judged = best.result
        own = self._state_at(state, best.rung, is_measured=True)
        if own is not judged:
            found = reading.read(own)
        self.last_values[reading.key] = found.value
        return found

    def _state_at(self, state: Any, rung: Rung | None, is_measured: bool = False) -> Any:
        """The state of a rung: classical, or on the devices of the first."""
        ladder, provenance = self._ladder, self._setup.provenance
        if ladder is None or rung is None or rung == ladder.first:
            return state
        key = rung, is_measured and provenance.device is not None
        if key not in self._finer:
            setup = ladder.setup(rung).within(self._setup.sector)
            try:
                self._finer[key] = self._evolved(
                    state, self._on_devices(setup) if key[1] else setup
                )
            except SolverError as error:  # It is not tried twice.
                self._finer[key] = error
        if isinstance(self._finer[key], SolverError):
            raise self._finer[key]
        return self._finer[key]

    def _on_devices(self, setup: Setup) -> Setup:
        own = self._setup
        if own.provenance.evolved_on:
            setup = setup.on(choose_backend(setup.layout, own.provenance.evolved_on))
            cost = Cost(setup, self._beta / 2).evolution()
            Budget(setup.promise.max_circuits, None).check("run may take", cost, "name layers")
        if own.provenance.measured_on:
            setup = setup.on(measured_on(setup.backend, setup.layout, own.provenance.measured_on))
        return setup._replace(
            provenance=own.provenance, account=own.account, selection=own.selection
        )

    def _evolved(self, state: Any, setup: Setup) -> Any:
        title = f"Refining, {setup.layout.initial.size:,} parameters"
        coeffs, time = self._coeffs[None], float(state.trajectory.times[-1])
        return Run(type(state), setup, coeffs, time, title=title, show=None).state()

    def _enforce(self, finding: Finding, is_promised: bool, best: Any) -> bool:
        if finding.excess <= 1:
            return True
        setup = self._setup
        kind = setup.backend.truncates, bool(setup.shots), setup.layout.built_in
        cure = CircuitSettings(is_promised, *kind).cure
        return enforce(finding, cure, is_promised, best and best.without_promise())


def _of_all_words(rho: Any) -> Any:
    """The mean of every Pauli word in a density matrix, each up to a phase of its own."""
    index = np.arange(len(rho))
    return walsh(rho[index, index ^ index[:, None]])
