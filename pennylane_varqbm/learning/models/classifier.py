"""The scikit-learn classifier, and its saved form. Importing this module imports scikit-learn."""

import dataclasses
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.hamiltonian import read_operators, split_terms
from ...operators.terms import Terms, as_operator
from ...solvers.base import Solver
from ...solvers.varqite import VarQITE
from ...storage import files
from ...storage.pickles import Pickled
from ..data.inputs import distinct_rows, sample_weights
from ..data.labelled import require_aligned
from ..training.fit import Fit
from .builders import ising_terms
from .conditional import ConditionalQBM
from .estimators import feature_names, plain_settings, python_scalar, restore_feature_names, seed_of
from .qbm import QBM

_PLAIN = "hidden fit_intercept l2 restarts optimizer max_iter n_jobs random_state verbose"


class QBMClassifier(Pickled, ClassifierMixin, BaseEstimator):
    """Classify by the visible bits of the Gibbs state of H(x) = Σ (θᵢ · x) hᵢ.

    Class number k is outcome k of the first ⌈log₂ classes⌉ wires. Features are standardised
    inside. To predict with another solver or device, call ``set_params(solver=...)`` after ``fit``.

    Args:
        solver: :class:`VarQITE` (the default) or :class:`Exact`.
        hidden: The number of hidden wires in the default terms: ZZ on all pairs, Z and X on all
            wires. With two classes and one hidden wire, that is the paper's Hamiltonian.
        terms: Your own terms, instead of those.
        visible: The wires that spell the class, if not the first.
        fixed: A Hamiltonian that is added and not trained.
        fit_intercept: Add a constant to each coefficient.
        l2: The strength of the penalty ‖θ‖².
        class_weight: ``"balanced"``, or a weight for each label.
        restarts: The number of random starts. The one with the lowest loss is kept.
        optimizer: As for :meth:`QBM.fit`.
        max_iter: The most iterations of each restart.
        n_jobs: joblib workers: for restarts if there are several, else for batches of inputs.
        random_state: Seeds the starts.
        verbose: Show the progress bar also outside terminals and notebooks.

    Attributes:
        classes_: The labels, sorted.
        fit_: The :class:`Fit` of the :class:`ConditionalQBM` on ``(X - mean_) / scale_``.
        n_iter_: The iterations of the best restart.

    Raises:
        ValueError: From ``fit``, if a setting is out of range.

    Example:
        >>> X, y = [[0.0], [0.2], [1.0], [1.2]], ["low", "low", "high", "high"]
        >>> vq.QBMClassifier(random_state=0).fit(X, y).predict([[0.1], [1.1]]).tolist()
        ['low', 'high']
    """

    __module__ = "pennylane_varqbm"  # As for the public classes that load with the package.

    def __init__(
        self,
        solver: Solver | None = None,
        *,
        hidden: int = 1,
        terms: Any = None,
        visible: Any = None,
        fixed: Any = None,
        fit_intercept: bool = True,
        l2: float = 3e-3,
        class_weight: Any = None,
        restarts: int = 1,
        optimizer: Any = None,
        max_iter: int = 100,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.solver = solver
        self.hidden = hidden
        self.terms = terms
        self.visible = visible
        self.fixed = fixed
        self.fit_intercept = fit_intercept
        self.l2 = l2
        self.class_weight = class_weight
        self.restarts = restarts
        self.optimizer = optimizer
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **options: Any) -> "QBMClassifier":
        """Train on labelled rows. ``options`` go to :meth:`QBM.fit`, e.g. ``checkpoint``."""
        require_aligned(X, y, sample_weight)
        X, y = validate_data(self, X, y, dtype=float)
        check_classification_targets(y)
        weights = sample_weights(sample_weight, len(X))
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("y holds only one class. Give rows of at least two.")

        # Over distinct rows, so that weighting a row and repeating it give the same numbers.
        distinct, which = distinct_rows(X[weights > 0])
        shares = np.bincount(which, weights[weights > 0])
        mean = np.zeros(X.shape[1])
        if self.fit_intercept:
            mean = np.average(distinct, axis=0, weights=shares)
        scale = np.average((distinct - mean) ** 2, axis=0, weights=shares) ** 0.5
        scale[scale <= 1e-12 * np.abs(mean)] = 1.0
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            totals = np.bincount(labels, weights)
            weights = weights / np.where(totals > 0, totals, 1)[labels]
        elif self.class_weight is not None:
            weights = (
                weights * compute_class_weight(self.class_weight, classes=classes, y=y)[labels]
            )

        several = checks.integer(self.restarts, "restarts") > 1
        model = ConditionalQBM(
            self._machine(len(classes)),
            X.shape[1],
            intercept=self.fit_intercept,
            n_outcomes=len(classes),
            n_jobs=1 if several else self.n_jobs,
        )
        options = {
            "optimizer": self.optimizer,
            "max_iter": self.max_iter,
            "seed": seed_of(self.random_state),
            "restarts": self.restarts,
            "n_jobs": self.n_jobs,
            "progress": True if self.verbose else None,
        } | options
        self.fit_ = model.fit((X - mean) / scale, labels, weights, self.l2, **options)
        self.classes_, self.mean_, self.scale_ = classes, mean, scale
        self.n_iter_ = len(self.fit_.history) - 1
        return self

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class, in the order of ``classes_``."""
        check_is_fitted(self, "fit_")
        X = validate_data(self, X, dtype=float, reset=False)
        model = self.fit_.model.with_solver(self.solver)
        model.n_jobs = self.n_jobs
        return model.probs(self.fit_.theta, (X - self.mean_) / self.scale_)

    def predict(self, X: Any) -> Array:
        """The most probable label of each row."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def save(self, path: files.FilePath) -> None:
        """Write the fitted classifier as JSON, with its labels, feature names and scaling."""
        check_is_fitted(self, "fit_")
        files.write(path, "fit", classifier_spec(self))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The settings. With ``deep``, those of the solver too, as in ``solver__layers``."""
        params = super().get_params(deep)
        return params | _settings(self.solver, "solver__") if deep else params

    def set_params(self, **params: Any) -> "QBMClassifier":
        """Change settings. A solver is immutable, so ``solver__layers=1`` makes a changed copy.

        Example:
            >>> vq.QBMClassifier().set_params(solver__layers=1).solver
            VarQITE(layers=1)
        """
        nested = {name: params.pop(name) for name in list(params) if name.startswith("solver__")}
        if nested:
            solver = params.get("solver", self.solver) or VarQITE()
            params["solver"] = _changed(solver, nested, "solver__")
        return super().set_params(**params)

    def _machine(self, classes: int) -> QBM:
        bits = (classes - 1).bit_length()
        terms = self.terms
        if terms is None:
            terms = ising_terms(bits, self.hidden, "full", "ZX", ["ZZ"])
        visible = (
            QBM(terms, fixed=self.fixed).wires[:bits] if self.visible is None else self.visible
        )
        return QBM(terms, visible, solver=self.solver, fixed=self.fixed)


def _settings(thing: Any, prefix: str) -> dict[str, Any]:
    """The arguments of a dataclass, and theirs, under scikit-learn's names."""
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    settings = {prefix + field.name: getattr(thing, field.name) for field in fields if field.init}
    for name, value in list(settings.items()):
        settings |= _settings(value, f"{name}__")
    return settings


def _changed(thing: Any, changes: dict[str, Any], prefix: str) -> Any:
    """A copy of a dataclass with these of its :func:`_settings` replaced."""
    known, arguments = _settings(thing, prefix), {}
    for name in {prefix + key.removeprefix(prefix).partition("__")[0] for key in changes}:
        if name not in known:
            raise ValueError(f"Invalid parameter {name!r}. Those of {thing!r} are {list(known)}.")
        value = changes.get(name, known[name])
        inner = {key: new for key, new in changes.items() if key.startswith(f"{name}__")}
        arguments[name.removeprefix(prefix)] = (
            _changed(value, inner, f"{name}__") if inner else value
        )
    return dataclasses.replace(thing, **arguments)


def classifier_spec(classifier: Any) -> dict[str, Any]:
    """The fit on the solver that the classifier now predicts with, and all around it."""
    weight, fit = classifier.class_weight, classifier.fit_
    if isinstance(weight, dict):
        weight = [[_label(label), float(value)] for label, value in weight.items()]
    terms, fixed = classifier.terms, classifier.fixed
    spec = {
        "settings": plain_settings(classifier, _PLAIN.split()),
        "class_weight": weight,
        "terms": None if terms is None else [_written(term) for term in split_terms(terms)],
        "fixed": None if fixed is None else _written(fixed),
        "visible": None if classifier.visible is None else fit.model.qbm.visible,
        "default_solver": classifier.solver is None,
        "classes": [_label(label) for label in classifier.classes_],
        "classes_type": classifier.classes_.dtype.str,
        "feature_names": feature_names(classifier),
        "mean": classifier.mean_.tolist(),
        "scale": classifier.scale_.tolist(),
    }
    model = fit.model.with_solver(classifier.solver)
    return replace(fit, model=model).to_spec() | {"classifier": spec}


def restore_classifier(saved: dict[str, Any], fit: Fit, replaced_solver: bool) -> QBMClassifier:
    """The classifier that :func:`classifier_spec` has described, around its fit."""
    weight, count = saved["class_weight"], fit.model.n_features
    classes = np.array(saved["classes"], dtype=saved["classes_type"])
    if isinstance(weight, tuple):
        labels = dict(zip(saved["classes"], classes, strict=True))
        weight = {labels.get(label, label): value for label, value in weight}
    classifier = QBMClassifier(
        **saved["settings"],
        solver=None if saved["default_solver"] and not replaced_solver else fit.model.solver,
        class_weight=weight,
        terms=saved["terms"] and [_read(term) for term in saved["terms"]],
        fixed=saved["fixed"] and _read(saved["fixed"]),
        visible=saved["visible"] and list(saved["visible"]),
    )
    classifier.classes_ = classes.reshape(fit.model.n_outcomes)
    classifier.mean_, classifier.scale_ = (
        checks.vector(saved[k], count, k) for k in ("mean", "scale")
    )
    classifier.fit_, classifier.n_iter_ = fit, len(fit.history) - 1
    restore_feature_names(classifier, saved["feature_names"], count)
    return classifier


def _label(label: Any) -> Any:
    """A label as JSON, from which the type of ``classes_`` makes it again."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        return str(label) if isinstance(label, np.datetime64) else int(label.astype(np.int64))
    if not isinstance(python_scalar(label), str | numbers.Real):
        raise TypeError(
            f"Labels of the type {type(label).__name__} cannot be saved as JSON. Fit on "
            "y.astype(str), or pickle the classifier."
        )
    return python_scalar(label)


def _written(operator: Any) -> Any:
    if isinstance(operator, str):
        return operator
    terms, weights = read_operators([operator])
    return [terms.words, terms.wires, terms.labelled, weights[0].tolist()]


def _read(saved: Any) -> Any:
    if isinstance(saved, str):
        return saved
    terms, coeffs = Terms(*saved[:3]), np.array(saved[3], dtype=float)
    if terms.labelled:
        return as_operator(terms, coeffs)
    return dict(zip(terms.words, coeffs.tolist(), strict=True))
