"""Why a fit has ended."""

from enum import StrEnum


class Status(StrEnum):
    """The value of ``Fit.status``. Each is also the text that ``Fit.message`` begins with.

    Attributes:
        CONVERGED: The loss or its gradient has met ``tol``, at a point that is no saddle. It is a
            local minimum, and ``restarts`` may find a lower one.
        WITHIN_NOISE: With shots, what is left to gain is smaller than their noise.
        NO_DESCENT: No step lowers the loss, although ``tol`` is not met.
        MAYBE_SADDLE: On a device, the steps have ended on a flat stretch above the least possible
            loss. To tell it from a minimum would take more circuits. A warning says what to do.
        MAX_ITER: The iterations are used up.
        MAX_CIRCUITS: The solver's budget, of circuits or of QPU seconds, is used up.
        MAX_SECONDS: The time is used up.
        RUNAWAY: The loss keeps falling as θ grows, so no finite θ is best. A warning says more.
        CALLBACK: The callback has returned ``True``.
        STALLED: The gradient promises a large gain that no step delivers. A warning says why.
        INTERRUPTED: By Ctrl-C.
        FAILED: The solver has raised an error, which ``Fit.message`` holds.

    Example:
        >>> vq.QBM(["Z"]).fit([0.2, 0.8], max_iter=1, theta=[0.0]).status is vq.Status.MAX_ITER
        True
    """

    CONVERGED = "converged"
    WITHIN_NOISE = "converged within the noise"
    NO_DESCENT = "found no further descent"
    MAYBE_SADDLE = "may be on a saddle"
    MAX_ITER = "reached max_iter"
    MAX_CIRCUITS = "reached max_circuits"
    MAX_SECONDS = "reached max_seconds"
    RUNAWAY = "no finite θ fits best"
    CALLBACK = "stopped by the callback"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


# An optimizer gives these where it takes its point for a minimum.
ENDED_ITSELF = (Status.CONVERGED, Status.WITHIN_NOISE, Status.NO_DESCENT)


def status_of(message: str) -> Status | None:
    """The status of a fit from an earlier release, which kept only the message."""
    return max((status for status in Status if message.startswith(status)), key=len, default=None)
