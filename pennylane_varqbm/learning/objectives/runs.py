"""Read a list of runs, and make one objective of them: their log-likelihood for each shot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp

from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...operators.hamiltonian import read_hamiltonian
from ...solvers.base import JACOBIAN, Quality
from ..data.moments import Moments, RunSettings, shadow_means
from ..data.reading import read_data
from ..data.rows import Rows
from ..data.snapshots import Snapshots, WeightedShots
from ..family import GibbsFamily, SharedSweep
from .base import NOTHING, CostlyRows, Evaluation, Objective
from .ensemble import require_named_ensemble
from .evidence import DataRun, Joint, Measured, pooled_states
from .generative import family_objective, moments_objective
from .shots import likelihood_objective


def as_runs(data: Any) -> list[Any] | None:
    """The runs, if the data is a list of them or one with settings. A list of rows is none."""
    if isinstance(data, Snapshots | Moments):
        return None if data.settings.is_plain else [data]
    kinds = Snapshots | Moments | qp.ClassicalShadow | Mapping
    is_array = getattr(data, "ndim", 0) == 1 and str(data.dtype) == "object"
    is_listed = (is_array or isinstance(data, list | tuple)) and any(
        isinstance(entry, kinds) for entry in data
    )
    return list(data) if is_listed else None


def read_runs(runs: list[Any], model: GibbsFamily) -> list[DataRun]:
    """An error names the run that has caused it."""
    found = []
    for number, data in enumerate(runs):
        try:
            found.append(_read_run(data, model))
        except (TypeError, ValueError) as error:
            error.args = (f"Run {number}: {error}",)
            raise
    return found


def _read_run(data: Any, model: GibbsFamily) -> DataRun:
    settings = data.settings if isinstance(data, Snapshots | Moments) else RunSettings()
    family, fixed = settings.applied(model), ()
    if settings.fixed is not None:
        terms, coeffs = read_hamiltonian(settings.fixed, model.table.wires, "fixed part")
        pairs = zip(terms.words, coeffs.tolist(), strict=True)
        fixed = tuple(sorted(pair for pair in pairs if pair[1]))  # type: ignore[assignment]
    visible = tuple(model.table.wires[k] for k in model.visible)
    if isinstance(data, Snapshots):
        return DataRun(family.beta, fixed, data.weighted(visible, model.visible))
    if isinstance(data, Moments | qp.ClassicalShadow):
        means, covariance = (
            data.means(model) if isinstance(data, Moments) else shadow_means(data, model)
        )
        weights = model.weights
        covariance = np.zeros((0, 0)) if covariance is None else weights @ covariance @ weights.T
        return DataRun(family.beta, fixed, Measured(covariance, weights @ means))
    if not isinstance(rows := read_data(data, visible), Rows):
        raise ValueError("A density matrix cannot be one of several runs. Give its Moments.")
    return DataRun(family.beta, fixed, WeightedShots.of_rows(rows, model.visible))


class _Share(NamedTuple):
    """The objective of the runs on one state, and its weight in the sum."""

    objective: Objective
    weight: float


def runs_objective(model: GibbsFamily, runs: Sequence[DataRun]) -> Objective:
    """Moments with errors add χ² / 2. If no run has a known size, all weigh alike."""
    unsized = [number for number, run in enumerate(runs) if not run.is_sized]
    if 0 < len(unsized) < len(runs):
        raise ValueError(
            f"The runs {unsized} have no known size, so they cannot be weighed against the others. "
            "Give Moments their stderr, and give counts in place of probabilities."
        )
    states = (
        pooled_states(model, runs) if not unsized else [(r.family(model), r.data) for r in runs]
    )
    total = sum(run.shots for run in runs) or 1.0
    parts = []
    for family, (_, data) in zip(_sharing([family for family, _ in states]), states, strict=True):
        if not isinstance(data, Measured):
            objective, size = likelihood_objective(family, data), data.weights.sum()
        elif unsized:
            assert data.means is not None
            objective = moments_objective(family, np.linalg.pinv(family.weights) @ data.means, None)
        else:
            objective, size = _chi_square(family, data), 1.0
        parts.append(_Share(objective, 1 / len(runs) if unsized else size / total))
    of_shots = [(family, data) for family, data in states if not isinstance(data, Measured)]
    summed = _summed(parts)._replace(preview=lambda: require_named_ensemble(of_shots))
    if unsized:
        return summed
    return summed._replace(evidence=Joint(tuple(runs)), noise_gain=len(summed.scales) / (2 * total))


def _sharing(families: list[GibbsFamily]) -> list[GibbsFamily]:
    """The families, with one shared sweep for those that differ only in β."""
    groups: dict[Any, list[float]] = {}
    for family in families:
        groups.setdefault(family.table.key(), []).append(family.beta)
    sweeps = {key: SharedSweep(sorted(set(betas))) for key, betas in groups.items() if betas[1:]}
    return [
        family._replace(sweep=sweeps.get(family.table.key()))
        if family.solver.shares_sweeps
        else family
        for family in families
    ]


def _chi_square(family: GibbsFamily, measured: Measured) -> Objective:
    """Half the squared distance of the terms' means from the measured ones, in their errors."""
    words, weights, precision = family.terms.words, family.weights, measured.precision()

    def evaluate(theta: Array, order: int) -> Evaluation:
        prepared = family.solve(theta[None], order > 0)
        family.refine_for_means(prepared, words)
        misfit = weights @ prepared.expval(words)[0] - measured.means
        gradient, curvature, pull = NOTHING, NOTHING, precision @ misfit
        if order:
            gradient = prepared.expval_pullback(words, (pull @ weights)[None])[0]
        if order == JACOBIAN:
            slopes = weights @ prepared.response(None).slopes[0] @ weights.T
            curvature = slopes.T @ precision @ slopes
        # The device's shots scatter each word's mean, by about the root of this.
        noise, of_words = float(prepared.noise()[0]), weights.T @ precision @ weights
        scatter, variance = noise * of_words.diagonal().max(), noise * np.sum((pull @ weights) ** 2)
        return Evaluation(
            misfit @ pull / 2, gradient, prepared.quality(), curvature, scatter, variance
        )

    def cost(order: int) -> Resources:
        of_means = family.solver.expval_cost(
            family.terms, family.beta, words, len(weights), min(order, 1), 1
        )
        return of_means + family.cost(None, order) - family.cost(None, 0)

    assert measured.means is not None
    objective = family_objective(family, None, evaluate, measured.means, measured.covariance)
    return objective._replace(cost=cost, floor=0.0)


def _summed(parts: list[_Share]) -> Objective:
    objectives, weights = [part.objective for part in parts], np.array([p.weight for p in parts])
    floors = [objective.floor for objective in objectives]

    def total(evaluations: list[Evaluation]) -> Evaluation:
        def of(name: str, power: int = 1) -> Any:
            return np.tensordot(weights**power, [getattr(each, name) for each in evaluations], 1)

        quality = Quality.worst(each.quality for each in evaluations)
        has_probs = all(each.probs.size for each in evaluations)
        probs = np.vstack([each.probs for each in evaluations]) if has_probs else NOTHING
        noise = float(of("scatter", 2)), float(of("variance", 2))
        return Evaluation(
            float(of("loss")), of("gradient"), quality, of("curvature"), *noise, probs
        )

    def with_ratios(ratios: Array) -> Any:
        pairs = zip(objectives, ratios, strict=True)
        each = [objective.reweighted(row[None]) for objective, row in pairs if objective.reweighted]
        return lambda theta, order: total([evaluate(theta, order) for evaluate in each])

    def thinned(stride: int) -> Objective:
        thinner = [
            p._replace(objective=p.objective.sample.thinned(stride)) if p.objective.sample else p
            for p in parts
        ]
        return _summed(thinner)

    samples = [objective.sample for objective in objectives if objective.sample]
    sizes = sum(sample.rows for sample in samples), sum(sample.inputs for sample in samples)
    return objectives[0]._replace(
        evaluate=lambda theta, order: total(
            [objective.evaluate(theta, order) for objective in objectives]
        ),
        cost=lambda order: sum((objective.cost(order) for objective in objectives), Resources()),
        identity=lambda: [[objective.identity() for objective in objectives], weights.tolist()],
        scales=np.sqrt(np.mean([objective.scales**2 for objective in objectives], axis=0)),
        review=None,
        has_fisher=lambda: all(objective.has_fisher() for objective in objectives),
        matches_moments=all(objective.matches_moments for objective in objectives),
        sample=CostlyRows(*sizes, thinned, True) if samples else None,
        noise_gain=len(objectives[0].scales) / (2 * sizes[0]) if samples else 0.0,
        evidence=None,
        floor=None if set(floors) == {None} else weights @ [floor or 0.0 for floor in floors],
        has_flat_directions=any(objective.has_flat_directions for objective in objectives),
        reweighted=with_ratios if all(objective.reweighted for objective in objectives) else None,
    )
