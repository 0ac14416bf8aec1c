"""Open saved fits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import files
from ..checks import Array
from ..errors import FileFormatError
from ..resources import Resources
from ..solvers.base import Solver
from .conditional import ConditionalQBM
from .fit import Fit
from .model import QBM
from .storage import read_family


def load(
    path: files.FilePath,
    *,
    device: Any = None,
    solver: Solver | None = None,
    function: Callable[..., Any] | None = None,
) -> Fit:
    """Read a file that :meth:`Fit.save` wrote. It holds data only, so loading runs none of it.

    Args:
        path: The file.
        device: The device to run on, with the saved shots and method. Without it, a model that was
            trained on a device comes back on the built-in kernel, with a warning.
        solver: A solver to use instead of the saved one.
        function: The ``function`` of a :class:`ConditionalQBM`, since code is not saved.
    """
    if device is not None and solver is not None:
        raise ValueError("Pass either device or solver. A solver holds its own device.")
    content = _tuples(files.read(path, "fit"))
    try:
        model: Any = QBM.from_family(read_family(content, device, solver))
        conditional = content["conditional"]
        if conditional and conditional["n_params"] and function is None:
            raise ValueError(
                f"The model in {path} has its own f(θ, x), and code is not saved. Supply it with "
                "vq.load(path, function=...)."
            )
        if conditional:
            model = ConditionalQBM(model, **conditional, function=function)
        theta, history, thetas = (_floats(content[k]) for k in ("theta", "history", "thetas"))
        loss, residual = float(content["loss"]), float(content["residual"])
        histories = tuple(map(_floats, content["histories"]))
        spent = content.get("resources") and Resources(**content["resources"])
        ending = (residual, content["message"], spent)
        return Fit(model, theta, loss, history, thetas, histories, *ending)
    except KeyError as error:
        raise FileFormatError(f"{path} lacks the entry {error}. Use an intact copy.") from None


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float)


def _tuples(value: Any) -> Any:
    """JSON with its lists as tuples, which can be wire labels and cache keys."""
    if isinstance(value, dict):
        return {key: _tuples(entry) for key, entry in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
