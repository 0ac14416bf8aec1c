"""Save and load fits. docs/format.md describes the file."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import files
from ..ansatz.ansatz import Ansatz
from ..backends.device import device_name
from ..errors import FileFormatError, warn
from ..hamiltonian import Terms
from ..solvers.base import Solver
from ..solvers.exact import Exact
from ..solvers.regularizers import REGULARIZERS
from ..solvers.varqite import VarQITE
from .conditional import ConditionalQBM
from .fit import Fit
from .model import QBM

_ARRAYS, _PLAIN = ("theta", "history", "thetas"), ("loss", "residual", "message")
_CONDITIONAL = ("n_features", "intercept", "n_outcomes")
_ON_DEVICE = ("shots", "method", "readout_mitigation", "seed", "max_circuits")


def save(fit: Fit, path: files.FilePath) -> None:
    model, conditional = fit.model, None
    if isinstance(model, ConditionalQBM):
        conditional = {name: getattr(model, name) for name in _CONDITIONAL}
        conditional["n_params"] = model.n_params if model.function else None
        model = model.qbm
    content = {
        "model": {
            "words": model._terms.words,
            "wires": model.wires,
            "labelled": model._terms.labelled,
            "weights": model._weights.tolist(),
            "fixed": model._fixed.tolist(),
            "visible": model.visible,
            "beta": model.beta,
        },
        "conditional": conditional,
        "solver": _solver_content(model.solver),
        **{name: getattr(fit, name).tolist() for name in _ARRAYS},
        **{name: getattr(fit, name) for name in _PLAIN},
        "histories": [history.tolist() for history in fit.histories],
    }
    try:
        files.write(path, "fit", content)
    except TypeError as error:
        raise TypeError(
            f"Wire labels must be numbers, strings or tuples of them to be saved ({error})."
        ) from None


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
        saved, conditional = content["model"], content["conditional"]
        terms = Terms(saved["words"], saved["wires"], saved["labelled"])
        weights, fixed = np.array(saved["weights"]), np.array(saved["fixed"])
        solver = solver or _solver(content["solver"], device)
        parts = (terms, weights, fixed, saved["visible"], saved["beta"], solver)
        model: Any = QBM.__new__(QBM)._set(*parts)
        if conditional and conditional["n_params"] and function is None:
            raise ValueError(
                f"The model in {path} has its own f(θ, x), and code is not saved. Supply it with "
                "vq.load(path, function=...)."
            )
        if conditional:
            model = ConditionalQBM(model, **conditional, function=function)
        results: dict[str, Any] = {name: np.array(content[name]) for name in _ARRAYS}
        results |= {name: content[name] for name in _PLAIN}
        return Fit(model, histories=tuple(map(np.array, content["histories"])), **results)
    except KeyError as error:
        raise FileFormatError(f"{path} lacks the entry {error}. Use an intact copy.") from None


def _solver_content(solver: Solver) -> dict[str, Any]:
    """Defaults are written out, so that the file means the same if a later release changes them."""
    if not isinstance(solver, VarQITE):
        return {"kind": "exact"}
    settings = solver._resolved()
    regularizer = settings["regularization"]
    settings["regularization"] = [type(regularizer).__name__, regularizer.strength]
    settings["ansatz"] = solver.ansatz and solver.ansatz._spec()
    return {
        "kind": "varqite",
        "settings": settings,
        "on_device": {name: getattr(solver, name) for name in _ON_DEVICE},
        "trained_on": None if solver.device is None else device_name(solver.device),
        "transformed": solver.transform is not None,
    }


def _solver(saved: dict[str, Any], device: Any) -> Solver:
    if saved["kind"] == "exact":
        if device is not None:
            raise ValueError("This model has the exact solver. Pass solver=vq.VarQITE(device=...).")
        return Exact()
    settings = dict(saved["settings"])
    name, strength = settings["regularization"]
    settings["regularization"] = REGULARIZERS[name](strength)
    settings["ansatz"] = settings["ansatz"] and Ansatz._from_spec(settings["ansatz"])
    solver = VarQITE(**settings)
    if device is not None:
        if saved["transformed"]:
            warn("The solver's transform was not saved. Pass solver=... to supply it again.")
        return dataclasses.replace(solver, device=device, **saved["on_device"])
    if saved["trained_on"]:
        warn(
            f"This model was trained on {saved['trained_on']}. Devices are not saved, so it now "
            "runs on the built-in kernel. Pass device=... to vq.load to run it on a device."
        )
    return solver


def _tuples(value: Any) -> Any:
    """JSON with its lists as tuples, which can be wire labels and cache keys."""
    if isinstance(value, dict):
        return {key: _tuples(entry) for key, entry in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
