"""Whether a preparation evolves once, or searches for the depth of its circuit."""

from collections.abc import Callable
from typing import TypeVar

from ...._runtime.checks import Array
from ....terms import Terms
from ..batch import EvolvedBatch
from ..run import Run
from ..settings import Settings
from ..setup import Setup
from .deepening import deepened
from .request import most_accurate, on_device

Evolver = Callable[[Setup], EvolvedBatch]
S = TypeVar("S", bound=Settings)


def tuned_for_device(settings: S, terms: Terms, coeffs: Array, time: float, gibbs: bool) -> S:
    """For a device, the settings that meet a requested infidelity on the kernel."""
    if not settings.infidelity or settings.device is None:
        return settings

    def evolved(setup: Setup) -> EvolvedBatch:
        return EvolvedBatch(Run(setup, coeffs[None], time))

    return on_device(settings, most_accurate(settings, terms, gibbs, evolved)[0])


def as_requested(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, evolved: Evolver
) -> EvolvedBatch:
    """One run of ``setup``, or without a device as many as a requested infidelity takes."""
    if settings.infidelity and settings.device is None:
        return most_accurate(settings, terms, gibbs, evolved)[1]
    return evolved(setup)


def deep_enough(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, evolved: Evolver
) -> EvolvedBatch:
    """As :func:`as_requested`. The kernel also deepens a circuit whose size was left open."""
    run = as_requested(settings, setup, terms, gibbs, evolved)
    is_set = settings.ansatz or settings.layers or settings.steps or settings.infidelity
    if is_set or not gibbs or settings.device is not None or setup.backend.truncates:
        return run
    return deepened(run, settings, terms, evolved)
