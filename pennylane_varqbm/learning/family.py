"""The Gibbs states of a model, as a function of θ."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._runtime import checks
from .._runtime.checks import Array
from .._runtime.resources import Resources
from ..operators.conservation import read_particles, require_conserved, with_shift_words
from ..operators.effects import Effects
from ..operators.sector import Sector
from ..operators.terms import Table, Terms, positions_of, without_identities
from ..solvers.base import Likelihood, Prepared, Scale, Sensitivity, Solver
from ..storage.specs import read_table_spec, table_spec

FREE = Sector((), ())  # The user has said that no count is fixed.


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
    ``particles`` is ``None`` where the user has said nothing of them.
    """

    table: Table
    visible: tuple[int, ...]
    beta: float
    solver: Solver
    particles: Sector | None = None
    sweep: SharedSweep | None = None

    @property
    def sector(self) -> Sector | None:
        """The counts that are fixed, if any."""
        return None if self.particles == FREE else self.particles

    @property
    def terms(self) -> Terms:
        """The words and the sector, for a solver that can keep to that."""
        if self.sector is None:
            return self.table.terms
        if not self.solver.trains_in_sectors:
            raise ValueError(
                f"With particles, {self.solver!r:.80} gives only a model's state and its samples. "
                "For all else use vq.Exact(), vq.MatrixProduct() or vq.VarQITE() without a device."
            )
        return self.table.terms._replace(sector=self.sector)

    def with_particles(self, particles: Any) -> "GibbsFamily":
        """This family with the user's ``particles``.

        Its words then include those of the chemical potentials, which a solver may add.
        """
        if isinstance(particles, str):
            checks.choice(particles, ["free"], "particles, if it is no count,")
            return self._replace(particles=FREE)
        if particles is None:
            return self
        sector = read_particles(particles, self.table.terms, self.fixed)
        assert sector
        for number, weights in enumerate(self.weights):
            require_conserved(sector, self.table.terms, weights, f"operator of θ[{number}]")
        words = with_shift_words(sector, self.table.terms).words
        return self._replace(
            table=self.table.with_words(map(without_identities, words)), particles=sector
        )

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
        for group, count in zip(*(self.particles or FREE)[:2], strict=True):
            least, most = effects.ones_in(group)
            if (is_wrong := (count < least) | (count > most)).any():
                raise ValueError(
                    f"{is_wrong.sum():,} of the rows cannot have {count} ones on the wires "
                    f"{[self.table.wires[k] for k in group]!s:.60}, as particles demands. Leave "
                    "them out, or give the errors of the readout to vq.Snapshots."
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
            **({"particles": self.sector[:2]} if self.sector else {}),
        }

    def to_spec(self) -> dict[str, Any]:
        """All but the solver, as the entry ``model`` of a saved fit."""
        visible = [self.table.wires[k] for k in self.visible]
        spec = table_spec(self.table) | {"visible": visible, "beta": self.beta}
        return spec | ({"particles": self.particles[:2]} if self.particles else {})

    @classmethod
    def from_spec(cls, spec: dict[str, Any], solver: Solver) -> "GibbsFamily":
        """The family that :meth:`to_spec` has described, on this solver."""
        table = read_table_spec(spec)
        visible = positions_of(table.wires, spec["visible"], "visible")
        family = cls(table, visible, spec["beta"], solver)
        if "particles" not in spec:
            return family
        groups, counts = spec["particles"]
        wires = [tuple(table.wires[k] for k in group) for group in groups]
        return family.with_particles(dict(zip(wires, counts, strict=True)) or "free")

    def key(self) -> tuple[Any, ...]:
        """All but the solver, in a form that can be hashed and compared."""
        return self.table.key(), self.visible, self.beta, self.particles
