"""The Markov chains: cool a product state by VarQITE, measure it, and start again from the result.

The bases Z and X take turns, since in one alone a conserved count would never change.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._runtime import interrupts, progress, threads
from ..._runtime.checks import Array
from ..._runtime.parallel import is_serial, parallel_map
from ..._runtime.resources import Resources
from ...ansatz.product_starts import start_angles
from ...storage.journal import Journal
from ..varqite.evolution import SLOPE, Trajectory, trajectory
from ..varqite.run import Run
from ..varqite.run_setup import Cost, Provenance, Setup

CHAINS = 8
BURN_IN = 4  # Rounds that are thrown away.
_LARGE = 1 << 16  # Parameters times amplitudes. From here on, each thread takes single chains.
_QUICKER = "Fewer samples or fewer layers take less, and checkpoint=... keeps the work."


class Cooled(NamedTuple):
    """Product states after their evolutions. Each array has a row for each.

    Attributes:
        starts: The angles of the first RY on each wire.
        params: All parameters at the end.
        energies: ⟨H⟩ at the start and at the end.
        variances: -dE/dτ / 2 at the end, which is Var H in an exactly cooled state.
        residuals: McLachlan's, integrated.
        step_errors: Those of all steps, summed.
        log_norms: -2 ∫ E dτ.
    """

    starts: Array
    params: Array
    energies: Array
    variances: Array
    residuals: Array
    step_errors: Array
    log_norms: Array

    @classmethod
    def joined(cls, parts: list["Cooled"]) -> "Cooled":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def path(self, row: int, time: float) -> Trajectory:
        """The first and the last point of one evolution."""
        start = np.pad(self.starts[row], (0, self.params.shape[1] - self.starts.shape[1]))
        return Trajectory(
            np.array([0.0, time]),
            np.array([start, self.params[row]]),
            self.energies[row],
            np.full(2, self.residuals[row] / (time or 1)),
            np.array([0.0, self.step_errors[row]]),
            np.array([0.0, self.log_norms[row]]),
        )


def cool(setup: Setup, coeffs: Array, beta: float, starts: Array) -> Cooled:
    """One batch on a device. On the kernel, the threads or ``n_jobs`` share a large one."""
    is_large = setup.layout.initial.size << setup.layout.program.width >= _LARGE
    if setup.provenance.evolved_on or not is_large:
        return _cooled(setup, coeffs, beta, starts)
    setup = setup.on(setup.backend.evolver)._replace(provenance=Provenance(), account=None)
    work, parts = functools.partial(_cooled, setup, coeffs, beta), np.split(starts, len(starts))
    if not is_serial(setup.n_jobs):
        return Cooled.joined([*parallel_map(work, parts, setup.n_jobs)])
    with threads.team():
        return Cooled.joined(threads.share(work, parts))


def _cooled(setup: Setup, coeffs: Array, beta: float, starts: Array) -> Cooled:
    initial = np.pad(starts, [(0, 0), (0, setup.layout.initial.size - starts.shape[1])])
    setup, rows = setup._replace(layout=setup.layout._replace(initial=initial)), range(len(starts))
    run = Run(None, setup, np.tile(coeffs, (len(starts), 1)), beta / 2)
    paths = [trajectory(run.evolution, run.end, run.unit, row) for row in rows]
    slopes = np.array([run.evolution.final_readings(row)[SLOPE] for row in rows])
    return Cooled(
        starts,
        run.evolution.params,
        np.array([path.energies[[0, -1]] for path in paths]),
        np.where(run.evolution.rests > 0, 0.0, -slopes / 2 / run.unit**2),
        run.totals[0],
        run.totals[1],
        np.array([path.log_norms[-1] for path in paths]),
    )


def basis_of(number: int) -> str:
    """That of the product states with which a round begins."""
    return "ZX"[number % 2]


def rounds_for(samples: int) -> int:
    """With the burn-in."""
    return BURN_IN + math.ceil(samples / CHAINS)


def run_chains(
    setup: Setup,
    coeffs: Array,
    beta: float,
    samples: int,
    seed: list[int],
    journal: Journal | None,
    show: bool | None,
) -> Cooled:
    """The members after the burn-in, round by round. A checkpoint keeps each finished round."""
    n, rounds, forecast = (
        len(setup.layout.terms.wires),
        rounds_for(samples),
        progress.Forecast(_QUICKER),
    )

    def one_round(number: int, bits: Array) -> list[Array]:
        found = cool(setup, coeffs, beta, start_angles(bits, basis_of(number)))
        if number + 1 < rounds:
            angles, rng = (
                setup.layout.program.angles(found.params),
                np.random.default_rng([*seed, number + 1]),
            )
            bits = setup.backend.collapsed(angles, basis_of(number + 1) * n, rng)
        return [bits, *found]

    bits, done = np.random.default_rng([*seed, 0]).integers(2, size=(CHAINS, n)), []
    with progress.bar(
        f"Sampling at β = {beta:.3g}", show, "{l_bar}{bar}| {elapsed}<{remaining}"
    ) as bar:
        for number in range(rounds):
            interrupts.check()
            compute = functools.partial(one_round, number, bits)
            bits, *found = journal.recall(bits, compute, [bits.shape]) if journal else compute()
            done.append(Cooled(*found))
            bar.update(1 / rounds - 1e-9)
            forecast.finish(1)
            forecast.warn_if_long("This state", rounds - number - 1)
    return Cooled.joined(done[BURN_IN:])


def cost_of_chains(setup: Setup, beta: float, samples: int) -> Resources:
    """What :func:`run_chains` runs on the device; at most, for adaptive steps."""
    cost, n, rounds = (
        Cost(setup, beta / 2, CHAINS),
        len(setup.layout.terms.wires),
        rounds_for(samples),
    )
    if not setup.provenance.evolved_on:
        return Resources()
    collapses = (cost.of("collapse", basis_of(number) * n) for number in range(1, rounds))
    return sum(collapses, cost.evolution() * rounds)
