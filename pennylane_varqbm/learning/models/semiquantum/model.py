"""The semi-quantum machine as a model for the training loop, with its penalised likelihood."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...._runtime import checks
from ...._runtime.checks import Array
from ....operators.pauli import bit_rows
from ....operators.terms import Placed
from ...data.rows import GAP, Rows, completions
from ...objectives.base import NOTHING, Evaluation, Objective
from ...training.model import MODELS, Model, Supplied
from .annealing import CHAINS_AT_ONCE, anneal
from .energy import Marginals, Weights, mean_terms, spins, spins_of_outcomes
from .posterior import MOST_SUMMED_BITS, completed

_MOST_COMPLETIONS = 1 << 24
_ROUGH_ROWS, _ROUGH_GAPPY_ROWS, _ROUGH_STEPS = 2048, 64, 200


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


def likelihood(model: "SemiQuantumModel", rows: Rows, is_exact: bool) -> Objective:
    """With exact sums it has a gradient. Otherwise it is a rough estimate, for the history."""
    loss, penalties = (_Summed if is_exact else _Estimated)(model, rows), model.penalties

    def evaluate(theta: Array, order: int) -> Evaluation:
        value, slopes = loss(model.weights(theta))
        gradient = model.pullback(slopes) + 2 * penalties * theta if slopes.size else NOTHING
        return Evaluation(float(value + penalties @ theta**2), gradient)

    digests = [hashlib.sha256(part.tobytes()).hexdigest() for part in (rows.bits, rows.shares)]
    spec = model.to_spec()["model"]
    settings = {name: spec[name] for name in ("hidden", "paulis", "l2")}
    found = Objective.without_solver(evaluate, [settings, *digests], model.n_params)
    return found._replace(settings=lambda: settings | {"exact_sums": is_exact})


def drawn(rows: Rows, count: int, rng: np.random.Generator) -> Array:
    """The places of ``count`` rows in random order, each as often as its share asks for."""
    marks = (rng.random() + np.arange(count)) / count
    places = np.searchsorted(rows.shares.cumsum(), marks).clip(max=len(rows.bits) - 1)
    return rng.permutation(places)


class _Summed:
    def __init__(self, model: "SemiQuantumModel", rows: Rows) -> None:
        self._shares, self._width = rows.shares, rows.bits.shape[1]
        agreeing = completions(rows.bits)
        seen = np.unique(agreeing.indices)
        self._agreeing, self._bits = agreeing[:, seen], bit_rows(seen, self._width).astype(np.int8)

    def __call__(self, weights: Weights) -> tuple[float, Array]:
        def of_model(chunk: slice) -> tuple[float, Array]:
            logs, bloch = weights.terms(z := spins_of_outcomes(chunk, self._width))
            return logsumexp(logs), mean_terms(z, bloch, softmax(logs))

        def of_data(chunk: slice) -> Array:
            return mean_terms(z := spins(self._bits[chunk]), weights.terms(z)[1], posterior[chunk])

        parts, means = map(
            np.array, zip(*weights.in_chunks(1 << self._width, of_model), strict=True)
        )
        probs = np.exp((weights.log_weights(self._bits) - logsumexp(parts)).clip(-600))
        of_rows = self._agreeing @ probs
        posterior = probs * ((self._shares / of_rows) @ self._agreeing)
        slopes = sum(weights.in_chunks(len(probs), of_data)) - softmax(parts) @ means
        return -self._shares @ np.log(of_rows), slopes


class _Estimated:
    def __init__(self, model: "SemiQuantumModel", rows: Rows) -> None:
        count = _ROUGH_GAPPY_ROWS if rows.has_gaps else _ROUGH_ROWS
        self._base, self._bits = model.base, rows.bits[drawn(rows, count, np.random.default_rng(0))]

    def __call__(self, weights: Weights) -> tuple[float, Array]:
        unknown = np.full((2 * CHAINS_AT_ONCE, self._bits.shape[1]), GAP)
        draws = anneal(weights, self._base, unknown, _ROUGH_STEPS, np.random.default_rng(0))
        logs = completed(weights, self._base, self._bits, 0, goal=np.inf).logs
        return draws.log_mean - logs.mean(), NOTHING


class SemiQuantumModel(Model):
    """θ holds a, b and W, measured from the independent bits with the means of ``base``.

    So θ = 0 is those bits, and W acts on z less its mean, which makes the loss far better
    conditioned. ``l2`` times the sum of the squares of W is added to the loss.
    """

    def __init__(self, base: Marginals, hidden: int, paulis: str, l2: float) -> None:
        self.base, self.centre, self.l2 = base, base.centre, checks.number(l2, "l2")
        self.hidden, self.paulis = checks.integer(hidden, "hidden"), paulis
        if not isinstance(paulis, str) or not 0 < len(paulis) == len(set(paulis) & set("XYZ")):
            raise ValueError(
                f"paulis must be distinct letters of X, Y and Z, such as 'ZX', not {paulis!r}."
            )
        (self.width,), self.size = self.centre.shape, len(paulis) * self.hidden
        self.n_params = self.width + self.size * (1 + self.width)

    def split(self, theta: Array) -> Weights:
        """Views of the three parts of a vector like θ."""
        n, shape = self.width, (len(self.paulis), self.hidden)
        hidden, couplings = theta[n : n + self.size], theta[n + self.size :]
        return Weights(theta[:n], hidden.reshape(shape), couplings.reshape(n, *shape))

    def weights(self, theta: Array) -> Weights:
        """The coefficients of H."""
        a, b, W = self.split(theta)
        return Weights(a + self.base.fields, b - np.tensordot(self.centre.astype(W.dtype), W, 1), W)

    def pullback(self, slopes: Array) -> Array:
        """A gradient in the coefficients as one in θ."""
        a, b, W = self.split(slopes)
        return Weights(a, b, W - self.centre[:, None, None] * b).flat()

    @property
    def penalties(self) -> Array:
        """What each θᵢ² adds to the loss."""
        return self.l2 * (np.arange(self.n_params) >= self.width + self.size)

    def terms(self) -> list[Placed]:
        """The Pauli strings of the coefficients, on the visible wires and then the hidden ones."""
        n, total = self.width, self.width + self.hidden
        hidden = [(pauli, n + j) for pauli in self.paulis for j in range(self.hidden)]
        words: list[Any] = [("Z", (i,)) for i in range(n)] + [(p, (j,)) for p, j in hidden]
        words += [("Z" + pauli, (i, j)) for i in range(n) for pauli, j in hidden]
        return [Placed(word, total) for word in words]

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """Couplings whose field on a hidden qubit is of the size ``scale``, and no other fields."""
        theta = super().initial_params(seed, scale) / self.width**0.5
        theta[: self.width + self.size] = 0
        return theta

    def objective(self, data: Rows | Summing) -> Objective:
        """The penalised likelihood. Plain rows are summed exactly wherever that is possible."""
        if isinstance(data, Rows):
            data = Summing(data, can_sum(data, self.size, np.inf))
        return likelihood(self, *data)

    def to_spec(self) -> dict[str, Any]:
        sizes = {"hidden": self.hidden, "paulis": self.paulis, "l2": self.l2}
        return {"model": sizes | {"centre": self.centre.tolist(), "groups": self.base.groups}}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], supplied: Supplied) -> "SemiQuantumModel":
        if any(part is not None for part in supplied):
            raise ValueError(
                "A SemiQuantumRBM runs on no solver or device. Load it without one, and pass one "
                "to its state() or to_qbm()."
            )
        saved = spec["model"]
        base = Marginals(checks.real_array(saved["centre"], "centre"), saved["groups"])
        members = [
            checks.integer(bit, "A bit", minimum=0) for group in base.groups for bit in group
        ]
        fit = len(set(members)) == len(members) and max(members, default=0) < len(base.centre)
        if not fit or np.abs(base.centre).max() >= 1:
            raise ValueError("The marginals are impossible.")
        return cls(base, saved["hidden"], saved["paulis"], saved["l2"])

    def __repr__(self) -> str:
        return f"<SemiQuantumModel: {self.width} bits, {self.hidden} hidden, {self.paulis}>"


MODELS["semi-quantum"] = SemiQuantumModel
