"""The package's exceptions and warnings."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class VarQBMWarning(UserWarning):
    """Base class of every warning of this package."""


class AccuracyWarning(VarQBMWarning):
    """A result is probably far from the exact one. The message says what to change."""


class SolverError(RuntimeError):
    """An evolution or a loss could not be computed. The message says what to change."""


class BudgetError(RuntimeError):
    """A run would take more circuits than ``max_circuits`` allows."""


class FileFormatError(ValueError):
    """A saved fit or checkpoint is damaged, foreign, too new, or from another problem."""


def warn(message: str, category: type[Warning] = VarQBMWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
