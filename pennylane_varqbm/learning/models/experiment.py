"""Read a list of runs for a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pennylane as qp

from ...hamiltonian import read_hamiltonian
from ..data.moments import Moments
from ..data.reading import read_data
from ..data.rows import Rows
from ..data.run_settings import RunSettings
from ..data.shadows import shadow_means
from ..data.snapshots import Snapshots, WeightedShots
from ..family import GibbsFamily
from ..objectives.evidence import DataRun, Measured


def as_runs(data: Any) -> list[Any] | None:
    """The runs, if the data is a list of them or one with settings. A list of rows is none."""
    if isinstance(data, Snapshots | Moments):
        return None if data.settings.is_plain else [data]
    kinds = Snapshots | Moments | qp.ClassicalShadow | Mapping
    is_listed = isinstance(data, list | tuple) and any(isinstance(own, kinds) for own in data)
    return list(data) if is_listed else None


def read_runs(runs: list[Any], model: GibbsFamily) -> list[DataRun]:
    """An error names the run that has caused it."""
    found = []
    for number, data in enumerate(runs):
        try:
            found.append(_read_run(data, model))
        except (TypeError, ValueError) as error:
            error.args = (f"Run {number}: {error}",)
            raise
    return found


def _read_run(data: Any, model: GibbsFamily) -> DataRun:
    settings = data.settings if isinstance(data, Snapshots | Moments) else RunSettings()
    family, fixed = settings.applied(model), ()
    if settings.fixed is not None:
        terms, coeffs = read_hamiltonian(settings.fixed, model.table.wires, "fixed part")
        pairs = zip(terms.words, coeffs.tolist(), strict=True)
        fixed = tuple(sorted(pair for pair in pairs if pair[1]))  # type: ignore[assignment]
    visible = tuple(model.table.wires[k] for k in model.visible)
    if isinstance(data, Snapshots):
        return DataRun(family.beta, fixed, data.weighted(visible, model.visible))
    if isinstance(data, Moments | qp.ClassicalShadow):
        means, covariance = (
            data.means(model) if isinstance(data, Moments) else shadow_means(data, model)
        )
        weights = model.weights
        covariance = np.zeros((0, 0)) if covariance is None else weights @ covariance @ weights.T
        return DataRun(family.beta, fixed, Measured(covariance, weights @ means))
    if not isinstance(rows := read_data(data, visible), Rows):
        raise ValueError("A density matrix cannot be one of several runs. Give its Moments.")
    return DataRun(family.beta, fixed, WeightedShots.of_rows(rows, model.visible))
