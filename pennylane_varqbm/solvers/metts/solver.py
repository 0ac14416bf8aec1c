"""The public solver."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import checks, interrupts
from ..._runtime.checks import Array
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Ansatz
from ...ansatz.product_starts import from_product_states
from ...ansatz.program import two_qubit_gates
from ...devices.account import Account
from ...errors import SolverError
from ...operators.hamiltonian import read_hamiltonian
from ...operators.terms import Terms
from ...storage.files import FilePath, locate
from ...storage.journal import Journal, opened
from ..accuracy.cures import cure_of_metts
from ..accuracy.table import Column
from ..accuracy.verdict import enforce
from ..base import Prepared, Solver, read_betas
from ..regularizers import DiagonalShift
from ..varqite import VarQITE
from ..varqite.run_setup import Setup
from .chains import BURN_IN, CHAINS, cost_of_chains, rounds_for, run_chains
from .exact_cooling import WIDEST
from .sizing import USUAL_SAMPLES, TypicalStarts
from .state import MettsState

# A mean over a few hundred samples needs far less of each evolution than one purified state does.
_TOLERANCE, _SHIFT = 1e-2, 1e-4
_FEWEST = 4 * CHAINS
_MOST = 100_000


class _Stage(NamedTuple):
    """What was chosen for one β."""

    beta: float
    setup: Setup
    samples: int


class METTS(Solver):
    """The Gibbs state as a mean over circuits without ancillas, with a statistical error.

    A *minimally entangled typical thermal state* is a product state that was cooled by
    exp(-βH / 2). Measuring it gives the next product state. :class:`VarQITE` does the cooling, for
    eight such Markov chains at once. Unless you name ``layers``, the circuit is deepened until its
    bias on a few starts is below the statistical error.

    Args:
        samples: The number of members, which is rounded up to a multiple of 8. By default it is
            200, and without a device up to 1,000 where the energy would scatter by over 1 %.
        seed: Makes the chains repeat, and the shot noise of PennyLane's simulators.
        **settings: Those of :class:`VarQITE`, such as ``device``, ``shots``, ``layers``,
            ``method``, ``max_circuits`` or ``n_jobs``. It takes no ``ansatz`` or ``infidelity``.

    Raises:
        ValueError: If a setting is out of range, or does not suit it.

    Example:
        >>> state = vq.METTS(seed=0).gibbs({"ZZ": -1.0, "XI": -0.5, "IX": -0.5}, beta=2.0)
        >>> round(state.energy, 1)
        -1.3
    """

    def __init__(
        self, samples: int | None = None, seed: int | None = None, **settings: Any
    ) -> None:
        self.samples = None if samples is None else checks.integer(samples, "samples", _FEWEST)
        if (self.samples or 0) > _MOST:
            raise ValueError(f"samples must be at most {_MOST:,}. Average several seeds instead.")
        if unfit := [name for name in ("ansatz", "infidelity") if settings.get(name) is not None]:
            raise ValueError(f"METTS builds its own circuit, and takes no {unfit[0]}. Give layers.")
        self.settings_given, self.solver = settings, VarQITE(seed=seed, **settings)
        self.seed = self.solver.seed
        if self.solver.truncates:
            raise ValueError(
                f"METTS must measure a whole state, which method={self.solver.method!r} does not "
                "hold. Leave out method, or for a long chain use vq.VarQITE(method='mps')."
            )

    def __repr__(self) -> str:
        given = {"samples": self.samples, "seed": self.seed} | self.settings_given
        return f"METTS({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def gibbs(
        self,
        hamiltonian: Any,
        beta: float = 1.0,
        wires: Any = None,
        *,
        particles: Any = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> MettsState:
        """The state exp(-βH) / Z. It also has ``members``, ``on``, ``resources`` and ``save``.

        Args:
            hamiltonian: A PennyLane operator, or Pauli strings with their real coefficients.
            beta: The inverse temperature.
            wires: The order of the wires, with any idle ones.
            particles: It is refused, since a measurement in X changes the count.
            checkpoint: A file that records each round and each paid batch. The same call resumes.
            progress: Show a bar. By default a long run shows one in terminals and notebooks.

        Raises:
            SolverError: If no circuit within the limit of work is accurate enough.
            BudgetError: If it may take more than ``max_circuits``.
        """
        betas, options = (
            [checks.number(beta, "beta")],
            {"checkpoint": checkpoint, "progress": progress},
        )
        return self.sweep(hamiltonian, betas, wires, particles=particles, **options)[0]

    def sweep(
        self,
        hamiltonian: Any,
        betas: Any,
        wires: Any = None,
        *,
        particles: Any = None,
        checkpoint: Any = None,
        progress: Any = None,
    ) -> list[MettsState]:
        """The state of :meth:`gibbs` at each β, in their order. Each has its own chains.

        ln Z and the entropy of a state come from the energies at all lower β of its sweep.
        """
        if particles is not None:
            raise ValueError(
                "METTS cannot fix a particle number, since a measurement in X changes it. Use "
                "vq.Lanczos(), or for a circuit vq.VarQITE()."
            )
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        distinct, places = np.unique(read_betas(betas), return_inverse=True)
        states: list[MettsState] = []
        with interrupts.deferred(), interrupts.exposed():
            plan = self._plan(terms, coeffs, distinct)
            self.solver.check_budget(lambda: self._price(plan, measures=False))
            with opened(checkpoint, self.solver.defaults) as journal:
                account = self._account(journal, checkpoint, plan, coeffs)
                seed = self._seed(journal)
                for number, (beta, setup, samples) in enumerate(plan):
                    key = [seed, number]
                    cooled = run_chains(setup, coeffs, beta, samples, key, journal, progress)
                    reading = setup.on(setup.backend.start(coeffs))._replace(account=account)
                    is_promised = self.solver.keeps_promise
                    states.append(MettsState(reading, coeffs, beta, cooled, is_promised, states))
        return [states[place] for place in places]

    def resources(self, hamiltonian: Any, beta: Any = 1.0, wires: Any = None) -> Resources:
        """What ``gibbs`` will run, or ``sweep`` for a list of β. Nothing runs on the device.

        Where the device only measures, the bill is that of each state's ``energy``.
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        betas = np.unique(read_betas(np.atleast_1d(beta)))
        return self._price(self._plan(terms, coeffs, betas), measures=True)

    def prepare(
        self, terms: Terms, coeffs: Array, beta: float, directions: Array | None = None
    ) -> Prepared:
        raise ValueError(
            "A model cannot use METTS, whose noise would hide its gradients. Train on vq.Lanczos() "
            "or vq.Exact(), and then call vq.METTS().gibbs(model.hamiltonian(theta), model.beta)."
        )

    def _plan(self, terms: Terms, coeffs: Array, betas: Array) -> list[_Stage]:
        """A trial with exact cooling settles what the user has left open."""
        solver, plan = self.solver, []
        self._setup(solver, terms, solver.layers or 1)  # What cannot run is refused at once.
        can_try = len(terms.wires) <= WIDEST
        if not (can_try or solver.layers):
            raise ValueError(f"No circuit on over {WIDEST} wires can be judged. Name its layers.")
        for beta in betas.tolist():
            trial = functools.cache(functools.partial(TypicalStarts.of, terms, coeffs, beta))
            is_free = can_try and solver.device is None
            samples = self.samples or (trial().samples() if is_free else USUAL_SAMPLES)
            layers = solver.layers or self._sized(trial(), samples)
            plan.append(_Stage(beta, self._setup(solver, terms, layers), samples))
        return plan

    def _sized(self, trial: TypicalStarts, samples: int) -> int:
        """The layers, as the kernel finds them. With shots, nothing deepens unasked."""
        solver, terms, beta = self.solver, trial.terms, trial.beta
        classical = solver if solver.device is None else VarQITE(n_jobs=solver.n_jobs)
        setup_of = functools.partial(self._setup, classical, terms)
        column = Column.SHOTS if solver.shots else Column.LONG_CIRCUITS
        layers, finding, _ = trial.sized(setup_of, samples, column, aims=not solver.shots)
        enforce(finding, lambda each: cure_of_metts(each, True), solver.is_promised)
        if solver.shots and layers > 1 and solver.is_promised:
            raise SolverError(
                f"Even without noise, one layer is too poor at β = {beta:.3g}. Nothing was run on "
                f"the device. Use layers={layers}, which takes "
                f"{two_qubit_gates(setup_of(layers).layout.program.gates):,} CNOTs in each "
                "circuit, or layers=1 to run it as it is."
            )
        return layers

    def _setup(self, solver: VarQITE, terms: Terms, layers: int) -> Setup:
        program = from_product_states(terms.words, layers)
        ansatz = Ansatz.from_program(program, np.zeros(program.n_params), terms.wires, False)
        changes = {"ansatz": ansatz, "layers": None}
        changes["tolerance"] = self.settings_given.get("tolerance", _TOLERANCE)
        if not (solver.regularization or solver.evolves_with_shots):
            changes["regularization"] = DiagonalShift(_SHIFT)  # type: ignore[assignment]
        return solver.changed(**changes).setup(terms, gibbs=False)

    def _price(self, plan: list[_Stage], measures: bool) -> Resources:
        total = Resources()
        for beta, setup, samples in plan:
            total += cost_of_chains(setup, beta, samples) + setup.backend.cost("start")
            if measures and setup.backend.is_divided:
                members = CHAINS * (rounds_for(samples) - BURN_IN)
                total += setup.reader.cost("expval", setup.layout.terms.words, members)
        return total

    def _account(
        self,
        journal: Journal | None,
        path: FilePath | None,
        plan: list[_Stage],
        coeffs: Array,
    ) -> Account | None:
        """Claim any checkpoint. Where a device only measures, one account covers all states."""
        first = plan[0].setup
        if journal is None or path is None:
            return first.account
        problem = {
            "kind": "metts",
            "words": first.layout.terms.words,
            "coeffs": coeffs.tolist(),
            "betas": [stage.beta for stage in plan],
            "samples": [stage.samples for stage in plan],
            "solver": [self.solver.describe(stage.setup) for stage in plan],
        }
        journal.claim(problem)
        limits = self.solver.max_circuits, self.solver.max_qpu_seconds
        return Account(*limits, locate(path), problem) if first.backend.is_divided else None

    def _seed(self, journal: Journal | None) -> int:
        """A checkpoint keeps a seed that was left to chance."""
        if self.seed is not None:
            return self.seed
        fresh = int(np.random.default_rng().integers(1 << 50))
        return int(journal.recall(np.zeros(0), lambda: [fresh], [()])[0]) if journal else fresh
