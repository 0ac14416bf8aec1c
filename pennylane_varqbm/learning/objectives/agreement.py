"""How well a joint fit explains each of its runs, by Rao's score tests.

A run is asked whether it would rather have coefficients of its own, and a temperature of its own.
What the common θ could still absorb is taken off first, so a wrong run does not blame the others.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from ..._runtime.checks import Array
from ...errors import AccuracyWarning, SolverError, warn
from ...operators.effects import Effects
from ...operators.pauli import bit_rows
from ..data.rows import GAP
from ..data.snapshots import WeightedShots
from ..family import GibbsFamily
from .evidence import Joint, Measured, grouped

_FALSE_ALARMS = 1e-3  # For all runs of a fit together.
_FREE = 1e-4  # Of a run's information. What the other runs leave less of, they cannot test.
_LEAST_INFORMATION = 0.1  # With less, an error is several times the value itself.
_MOST_POSSIBLE = 4096  # Rows that are summed for the model's Fisher matrix.
_NEVER = 1e-6  # A row that is expected less often adds nothing to that.
_LEAST_DISTINCT = 20  # Rows. Fewer do not show their own spread.


class RunReport(NamedTuple):
    """How well a fit explains one run.

    Attributes:
        beta: The run's inverse temperature, as it was given.
        fitted_beta: About the one that would explain it best, given the other runs.
        beta_stderr: Its standard error. It is infinite if the other runs cannot tell.
        p_value: The chance of so large a misfit in any coefficient, if the run is as described.
        is_flagged: Whether this is the run that disagrees. At most one is, the likeliest cause.

    Example:
        >>> runs = [vq.Snapshots({"0": 269, "1": 731}), vq.Snapshots({"0": 119, "1": 881}, beta=2)]
        >>> [round(run.fitted_beta, 1) for run in vq.QBM(["Z"]).fit(runs, seed=0).runs]
        [1.0, 2.0]
    """

    beta: float
    fitted_beta: float
    beta_stderr: float
    p_value: float
    is_flagged: bool


def run_reports(model: GibbsFamily, theta: Array, evidence: Joint) -> tuple[RunReport, ...]:
    """From the solver's reference, so that a circuit's own error is not laid to a run."""
    reference, point = model.solver.reference(model.terms), np.append(theta, 1.0)
    try:
        found = dict(_scores(model._replace(solver=reference or model.solver), point, evidence))
    except SolverError:  # The state is too entangled for it.
        found = dict(_scores(model, point, evidence))
    units = np.append(model.scales, 1.0)
    scores = [found[k][0] / units for k in range(len(found))]
    fishers = [found[k][1] / np.outer(units, units) for k in range(len(found))]
    inverse = np.pad(np.linalg.pinv(np.sum(fishers, axis=0)[:-1, :-1], 1e-10, True), (0, 1))
    reports, sigmas, along = [], [], point * units
    for run, score, fisher in zip(evidence.runs, scores, fishers, strict=True):
        score = score - fisher @ inverse @ sum(scores)
        left = fisher - fisher @ inverse @ fisher
        information, pull = along @ left @ along, along @ score
        if information <= max(_FREE * along @ fisher @ along, _LEAST_INFORMATION):
            information, pull = 0.0, 0.0
        values, vectors = np.linalg.eigh(left)
        kept = values > max(_FREE * np.linalg.norm(fisher, 2), _LEAST_INFORMATION)
        p_value = chdtrc(kept.sum(), np.sum((score @ vectors)[kept] ** 2 / values[kept]))
        error = float(run.beta / information**0.5) if information else np.inf
        fitted = run.beta * (1 + float(pull / information if information else 0))
        reports.append(
            RunReport(run.beta, fitted, error, float(p_value if kept.any() else 1), False)
        )
        sigmas.append(abs(fitted - run.beta) / error)
    of_betas, of_all = 2 * ndtr(-np.array(sigmas)), np.array([report.p_value for report in reports])
    limit = _FALSE_ALARMS / len(reports) / 2
    if min(of_betas.min(), of_all.min()) < limit:
        worst = int(np.argmax(sigmas) if of_betas.min() < limit else of_all.argmin())
        reports[worst] = reports[worst]._replace(is_flagged=True)
    return tuple(reports)


def warn_of_runs(reports: tuple[RunReport, ...]) -> None:
    """Name the run that is flagged."""
    for number, run in enumerate(reports):
        if run.is_flagged:
            warn(
                f"The runs disagree, and run {number} most: it was given β = {run.beta:.3g}, and "
                f"fits {run.fitted_beta:.3g} ± {run.beta_stderr:.1g}. Check its settings, or the "
                "model may lack a term. fit.runs and vq.plot_runs(fit) show all runs.",
                AccuracyWarning,
            )


def _scores(
    model: GibbsFamily, point: Array, evidence: Joint
) -> Iterator[tuple[int, tuple[Array, Array]]]:
    """Each run's number, its summed score and its Fisher matrix, in θ and its fixed part's size."""
    for numbers in grouped(evidence.runs):
        runs = [evidence.runs[k] for k in numbers]
        family = runs[0].family(model).with_fixed_trained()
        if isinstance(measured := runs[0].data, Measured):
            means, slopes, *_ = family.sensitivity(point, None)
            slopes, misfit = (
                family.weights[:-1] @ slopes,
                measured.means - family.weights[:-1] @ means,
            )
            pulled = slopes.T @ measured.precision()
            yield numbers[0], (pulled @ misfit, pulled @ slopes)
            continue
        shots = [run.data for run in runs if not isinstance(run.data, Measured)]
        found, start = (
            family.likelihood(
                point, Effects.stacked([run_shots.effects for run_shots in shots]), True
            ),
            0,
        )
        for number, run_shots in zip(numbers, shots, strict=True):
            scores = found.scores(slice(start, start := start + len(run_shots.weights)))
            yield number, _with_fisher(family, point, run_shots, scores)


def _with_fisher(
    family: GibbsFamily, point: Array, shots: WeightedShots, scores: Array
) -> tuple[Array, Array]:
    """A run's summed score, and its variance in each direction: the shots' or the model's.

    The larger of the two holds. In the cold, the shots of a run may all be alike, and then have no
    spread. Or one of them is rare, and the model then expects too little.
    """
    score, seen = shots.weights @ scores, scores.T * shots.weights @ scores
    if (possible := _possible_rows(shots)) is None:
        is_telling = len(shots.weights) >= _LEAST_DISTINCT
        return (score, seen) if is_telling else (0 * score, 0 * seen)
    found = family.likelihood(point, possible.effects, True)
    expected = possible.weights * np.exp(found.log_probs)
    scores = found.scores(rows := np.flatnonzero(expected > _NEVER))
    values, vectors = np.linalg.eigh(scores.T * expected[rows] @ scores - seen)
    return score, seen + vectors * values.clip(0) @ vectors.T


def _possible_rows(shots: WeightedShots) -> WeightedShots | None:
    """Each outcome of each setting, with the shots of that setting; ``None`` if those are many."""
    effects = shots.effects
    settings, which = np.unique(effects.codes // 2, axis=0, return_inverse=True)
    if np.exp2((settings >= 0).sum(axis=1)).sum() > _MOST_POSSIBLE:
        return None
    codes, weights = [], []
    for setting, count in zip(settings, np.bincount(which, shots.weights), strict=True):
        read = np.flatnonzero(setting >= 0)
        rows = np.full((1 << len(read), len(setting)), GAP)
        rows[:, read] = 2 * setting[read] + bit_rows(np.arange(len(rows)), len(read))
        codes.append(rows)
        weights += [count] * len(rows)
    return WeightedShots(effects._replace(codes=np.vstack(codes)), np.array(weights))
