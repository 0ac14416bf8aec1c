"""What scikit-learn estimators share: their seed, and the parts of them that are saved alike."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...errors import warn


def seed_of(random_state: Any) -> int | None:
    """A seed for the library from scikit-learn's ``random_state``, or from a NumPy generator."""
    from sklearn.utils import check_random_state

    if random_state is None:
        return None
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(1 << 31))
    return int(check_random_state(random_state).randint(1 << 31))


def python_scalar(value: Any) -> Any:
    """A NumPy scalar as Python's."""
    return value.item() if isinstance(value, np.generic) else value


def plain_settings(estimator: Any, names: Iterable[str]) -> dict[str, Any]:
    """These settings as JSON. Objects are left out, with a warning."""
    settings = {name: python_scalar(getattr(estimator, name)) for name in names}
    for name, value in settings.items():
        if not isinstance(value, str | numbers.Real | None):
            warn(f"The setting {name} is an object, and is not saved. Predictions are the same.")
            settings[name] = None
    return settings


def feature_names(estimator: Any) -> list[str] | None:
    """The names of the columns that it was fitted on, if they had any."""
    names = getattr(estimator, "feature_names_in_", None)
    return None if names is None else names.tolist()


def restore_feature_names(estimator: Any, names: Any, count: int) -> None:
    """Give an estimator the number and any names of the columns that it was fitted on."""
    estimator.n_features_in_ = count
    if names is not None:
        estimator.feature_names_in_ = np.array(names, object).reshape(count)
