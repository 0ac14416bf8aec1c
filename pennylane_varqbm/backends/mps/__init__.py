"""``method="mps"``: VarQITE on a circuit that is exactly a matrix-product state.

Its backend, and numba with it, is imported on first use.
"""

from ...ansatz.ansatz import Layout
from ..base import Backend
from ..method import Execution, Method


def _build(layout: Layout, execution: Execution) -> Backend:
    from .backend import backend_for

    return backend_for(layout.program, layout.terms.words)


MPS = Method(_build, truncates=True, reads_effects=True, tolerance_wires=8, family="staircase")
