"""A batch of evolved states: what a model gets from VarQITE."""

import numpy as np

from ...checks import Array
from ...journal import Journal
from ..base import Quality, Response
from .cost import Cost
from .evolution import evolve
from .gradients import thermofield
from .gradients.finite_differences import differences
from .gradients.reverse_pass import reverse_pass
from .quality import assess
from .setup import Setup
from .state import VariationalState
from .trajectory import totals, trajectory


class EvolvedBatch:
    """Implements ``Prepared`` by evolving to ``time``.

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
    ) -> None:
        self._setup = setup = setup.on(setup.backend.start(coeffs))
        self._backend, self._time, self._directions = setup.backend, time, directions
        self._evolution = evolve(
            setup.flow,
            setup.stepping,
            setup.layout.initial,
            coeffs,
            time,
            keep_stages=directions is not None,
            journal=journal,
        )
        self.params = self._evolution.params
        self._angles = setup.flow.program.angles(self.params)
        log_norms, self.residuals, self._step_errors = totals(self._evolution)
        self.log_partition = len(setup.layout.terms.wires) * np.log(2) + log_norms
        self._slopes: dict[tuple[int, ...], Array] = {}
        self._probs: dict[tuple[int, ...], Array] = {}
        self._responses: dict[tuple[int, ...] | None, Response] = {}
        self._gradient_error = 0.0

    def probs(self, wires: tuple[int, ...]) -> Array:
        if self._directions is not None and self._setup.gradient == "thermofield":
            return self.response(wires).means
        if wires not in self._probs:
            self._probs[wires] = self._backend.probs(self._angles, wires).value
        return self._probs[wires]

    def expval(self, words: tuple[str, ...]) -> Array:
        return self._backend.expval(self._angles, words).value

    def state(self) -> VariationalState:
        (coeffs,) = self._evolution.coeffs
        return VariationalState(self._setup, coeffs, trajectory(self._evolution, self._time))

    def quality(self) -> Quality:
        found = assess(self._setup, self._evolution, self._time, self.residuals, self._step_errors)
        return found._replace(gradient_error=self._gradient_error)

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
