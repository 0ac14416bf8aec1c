"""Open saved fits and states."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime import checks
from .._runtime.resources import Resources
from ..errors import FileFormatError, warn
from ..solvers.base import Solver
from ..solvers.matrix_product import state as chain_file
from ..solvers.matrix_product.state import MatrixProductGibbsState
from ..solvers.varqite import state_file
from ..solvers.varqite.state import VariationalState
from ..storage import files
from ..storage.specs import registered
from .models.classifier import restore
from .objectives.evidence import read_evidence
from .training.descent import Status
from .training.fit import Fit
from .training.model import MODELS, Supplied

_MALFORMED = (TypeError, ValueError, IndexError, AttributeError, OverflowError, RecursionError)


def load(
    path: files.FilePath,
    *,
    device: Any = None,
    solver: Solver | None = None,
    function: Callable[..., Any] | None = None,
) -> Any:
    """Read a file that the ``save`` of a fit, an estimator or a state wrote. No code in it runs.

    Args:
        path: The file.
        device: The device to run on, with the saved shots and method. Without it, a model that was
            trained on a device comes back on the built-in kernel, with a warning.
        solver: A solver to use instead of the saved one.
        function: The ``function`` of a :class:`ConditionalQBM`, since code is not saved.

    Returns:
        The :class:`Fit`, :class:`QBMClassifier`, :class:`SemiQuantumRBM` or
        :class:`State` that was saved.

    Raises:
        FileFormatError: If the file is damaged, foreign or from a later release.
        ValueError: If the model needs a ``function`` or ``solver`` that was not given, or names a
            part from outside that is not registered.

    Example:
        >>> fit = vq.QBM(["Z"]).fit([0.2, 0.8], seed=0)
        >>> fit.save("fit.json")
        >>> vq.load("fit.json").theta.round(2)
        array([0.69])
    """
    if device is not None and solver is not None:
        raise ValueError("Pass either device or solver. A solver holds its own device.")
    try:
        content = _tuples(files.read(path, "fit", "state"))
        if "tensors" in content:
            if any(part is not None for part in (device, solver, function)):
                raise ValueError("The file holds a matrix product, which has no circuit to run.")
            return MatrixProductGibbsState(*chain_file.from_spec(content), None)
        if "trajectory" in content:
            return _state(content, Supplied(device, solver, function))
        fit = _fit(content, Supplied(device, solver, function))
        if "machine" in content:
            from .models.semiquantum.estimator import SemiQuantumRBM

            return SemiQuantumRBM.from_spec(content["machine"], fit)
        if "classifier" not in content:
            return fit
        from .models.classifier import QBMClassifier

        replaced = device is not None or solver is not None
        return restore(QBMClassifier(), content["classifier"], fit, replaced)
    except FileFormatError:
        raise
    except KeyError as error:
        raise FileFormatError(f"{path} lacks the entry {error}. Use an intact copy.") from None
    except _MALFORMED as error:
        if device is not None or solver is not None or function is not None:
            raise  # The fault may be theirs.
        raise files.damaged(path, f" ({error!s:.100})") from None


def _state(content: dict[str, Any], supplied: Supplied) -> VariationalState:
    if supplied.solver is not None or supplied.function is not None:
        raise ValueError("The file holds a finished state, which takes no solver and no function.")
    state = VariationalState(*state_file.from_spec(content), measure_anew=not content["method"])
    if supplied.device is not None:
        return state.on(supplied.device, content["shots"])
    if content["device"]:
        warn(
            f"This state was measured on {content['device']}. Devices are not saved, so its "
            "readings are now classical. To measure it again, use state.on(device)."
        )
    return state


def _fit(content: dict[str, Any], supplied: Supplied) -> Fit:
    # Before version 3, a file did not name the kind of its model.
    kind = content.get("kind") or ("conditional" if content["conditional"] else "qbm")
    model = registered(MODELS, kind, "model").from_spec(content, supplied)
    theta = checks.vector(content["theta"], model.n_params, "theta")
    thetas, residual = checks.real_array(content["thetas"], "thetas"), float(content["residual"])
    # A loss that was never found is null, which NumPy reads as NaN.
    loss, history = float(np.array(content["loss"], float)), np.array(content["history"], float)
    histories = tuple(np.array(each, float) for each in content["histories"])
    spent = content.get("resources") and Resources(**content["resources"])
    return Fit(
        *(model, theta, loss, history, thetas, histories, residual),
        message=content["message"],
        resources=spent,
        warm_up=checks.integer(content.get("warm_up", 0), "warm_up", minimum=0),
        status=Status(content["status"]) if content.get("status") else None,
        settings=dict(content.get("settings", {})),
        _evidence=read_evidence(content.get("evidence"), model),
    )


def _tuples(value: Any) -> Any:
    """JSON with its lists as tuples, which can be wire labels and cache keys."""
    if isinstance(value, dict):
        return {key: _tuples(entry) for key, entry in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
