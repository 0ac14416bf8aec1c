"""``method="propagation"``: A and C without a state vector, from Pauli words carried back to |0…0⟩.

Its backend, and numba with it, is imported on first use.
"""

from ...ansatz.ansatz import Layout
from ..base import Backend
from ..method import Execution, Method


def _build(layout: Layout, execution: Execution) -> Backend:
    from .backend import Propagation

    return Propagation(layout.program, layout.terms.words, execution.option("cutoff"))


PROPAGATION = Method(
    _build, truncates=True, options=("cutoff",), gradients=("thermofield", "finite-diff")
)
