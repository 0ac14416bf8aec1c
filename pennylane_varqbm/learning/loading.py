"""Open saved fits and states."""

from collections.abc import Callable
from typing import Any

from ..errors import warn
from ..solvers.base import Solver
from ..solvers.lanczos.state import LanczosState
from ..solvers.matrix_product.state import MatrixProductGibbsState
from ..solvers.metts.state import MettsState
from ..solvers.varqite import state_spec
from ..solvers.varqite.state import VariationalState
from ..storage import files
from .training.fit import Fit
from .training.model import Supplied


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
    spec, supplied = files.read(path, "fit", "state"), Supplied(device, solver, function)
    # With parts from the user, a fault may be theirs, and then is not laid to the file.
    is_alone = all(part is None for part in supplied)
    with files.reading(path, only_keys=not is_alone):
        if "theta" in spec:
            return _fit_or_estimator(spec, supplied)
        if spec["kind"] == "variational":
            state = VariationalState(*state_spec.from_spec(spec), measure_anew=not spec["method"])
            return _on_any_device(state, spec, supplied)
        if spec["kind"] == "metts":
            return _on_any_device(MettsState.from_spec(spec), spec, supplied)
        if not is_alone:
            raise ValueError("The file holds a classical state, which has no circuit to run.")
        kinds = {"matrix-product": MatrixProductGibbsState, "lanczos": LanczosState}
        return kinds[spec["kind"]].from_spec(spec)  # type: ignore[attr-defined]


def _fit_or_estimator(spec: dict[str, Any], supplied: Supplied) -> Any:
    fit = Fit.from_spec(spec, supplied)
    if "machine" in spec:
        from .models.semiquantum.estimator import SemiQuantumRBM

        return SemiQuantumRBM.from_spec(spec["machine"], fit)
    if "classifier" in spec:
        from .models.classifier import restore_classifier

        is_moved = supplied.device is not None or supplied.solver is not None
        return restore_classifier(spec["classifier"], fit, is_moved)
    return fit


def _on_any_device(
    state: VariationalState | MettsState, spec: dict[str, Any], supplied: Supplied
) -> Any:
    if supplied.solver is not None or supplied.function is not None:
        raise ValueError("The file holds a finished state, which takes no solver and no function.")
    if supplied.device is not None:
        return state.on(supplied.device, spec["shots"])
    if spec["device"]:
        warn(
            f"This state was measured on {spec['device']}. Devices are not saved, so it is now "
            "read classically. To measure it again, use state.on(device)."
        )
    return state
