"""The objective of a semi-quantum machine: the mean of -ln p over the rows, plus the penalty."""

import hashlib
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp, softmax

from ...._runtime.checks import Array
from ....pauli import bit_rows
from ...data.rows import GAP, Rows, completions
from ...objectives.base import NOTHING, Evaluation, Objective
from .annealing import CHAINS_AT_ONCE, anneal
from .energy import Weights, mean_terms, spins, spins_of_outcomes
from .marginals import Marginals
from .posterior import MOST_SUMMED_BITS, completed

_MOST_COMPLETIONS = 1 << 24
_ROUGH_ROWS, _ROUGH_GAPPY_ROWS, _ROUGH_STEPS = 2048, 64, 200


class Parameters(Protocol):
    """What this module needs of the model, which documents it."""

    base: Marginals
    n_params: int

    @property
    def penalties(self) -> Array: ...
    def weights(self, theta: Array) -> Weights: ...
    def pullback(self, slopes: Array) -> Array: ...
    def to_spec(self) -> dict[str, Any]: ...


class Summing(NamedTuple):
    """Rows, and whether their likelihood is summed exactly."""

    rows: Rows
    is_exact: bool


def can_sum(rows: Rows, hidden_fields: int, most_work: float) -> bool:
    """Whether all outcomes, and all that the gaps could hold, are few enough to sum over."""
    width = rows.bits.shape[1]
    if width > MOST_SUMMED_BITS or (width + hidden_fields) << width > most_work:
        return False
    return bool(np.exp2((rows.bits == GAP).sum(axis=1)).sum() <= _MOST_COMPLETIONS)


def likelihood(model: Parameters, rows: Rows, is_exact: bool) -> Objective:
    """With exact sums it has a gradient. Otherwise it is a rough estimate, for the history."""
    loss, penalties = (_Summed if is_exact else _Estimated)(model, rows), model.penalties

    def evaluate(theta: Array, order: int) -> Evaluation:
        value, slopes = loss(model.weights(theta))
        gradient = model.pullback(slopes) + 2 * penalties * theta if slopes.size else NOTHING
        return Evaluation(float(value + penalties @ theta**2), gradient)

    digests = [hashlib.sha256(part.tobytes()).hexdigest() for part in (rows.bits, rows.shares)]
    own = model.to_spec()["model"]
    settings = {name: own[name] for name in ("hidden", "paulis", "l2")}
    found = Objective.without_solver(evaluate, [settings, *digests], model.n_params)
    return found._replace(settings=lambda: settings | {"exact_sums": is_exact})


def drawn(rows: Rows, count: int, rng: np.random.Generator) -> Array:
    """The places of ``count`` rows in random order, each as often as its share asks for."""
    marks = (rng.random() + np.arange(count)) / count
    places = np.searchsorted(rows.shares.cumsum(), marks).clip(max=len(rows.bits) - 1)
    return rng.permutation(places)


class _Summed:
    def __init__(self, model: Parameters, rows: Rows) -> None:
        self._shares, self._width = rows.shares, rows.bits.shape[1]
        agreeing = completions(rows.bits)
        seen = np.unique(agreeing.indices)
        self._agreeing, self._bits = agreeing[:, seen], bit_rows(seen, self._width).astype(np.int8)

    def __call__(self, weights: Weights) -> tuple[float, Array]:
        def of_model(own: slice) -> tuple[float, Array]:
            logs, bloch = weights.terms(z := spins_of_outcomes(own, self._width))
            return logsumexp(logs), mean_terms(z, bloch, softmax(logs))

        def of_data(own: slice) -> Array:
            return mean_terms(z := spins(self._bits[own]), weights.terms(z)[1], posterior[own])

        parts, means = map(
            np.array, zip(*weights.in_chunks(1 << self._width, of_model), strict=True)
        )
        probs = np.exp((weights.log_weights(self._bits) - logsumexp(parts)).clip(-600))
        of_rows = self._agreeing @ probs
        posterior = probs * ((self._shares / of_rows) @ self._agreeing)
        slopes = sum(weights.in_chunks(len(probs), of_data)) - softmax(parts) @ means
        return -self._shares @ np.log(of_rows), slopes


class _Estimated:
    def __init__(self, model: Parameters, rows: Rows) -> None:
        count = _ROUGH_GAPPY_ROWS if rows.has_gaps else _ROUGH_ROWS
        self._base, self._bits = model.base, rows.bits[drawn(rows, count, np.random.default_rng(0))]

    def __call__(self, weights: Weights) -> tuple[float, Array]:
        unknown = np.full((2 * CHAINS_AT_ONCE, self._bits.shape[1]), GAP)
        draws = anneal(weights, self._base, unknown, _ROUGH_STEPS, np.random.default_rng(0))
        logs = completed(weights, self._base, self._bits, 0, goal=np.inf).logs
        return draws.log_mean - logs.mean(), NOTHING
