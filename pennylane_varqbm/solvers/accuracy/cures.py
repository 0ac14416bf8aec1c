"""What a user can do about a result outside the table. Its largest cause chooses the cure."""

from typing import NamedTuple

from .findings import Cause, Finding
from .table import CURVES, ROWS

EXACT_WIRES = 14  # Those that diagonalisation takes within minutes.
LANCZOS_WIRES = 24
_KERNEL_WIRES = 10
_MISREAD = "Some rows are very unlikely. If bits may be misread, say so in readout."
_OF_ANY_CIRCUIT = {
    Cause.NOISE: (
        "The circuit itself is good enough, and more layers would add noise. Use a shallower "
        "ansatz, better qubits, readout_mitigation, or noise_scales=(1, 3) in state.on."
    ),
    Cause.SAMPLING: (
        "Shot noise can explain that, so use more shots. What stays is the noise of the device."
    ),
    Cause.THERMOFIELD: (
        "βθ is so large that the thermofield gradient is rough. Use gradient='analytic' or "
        "'finite-diff'."
    ),
    Cause.START: (
        "Use other initial_params, such as small random ones, if the start is stuck. Otherwise use "
        "a richer ansatz, or more steps."
    ),
}


def solver_of_any_shape(wires: int) -> str | None:
    """The classical solver that holds every Hamiltonian on so many wires, if there is one."""
    if wires <= EXACT_WIRES:
        return "vq.Exact()"
    return "vq.Lanczos()" if wires <= LANCZOS_WIRES else None


class CircuitSettings(NamedTuple):
    """What the cure for a circuit depends on.

    Attributes:
        is_promised: Whether the solver has refined all that it may.
        truncates: Whether its method holds no whole state.
        has_shots: Whether it runs with shots.
        has_layers: Whether the circuit is of a family, and so can have more layers.
        held: The names of further settings that the user has given, and that refining must keep.
    """

    is_promised: bool
    truncates: bool
    has_shots: bool
    has_layers: bool
    held: tuple[str, ...] = ()

    def cure(self, finding: Finding) -> str:
        """One or two sentences."""
        if finding.cause in _OF_ANY_CIRCUIT:
            return _OF_ANY_CIRCUIT[finding.cause]
        own = self._of_a_refusal(finding) if self.is_promised else self._of_a_named_one(finding)
        if self.truncates and finding.quantity == "infidelity":
            return f"That is on the worst 4 neighbouring wires. {own}"
        return own

    def _of_a_refusal(self, finding: Finding) -> str:
        cures = []
        if other := _other_solver(finding):
            cures.append(f"{other} for the numbers alone")
        elif finding.cause is not Cause.TRUNCATION:
            cures.append("vq.MatrixProduct() for the numbers of a chain")
        if self.truncates and finding.wires <= _KERNEL_WIRES:
            cures.append("the kernel, by leaving out method")
        cures.append("a higher infidelity or a lower β")
        first = f"Leave out {' and '.join(self.held)}, or use" if self.held else "Use"
        return f"{first} {'; or '.join(cures)}. With refine=False, this error becomes a warning."

    def _of_a_named_one(self, finding: Finding) -> str:
        if finding.cause is Cause.TRUNCATION:
            return "Truncation moves it. Use a lower cutoff or a lower β, or read nearer wires."
        cause, own = {
            Cause.STEPS: (
                "Its steps are too long.",
                "more steps, or with steps=None a lower tolerance",
            ),
            Cause.SHIFT: ("The regulariser holds it back.", "a weaker regularization"),
        }.get(finding.cause) or (
            "The circuit cannot follow H.",
            "more layers" if self.has_layers else "a richer ansatz",
        )
        if self.has_shots:
            return f"{cause} More shots will not cure that. Use {own}."
        chosen = "a family with infidelity=..., or no ansatz, layers and steps at all"
        return f"{cause} Use {own}. Or let the solver choose: name {chosen}."


def cure_of_real_time(finding: Finding) -> str:
    """The cure for a state of ``VarQRTE``."""
    return _OF_ANY_CIRCUIT.get(finding.cause) or {
        Cause.STEPS: "Its steps are too long. Use more steps, or else a lower tolerance.",
        Cause.SHIFT: "The regulariser holds it back. Use a weaker regularization.",
    }.get(finding.cause, "The circuit cannot follow H. Use a richer ansatz, or a shorter time.")


def cure_of_matrix_product(finding: Finding, is_promised: bool) -> str:
    """The cure for a result of ``MatrixProduct``."""
    exact = f", or {other}" if (other := _other_solver(finding)) else ""
    if finding.cause is Cause.ROUNDING and finding.quantity in ROWS:
        return f"Use a lower β or smaller θ, or leave out the rarest rows. {_MISREAD}"
    if finding.cause is Cause.ROUNDING:
        return f"In such cold, rounding splits degenerate levels. Use a lower β{exact}."
    if finding.cause is Cause.QUADRATURE:
        return (
            "βθ is so large that its integral has too few nodes. Use a lower β or smaller "
            f"θ{exact}."
        )
    cure = "Use a far lower cutoff, and if you have set max_bond_dim, a higher one."
    if is_promised:
        less = {"spectrum": "a larger width"}.get(finding.quantity, "shorter times")
        less = less if finding.quantity in CURVES else "a lower β"
        cure = f"Use {less}{exact}. With a cutoff or max_bond_dim, you get a warning instead."
    return f"{cure} {_MISREAD}" if finding.quantity in ROWS else cure


def cure_of_lanczos(finding: Finding, is_promised: bool) -> str:
    """The cure for a result of ``Lanczos``."""
    exact = ", or vq.Exact()" if finding.wires <= EXACT_WIRES else ""
    if finding.cause is Cause.ROUNDING:
        return f"In such cold, rounding decides it. Use a lower β{exact}."
    if is_promised:
        return (
            f"Name samples=..., which gives a warning instead{exact}. state.error tells the error."
        )
    return "That is three standard errors of the random vectors. Use more samples, or leave it out."


def cure_of_metts(finding: Finding, is_promised: bool) -> str:
    """The cure for a result of ``METTS``."""
    other = f", or use {other} for the numbers alone" if (other := _other_solver(finding)) else ""
    if finding.cause is Cause.MIXING:
        return (
            "Its Markov chains disagree, as in an ordered phase, so state.error gives their whole "
            f"spread. Read a quantity that all phases share, or take more samples{other}."
        )
    if finding.cause is Cause.NOISE:
        return "Use fewer layers, better qubits, readout_mitigation or noise_scales=(1, 3)."
    if is_promised:
        return f"Name layers, which gives a warning instead, or lower β{other}."
    return "The circuit cannot follow H. Use more layers, or with shots more steps."


def cure_of_rounding(finding: Finding) -> str:
    """The cure for a result of ``Exact``."""
    return (
        "It rests on a probability so small that rounding decides it. Use a lower β or smaller θ, "
        "or leave out the rarest rows. If bits may be misread, say so in readout."
    )


def _other_solver(finding: Finding) -> str | None:
    """Lanczos' method gives no likelihood of rows, nor its gradient."""
    needs_rows = finding.quantity in (*ROWS, "gradient") and finding.wires > EXACT_WIRES
    return None if needs_rows else solver_of_any_shape(finding.wires)
