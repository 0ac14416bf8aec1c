"""Read labelled rows: inputs, the outcome of each, and weights."""

import contextlib
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.terms import Labels
from .labelled import require_aligned
from .reading import read_shots
from .rows import GAP, as_pandas, is_bit_string, is_pandas, outcome_numbers


def read_inputs(X: Any, n_features: int) -> Array:
    """X as a matrix of finite numbers."""
    X = as_pandas(X)
    if is_pandas(X):  # Columns of several types would otherwise come out as objects.
        with contextlib.suppress(TypeError, ValueError):
            X = X.to_numpy(float, na_value=np.nan)
    inputs = checks.real_array(X, "X")
    if inputs.ndim != 2 or inputs.shape[1] != n_features or not len(inputs):
        raise ValueError(f"X must have the shape (rows, {n_features}), not {inputs.shape}.")
    return inputs


def tally(
    data: tuple[Any, ...], n_features: int, wires: Labels, n_outcomes: int
) -> tuple[Array, Array]:
    """The distinct inputs of (X, y, weights), and each one's share of the data for each outcome."""
    X, y, sample_weight = (*data, None)[:3]
    require_aligned(X, y, sample_weight)
    X, labels = read_inputs(X, n_features), checks.to_numpy(y)
    if labels.ndim == 2 or all(map(is_bit_string, labels.ravel()[:1].tolist())):
        bits = read_shots(y, wires, "either")
        labels = np.where((bits == GAP).any(axis=1), np.nan, outcome_numbers(bits))
    if labels.shape != (len(X),) or not np.isin(labels, range(n_outcomes)).all():
        raise ValueError(
            f"y must hold one outcome from 0 to {n_outcomes - 1} for each of the {len(X)} "
            "rows of X. For other labels, use QBMClassifier."
        )
    weights = sample_weights(sample_weight, len(X))
    used = weights > 0
    inputs, which = distinct_rows(X[used])
    targets = np.zeros((len(inputs), n_outcomes))
    np.add.at(targets, (which, labels[used].astype(int)), weights[used])
    return inputs, targets / targets.sum()


def sample_weights(sample_weight: Any, count: int) -> Array:
    """One weight for each row; all 1 by default."""
    if sample_weight is None:
        return np.ones(count)
    weights = checks.vector(sample_weight, count, "sample_weight")
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must have no negative weight, and not all be zero.")
    return weights


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and which of them each row is."""
    distinct, which = np.unique(rows, axis=0, return_inverse=True)
    return distinct, which.ravel()
