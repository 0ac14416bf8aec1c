"""Choose the circuit, the regularisation and the step tolerance that reach a requested infidelity.

The first attempt has the usual settings. Each later one is sized by what the last has reached.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ....errors import SolverError
from ....terms import Terms
from ...regularizers import DiagonalShift
from ..settings import Settings
from .attempts import USUAL_POWER, Attempts, B, layers_for

S = TypeVar("S", bound=Settings)
_MOST_ATTEMPTS, _MOST_LAYERS, _MOST_PARAMS = 6, 32, 3000
_MOST_WORK = 1 << 37  # Rotations squared times amplitudes.
_MOST_WINDOW = 3  # In sites.
_LEAST_SHIFT = 1e-8
DEEPER_FAMILY = "mirrored"  # Takes the place of the default one as soon as layers are added.


class _Choice(NamedTuple):
    """The settings of one attempt. What the user has set takes the place of any of them."""

    family: str | None
    layers: int
    shift: float
    tolerance: float

    def applied_to(self, given: Settings) -> Settings:
        return replace(
            given,
            ansatz=given.ansatz
            or (self.family if given.described_method.family == "default" else None),
            layers=given.resolved()["layers"] and (given.layers or self.layers),
            regularization=given.regularization or DiagonalShift(self.shift),
            tolerance=min(given.tolerance, self.tolerance, math.sqrt(given.infidelity or 1) / 10),
        ).with_defaults(given.defaults)

    def after(self, excess: float, power: float, most: int) -> "_Choice":
        """A weak shift makes the steps short, so it falls fast only where depth does not help."""
        layers = min(most, layers_for(self.layers, excess, min(max(power, 1.5), 4)))
        factor = 3 if layers > self.layers and power > 1 else 30
        shift = max(self.shift / factor, _LEAST_SHIFT)
        family = DEEPER_FAMILY if layers > self.layers else self.family
        return _Choice(family, layers, shift, self.tolerance * (shift / self.shift) ** 0.5)


def most_accurate(
    settings: Settings, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> tuple[Settings, B]:
    """The first classical settings that meet the request, or else the best; and their run."""
    goal, classical = settings.infidelity, _classical(settings)
    assert goal
    first_layers = settings.resolved(terms)["layers"] or 1
    choice = _Choice(None, first_layers, settings.defaults.shift, 1e-3)
    best_settings = tried = choice.applied_to(classical)
    best_run = attempts(tried.setup(terms, gibbs))
    error = lowest_error = best_run.quality().error
    params_per_layer = max(1, best_run.params.shape[1] // first_layers)
    most_layers = max(first_layers, _most_layers(settings, params_per_layer, terms))
    power = USUAL_POWER
    for _ in range(_MOST_ATTEMPTS - 1):
        if error <= goal:
            break
        proposed = choice.after(error / goal, power, most_layers)
        following = _Choice(**attempts.recorded(proposed._asdict()))
        if following.applied_to(classical) == tried:  # The user has set all that could change.
            break
        tried = following.applied_to(classical)
        try:
            run = attempts(tried.setup(terms, gibbs), best_run)
        except (SolverError, MemoryError):
            break
        previous_error, error = error, run.quality().error
        if error < lowest_error:
            best_settings, best_run, lowest_error = tried, run, error
        if following.layers > choice.layers and error > 0:
            power = math.log(previous_error / error, following.layers / choice.layers)
        choice = following
    return best_settings, best_run


def on_device(settings: S, chosen: Settings) -> S:
    """The user's settings with the choices. Shots need their own steps and regularisation."""
    names = ["ansatz", "layers"]
    if not settings.evolves_with_shots:
        names += ["regularization", "tolerance"]
    changes = {name: getattr(chosen, name) for name in names}
    return replace(settings, **changes).with_defaults(settings.defaults)


def _classical(settings: Settings) -> Settings:
    if settings.device is None:
        return settings
    unset = {"device": None, "shots": None, "transform": None, "max_qpu_seconds": None}
    method = settings.method if settings.described_method.classical else "auto"
    plain = replace(settings, **unset, readout_mitigation=False, method=method)  # type: ignore[arg-type]
    return plain.with_defaults(settings.defaults)


def _most_layers(settings: Settings, width: int, terms: Terms) -> int:
    """For layers of ``width`` parameters."""
    if settings.layers or not settings.resolved()["layers"]:
        return 1
    if settings.truncates and settings.family and settings.family.window:
        return _MOST_WINDOW // settings.family.window(terms.words)
    amplitudes = 1 if settings.truncates else 4 ** len(terms.wires)
    return min(_MOST_LAYERS, min(_MOST_PARAMS, math.isqrt(_MOST_WORK // amplitudes)) // width)
