"""VarQITE's twin in real time."""

from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.resources import Resources
from ...ansatz.ansatz import Ansatz
from ...operators.hamiltonian import read_hamiltonian
from .evolving import Evolving


class VarQRTE(Evolving):
    """Variational real time evolution by McLachlan's principle, A ω̇ = C with C = Im⟨∂ψ|H - E|ψ⟩.

    It takes the settings of :class:`VarQITE`, and needs an :class:`Ansatz`, whose start is the
    state at the time 0. It runs on the kernel, on a device's state vectors, and by Hadamard tests.
    If 1 - F with the exact motion is above 0.01, an :class:`AccuracyWarning` names the cause.

    Raises:
        ValueError: If a setting is out of range, or settings do not go together.

    Example:
        >>> ansatz = vq.Ansatz(lambda params: qp.RX(params[0], 0), [0.0])
        >>> vq.VarQRTE(ansatz).evolve(qp.X(0), time=0.5).params.round(2)
        array([1.])
    """

    _IS_REAL_TIME = True

    def __post_init__(self) -> None:
        if not isinstance(self.ansatz, Ansatz):
            raise TypeError(
                "VarQRTE needs a vq.Ansatz(circuit, initial_params), which prepares its start. To "
                "follow a Gibbs state in real time, use state.quench or state.correlator."
            )
        super().__post_init__()

    def resources(self, hamiltonian: Any, time: float = 1.0, wires: Any = None) -> Resources:
        """What :meth:`evolve` will run: exactly with fixed steps, and at most with adaptive ones.

        Where the device only measures, the bill is that of the state's ``energy``.

        Example:
            >>> ansatz = vq.Ansatz(lambda params: qp.RX(params[0], 0), [0.0])
            >>> vq.VarQRTE(ansatz, device=qp.device("default.qubit"), shots=100).resources("X").jobs
            11
        """
        terms, coeffs = read_hamiltonian(hamiltonian, wires)
        return self._price(terms, coeffs, np.array([checks.number(time, "time")]), None, False)
