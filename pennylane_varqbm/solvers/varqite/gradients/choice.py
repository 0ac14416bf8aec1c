"""The one place that checks a gradient against a set-up, and that chooses one for "auto"."""

from ..run_setup import Cost, Setup
from .base import Gradient
from .finite_differences import FiniteDifferences
from .reverse_pass import ReversePass
from .thermofield import Thermofield

THERMOFIELD = Thermofield()
# The values of ``VarQITE(gradient=...)``, beside "auto".
GRADIENTS: dict[str, Gradient] = {
    "analytic": ReversePass(),
    "finite-diff": FiniteDifferences(),
    "thermofield": THERMOFIELD,
}


def checked_gradient(name: str, setup: Setup, preferred: list[str]) -> str:
    """``name`` if it can run, or for "auto" the first of ``preferred`` that can.

    If none can, "auto" stays, and :func:`gradient_for` decides once the task is known.
    """
    if name == "auto":
        able = (
            other for other in preferred if other == name or not GRADIENTS[other].obstacle(setup)
        )
        return next(able, name)
    if obstacle := GRADIENTS[name].obstacle(setup):
        raise ValueError(f"gradient={name!r} cannot run. {obstacle} Use gradient='auto'.")
    return name


def gradient_for(
    setup: Setup, time: float, wires: tuple[int, ...], directions: int, passes: int = 1
) -> str:
    """The set-up's own gradient if it gives these outputs, else the one with the fewest circuits.

    Only gradients that pass through the evolution compete, since the others are approximate.
    """
    if setup.gradient != "auto" and (wires or GRADIENTS[setup.gradient].reaches_params):
        return setup.gradient
    circuits = {
        name: gradient.cost(Cost(setup, time), wires, directions, passes).circuits
        for name, gradient in GRADIENTS.items()
        if gradient.reaches_params
        and not gradient.obstacle(setup)
        and gradient.is_quick_to_price(setup)
    }
    return min(circuits, key=circuits.__getitem__)


def jacobian_for(setup: Setup, gradient: Gradient) -> Gradient:
    """What gives the whole Jacobian of a Fisher matrix, which may be approximate."""
    is_better = gradient.repeats_work(setup) and not THERMOFIELD.obstacle(setup)
    return THERMOFIELD if is_better else gradient


def response_of_words(setup: Setup) -> Thermofield:
    """What gives the response of the words' means, which has no other source."""
    if obstacle := THERMOFIELD.obstacle(setup):
        raise ValueError(
            f"The curvature of this loss cannot be read. {obstacle} Use optimizer='amsgrad'."
        )
    return THERMOFIELD
