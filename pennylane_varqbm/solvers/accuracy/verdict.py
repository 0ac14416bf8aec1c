"""What becomes of a result outside the table: a refusal if it was promised, and else a warning."""

from collections.abc import Callable
from typing import Any

from ...errors import SolverError, warn_inaccurate
from .findings import Cause, Finding
from .table import TABLE


def enforce(
    finding: Finding, cure: Callable[[Finding], str], is_promised: bool = False, state: Any = None
) -> bool:
    """Whether the result is within its limit. If not, the user learns of it, with the cure.

    Raises:
        SolverError: If the solver has promised the table and has itself missed it. The error holds
            ``state``.
    """
    if finding.excess <= 1:
        return True
    if is_promised and finding.cause.is_the_solvers_own:
        error = SolverError(
            f"{_fault(finding)} The solver can refine it no further. {cure(finding)}"
        )
        error.state = state
        if state is not None:
            error.add_note("Its attribute state is the best state that was found.")
        raise error
    warn_inaccurate(f"{_fault(finding)} {cure(finding)}")
    return False


def _fault(finding: Finding) -> str:
    where = f" at β = {finding.beta:.3g}" if finding.beta else ""
    if finding.quantity == "infidelity":
        fault = (
            f"The state{where} is probably poor: 1 - fidelity with the exact state is "
            f"{finding.error:.2g}, and {finding.allowed:.2g} is allowed."
        )
    elif finding.error >= 1e300:
        fault = f"This {TABLE[finding.quantity].title}{where} may be far off."
    else:
        fault = (
            f"This {TABLE[finding.quantity].title}{where} may be off by {finding.error:.2g}, and "
            f"{finding.allowed:.2g} is allowed."
        )
    return (
        f"Noise on the device spoils the state. {fault}" if finding.cause is Cause.NOISE else fault
    )
