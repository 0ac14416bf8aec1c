"""What error bars need to know of the data, and what the loss says about θ near its minimum."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.effects import Effects
from ...solvers.base import Sensitivity
from ..data.moments import RunSettings
from ..data.rows import GAP, Rows, completions
from ..data.snapshots import WeightedShots
from ..family import GibbsFamily
from .losses import marginal_fisher

_STEP = 1e-4  # In βθ, for differences of the gradient.
_WIDE_STEP = 0.02  # The same where the gradient has the errors of a matrix product.
_FEW = 6  # Coefficients.


class Information(NamedTuple):
    """The loss near θ.

    Attributes:
        fisher: Its Hessian if the model describes the data. Flat directions of it are not fixed.
        hessian: Its Hessian for this data.
        scatter: The covariance of its gradient over data sets.
        gradient: Its gradient through the model's own solver, or zeros if that is unknown.
        pull: How far the error of that solver moves the gradient.
    """

    fisher: Array
    hessian: Array
    scatter: Array
    gradient: Array
    pull: Array


class Counted(NamedTuple):
    """Rows of bits.

    Attributes:
        known: Which bits each distinct row has.
        counts: How often each occurs.
        ones: Which of its bits are 1. If that is unknown, the model is taken to describe the data.
    """

    known: Array
    counts: Array
    ones: Array | None = None

    @classmethod
    def of(cls, rows: Rows) -> "Counted | None":
        """``None`` if the weights are no counts, so that the size of the data is unknown."""
        if rows.total <= 1 or (rows.weights % 1).any():
            return None
        known, ones = rows.bits != GAP, rows.bits == 1
        return cls(known.astype(np.int8), rows.weights, ones.astype(np.int8))

    def wires(self, family: GibbsFamily) -> tuple[int, ...] | None:
        """The wires whose distribution the loss reads."""
        return family.visible

    def information(
        self, found: Sensitivity, theta: Array, family: GibbsFamily, is_exact: bool
    ) -> Information:
        """The scatter is that of the rows' own scores, so it holds for any law behind them."""
        probs, slopes, resolution, bias, _ = found
        total, least = self.counts.sum(), resolution**2 / probs.size
        kinds = Rows.joined(self.known, self.counts)
        both = marginal_fisher(probs - bias, np.column_stack([slopes, bias]), kinds, least)[:-1]
        fisher, pull = both[:, :-1], both[:, -1]
        if self.ones is None:
            return Information(fisher, fisher, fisher / total, np.zeros(len(theta)), pull)
        agreeing, shares = completions(np.where(self.known, self.ones, GAP)), self.counts / total
        of_rows = np.maximum(agreeing @ probs, least)
        scores = (agreeing @ slopes) / of_rows[:, None]
        mean_score, squares = shares @ scores, scores.T * shares @ scores
        hessian = fisher
        if is_exact and not (family.is_classical and self.known.all()):
            ideal = np.maximum(agreeing @ (probs - bias), least)
            hessian = _hessian(family, theta, agreeing, shares, ideal, slopes)
        # One more row from the model keeps the scatter from vanishing where few rows differ.
        scatter = (squares - np.outer(mean_score, mean_score) + fisher / total) / (total + 1)
        return Information(fisher, hessian, scatter, -mean_score, pull)


def _hessian(
    family: GibbsFamily, theta: Array, agreeing: Any, shares: Array, of_rows: Array, slopes: Array
) -> Array:
    """The Hessian of the mean of -ln p. Its second derivatives of p come from differences."""
    scores, weights = (agreeing @ slopes) / of_rows[:, None], (shares / of_rows) @ agreeing

    def weighted_slopes(point: Array) -> Array:
        return family.solve(point[None], True).probs_pullback(family.visible, weights[None])[0]

    steps = _STEP / family.scales
    bends = np.array(
        [weighted_slopes(theta + s) - weighted_slopes(theta - s) for s in np.diag(steps)]
    )
    bends /= 2 * steps[:, None]
    return scores.T * shares @ scores - (bends + bends.T) / 2


class Measured(NamedTuple):
    """Moments: the covariance of the means of the model's terms, and those means if known."""

    covariance: Array
    means: Array | None = None

    def precision(self) -> Array:
        """The inverse of the covariance."""
        errors = np.sqrt(self.covariance.diagonal())
        if not errors.all():
            raise ValueError("A moment whose stderr is 0 would outweigh all else. Give its error.")
        units = np.outer(errors, errors)
        return np.linalg.pinv(self.covariance / units, 1e-10, True) / units

    def wires(self, family: GibbsFamily) -> tuple[int, ...] | None:
        """``None``, since the loss reads the means of words."""
        return None

    def information(
        self, found: Sensitivity, theta: Array, family: GibbsFamily, is_exact: bool
    ) -> Information:
        """The Hessian is the Kubo-Mori matrix, whatever the data."""
        beta, weights = family.beta, family.weights
        response = -beta * weights @ found.slopes
        hessian, gradient = (response + response.T) / 2, np.zeros(len(theta))
        if self.means is not None:
            gradient = beta * (self.means - weights @ found.means)
        pull = -beta * weights @ found.bias
        covariance = self.covariance + _of_solver(found, weights)
        return Information(hessian, hessian, beta**2 * covariance, gradient, pull)


class Observed(NamedTuple):
    """Rows of shots: the Pauli components of their POVM elements, their codes and their counts."""

    components: Array
    codes: Array
    counts: Array

    @classmethod
    def of(cls, shots: WeightedShots) -> "Observed | None":
        """``None`` if the weights are no counts, so that the size of the data is unknown."""
        effects = shots.effects
        return cls(effects.components, effects.codes, shots.weights) if shots.are_counts else None

    def information(
        self, theta: Array, family: GibbsFamily, reference: GibbsFamily, is_quick: bool
    ) -> Information:
        """From the scores of the ``reference``, which is the family itself if it has no other."""
        effects, total = (
            Effects.from_paulis(self.components, self.codes, family.visible),
            self.counts.sum(),
        )
        shares = self.counts / total

        def gradient_of(states: GibbsFamily, point: Array) -> Array:
            return -states.likelihood(point, effects, True).pullback(shares)

        mean, fisher = reference.likelihood(theta, effects, True).score_moments(shares)
        gradient = -mean if reference is family else gradient_of(family, theta)
        hessian, solver = fisher, reference.solver
        # The Hessian takes two gradients for each θᵢ. If the model is right, it is the same.
        is_dear = is_quick or (solver.truncates and len(theta) > _FEW)
        if solver is solver.reference(family.terms) and not is_dear:
            steps = _WIDE_STEP / family.scales
            bends = [
                gradient_of(reference, theta + s) - gradient_of(reference, theta - s)
                for s in np.diag(steps)
            ]
            hessian = np.array(bends) / (2 * steps[:, None])
        return Information(
            fisher, (hessian + hessian.T) / 2, fisher / total, gradient, gradient + mean
        )


class Weighed(Measured):
    """Moments whose loss is χ² / 2."""

    def information(
        self, found: Sensitivity, theta: Array, family: GibbsFamily, is_exact: bool
    ) -> Information:
        weights = family.weights
        pulled = (weights @ found.slopes).T @ self.precision()
        fisher, misfit = pulled @ weights @ found.slopes, weights @ found.means - self.means
        scatter = fisher + pulled @ _of_solver(found, weights) @ pulled.T
        return Information(fisher, fisher, scatter, pulled @ misfit, pulled @ weights @ found.bias)


def _of_solver(found: Sensitivity, weights: Array) -> Array:
    """The covariance that a solver's own random numbers give the means of the terms."""
    if found.scatter is None:
        return np.zeros((len(weights), len(weights)))
    return weights @ found.scatter @ weights.T


def evidence_of(family: GibbsFamily, shots: WeightedShots) -> Counted | Observed | None:
    """``None`` if the size is unknown. Plain bits need only the distribution, where one is read."""
    bits = shots.effects.bits
    if bits is None or family.solver.reads_rows:
        return Observed.of(shots)
    return Counted.of(Rows(bits, shots.weights, shots.weights.sum()))


class DataRun(NamedTuple):
    """One run of a joint fit.

    Attributes:
        fixed: The terms that it adds, as pairs of a Pauli string on all wires and its coefficient.
        data: Its shots, or the means of the model's terms. A covariance that is unknown is empty.
    """

    beta: float
    fixed: tuple[tuple[str, float], ...]
    data: WeightedShots | Measured

    def family(self, model: GibbsFamily) -> GibbsFamily:
        return RunSettings(self.beta, dict(self.fixed) or None).applied(model)

    @property
    def shots(self) -> float:
        return 0.0 if isinstance(self.data, Measured) else float(self.data.weights.sum())

    @property
    def is_sized(self) -> bool:
        data = self.data
        return bool(
            data.covariance.size if isinstance(data, Measured) else not (data.weights % 1).any()
        )


class Joint(NamedTuple):
    """Several runs, whose sizes are all known."""

    runs: tuple[DataRun, ...]


def grouped(runs: Sequence[DataRun]) -> list[list[int]]:
    """The numbers of the runs whose shots come from one state. Moments each stand alone."""
    groups: dict[Any, list[int]] = {}
    for number, run in enumerate(runs):
        groups.setdefault(number if isinstance(run.data, Measured) else run[:2], []).append(number)
    return list(groups.values())


def pooled_states(model: GibbsFamily, runs: Sequence[DataRun]) -> list[tuple[GibbsFamily, Any]]:
    """The family of each such group, and its data."""
    found = []
    for numbers in grouped(runs):
        first, parts = runs[numbers[0]], [runs[k].data for k in numbers]
        shots = [part for part in parts if not isinstance(part, Measured)]
        found.append((first.family(model), WeightedShots.pooled(shots) if shots else first.data))
    return found


Evidence = Counted | Measured | Observed | Joint


def evidence_spec(evidence: Evidence | None) -> dict[str, Any] | None:
    """The entry ``evidence`` of a saved fit."""
    if evidence is None:
        return None
    if isinstance(evidence, Joint):
        return {"runs": [[*run[:2], evidence_spec(_stored(run.data))] for run in evidence.runs]}
    return {name: part for name, part in evidence._asdict().items() if part is not None}


def _stored(data: WeightedShots | Measured) -> Measured | Observed:
    if isinstance(data, Measured):
        return data
    return Observed(data.effects.components, data.effects.codes, data.weights)


def _read_run(beta: float, fixed: Any, spec: dict[str, Any], visible: tuple[int, ...]) -> DataRun:
    data: Any = read_evidence(spec, visible)
    if isinstance(data, Observed):
        effects = Effects.from_paulis(data.components, data.codes, visible)
        data = WeightedShots(effects, data.counts)
    return DataRun(checks.number(beta, "beta"), fixed, data)


def read_evidence(spec: dict[str, Any] | None, visible: tuple[int, ...]) -> Evidence | None:
    """What :func:`evidence_spec` has described, for a model with these visible positions."""
    if spec is None:
        return None
    if "runs" in spec:
        return Joint(
            tuple(_read_run(beta, fixed, run, visible) for beta, fixed, run in spec["runs"])
        )
    parts = {name: checks.real_array(part, name) for name, part in spec.items()}
    if "covariance" in parts:
        size = len(parts["covariance"])
        means = parts["means"].reshape(size) if "means" in parts else None
        return Measured(parts["covariance"].reshape(size, size), means)
    counts = checks.vector(
        parts["counts"], len(parts["codes" if "codes" in parts else "known"]), "counts"
    )
    shape = (len(counts), len(visible))
    if "codes" in parts:
        components, codes = parts["components"].reshape(-1, 4), parts["codes"].reshape(shape)
        if not -1 <= codes.min() <= codes.max() < len(components):
            raise ValueError("A row names a POVM element that is not listed.")
        return Observed(components, codes.astype(np.int32), counts)
    ones = parts["ones"].reshape(shape).astype(np.int8) if "ones" in parts else None
    return Counted(parts["known"].reshape(shape).astype(np.int8), counts, ones)
