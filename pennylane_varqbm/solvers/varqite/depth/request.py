"""Choose the depth, the regularisation and the step tolerance that reach a requested infidelity."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from ....backends.choice import CLASSICAL
from ....errors import SolverError
from ....terms import Terms
from ...regularizers import DiagonalShift
from ..batch import EvolvedBatch
from ..settings import Settings
from ..setup import Setup

S = TypeVar("S", bound=Settings)
# Each rung: the multiple of the usual layers, the shift, and the most tolerance.
_RUNGS = [
    (1, 3e-5, 1e-3),
    (2, 1e-5, 5e-4),
    (4, 3e-6, 3e-4),
    (8, 1e-6, 1e-4),
    (16, 1e-6, 1e-4),
    (16, 1e-8, 3e-5),
]
MOST_PARAMS = 3000
_MOST_WORK = 1 << 37  # Rotations squared times amplitudes.


def most_accurate(
    settings: Settings, terms: Terms, gibbs: bool, evolved: Callable[[Setup], EvolvedBatch]
) -> tuple[Settings, EvolvedBatch]:
    """The first classical settings that meet the request, or else the best; and their run."""
    assert settings.infidelity
    best, lowest = None, math.inf
    for rung in _rungs(settings, terms, gibbs):
        try:
            found = evolved(rung.setup(terms, gibbs))
        except (SolverError, MemoryError):
            if best is None:
                raise
            break
        if (error := found.quality().error) < lowest:
            best, lowest = (rung, found), error
        if error <= settings.infidelity:
            break
    assert best
    return best


def on_device(settings: S, chosen: Settings) -> S:
    """The user's settings with the choices. Shots need their own steps and regularisation."""
    names = ["layers"] + ["regularization", "tolerance"] * (not settings.evolves_with_shots)
    changes = {name: getattr(chosen, name) for name in names}
    return replace(settings, **changes).with_defaults(settings.defaults)


def _rungs(settings: Settings, terms: Terms, gibbs: bool) -> Iterator[Settings]:
    """What the user has set stays as it is."""
    plain, last = settings, None
    if settings.device is not None:
        unset = {"device": None, "shots": None, "transform": None, "readout_mitigation": False}
        method = settings.method if settings.method in CLASSICAL else "auto"
        unset |= {"max_circuits": None, "max_qpu_seconds": None}
        plain = replace(settings, **unset, method=method)  # type: ignore[arg-type]
    layers, count = plain.resolved()["layers"], plain.setup(terms, gibbs).layout.initial.size
    if settings.shots and layers:  # Every layer costs circuits and adds noise.
        layers, count = (
            settings.resolved()["layers"],
            count // layers * settings.resolved()["layers"],
        )
    amplitudes = 1 if settings.method == "propagation" else 4 ** len(terms.wires)
    deepest, goal = 1, math.sqrt(settings.infidelity or 1)
    for factor, shift, tolerance in _RUNGS:
        if factor * count <= MOST_PARAMS and (factor * count) ** 2 * amplitudes <= _MOST_WORK:
            deepest = factor
        rung = replace(
            plain,
            layers=settings.layers or (layers and layers * deepest),
            regularization=settings.regularization or DiagonalShift(shift),
            tolerance=min(settings.tolerance, tolerance, goal / 10),
        ).with_defaults(settings.defaults)
        if rung != last:
            yield (last := rung)
