"""A finished batch of evolutions: its measurements, derivatives and quality."""

import functools

import numpy as np

from ..checks import Array
from ..journal import Journal
from ..parallel import parallel_map
from . import reference
from .adjoint import replay, reverse_pass
from .base import Quality
from .evolution import ENERGY, SPREAD, evolve
from .resolved import DIRECTIONS_PER_BATCH, Setup
from .trajectory import totals, trajectory
from .variational import VariationalState

POOR = 0.01  # The 1 - F above which a state is poor.
_CHECKED_ROWS = 3


class Run:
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
        self._backend = setup.flow.backend.start(coeffs)
        self._setup = setup._replace(flow=setup.flow._replace(backend=self._backend))
        self._time, self._directions = time, directions
        self._evolution = evolve(
            self._setup.flow,
            setup.stepping,
            setup.layout.initial,
            coeffs,
            time,
            keep_stages=directions is not None,
            journal=journal,
        )
        self.params = self._evolution.params
        self._angles = setup.flow.program.angles(self.params)
        log_norms, self.residuals, step_errors = totals(self._evolution)
        self.log_partition = len(setup.layout.terms.wires) * np.log(2) + log_norms
        self._estimates = (self.residuals + step_errors) ** 2  # Of 1 - F; often far too high.
        self._slopes: dict[tuple[int, ...], Array] = {}

    def probs(self, wires: tuple[int, ...]) -> Array:
        return self._backend.probs(self._angles, wires).value

    def expval(self, words: tuple[str, ...]) -> Array:
        return self._backend.expval(self._angles, words).value

    def state(self) -> VariationalState:
        (coeffs,) = self._evolution.coeffs
        return VariationalState(self._setup, coeffs, trajectory(self._evolution, self._time))

    def quality(self) -> Quality:
        """Where the estimate is high or noisy, a small circuit is simulated to settle the doubt."""
        layout, residual = self._setup.layout, float(self.residuals.max())
        doubtful = self._setup.measured or self._estimates.max() > POOR
        if not (doubtful and reference.can_simulate(layout)):
            return Quality(residual, min(1.0, float(self._estimates.max())))
        errors = []
        for row in np.argsort(self._estimates)[-_CHECKED_ROWS:]:
            found = reference.simulate(layout, self.params[row])
            coeffs = self._evolution.coeffs[row]
            wanted = reference.target(layout, coeffs, self._time, self._setup.mixed_start)
            bound, shots = 0.0, self._setup.shots
            if self._setup.measured:  # Without noise, the simulation gives the whole error.
                energy, spread = self._evolution.final_readings(row)[[ENERGY, SPREAD]]
                bound = reference.least_error(layout, coeffs, wanted, energy, spread, shots)
            errors.append((1 - reference.fidelity(found @ found.conj().T, wanted), bound))
        return Quality(residual, *np.max(errors, axis=0).tolist())

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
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
        return self._setup.is_analytic(self._time, wires, len(self._directions), passes)

    def _reverse(self, cotangent: Array) -> Array:
        assert self._directions is not None
        return reverse_pass(self._evolution, cotangent) @ self._directions.T

    def _differences(self, wires: tuple[int, ...]) -> Array:
        """Central differences of ``probs(wires)``, or of the parameters, along each direction."""
        assert self._directions is not None
        if wires not in self._slopes:
            starts = range(0, len(self._directions), DIRECTIONS_PER_BATCH)
            batches = [self._directions[k : k + DIRECTIONS_PER_BATCH] for k in starts]
            work = functools.partial(self._difference_batch, wires)
            self._slopes[wires] = np.concatenate([*parallel_map(work, batches, self._setup.n_jobs)])
        return self._slopes[wires]

    def _difference_batch(self, wires: tuple[int, ...], directions: Array) -> Array:
        # Shot noise grows as 1 / (step √shots) and the bias as step², which sets the step in βH.
        step = self._setup.shots ** (-1 / 6) if self._setup.shots else 1e-5
        sizes = np.abs(directions).max(axis=1, keepdims=True) * 2 * self._time
        steps = step / np.where(sizes > 0, sizes, 1)
        shifts = np.concatenate([steps * directions, -steps * directions])
        values = replay(self._evolution, self._evolution.coeffs + shifts[:, None])
        if wires:
            angles = self._setup.flow.program.angles(np.concatenate(values))
            values = self._backend.probs(angles, wires).value.reshape(*values.shape[:2], -1)
        above, below = np.split(values, 2)
        return (above - below) / (2 * steps[:, :, None])
