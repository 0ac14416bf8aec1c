"""Models and solvers as JSON, and back. docs/format.md describes it."""

import dataclasses
from typing import Any

from ..._runtime import checks
from ...ansatz.ansatz import Ansatz
from ...backends.device import device_name
from ...errors import warn
from ...hamiltonian import Terms, read_operators
from ...solvers.base import Solver
from ...solvers.exact import Exact
from ...solvers.regularizers import REGULARIZERS
from ...solvers.varqite import VarQITE
from ..family import GibbsFamily

_ON_DEVICE = ("shots", "method", "readout_mitigation", "seed", "max_circuits")


class Unsaved(ValueError):
    """A file needs something that cannot be saved, and the call did not supply it."""


def family_spec(family: GibbsFamily) -> dict[str, Any]:
    """The entries ``model`` and ``solver`` of a saved fit."""
    words, wires, labelled = family.terms
    model = {
        "words": words,
        "wires": wires,
        "labelled": labelled,
        "weights": family.weights.tolist(),
        "fixed": family.fixed.tolist(),
        "visible": [wires[k] for k in family.visible],
        "beta": family.beta,
    }
    return {"model": model, "solver": _solver_content(family.solver)}


def read_family(content: dict[str, Any], device: Any, solver: Solver | None) -> GibbsFamily:
    """The inverse of :func:`family_spec`, on ``device`` or with ``solver`` if one is given."""
    saved = content["model"]
    terms = Terms(saved["words"], saved["wires"], saved["labelled"])
    if read_operators(terms.words, terms.wires)[0].words != terms.words:
        raise ValueError("The words are not distinct.")
    weights = checks.real_array(saved["weights"], "weights")
    fixed = checks.vector(saved["fixed"], len(terms.words), "fixed")
    if weights.shape[1:] != fixed.shape:
        raise ValueError("The weights do not match the words.")
    visible = terms.positions(saved["visible"], "visible")
    solver = solver or _solver(content["solver"], device)
    return GibbsFamily(terms, weights, fixed, visible, saved["beta"], solver)


def _solver_content(solver: Solver) -> dict[str, Any]:
    """Defaults are written out, so that the file means the same if a later release changes them."""
    if not isinstance(solver, VarQITE):
        return {"kind": "exact" if isinstance(solver, Exact) else type(solver).__name__}
    settings = solver.resolved()
    regularizer = settings["regularization"]
    settings["regularization"] = [type(regularizer).__name__, regularizer.strength]
    if solver.infidelity:  # What is chosen for each Hamiltonian stays open.
        settings |= {"infidelity": solver.infidelity, "layers": solver.layers}
        settings["regularization"] = solver.regularization and settings["regularization"]
    if solver.method == "propagation":
        cutoff = solver.defaults.cutoff if solver.cutoff is None else solver.cutoff
        settings |= {"method": solver.method, "cutoff": cutoff}
    if isinstance(solver.ansatz, Ansatz):
        settings["ansatz"] = solver.ansatz.to_spec()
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
            raise Unsaved("This model has the exact solver. Pass solver=vq.VarQITE(device=...).")
        return Exact()
    if saved["kind"] != "varqite":
        raise Unsaved(f"The model's solver, a {saved['kind']}, was not saved. Pass solver=...")
    settings = dict(saved["settings"])
    if settings["regularization"] is not None:
        name, strength = settings["regularization"]
        settings["regularization"] = REGULARIZERS[name](strength)
    if isinstance(settings["ansatz"], dict):
        settings["ansatz"] = Ansatz.from_spec(settings["ansatz"])
    solver = VarQITE(**settings)
    if device is not None:
        if saved["transformed"]:
            warn("The solver's transform was not saved. Pass solver=... to supply it again.")
        kept = {} if solver.method != "propagation" else {"method": "auto", "cutoff": None}
        return dataclasses.replace(solver, device=device, **saved["on_device"] | kept)
    if saved["trained_on"]:
        warn(
            f"This model was trained on {saved['trained_on']}. Devices are not saved, so it now "
            "runs on the built-in kernel. Pass device=... to vq.load to run it on a device."
        )
    return solver
