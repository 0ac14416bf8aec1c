"""A fitted classifier as the entry ``classifier`` of a saved fit. docs/format.md describes it."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime import checks
from ...hamiltonian import read_operators, split_terms
from ...terms import Terms, as_operator
from ..training.fit import Fit
from .estimators import feature_names, plain_settings, python_scalar, restore_feature_names

_PLAIN = "hidden fit_intercept l2 restarts optimizer max_iter n_jobs random_state verbose"


def classifier_spec(classifier: Any) -> dict[str, Any]:
    """The fit on the solver that the classifier now predicts with, and all around it."""
    weight, fit = classifier.class_weight, classifier.fit_
    if isinstance(weight, dict):
        weight = [[_label(label), float(value)] for label, value in weight.items()]
    terms, fixed = classifier.terms, classifier.fixed
    own = {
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
    return replace(fit, model=model).to_spec() | {"classifier": own}


def restore(classifier: Any, saved: dict[str, Any], fit: Fit, replaced_solver: bool) -> Any:
    """Make a new estimator the one that :func:`classifier_spec` wrote."""
    weight, count = saved["class_weight"], fit.model.n_features
    classes = np.array(saved["classes"], dtype=saved["classes_type"])
    if isinstance(weight, tuple):
        labels = dict(zip(saved["classes"], classes, strict=True))
        weight = {labels.get(label, label): value for label, value in weight}
    classifier.set_params(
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
    return [*terms, weights[0].tolist()]


def _read(saved: Any) -> Any:
    if isinstance(saved, str):
        return saved
    terms, coeffs = Terms(*saved[:3]), np.array(saved[3], dtype=float)
    if terms.labelled:
        return as_operator(terms, coeffs)
    return dict(zip(terms.words, coeffs.tolist(), strict=True))
