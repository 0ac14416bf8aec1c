"""Every choice that the package makes for the user and that changes a run's numbers.

A checkpoint stores the defaults that it began with, and resumes on them. So to change a default,
change ``CURRENT``. To add one, give the field the value that describes the earlier releases.
"""

from dataclasses import dataclass

_NAMES = {"euler", "heun", "rk23", "auto", "thermofield", "l-bfgs-b", "amsgrad", "adam", "natural"}


@dataclass(frozen=True)
class Defaults:
    """The fields' own values are those of format version 1, whose checkpoints name none."""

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
    noisy_gradient: str = "auto"  # Where it applies; else the paper's gradient with fewer circuits.
    bell_last: bool = False  # Move the Bell circuit to the end of measured circuits.
    unitless: bool = False  # Evolve βH and train βθ, so that the unit of energy changes nothing.
    settles: bool = False  # End an adaptive evolution whose state has stopped moving.
    variational_partition: bool = False  # The kernel's ln Z is S - βE, and not the path's integral.
    knows_layout: bool = False  # A checkpoint is tied to the layout that the user gave.
    # On the kernel, gibbs doubles the layers while the residual for each qubit is above the goal,
    # up to these layers, parameters, and multiplications in one evaluation.
    residual_goal: float = 0.0075
    most_layers: int = 8
    most_params: int = 1000
    most_work: int = 1 << 28
    # Training.
    optimizer: str = "l-bfgs-b"
    noisy_optimizer: str = "amsgrad"
    stepsize: float = 0.1
    start_scale: float = 0.3
    restart_scale: float = 0.3
    coupling_scale: float = 0.3  # Restarts on a distribution widen the couplings alone, to this.
    rescales: bool = False  # Search over a factor for each kind of term where L-BFGS-B stalls.
    # A conditional model with at least this many distinct inputs takes natural-gradient steps.
    many_inputs: int = 1 << 39
    kernel_batch: int = 32  # Inputs that evolve together where no circuit runs.

    def is_plausible(self) -> bool:
        """Whether values that were read from a file are ones that a release could have had."""
        values = vars(self).values()
        numbers = (value for value in values if not isinstance(value, str | bool))
        names = {value for value in values if isinstance(value, str)}
        return all(0 < value < 1 << 40 for value in numbers) and names <= _NAMES


CURRENT = Defaults(
    noisy_gradient="thermofield",
    bell_last=True,
    unitless=True,
    settles=True,
    restart_scale=1.0,
    coupling_scale=1.5,
    rescales=True,
    many_inputs=500,
    kernel_batch=256,
    knows_layout=True,
    variational_partition=True,
    noisy_optimizer="natural",
)


def current() -> Defaults:
    """The defaults of a new run."""
    return CURRENT
