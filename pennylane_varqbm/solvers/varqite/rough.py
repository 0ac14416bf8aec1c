"""Cheaper evolutions, for the steps of a fit that gain far more than their errors."""

from dataclasses import replace
from typing import TypeVar

from ...terms import Terms
from .gradients.choice import THERMOFIELD
from .settings import Settings

S = TypeVar("S", bound=Settings)
_TOLERANCE = 1e-2


def rough_versions(settings: S, terms: Terms, any_circuit: bool) -> list[S]:
    """Long steps on the compact circuit, and then on the solver's own, as far as those are cheaper.

    They take the thermofield gradient. It describes the ideal state, so θ does not learn to exploit
    the errors of a circuit that it will leave. A device runs only what its solver says.
    """
    if settings.device is not None or THERMOFIELD.obstacle(setup := settings.setup(terms)):
        return []
    tolerance = max(settings.tolerance, _TOLERANCE)
    if (
        settings.reads_rows
    ):  # Wide rows need the true gradient, and one layer is quick enough for it.
        if (settings.resolved(terms)["layers"] or 1) == 1:
            return []
        shallow = replace(settings, layers=1, tolerance=tolerance, infidelity=None)
        return [shallow.with_defaults(settings.defaults)]
    own = replace(settings, tolerance=tolerance, gradient="thermofield", infidelity=None)
    small = replace(own, ansatz="compact", layers=1, steps=None, integrator=None)
    versions = []
    if any_circuit and 2 * small.setup(terms).layout.initial.size <= setup.layout.initial.size:
        versions.append(small)
    if not settings.steps and settings.tolerance < tolerance:
        versions.append(own)
    return [version.with_defaults(settings.defaults) for version in versions]
