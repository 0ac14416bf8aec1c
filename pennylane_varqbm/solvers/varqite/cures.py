"""What to change when a reading of a circuit is far from that of the Gibbs state."""

from ..reference import DENSE
from .setup import Setup


def more_accuracy(setup: Setup) -> str:
    """As sentences. A long circuit may be beyond any layers, so a classical solver is named too."""
    if not setup.backend.truncates:
        return "Use more mirrored layers, request a lower infidelity, or use a lower β."
    return f"Use more layers, or {other_solver(len(setup.layout.terms.wires))}."


def other_solver(wires: int) -> str:
    """The cure for a method that holds no whole state, where layers do not help, as on a ring."""
    if wires <= DENSE:
        return "the kernel, as in VarQITE(infidelity=1e-3), which holds so few wires"
    return "vq.MatrixProduct() for the numbers alone"
