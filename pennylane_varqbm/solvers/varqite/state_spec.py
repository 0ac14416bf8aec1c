"""The spec of a variational state, for its file and its pickle. docs/format.md describes it."""

from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...ansatz.ansatz import Ansatz, Layout
from ...backends.base import Backend
from ...backends.choice import choose_backend, measured_on, method_names
from ...backends.method import Execution
from ...backends.selection import Selection
from ...defaults import current
from ...devices.account import Account
from ...operators.terms import wire_labels
from ...storage.specs import as_tuples, registered
from ..integrators import TABLEAUS, Stepping
from ..regularizers import REGULARIZERS, Regularizer
from ..state import read_problem
from .evolution import Trajectory
from .run_setup import Provenance, Setup
from .settings import Settings, read_settings, solver_spec

_WIDEST = 24  # A wider circuit that a device has evolved is read by propagation, in wires.
_USUAL_STEPS = Stepping(TABLEAUS["rk23"], None, Settings.tolerance, Settings.max_steps)


def to_spec(setup: Setup, coeffs: Array, trajectory: Trajectory) -> dict[str, Any]:
    """What a file holds. The circuit is written gate by gate, so it does not depend on a family."""
    program, initial, terms, labels, built_in = setup.layout
    spec = {
        "kind": "variational",
        "ansatz": Ansatz.from_program(program, initial, labels, built_in).to_spec(),
        "words": terms.words,
        "labelled": terms.labelled,
        "coeffs": coeffs,
        "trajectory": vars(trajectory),
        "regularization": [type(setup.regularizer).__name__, setup.regularizer.strength],
        "particles": setup.sector,
        **({"real_time": True} if setup.is_real_time else {}),
        "promise": setup.promise and solver_spec(setup.promise),
        **{name: getattr(setup.provenance, name) for name in ("method", "cutoff", "device")},
        **{name: getattr(setup, name) for name in ("shots", "mixed_start", "partners")},
    }
    return as_tuples(spec)


def live_parts(setup: Setup) -> dict[str, Any]:
    """What a pickle adds to :func:`to_spec`: the devices with their settings, and the budget."""
    provenance, backend = setup.provenance, setup.backend
    return {
        "regularization": setup.regularizer,
        "evolved_on": _device_spec(provenance.evolved_on, backend.evolver),
        "measured_on": _device_spec(provenance.measured_on, backend),
        "account": setup.account and dict(vars(setup.account)),
        "check_counts": bool(setup.selection and setup.selection.checks_system),
    }


def from_spec(spec: dict[str, Any]) -> tuple[Setup, Array, Trajectory]:
    """The parts of the state. Without :func:`live_parts`, its backend is a classical one."""
    ansatz = Ansatz.from_spec(spec["ansatz"])
    labels = wire_labels(ansatz.wires)
    terms, coeffs, sector = read_problem(spec | {"wires": labels[: len(spec["words"][0])]})
    built_in = spec["ansatz"]["built_in"]
    layout = Layout(ansatz.program, ansatz.initial_params, terms, labels, built_in)
    backend, provenance = _backend(layout, spec)
    regularizer = spec["regularization"]
    if not isinstance(regularizer, Regularizer):
        name, strength = regularizer
        regularizer = registered(REGULARIZERS, name, "regulariser")(strength)
    partners, account = spec["partners"], spec.get("account")
    promise = read_settings(Settings, spec["promise"], None) if spec["promise"] else None
    setup = Setup(
        layout,
        backend,
        regularizer,
        _USUAL_STEPS,
        shots=None if provenance.device is None else spec["shots"],
        gradient="auto",
        n_jobs=None,
        mixed_start=spec["mixed_start"],
        partners=partners,
        infidelity=promise.infidelity if promise else None,
        promise=promise,
        is_real_time=spec.get("real_time", False),
        provenance=provenance,
        account=account and Account(**account),
        selection=sector and Selection(sector, partners, spec.get("check_counts", False)),
    )
    path = {name: checks.real_array(part, name) for name, part in spec["trajectory"].items()}
    path["params"] = np.reshape(path["params"], (len(path["times"]), len(layout.initial)))
    return setup, coeffs, Trajectory(**path)


def _backend(layout: Layout, spec: dict[str, Any]) -> tuple[Backend, Provenance]:
    provenance = Provenance(spec["method"], spec["cutoff"])
    if saved := spec.get("evolved_on"):
        provenance = provenance._replace(evolved_on=(execution := _execution(saved)))
        backend = choose_backend(layout, execution).with_calibration(saved["calibration"])
    else:
        method = spec["method"] or ("propagation" if len(layout.labels) > _WIDEST else "kernel")
        registered(dict.fromkeys(method_names()), method, "method")
        classical = Execution(None, None, method, (), False, None, current(), spec["cutoff"])
        backend = choose_backend(layout, classical)
    if saved := spec.get("measured_on"):
        provenance = provenance._replace(measured_on=(execution := _execution(saved)))
        backend = measured_on(backend, layout, execution).with_calibration(saved["calibration"])
    return backend, provenance


def _device_spec(execution: Execution | None, backend: Backend) -> dict[str, Any] | None:
    if execution is None:
        return None
    settings = {name: value for name, value in execution._asdict().items() if name != "defaults"}
    return settings | {"calibration": backend.calibration()}


def _execution(spec: dict[str, Any]) -> Execution:
    settings = {name: value for name, value in spec.items() if name != "calibration"}
    return Execution(**settings, defaults=current())
