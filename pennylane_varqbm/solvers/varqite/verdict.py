"""The warnings about a poor state. Each names the fault, and the settings that cure it."""

from ...errors import AccuracyWarning, warn
from ..base import Quality
from .diagnostics.quality import LOCAL_WIRES, POOR
from .diagnostics.reading_checks import TRUNCATED
from .settings import Settings

_BIAS = 0.05  # With shots, the error of a mean that is reported, beyond four standard errors.
_ELSEWHERE = (
    "where terms reach far, as on a ring, leave out method for up to 10 wires, and beyond take "
    "the numbers of vq.MatrixProduct()"
)
_ROUGH = 0.3  # The relative error above which a gradient is reported.


def warn_if_poor(quality: Quality, settings: Settings) -> None:
    """Warn of each figure that is beyond its limit."""
    limit = settings.infidelity or (2 * POOR if settings.shots else POOR)
    if quality.truncation > TRUNCATED:
        warn(
            f"Truncation moves the mean of a term by about {quality.truncation:.2g}. Use a lower "
            "β. A lower cutoff helps too, unless the sums then explode.",
            AccuracyWarning,
        )
    if quality.noisy_error > max(limit, quality.error):
        warn(
            "Noise on the device spoils the state: by its measured energy, 1 - fidelity with "
            f"the exact state is at least {quality.noisy_error:.2g}. Use a shallower ansatz, "
            "better qubits, readout_mitigation, or a transform that mitigates errors.",
            AccuracyWarning,
        )
    if quality.gradient_error > _ROUGH:
        warn(
            f"βθ is so large that the thermofield gradient is off by about "
            f"{quality.gradient_error:.0%}. Use gradient='analytic' or 'finite-diff'.",
            AccuracyWarning,
        )
    shots = settings.shots if settings.evolves_with_shots else None
    if quality.error > limit:
        warn(_poor_state(quality, settings, limit), AccuracyWarning)
    elif shots and quality.bias > _BIAS + 4 / shots**0.5:
        warn(
            f"The mean of a term is off by {quality.bias:.2g}. More shots will not cure that: it "
            f"is a bias of the ansatz or the regulariser. Use {_richer_circuit(settings)}, more "
            "steps, or a weaker regularization.",
            AccuracyWarning,
        )


def _poor_state(quality: Quality, settings: Settings, limit: float) -> str:
    scope = f", on the worst {LOCAL_WIRES} neighbouring wires" if settings.truncates else ""
    if settings.infidelity:
        return (
            f"The request of infidelity={settings.infidelity:g} was missed: 1 - fidelity with the "
            f"exact state is {quality.error:.2g}{scope}. The search keeps what you set, and ends "
            "where a deeper circuit is too large. Leave layers, steps and regularization open, "
            f"or use a lower β{f', or {_ELSEWHERE}' if settings.truncates else ''}."
        )
    cures = []
    if quality.lost_start > limit:
        cures.append("other initial_params, such as small random ones, if the start is stuck")
    if settings.evolves_with_shots:
        cures += ["more shots", "more steps"]
    elif settings.steps:
        cures.append("more steps, or adaptive ones (steps=None)")
    cures.append(_richer_circuit(settings))
    if settings.regularization:
        cures.append("another regularization strength")
    cures.append("VarQITE(infidelity=...), which chooses for you")
    if settings.truncates:
        cures.append(_ELSEWHERE)
    return (
        f"The variational state is probably poor: 1 - fidelity with the exact state is about "
        f"{quality.error:.1g}{scope}. Use {'; or '.join(cures)}."
    )


def _richer_circuit(settings: Settings) -> str:
    return "more layers" if settings.resolved()["layers"] else "a richer ansatz"
