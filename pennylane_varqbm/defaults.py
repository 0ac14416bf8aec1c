"""The values that fill the settings which a user leaves open.

A checkpoint stores the values that it began with, and resumes on them. So to change a default,
change it here. docs/choices.md says which value is used when.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Defaults:
    """One value for each setting that a user may leave open."""

    layers: int = 2
    compact_layers: int = 1
    integrator: str = "rk23"
    fixed_step_integrator: str = "euler"
    shift: float = 3e-5
    cutoff: float = 1e-4
    # With shots. The strength of Tikhonov's regulariser is ``ridge / shots``.
    noisy_layers: int = 1
    noisy_steps: int = 5
    noisy_integrator: str = "heun"
    compact_steps: int = 2
    compact_integrator: str = "rk23"
    ridge: float = 0.3
    noisy_gradient: str = "thermofield"
    # Whether a solver whose circuit was left open refines it until each result is within the table.
    # Without that it takes the plain families, and refines only for a requested infidelity.
    promises: bool = True
    # Training, which reads these itself and not through a solver.
    optimizer: str = "l-bfgs-b"
    evolving_optimizer: str = "natural"
    noisy_optimizer: str = "natural"
    stepsize: float = 0.1
    start_scale: float = 0.3
    restart_scale: float = 1.0
    coupling_scale: float = 1.5  # Restarts on a distribution widen the couplings alone, to this.
    # The starts on a guide. There are as many as have these amplitudes together, within the limits.
    guide_amplitudes: int = 1024
    guide_starts: int = 3
    guide_starts_with_hidden: int = 16
    guide_scale: float = 0.5
    guide_iterations: int = 50
    guide_prior: float = 2e-4  # For data of unknown size.
    # A line search along a valley ends once it gains only this share of what noise would give.
    noise_share: float = 0.05
    # SemiQuantumRBM sums exactly while outcomes × (bits + hidden fields) is within this. Beyond it,
    # Markov chains take less time. In one of their passes, a row counts at most this often.
    most_summed_work: int = 3_000_000
    most_row_weight: int = 100

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "Defaults":
        """The values that a run has stored, without those of settings that no longer exist."""
        usual = vars(cls())
        values = {name: type(usual[name])(value) for name, value in spec.items() if name in usual}
        numbers = (value for value in values.values() if not isinstance(value, str | bool))
        if not all(0 < number < 1 << 40 for number in numbers):
            raise ValueError("A default is out of range.")
        return cls(**values)


CURRENT = Defaults()


def current() -> Defaults:
    """The defaults of a new run."""
    return CURRENT
