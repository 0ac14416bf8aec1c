"""A batch of evolved states: what a model gets from VarQITE."""

import functools

import numpy as np

from ..._checkpoints.journal import Journal
from ..._runtime import interrupts
from ..._runtime.checks import Array
from ..._runtime.progress import Bar
from ..base import Quality, Response
from ..state import von_neumann
from .cost import Cost
from .diagnostics.quality import assess
from .evolution import ENERGY, Evolution, evolve
from .gradients import thermofield
from .gradients.finite_differences import differences
from .gradients.reverse_pass import reverse_pass
from .setup import Setup
from .state import VariationalState
from .trajectory import totals, trajectory


class EvolvedBatch:
    """Implements ``Prepared`` by evolving to ``time``.

    What is evolved is βH to the time ½, so that no number inside depends on the unit of energy.

    Attributes:
        params: The final parameters of each row.
        residuals: Its integrated residual.
    """

    def __init__(
        self,
        setup: Setup,
        coeffs: Array,
        time: float,
        directions: Array | None = None,
        journal: Journal | None = None,
        progress: bool | None = False,
    ) -> None:
        self._unit = unit = 2 * time if setup.defaults.unitless and time else 1.0
        self._coeffs, self._end, self._time = coeffs, time, time / unit
        self._directions = None if directions is None else unit * directions
        self._setup = setup = setup.on(setup.backend.start(unit * coeffs))
        self._backend = setup.backend
        self._evolution = self._evolve(journal, progress)
        self.params = self._evolution.params
        self._angles = setup.flow.program.angles(self.params)
        self._log_norms, self.residuals, self._step_errors = totals(self._evolution)
        self._slopes: dict[tuple[int, ...], Array] = {}
        self._probs: dict[tuple[int, ...], Array] = {}
        self._responses: dict[tuple[int, ...] | None, Response] = {}
        self._gradient_error = 0.0

    def _evolve(self, journal: Journal | None, progress: bool | None) -> Evolution:
        """An interrupt of a single run carries the state so far, as its attribute ``state``."""
        setup = self._setup
        seen: list[Evolution] = []

        def watch(evolution: Evolution, share: float) -> None:
            seen[:] = [evolution]
            bar(share)

        run = (setup.flow, setup.stepping, setup.layout.initial, self._unit * self._coeffs)
        keep = self._directions is not None
        try:
            with Bar("Evolving", progress) as bar, self._backend.session(), interrupts.exposed():
                return evolve(*run, self._time, keep_stages=keep, journal=journal, watch=watch)
        except KeyboardInterrupt as interrupt:
            if seen and len(self._coeffs) == 1:
                state = VariationalState(
                    setup, self._coeffs[0], trajectory(seen[0], None, self._unit)
                )
                vars(interrupt)["state"] = state
                interrupt.add_note(f"Its attribute state is the state at β = {state.beta:.3g}.")
            raise

    @functools.cached_property
    def log_partition(self) -> Array:
        setup = self._setup
        n, backend = len(setup.layout.terms.wires), self._backend
        free = backend.holds_state and not backend.cost("density_matrix").circuits
        if not (free and setup.defaults.variational_partition):
            return n * np.log(2) + self._log_norms
        energies = [self._evolution.final_readings(row)[ENERGY] for row in range(len(self.params))]
        entropies = von_neumann(self._backend.density_matrix(self._angles).value)
        return entropies - 2 * self._time * np.array(energies)

    def probs(self, wires: tuple[int, ...]) -> Array:
        if self._directions is not None and self._setup.gradient == "thermofield":
            return self.response(wires).means
        if wires not in self._probs:
            self._probs[wires] = self._backend.probs(self._angles, wires).value
        return self._probs[wires]

    def expval(self, words: tuple[str, ...]) -> Array:
        return self._backend.expval(self._angles, words).value

    def state(self) -> VariationalState:
        (coeffs,), path = self._coeffs, trajectory(self._evolution, self._end, self._unit)
        return VariationalState(self._setup, coeffs, path)

    def quality(self) -> Quality:
        return self._assessed._replace(gradient_error=self._gradient_error)

    @functools.cached_property
    def _assessed(self) -> Quality:
        found = assess(self._setup, self._evolution, self._time, self.residuals, self._step_errors)
        return found._replace(truncation=self._backend.truncation(self._angles))

    def noise(self) -> Array:
        """Noise in C moves the state at every stage, and the last measurement adds its own."""
        if not (shots := self._setup.shots):
            return np.zeros(len(self.params))
        acting = [bool(word.strip("I")) for word in self._setup.layout.terms.words]
        size = (2 * self._time * self._evolution.coeffs) ** 2 @ acting
        stages = self._setup.stepping.most_steps * self._setup.stepping.tableau.stages
        return (size / stages + (0.05 if self._setup.gradient == "thermofield" else 1)) / shots

    def response(self, wires: tuple[int, ...] | None) -> Response:
        if wires in self._responses:
            return self._responses[wires]
        if wires is None or self._setup.reads_jacobian:
            at = (self._angles, wires, self._evolution.coeffs, 2 * self._time)
            found, error = thermofield.response(self._setup, *at)
            if wires is not None and self._directions is not None:
                found = found._replace(slopes=found.slopes @ self._directions.T)
                self._gradient_error = error * (self._setup.gradient == "thermofield")
            else:
                found = found._replace(slopes=found.slopes * self._unit)
        else:
            units = np.eye(1 << len(wires))[:, None].repeat(len(self.params), axis=1)
            slopes = np.stack([self.probs_pullback(wires, unit) for unit in units], axis=1)
            found = Response(self.probs(wires), slopes)
        return self._responses.setdefault(wires, found)

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        if self._setup.gradient == "thermofield":
            return np.einsum("bod,bo->bd", self.response(wires).slopes, cotangent)
        if not self._is_analytic(wires):
            return np.einsum("dbo,bo->bd", self._differences(wires), cotangent)
        angles_bar = self._backend.probs_pullback(self._angles, wires, cotangent)
        return self._reverse(self._setup.flow.program.angles_pullback(angles_bar))

    def params_pullback(self, cotangent: Array) -> Array:
        """The derivative of ``cotangent · params`` along each direction."""
        if not self._is_analytic(()):
            return np.einsum("dbp,bp->bd", self._differences(()), cotangent)
        return self._reverse(cotangent)

    def params_jacobian(self) -> Array:
        """∂ω/∂θ, with the shape (batch, params, directions)."""
        batch, count = self.params.shape
        if not count or not self._is_analytic((), passes=count):
            return self._differences(()).transpose(1, 2, 0)
        return np.stack([self._reverse(np.tile(unit, (batch, 1))) for unit in np.eye(count)], 1)

    def _is_analytic(self, wires: tuple[int, ...], passes: int = 1) -> bool:
        assert self._directions is not None
        return Cost(self._setup, self._time).is_analytic(wires, len(self._directions), passes)

    def _reverse(self, cotangent: Array) -> Array:
        assert self._directions is not None
        return reverse_pass(self._evolution, cotangent) @ self._directions.T

    def _differences(self, wires: tuple[int, ...]) -> Array:
        assert self._directions is not None
        if wires not in self._slopes:
            run = (self._setup, self._evolution, self._time)
            self._slopes[wires] = differences(*run, self._directions, wires)
        return self._slopes[wires]
