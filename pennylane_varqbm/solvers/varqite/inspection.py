"""Set-ups for the calls that look at a circuit without evolving it."""

from dataclasses import replace
from typing import Any

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.hamiltonian import read_hamiltonian
from ...operators.terms import Terms
from .depth import DEEPER_FAMILY
from .run_setup import Setup
from .settings import Settings


def any_setup(settings: Settings, terms: Terms, layers: int | None = None) -> Setup:
    """The set-up of ``gibbs`` if the ansatz has room for ancillas, else that of ``evolve``."""
    try:
        return settings.setup(terms, True, layers)
    except ValueError:
        return settings.setup(terms, False, layers)


def point(
    settings: Settings, hamiltonian: Any, params: Any, wires: Any
) -> tuple[Setup, Array, Array]:
    """The set-up, and the coefficients and angles as batches of one.

    Parameters of a deepened circuit are known by their number.
    """
    terms, coeffs = read_hamiltonian(hamiltonian, wires)
    setup, layers = any_setup(settings, terms), settings.resolved()["layers"]
    flat = setup.layout.initial if params is None else checks.real_array(params, "params").ravel()
    count = setup.layout.initial.size
    if layers and not settings.layers and flat.size > count > 0 and flat.size * layers % count == 0:
        if settings.infidelity and not settings.ansatz:
            settings = replace(settings, ansatz=DEEPER_FAMILY)
        setup = any_setup(settings, terms, layers * flat.size // count)
    flat = checks.vector(flat, setup.layout.initial.size, "params")
    return setup, coeffs[None], setup.layout.program.angles(flat[None])
