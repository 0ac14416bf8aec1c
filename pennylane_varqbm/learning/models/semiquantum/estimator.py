"""The scikit-learn estimator. Importing this module imports scikit-learn."""

import math
import zlib
from typing import Any, NamedTuple, cast

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ...._runtime import checks
from ...._runtime.checks import Array
from ....defaults import current
from ....errors import AccuracyWarning, warn
from ....operators.pauli import spread
from ....solvers.base import Solver
from ....solvers.state import State
from ....solvers.varqite import VarQITE
from ....storage import files
from ....storage.journal import defaults_of
from ....storage.pickles import Pickled
from ...data.labelled import Tally
from ...data.reading import weighted_rows
from ...data.rows import GAP, Coding, Rows, is_pandas
from ...training.descent import ENDED_ITSELF, Status
from ...training.fit import Fit
from ...training.loop import train
from ..estimators import (
    feature_names,
    plain_settings,
    python_scalar,
    restore_feature_names,
    seed_of,
)
from ..qbm import QBM
from .columns import Columns, read_training_rows
from .energy import Marginals, Weights, spins
from .model import SemiQuantumModel, Summing, can_sum
from .partition import LAGGING, UNRELIABLE, Partition, partition, samples
from .persistent import BATCH, PersistentChains
from .posterior import Completed, completed

_PRIOR = 12.0  # The default penalty, times the number of rows.
_WEAKER, _WEAKENINGS = 5.0, 4  # What divides it for clean data, and how often at most.
_UNSEEN = 0.02  # The share of single rows, which estimates that of the outcomes not yet seen.
_FEW_ROWS, _NO_COUPLING = 100, 0.01
_SUMMED_ITERATIONS, _SUMMED_TOL = 500, 1e-7
_STEPS, _ROUNDS, _RATE = 24_000, 20, 0.002
# What divides the rate and multiplies the penalty in each attempt. A penalty costs likelihood.
_ATTEMPTS = ((1, 1), (3, 1), (9, 3))
_SLOWER = "Fit again with three times the l2 and a third of the learning_rate; see fit_.settings."


class _Training(NamedTuple):
    """What all attempts of a fit share.

    Attributes:
        size: The number of samples that the rows stand for.
        pass_length: The rows that one pass draws.
        most_summed_work: The work up to which the likelihood is summed exactly.
    """

    base: Marginals
    rows: Rows
    size: float
    pass_length: float
    most_summed_work: int


class SemiQuantumRBM(Pickled, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A quantum Boltzmann machine for rows of any number of bits.

    Its Hamiltonian is H = Σ aᵢ Zᵢ + Σ (b_cj + Σ W_icj Zᵢ) σⱼᶜ, at β = 1. The visible wires appear
    only through Z, and no term joins two hidden qubits, so the likelihood has a closed form. No
    circuit runs to train it. It takes rows and counts in the forms that :meth:`QBM.fit` takes. A
    *small* machine, of up to 14 bits with the default ``hidden``, is trained on exact sums, and a
    larger one with Markov chains.

    Args:
        hidden: The number of hidden qubits.
        paulis: The σᶜ on each hidden qubit. ``"Z"`` gives the classical restricted machine.
        l2: The strength of the penalty ΣW². By default it is 12 over the number of rows. A small
            machine weakens that where it would erase clean data, in which nearly all rows repeat.
        max_iter: For a small machine, the most iterations of L-BFGS-B; 500 by default. With chains,
            the passes over the rows as you list them; by default as many as make 24,000 steps.
        learning_rate: With chains, Adam's first rate, which falls to zero; 0.002 by default.
            Where the chains lag, the fit starts again, unless you have set it: with a third of it,
            and if need be with a ninth and three times the default penalty.
        sweeps: The sweeps of the Markov chains in each step.
        random_state: Seeds the fit and the samples, whatever the number of threads.
        verbose: Show the progress bar also outside terminals and notebooks.

    Attributes:
        visible_fields_: a[i].
        hidden_fields_: b[c, j].
        couplings_: W[i, c, j].
        log_partition_: ln Z.
        log_partition_error_: Its error, which every score shares. It is 0 up to 20 bits.
        fit_: The :class:`Fit`. With chains, its losses are rough estimates.
        n_iter_: The iterations of ``fit_``. With chains, each is a twentieth of the steps.

    Raises:
        ValueError: From ``fit``, if a setting is out of range.

    Example:
        >>> X = [[0, 0, 0], [1, 1, 1]] * 200
        >>> machine = vq.SemiQuantumRBM(hidden=2, random_state=0).fit(X)
        >>> machine.impute([[1, np.nan, 1]]).round()
        array([[1., 1., 1.]])
    """

    __module__ = "pennylane_varqbm"  # As for the public classes that load with the package.
    _DESCRIBED = ("_columns", "_partition", "_seed")

    def __init__(
        self,
        hidden: int = 50,
        paulis: str = "ZX",
        *,
        l2: float | None = None,
        max_iter: int | None = None,
        learning_rate: float | None = None,
        sweeps: int = 1,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.hidden = hidden
        self.paulis = paulis
        self.l2 = l2
        self.max_iter = max_iter
        self.learning_rate = learning_rate
        self.sweeps = sweeps
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, **options: Any
    ) -> "SemiQuantumRBM":
        """Maximise the likelihood. Ctrl-C ends training and keeps the machine so far.

        Args:
            X: Rows of bits or spins, or counts of them. Their gaps are summed over.
            y: It is ignored.
            sample_weight: How often each row counts.
            **options: ``checkpoint``, ``callback`` or ``progress``, as for :meth:`QBM.fit`.

        Returns:
            The machine itself. An :class:`AccuracyWarning` says if its chains have lagged, or if
            ln Z is unreliable.

        Raises:
            ValueError: If a value is no bit.
        """
        tally, self._columns = read_training_rows(X, sample_weight)
        self._check_features(tally, reset=True)
        rows, checkpoint = weighted_rows(tally), options.get("checkpoint")
        self._warn_of_shares(tally)
        size = max(rows.total, len(rows.bits))  # Shares that sum to 1 do not tell their number.
        base = Marginals.of(rows, size)
        defaults = defaults_of(checkpoint, current())
        pass_length = min(size, len(tally.bits) * defaults.most_row_weight)
        training = _Training(base, rows, size, pass_length, defaults.most_summed_work)
        usual = {"seed": seed_of(self.random_state), "progress": True if self.verbose else None}
        for attempt, caution in enumerate(_ATTEMPTS[: None if self.learning_rate is None else 1]):
            if attempt and checkpoint is not None:
                options["checkpoint"] = f"{checkpoint}.attempt{attempt}"
            self._train(training, caution, usual | options)
            is_whole = self.n_iter_ == self.fit_.settings["max_iter"]
            if not (is_whole and self._partition.mismatch > LAGGING):
                break
        else:
            warn(
                "The Markov chains have lagged behind the machine: the probability of one bit is "
                f"off by at least {self._partition.mismatch:.2f}. {_SLOWER}",
                AccuracyWarning,
            )
        if self.l2 is None:
            self._weaken_penalty(training, checkpoint, usual | options)
            self._warn_if_erased(training)
        self._warn_if_unreliable()
        return self

    def score_samples(self, X: Any) -> Array:
        """ln p of each row in nats, normalised, with its gaps summed over.

        All rows share the error ``log_partition_error_``.
        """
        return self._scores(self._read(X).bits)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of :meth:`score_samples`, weighted by any counts and ``sample_weight``."""
        tally = self._read(X, sample_weight)
        return float(np.average(self._scores(tally.bits), weights=tally.weights))

    def impute(self, X: Any) -> Array:
        """The rows, with the probability of a 1 in each gap.

        The columns are in the order of ``fit``. Beyond 20 bits, over 11 gaps of a row are sampled.
        """
        return self._completed(self._read(X).bits, means=True).ones

    def transform(self, X: Any) -> Array:
        """The Bloch components ⟨σⱼᶜ⟩ of the hidden qubits, given each row.

        The columns hold the first Pauli for all hidden qubits, then the next. Gaps are averaged
        over.
        """
        bloch = self._completed(self._read(X).bits, means=True).bloch
        return bloch.reshape(len(bloch), -1)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        """Rows from the machine. Beyond 20 bits, each is annealed from independent bits."""
        weights, count = self._weights, checks.integer(n_samples, "n_samples")
        seed = seed_of(self.random_state if random_state is None else random_state)
        self._warn_if_unreliable()
        base, rng = self.fit_.model.base, checks.generator(seed)
        return samples(weights, base, self._partition.steps, count, rng)

    def to_qbm(self, solver: Solver | None = None) -> tuple[QBM, Array]:
        """The machine's distribution as the paper's model, with the visible wires first.

        It returns the :class:`QBM` and its θ, which holds a, b and W in this order.
        """
        theta, model = self._weights.flat(), self.fit_.model
        return QBM(model.terms(), range(model.width), solver=solver), theta

    def state(self, row: Any, solver: Solver | None = None) -> State:
        """The Gibbs state of the hidden qubits, given one row. Hidden qubit j is wire j.

        The row must have no gap. ``solver`` prepares the state on any device, and is
        :class:`VarQITE` by default.
        """
        if np.ndim(row) < 2:
            row = row.to_frame().T if is_pandas(row) else [row]
        bits, model = self._read(row).bits, self.fit_.model
        if len(bits) != 1 or (bits == GAP).any():
            raise ValueError("state takes one row without gaps. Fill them with impute(X) > 0.5.")
        words = (spread(p, [j], model.hidden) for p in model.paulis for j in range(model.hidden))
        fields = self._weights.fields(spins(bits)).ravel()
        return (solver or VarQITE()).gibbs(dict(zip(words, fields, strict=True)))

    def save(self, path: files.FilePath) -> None:
        """Write the fitted machine as JSON, with ln Z and the names of its columns."""
        check_is_fitted(self)
        labels = self._columns.labels
        machine = self._pickled_spec() | {
            "settings": plain_settings(self, self.get_params()),
            "feature_names": feature_names(self),
            "labels": labels and [*map(_saved_label, labels)],
        }
        files.write(path, "fit", self.fit_.to_spec() | {"machine": machine})

    @classmethod
    def from_spec(cls, spec: dict[str, Any], fit: Fit) -> "SemiQuantumRBM":
        """The machine that :meth:`save` has written, around its fit."""
        machine = cls(**spec["settings"])
        machine.__dict__.update(cls._attributes_from(spec), fit_=fit)
        machine._set(fit.model.weights(fit.theta), machine._partition)
        restore_feature_names(machine, spec["feature_names"], fit.model.width)
        return machine

    def _pickled_spec(self) -> dict[str, Any]:
        if not self.__sklearn_is_fitted__():
            return {}
        return {
            "partition": self._partition._asdict(),
            "seed": self._seed,
        } | self._columns._asdict()

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        if not spec:
            return {}
        value, error, steps, mismatch = (float(spec["partition"][k]) for k in Partition._fields)
        coding = checks.choice(spec["coding"], ["bits", "spins"], "coding")
        return {
            "_partition": Partition(value, error, int(steps), mismatch),
            "_seed": checks.integer(spec["seed"], "seed", minimum=0),
            "_columns": Columns(spec["labels"], cast(Coding, coding)),
        }

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "log_partition_")

    @property
    def _weights(self) -> Weights:
        check_is_fitted(self)
        return Weights(self.visible_fields_, self.hidden_fields_, self.couplings_)

    def _set(self, weights: Weights, found: Partition) -> None:
        self.visible_fields_, self.hidden_fields_, self.couplings_ = (a.copy() for a in weights)
        self._partition: Partition = found
        self._n_features_out = weights.hidden.size
        self.log_partition_, self.log_partition_error_ = found.value, found.error
        self.n_iter_ = len(self.fit_.history) - 1

    def _weaken_penalty(
        self, training: _Training, checkpoint: Any, options: dict[str, Any]
    ) -> None:
        """Train again while the machine is further from clean data than its noise explains.

        Data is clean if few rows occur only once, so that its frequencies are near the truth. K
        distinct rows among N are then about K / 2N from it. This is the discrepancy principle.
        """
        rows = training.rows
        is_counted = not (rows.has_gaps or (rows.weights % 1).any())
        is_clean = is_counted and np.count_nonzero(rows.weights == 1) < _UNSEEN * rows.total
        if not (is_clean and self.fit_.settings["exact_sums"]):
            return
        for number in range(1, _WEAKENINGS + 1):
            distance = -rows.shares @ self._scores(rows.bits) - rows.entropy()
            is_finished = self.fit_.status in (*ENDED_ITSELF, Status.MAX_ITER)
            if not (is_finished and distance > len(rows.bits) / rows.total):
                return
            if checkpoint is not None:
                options = options | {"checkpoint": f"{checkpoint}.weaker{number}"}
            start = {} if self._is_erased else {"theta": self.fit_.theta}  # W = 0 is a saddle.
            self._train(training, (1, _WEAKER**-number), options | start)

    @property
    def _is_erased(self) -> bool:
        return bool(np.abs(self.couplings_).max() < _NO_COUPLING)

    def _warn_if_erased(self, training: _Training) -> None:
        """Shares in place of counts have a warning of their own."""
        size, counts = training.size, training.rows.weights
        has_patterns = len(counts) > 1 and not (counts % 1).any()
        if size < _FEW_ROWS and has_patterns and self._is_erased:
            warn(
                f"{size:g} rows are too few for the default penalty, which has left no coupling, "
                "so the machine's bits are independent. If the rows are clean patterns, give how "
                "often each has occurred, or set a small l2 such as 1e-3.",
                AccuracyWarning,
            )

    def _train(
        self, training: _Training, caution: tuple[int, float], options: dict[str, Any]
    ) -> None:
        """By a line search on exact sums, or else by chains. Open settings heed ``caution``."""
        base, rows, size, pass_length, most_summed_work = training
        rate_divisor, penalty_factor = caution
        l2 = penalty_factor * _PRIOR / size if self.l2 is None else self.l2
        rate = _RATE / rate_divisor if self.learning_rate is None else self.learning_rate
        rate = checks.number(rate, "learning_rate", positive=True)
        sweeps = checks.integer(self.sweeps, "sweeps")
        given = None if self.max_iter is None else checks.integer(self.max_iter, "max_iter")
        model = SemiQuantumModel(base, self.hidden, self.paulis, l2)
        sums_exactly = can_sum(rows, model.size, most_summed_work)
        schedule: dict[str, Any] = {"max_iter": given or _SUMMED_ITERATIONS, "tol": _SUMMED_TOL}
        if not sums_exactly:
            steps = math.ceil(given * pass_length / BATCH) if given else _STEPS
            rounds = min(_ROUNDS, given or _ROUNDS)
            rule = PersistentChains(model, rows, rounds, math.ceil(steps / rounds), rate, sweeps)
            schedule = {"optimizer": rule, "max_iter": rounds}
        self.fit_ = train(model, Summing(rows, sums_exactly), **schedule | options)
        self._seed = zlib.crc32(self.fit_.thetas[0].tobytes())
        weights, rng = model.weights(self.fit_.theta), np.random.default_rng(self._seed)
        self._set(weights, partition(weights, base, rows, rng, used_chains=not sums_exactly))

    def _read(self, X: Any, sample_weight: Any = None) -> Tally:
        check_is_fitted(self)
        columns = self._columns
        if names := feature_names(self):
            columns = columns._replace(labels=tuple(names))
        tally = columns.read(X, sample_weight)
        self._check_features(tally, reset=False)
        return tally

    def _check_features(self, tally: Tally, reset: bool) -> None:
        """scikit-learn notes or compares the number of columns, and their names."""
        table: Any = tally.bits[:1]
        if tally.labels and all(isinstance(label, str) for label in tally.labels):
            import pandas as pd

            table = pd.DataFrame(table, columns=list(tally.labels))
        validate_data(self, table, reset=reset, skip_check_array=True)

    def _warn_of_shares(self, tally: Tally) -> None:
        total, are_whole = tally.weights.sum(), not (tally.weights % 1).any()
        is_normalised = total < len(tally.bits) / 2 or np.isclose(total, [1, 100], rtol=0.03).any()
        if self.l2 is None and is_normalised and not are_whole:
            warn(
                f"The weights sum to {total:.3g}, and look like shares. The default l2 takes that "
                "sum for the number of rows, and may keep the machine from learning any coupling. "
                "Give counts, by multiplying the shares by the number of rows, or set l2.",
                AccuracyWarning,
            )

    def _scores(self, bits: Array) -> Array:
        logs = self._completed(bits, means=False).logs
        self._warn_if_unreliable()
        return np.where((bits == GAP).all(axis=1), 0.0, logs - self.log_partition_)

    def _completed(self, bits: Array, means: bool) -> Completed:
        found = completed(self._weights, self.fit_.model.base, bits, self._seed, means)
        if (count := np.count_nonzero(found.errors > 2 * UNRELIABLE)) > 0:
            warn(
                f"The gaps of {count} rows could not be summed over reliably: ln p of such a row "
                f"is uncertain by up to {found.errors.max():.2g}. {_SLOWER}",
                AccuracyWarning,
            )
        return found

    def _warn_if_unreliable(self) -> None:
        if self.log_partition_error_ > UNRELIABLE:
            warn(
                f"ln Z is uncertain by {self.log_partition_error_:.2g} nats, so the scores may "
                f"flatter the machine, and its samples may miss some modes. {_SLOWER}",
                AccuracyWarning,
            )


def _saved_label(label: Any) -> Any:
    """JSON holds numbers and text. Other labels are later matched by their text."""
    return (
        python_scalar(label) if isinstance(python_scalar(label), str | int | float) else str(label)
    )
