"""``method="kernel"``: the built-in simulator of state vectors.

Its backend, and numba with it, is imported on first use.
"""

from ...ansatz.ansatz import Layout
from ..method import Method
from ..vector import VectorBackend


def simulator(layout: Layout) -> VectorBackend:
    """The built-in kernel. It also serves to check what other backends have found."""
    from .backend import kernel_for

    return kernel_for(layout.program, layout.terms.words)


KERNEL = Method(lambda layout, execution: simulator(layout), reads_effects=True)
