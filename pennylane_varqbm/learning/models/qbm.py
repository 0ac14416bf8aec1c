"""The generative quantum Boltzmann machine."""

import copy
import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...operators.effects import floored
from ...operators.hamiltonian import read_table, split_terms
from ...operators.pauli import bit_rows
from ...operators.terms import positions_of
from ...solvers.base import Solver, named_spec, read_solver
from ...solvers.exact import Exact
from ...solvers.state import State, checked_shots
from ...solvers.varqite import VarQITE
from ...storage.specs import as_tuples
from .. import autodiff
from ..data.moments import Moments, shadow_means
from ..data.reading import read_data, traced_rows
from ..data.rows import Rows
from ..data.snapshots import Snapshots
from ..family import GibbsFamily
from ..objectives.base import Evaluation, Objective
from ..objectives.ensemble import require_within_sector
from ..objectives.evidence import Evidence
from ..objectives.generative import (
    hidden_state_objective,
    moments_objective,
    state_objective,
    unread_objective,
)
from ..objectives.penalty import Penalised, with_l2
from ..objectives.runs import as_runs, read_runs, runs_objective
from ..objectives.shots import likelihood_objective, rows_objective
from ..objectives.uncertainty import shift_in_errors
from ..training.fit import Fit
from ..training.loop import predicted, train
from ..training.model import MODELS, Supplied
from . import thermodynamics
from .builders import ising_terms
from .circuit import ModelCircuit
from .machine import Machine, advising_model
from .thermodynamics import Thermodynamics


class QBM(Thermodynamics, Machine):
    """The distribution of the visible wires in the Gibbs state of H = Σ θᵢ hᵢ + fixed.

    A model holds no parameters: its methods take θ. Its loss and its results, from ``probs`` to
    ``density_matrix``, are differentiable under autograd, JAX and Torch.

    Args:
        terms: The hᵢ, as Pauli strings or PennyLane operators. A sum among them shares one θᵢ.
        visible: The wires that the data describes, in the order of its columns. By default all.
        beta: The inverse temperature.
        solver: :class:`VarQITE` (the default), :class:`Exact`, :class:`MatrixProduct`, or for
            moments :class:`Lanczos`.
        wires: The order of the wires, with any idle ones.
        fixed: A Hamiltonian that is added and not trained.
        particles: A fixed number of ones, or a dict with one for each group of wires. Each hᵢ must
            conserve them. ``"free"`` says that the count is not fixed, although all shots share it.

    Attributes:
        n_params: The length of θ.
        wires: All wires; ``visible`` and ``hidden`` divide them.

    Raises:
        ValueError: If a term is no Hermitian operator on the wires, or ``visible`` names others.
        TypeError: If ``solver`` is no solver.

    Example:
        >>> model = vq.QBM(["ZZ", "ZI", "IZ"])
        >>> fit = model.fit({"00": 40, "01": 10, "10": 10, "11": 40}, seed=0)
        >>> model.probs(fit.theta).round(2)
        array([0.4, 0.1, 0.1, 0.4])
    """

    _DESCRIBED = (
        *("_table", "_visible", "_particles"),
        *("beta", "solver", "n_params", "wires", "visible", "hidden"),
    )

    def __init__(
        self,
        terms: Any,
        visible: Any = None,
        beta: float = 1.0,
        solver: Solver | None = None,
        wires: Any = None,
        fixed: Any = None,
        *,
        particles: Any = None,
    ) -> None:
        trained = split_terms(terms)
        table = read_table(trained if fixed is None else [*trained, fixed], wires)
        table = dataclasses.replace(table, size=len(trained) + 1)  # Without a fixed part, it is 0.
        positions = positions_of(table.wires, visible, "visible")
        self._set(
            GibbsFamily(table, positions, beta, solver or VarQITE()).with_particles(particles)
        )

    def _set(self, family: GibbsFamily) -> None:
        if not isinstance(family.solver, Solver):
            raise TypeError(
                f"solver must be one such as vq.VarQITE() or vq.Exact(), not {family.solver!r:.60}."
            )
        self._table, self._visible, self._particles = family.table, family.visible, family.particles
        self.beta, self.solver = checks.number(family.beta, "beta"), family.solver
        self.n_params, self.wires = family.table.size - 1, family.table.wires
        self.visible = tuple(self.wires[k] for k in self._visible)
        shown = set(self._visible)
        self.hidden = tuple(wire for k, wire in enumerate(self.wires) if k not in shown)

    @classmethod
    def from_family(cls, family: GibbsFamily) -> "QBM":
        """The model that has this family of Gibbs states.

        :meta private:
        """
        model = cls.__new__(cls)
        QBM._set(model, family)
        return model

    @property
    def family(self) -> GibbsFamily:
        """The model as plain numbers.

        :meta private:
        """
        return GibbsFamily(self._table, self._visible, self.beta, self.solver, self._particles)

    @classmethod
    def ising(
        cls,
        n_visible: int,
        hidden: int = 0,
        graph: Any = "full",
        fields: Iterable[str] = "ZX",
        couplings: Iterable[str] = ("ZZ",),
        *,
        tied: bool = False,
        **options: Any,
    ) -> "QBM":
        """A model with fields on every wire and couplings on every edge. Hidden wires come last.

        Args:
            n_visible: The number of visible wires.
            hidden: The number of hidden wires.
            graph: ``"full"``, ``"chain"``, ``"restricted"`` (each visible wire to each hidden
                one), a list of edges, or a NetworkX graph.
            fields: One-qubit Paulis. With ``"Z"`` and ZZ couplings the model is classical.
            couplings: Two-qubit Paulis, such as ``["ZZ", "XX"]``.
            tied: Share one θᵢ among all terms of a kind, as in a uniform chain.
            **options: ``beta``, ``solver``, ``fixed`` or ``particles``.

        Returns:
            The model. Its terms are each coupling on every edge, then each field on every wire.

        Raises:
            ValueError: If the graph or a Pauli does not fit the wires.

        Example:
            >>> vq.QBM.ising(2, hidden=1).n_params
            9
        """
        terms = ising_terms(n_visible, hidden, graph, fields, couplings, tied)
        return cls(terms, visible=range(n_visible), **options)

    @property
    def terms(self) -> list[Any]:
        """The operator that each θᵢ multiplies."""
        return self._table.operators()[:-1]

    def with_solver(self, solver: Solver) -> Self:
        """A copy of the model with another solver, e.g. to train exactly and run on a device."""
        other = copy.copy(self)
        QBM._set(other, self.family._replace(solver=solver or VarQITE()))
        return other

    def guide(self, required: bool = False) -> Self | None:
        solver = self.solver.guide(self.family.terms) or (Exact() if required else None)
        return None if solver is None else self.with_solver(solver)

    def hamiltonian(self, theta: Any) -> Any:
        """H at θ, as a PennyLane operator."""
        return self._table.combination(np.append(self._vector(theta), 1.0))

    def state(self, theta: Any) -> State:
        """The Gibbs state of all wires, hidden ones included. Its results are plain numbers."""
        family, thetas = self.family, self._vector(theta)[None]
        if sector := family.sector:
            groups = (tuple(self.wires[k] for k in group) for group in sector.groups)
            particles = dict(zip(groups, sector.counts, strict=True))
            return self.solver.gibbs(
                self.hamiltonian(theta), self.beta, self.wires, particles=particles
            )
        self.solver.check_budget(lambda: family.cost((), 0))
        prepared = family.solve(thetas)
        state = prepared.state()
        self.solver.warn_if_poor(prepared.quality())
        return state

    def probs(self, theta: Any, given: Mapping[Any, int] | None = None) -> Any:
        """The distribution of the visible wires. A matrix of θ gives one row for each.

        With ``given={wire: bit}``, that of the other visible wires, conditioned on those bits.

        θ may be an array of NumPy, autograd, JAX or Torch. Outcomes are ordered as in ``qp.probs``.

        Example:
            >>> model = vq.QBM(["Z"])
            >>> model.probs([1.0]).round(2)
            array([0.12, 0.88])
        """
        if not given:
            return self._read(thermodynamics.probs, theta, None, (1 << len(self.visible),))
        matching = self._matching(given)
        reading = functools.partial(thermodynamics.conditional, matching, _never_given(given))
        return self._read(reading, theta, None, matching.shape)

    def sample(
        self,
        theta: Any,
        shots: int,
        seed: Any = None,
        given: Mapping[Any, int] | None = None,
        *,
        bases: Any = None,
    ) -> Array:
        """``shots`` rows of visible bits. A matrix of θ adds a first axis.

        With ``given={wire: bit}``, rows of the other visible bits, drawn exactly. Without it,
        ``bases`` may be given as for :meth:`State.sample`.
        """
        thetas = checks.real_array(autodiff.as_theta(theta, self.n_params, batched=True), "theta")
        shots = checked_shots(shots, thetas.size // self.n_params * len(self.wires))
        if thetas.ndim == 2:
            self.solver.check_budget(
                lambda: self.family.with_particles("free").cost(self._visible, 0, len(thetas))
            )
            rng = checks.generator(seed)
            return np.array([self.sample(each, shots, rng, given, bases=bases) for each in thetas])
        theta = thetas
        if not given:
            return self.state(theta).sample(shots, seed, self.visible, bases=bases)
        if bases is not None:
            raise ValueError("Rows that complete given bits are in Z. Leave out given, or bases.")
        if self.solver.reads_rows:
            return self._completed(self.state(theta), shots, checks.generator(seed), given)
        probs = self.probs(self._vector(theta), given)
        drawn = checks.generator(seed).choice(len(probs), shots, p=probs)
        return bit_rows(drawn, len(self.visible) - len(given))

    def loss(self, theta: Any, data: Any) -> Any:
        """The cross-entropy -Σ p_data ln p, or the relative entropy to a density matrix.

        ``data`` is a probability vector, rows of samples (0/1, booleans or ±1, where +1 is bit 0),
        a list of bit strings, counts as ``qp.counts`` returns them, a density matrix,
        :class:`Snapshots`, :class:`Moments`, a ``qp.ClassicalShadow``, or a list of such runs.
        NaN, ``pd.NA`` and masks are gaps in a row, which are summed over.

        pandas objects are read by their labels, and JAX may trace the data. The loss is in nats,
        and in the framework of θ. It is differentiable in a probability vector too.
        """
        is_vector = getattr(data, "shape", None) == (1 << len(self.visible),)
        is_plain = type(self).objective is QBM.objective  # A subclass has another loss.
        if is_vector and is_plain and autodiff.is_followed(data) and "float" in str(data.dtype):
            both = autodiff.joined(autodiff.as_theta(theta, self.n_params), data)
            return autodiff.apply(autodiff.row_by_row(self._loss_in_both), both, ())
        if autodiff.is_jax_tracer(data):
            return self._loss(lambda rows: self.objective(traced_rows(rows)), theta, data)
        return self._loss(self.objective, theta, data)

    def _loss_in_both(self, both: Array, traced: bool) -> tuple[float, autodiff.Pullback]:
        """The loss as a function of θ followed by a distribution, which it normalises."""
        theta, target = np.split(both, [self.n_params])
        found = self.objective(target).checked(theta, traced)

        def pullback(cotangent: Array) -> Array:
            probs = found.probs[0] if found.probs.size else self.probs(theta)
            slopes = (-np.log(floored(probs, self.solver.shots)) - found.loss) / target.sum()
            return cotangent * np.concatenate([found.gradient, slopes])

        return found.loss, pullback

    def loss_and_grad(self, theta: Any, data: Any) -> tuple[float, Array]:
        """The loss and its gradient in θ, from one preparation."""
        return self.objective(data).checked(self._vector(theta), True)[:2]

    def fit(
        self,
        data: Any,
        optimizer: Any = None,
        max_iter: int = 100,
        seed: Any = None,
        *,
        l2: float = 0.0,
        **options: Any,
    ) -> Fit:
        """Minimise :meth:`loss`. Ctrl-C ends training and returns the best result so far.

        By default, exact states guide the search, and the model's own solver corrects and judges
        it. ``Fit.settings["guide"]`` names the guide.

        Args:
            data: As for :meth:`loss`.
            optimizer: ``"natural"`` (the default through VarQITE, and for moments), ``"l-bfgs-b"``
                (the default with ``Exact``), ``"amsgrad"`` (the default with a ``stepsize``),
                ``"adam"``, ``"tnc"``, or a PennyLane optimizer, which is copied.
            max_iter: The most iterations of each restart on the model's own solver. Steps on
                a guide do not count.
            seed: Seeds the random starts.

        Keyword Args:
            l2: Adds ``l2`` ‖βθ‖² to the loss, and so to ``Fit.loss``. It keeps θ finite where some
                outcomes never occur. ``Fit.stderr`` includes how far it has moved θ.
            theta: The first start, instead of a random one. It is taken as it is.
            guide: ``False`` takes every step on the model's own solver, as a named optimizer and
                a solver with a device do. ``True`` lets a guide save a device's circuits too.
            max_seconds: End after about this time, with the best θ so far.
            restarts: The number of whole searches. The first begins within ±0.3 in βθ, and the
                others reach further. The best result is returned.
            warm_up: Begin each restart with up to this many steps on exact states, in place of
                the guide. They run no circuit, and suit any optimizer.
            stepsize: The learning rate of ``"amsgrad"`` and ``"adam"``; 0.1 by default.
            tol: Stop once a step changes the loss by less. A line search takes it relative to a
                loss above 1, and also stops at a gradient of this size. The default follows from
                the size of the data, and ``Fit.settings`` shows it.
            callback: ``callback(iteration, theta, loss)`` follows each iteration; ``True`` stops.
            progress: Show a bar. By default it shows in terminals and notebooks.
            checkpoint: A file that records each evaluation. The same call resumes from it.
            n_jobs: joblib workers for the restarts.

        Returns:
            The :class:`Fit` of the best restart.

        Raises:
            ValueError: If the data is ambiguous or does not fit the visible wires.
            BudgetError: If ``max_circuits`` does not allow the fit.
            SolverError: If the solver cannot give the result as accurately as it has promised.
                Its attribute ``fit`` is that result.
            FileFormatError: If the checkpoint is damaged, in use, or from another problem.

        Example:
            >>> model = vq.QBM(["Z"])
            >>> model.fit([0.2, 0.8], seed=0).theta.round(2)
            array([0.69])
        """
        if strength := checks.number(l2, "l2"):
            data = Penalised(data, strength)
        return train(self, data, optimizer, max_iter, seed, **options)

    def resources(
        self,
        data: Any = None,
        *,
        gradient: bool = False,
        max_iter: int | None = None,
        optimizer: Any = None,
        restarts: int = 1,
    ) -> Resources:
        """What one loss, or a whole fit, will run on the device. Nothing is run to find out.

        Args:
            data: Matters only if it is no distribution, e.g. a density matrix.
            gradient: Include the gradient of the one loss.
            max_iter: Predict a :meth:`fit` of this many iterations instead. One that converges
                sooner takes less, and a line search may take more.
            optimizer: That of the fit.
            restarts: Those of the fit.

        Returns:
            The predicted :class:`Resources`.

        Raises:
            ValueError: If ``optimizer`` or ``restarts`` comes without ``max_iter``.

        Example:
            >>> solver = vq.VarQITE("compact", device=qp.device("default.qubit"), shots=1000)
            >>> vq.QBM(["Z"], solver=solver).resources(max_iter=4).jobs
            40
        """
        objective = unread_objective(self.family) if data is None else self.objective(data)
        return predicted(objective, gradient, max_iter, optimizer, restarts)

    def params_jacobian(self, theta: Any) -> Array:
        """The paper's ∂ω/∂θ: a row for each circuit parameter. Training does not need it."""
        return ModelCircuit(self.family).jacobian(self._vector(theta))

    def shift_by_solver(self, theta: Array, evidence: Evidence) -> float:
        return shift_in_errors(self.family, theta, evidence)

    def objective(self, data: Any) -> Objective:
        if isinstance(data, Penalised):
            return with_l2(QBM.objective(self, data.data), data.l2, self.beta)
        if runs := as_runs(data):
            with advising_model(self.family):
                return runs_objective(self.family, read_runs(runs, self.family))
        if isinstance(data, Moments):
            return moments_objective(self.family, *data.means(self.family))
        if isinstance(data, qp.ClassicalShadow):
            return moments_objective(self.family, *shadow_means(data, self.family))
        family = self.family
        with advising_model(family):
            if isinstance(data, Snapshots):
                objective = likelihood_objective(family, data.weighted(self.visible, self._visible))
            elif isinstance(target := read_data(data, self.visible), Rows):
                objective = rows_objective(family, target)
            else:
                require_within_sector(family, target)
                return (hidden_state_objective if self.hidden else state_objective)(family, target)

        def evaluate(theta: Array, order: int) -> Evaluation:
            with advising_model(family):
                return objective.evaluate(theta, order)

        return objective._replace(evaluate=evaluate)

    def to_spec(self) -> dict[str, Any]:
        return {
            "model": self.family.to_spec(),
            "solver": named_spec(self.solver),
            "conditional": None,
        }

    @classmethod
    def from_spec(cls, spec: dict[str, Any], supplied: Supplied) -> "QBM":
        solver = supplied.solver or read_solver(spec["solver"], supplied.device)
        return cls.from_family(GibbsFamily.from_spec(spec["model"], solver))

    def _pickled_spec(self) -> dict[str, Any]:
        return {"model": as_tuples(self.family.to_spec()), "solver": self.solver}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return vars(QBM.from_spec(spec, Supplied(solver=spec["solver"])))

    def _completed(self, state: State, shots: int, rng: Any, given: Mapping[Any, int]) -> Array:
        self._check_given(given)
        conditioned = state.given({self.wires.index(wire): int(bit) for wire, bit in given.items()})
        if conditioned is None:
            raise _never_given(given)
        others = [k for k in self._visible if self.wires[k] not in given]
        return conditioned.samples(others, shots, rng)

    def _check_given(self, given: Mapping[Any, int]) -> None:
        if not set(given) < set(self.visible) or not all(bit in (0, 1) for bit in given.values()):
            raise ValueError(
                f"given must map some, but not all, of the visible wires {list(self.visible)} to 0 "
                f"or 1, not be {given}."
            )

    def _matching(self, given: Mapping[Any, int]) -> Array:
        """The outcomes of the visible wires that agree with ``given``."""
        self._check_given(given)
        rows = bit_rows(np.arange(1 << len(self.visible)), len(self.visible))
        columns = [self.visible.index(wire) for wire in given]
        return np.flatnonzero((rows[:, columns] == list(given.values())).all(axis=1))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, QBM):
            return False
        return (self.family.key(), self.solver) == (other.family.key(), other.solver)

    def __hash__(self) -> int:
        return hash(self.family.key())

    def __repr__(self) -> str:
        sector = self.family.sector
        particles = f"particles {list(sector.counts)}, " if sector else ""
        return (
            f"<QBM: {self.n_params} terms, visible {list(self.visible)}, hidden "
            f"{list(self.hidden)}, beta={self.beta:g}, {particles}{self.solver!r}>"
        )


def _never_given(given: Any) -> ValueError:
    return ValueError(f"The model never gave the bits {given}, so nothing follows from them.")


MODELS["qbm"] = QBM
