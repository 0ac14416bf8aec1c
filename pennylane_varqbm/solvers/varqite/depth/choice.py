"""Whether a preparation evolves once, or searches for the depth of its circuit."""

from typing import TypeVar

from ...._runtime.checks import Array
from ...._runtime.progress import Bar
from ....terms import Terms
from ..settings import Settings
from ..setup import Setup
from ..sweep import Sweep
from .attempts import Attempts, B
from .deepening import deepened
from .request import most_accurate, on_device

S = TypeVar("S", bound=Settings)


def tuned_for_device(
    settings: S, terms: Terms, coeffs: Array, times: Array, gibbs: bool, progress: bool | None
) -> S:
    """For a device, the settings that meet a requested infidelity on the kernel."""
    if not settings.infidelity or settings.device is None:
        return settings
    attempts = Attempts(
        lambda setup, title: Sweep(setup, coeffs, times, None, Bar(title, progress))
    )
    return on_device(settings, most_accurate(settings, terms, gibbs, attempts)[0])


def as_requested(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> B:
    """One run of ``setup``, or without a device as many as a requested infidelity takes."""
    if settings.infidelity and settings.device is None:
        return most_accurate(settings, terms, gibbs, attempts)[1]
    return attempts(setup)


def deep_enough(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> B:
    """As :func:`as_requested`. The kernel also deepens a circuit whose size was left open."""
    run = as_requested(settings, setup, terms, gibbs, attempts)
    is_set = settings.ansatz or settings.layers or settings.steps or settings.infidelity
    if is_set or not gibbs or settings.device is not None or setup.backend.truncates:
        return run
    return deepened(run, settings, terms, attempts)
