"""The Gibbs states of a model, as a function of θ."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._runtime.checks import Array
from .._runtime.resources import Resources
from ..operators.effects import Effects
from ..operators.terms import Table, Terms, positions_of
from ..solvers.base import Likelihood, Prepared, Scale, Sensitivity, Solver
from ..storage.specs import read_table_spec, table_spec


class SharedSweep:
    """The states of one θ at several β, which the families of those runs compute once."""

    def __init__(self, betas: list[float]) -> None:
        self._betas = betas
        self._last: tuple[Any, list[Prepared]] = None, []

    def state(self, family: "GibbsFamily", theta: Array, gradient: bool) -> Prepared:
        """The state of one of the families that share this sweep."""
        if self._last[0] != (key := (theta.tobytes(), gradient)):
            at = family.terms, family.coeffs(theta), self._betas
            self._last = key, family.solver.prepare_sweep(*at, family.weights if gradient else None)
        return self._last[1][self._betas.index(family.beta)]


class GibbsFamily(NamedTuple):
    """The states exp(-βH) / Z, where H has the coefficients ``θ @ weights + fixed`` on ``terms``.

    The last operator of ``table`` is the fixed part. ``visible`` holds positions among its wires.
    """

    table: Table
    visible: tuple[int, ...]
    beta: float
    solver: Solver
    sweep: SharedSweep | None = None

    @property
    def terms(self) -> Terms:
        """The words."""
        return self.table.terms

    @property
    def weights(self) -> Array:
        """What each θᵢ adds to the coefficients."""
        return self.table.matrix[:-1]

    @property
    def fixed(self) -> Array:
        """The coefficients at θ = 0."""
        return self.table.matrix[-1]

    @property
    def scales(self) -> Array:
        """How far a unit of each θᵢ moves the largest coefficient of βH; 1 if it moves none."""
        sizes = self.beta * np.abs(self.weights).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def is_classical(self) -> bool:
        """Whether all wires are visible and all words diagonal, which makes a likelihood convex."""
        letters = "".join(word for word, _ in self.table.words)
        return len(self.visible) == len(self.table.wires) and not letters.strip("Z")

    @property
    def has_classical_rows(self) -> bool:
        """Whether the visible wires appear only through Z, so that each row is a block of H."""
        visible = set(self.visible)
        pairs = (pair for word in self.table.words for pair in zip(*word, strict=True))
        return not any(letter != "Z" and wire in visible for letter, wire in pairs)

    def with_fixed_trained(self) -> "GibbsFamily":
        """This family with one more parameter, which multiplies the fixed part and is 1."""
        return self._replace(table=replace(self.table, size=self.table.size + 1))

    def coeffs(self, theta: Array) -> Array:
        """The coefficients of the words."""
        return theta @ self.weights + self.fixed

    def solve(self, thetas: Array, gradient: bool = False) -> Prepared:
        """The state of each row. The caller minds the budget and the quality."""
        if self.sweep and len(thetas) == 1:
            return self.sweep.state(self, thetas[0], gradient)
        directions = self.weights if gradient else None
        return self.solver.prepare(self.terms, self.coeffs(thetas), self.beta, directions)

    def refine_for_means(self, prepared: Prepared, words: tuple[str, ...]) -> None:
        """Move the states on until the means of these words are within the table."""
        self.solver.refine_for(prepared, "mean", lambda states: states.expval(words))

    def refine_for_probs(self, prepared: Prepared) -> None:
        """Move the states on until the distribution of the visible wires is within the table."""
        self.solver.refine_for(prepared, "distribution", lambda states: states.probs(self.visible))

    def refine_for_partition(self, prepared: Prepared, thetas: Array) -> None:
        """Move the states on until ln Z, and the means that give its gradient, are."""
        self.refine_for_means(prepared, self.terms.words)
        is_constant = [not word.strip("I") for word in self.terms.words]
        scale = Scale(constant=-self.beta * self.coeffs(thetas) @ is_constant)
        self.solver.refine_for(prepared, "log_partition", lambda each: each.log_partition, scale)

    def likelihood(self, theta: Array, effects: Effects, gradient: bool) -> Likelihood:
        """The likelihood of rows of shots. The caller minds the budget and the quality."""
        directions = self.weights if gradient else None
        if self.sweep:
            return self.solver.likelihood_in(self.solve(theta[None], gradient), effects, directions)
        return self.solver.likelihood(
            self.terms, self.coeffs(theta), self.beta, effects, directions
        )

    def wires_read(self, effects: Effects) -> tuple[int, ...]:
        """The wires whose distribution a likelihood takes, which are none if it reads rows."""
        return self.visible if effects.is_diagonal and not self.solver.reads_rows else ()

    def require_readable(self, effects: Effects) -> None:
        """Refuse shots that the solver cannot read, and a model that it cannot hold."""
        if not (effects.is_diagonal or self.solver.reads_any_basis):
            raise ValueError(
                f"{self.solver!r:.80} reads shots only in the basis Z. Train without a device, on "
                "vq.Exact(), vq.MatrixProduct(), vq.VarQITE() or vq.VarQITE(method='mps'), "
                "and then run the result there with model.with_solver(...)."
            )
        self.solver.check_size(self.terms, self.table.matrix)
        self.cost(self.wires_read(effects), 0)

    def sensitivity(self, theta: Array, wires: tuple[int, ...] | None) -> Sensitivity:
        """The probabilities of ``wires``, or for ``None`` the words' means, with slopes in θ."""
        return self.solver.sensitivity(
            self.terms, self.coeffs(theta), self.beta, wires, self.weights
        )

    def cost(self, wires: tuple[int, ...] | None, order: int, rows: int = 1) -> Resources:
        """What a batch of states runs on the device, with its derivatives up to ``order``."""
        return self.solver.cost(self.terms, self.beta, wires, len(self.weights), order, rows)

    def settings(self, wires: tuple[int, ...] | None) -> dict[str, Any]:
        """What the solver has chosen for this model, for ``Fit.settings``."""
        return self.solver.settings(self.terms, self.beta, wires, len(self.weights))

    def identity(self, *data: Array) -> Any:
        """The training problem as a checkpoint stores it. The data is kept only as a hash."""
        arrays = b"".join(a.tobytes() for a in (self.weights, self.fixed, *data))
        return {
            "words": self.terms.words,
            "weights": [self.table.rows, self.table.columns, self.table.weights],
            "visible": self.visible,
            "beta": self.beta,
            "weights_and_data": hashlib.sha256(arrays).hexdigest(),
            "solver": self.solver.identity(self.terms),
        }

    def to_spec(self) -> dict[str, Any]:
        """All but the solver, as the entry ``model`` of a saved fit."""
        visible = [self.table.wires[k] for k in self.visible]
        return table_spec(self.table) | {"visible": visible, "beta": self.beta}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], solver: Solver) -> "GibbsFamily":
        """The family that :meth:`to_spec` has described, on this solver."""
        table = read_table_spec(spec)
        return cls(
            table, positions_of(table.wires, spec["visible"], "visible"), spec["beta"], solver
        )

    def key(self) -> tuple[Any, ...]:
        """All but the solver, in a form that can be hashed and compared."""
        return self.table.key(), self.visible, self.beta
