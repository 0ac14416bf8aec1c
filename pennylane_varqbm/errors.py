"""The package's exceptions and warnings."""

import functools
import inspect
import warnings
from pathlib import Path
from typing import Any

_OURS = str(Path(__file__).parent), functools.__file__  # The second runs cached properties.


class VarQBMWarning(UserWarning):
    """Base class of every warning of this package.

    Example:
        >>> issubclass(vq.AccuracyWarning, vq.VarQBMWarning)
        True
    """


class AccuracyWarning(VarQBMWarning):
    """A result of settings that you named, of a device or of a fit is probably off.

    The message says what to change.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     state = vq.VarQITE(steps=1).gibbs(qp.Z(0), beta=4.0)
        >>> caught[0].category.__name__
        'AccuracyWarning'
    """


class VarQBMError(Exception):
    """Base class of this package's own errors. A bad argument is a plain ValueError or TypeError.

    Example:
        >>> issubclass(vq.SolverError, vq.VarQBMError), issubclass(vq.SolverError, RuntimeError)
        (True, True)
    """


class SolverError(VarQBMError, RuntimeError):
    """A result could not be computed, or not as accurately as promised. The message has the cure.

    Attributes:
        state: The best state that was found, or ``None`` if there is none.
        fit: For an error at the end of training, the :class:`Fit` as it stands.
        rows: The places in a batch that have caused the error, if those are known.

    Example:
        >>> try:
        ...     vq.VarQITE(max_steps=1).gibbs(qp.Z(0), beta=9.0)
        ... except vq.SolverError as error:
        ...     print("max_steps" in str(error))
        True
    """

    state: Any = None
    fit: Any = None
    rows: list[int] | None = None


class JobError(SolverError):
    """A provider's job has stopped the run. Nothing may answer it by buying other jobs."""


class BudgetError(VarQBMError, RuntimeError):
    """A run would take more than ``max_circuits`` or ``max_qpu_seconds`` allows.

    Example:
        >>> solver = vq.VarQITE(device=qp.device("default.qubit"), shots=100, max_circuits=5)
        >>> try:
        ...     solver.gibbs(qp.Z(0))
        ... except vq.BudgetError as error:
        ...     print("Nothing was run" in str(error))
        True
    """


class FileFormatError(VarQBMError, ValueError):
    """A saved fit or checkpoint is damaged, foreign, too new, or from another problem.

    Example:
        >>> with open("other.json", "w") as file:
        ...     print("{}", file=file)
        >>> try:
        ...     vq.load("other.json")
        ... except vq.FileFormatError as error:
        ...     print(error)
        other.json is not a pennylane-varqbm fit. Check the path.
    """


class SizeError(VarQBMError, MemoryError):
    """Work is too large. Its arguments are the cause, and a cure that a caller may improve on."""

    def __str__(self) -> str:
        return " ".join(self.args)


class MissingPartError(FileFormatError):
    """A file needs code or a device, which are never saved, and the call did not supply them."""


def warn(message: str, category: type[Warning] = VarQBMWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_inaccurate(message: str) -> None:
    """Warn that a solver's or a device's result is probably off."""
    warn(message, AccuracyWarning)
