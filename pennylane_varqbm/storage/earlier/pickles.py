"""Describe the objects that 0.1.0 to 0.5.0 have pickled, by the specs of today.

Those releases pickled all attributes of an object. Its internal parts may now be stand-ins, so only
their fields are read here: by position for a named tuple, and through ``vars`` for other classes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.checks import Array
from ...operators.effects import Effects
from ...operators.pauli import marginal
from ...operators.terms import Table
from ..specs import as_json, as_tuples, table_spec, tensors_spec
from .files import later_fields, spelled_table

Spec = dict[str, Any]
Attributes = dict[str, Any]
_CLASSICAL = {"Kernel": "kernel", "Propagation": "propagation", "Isometries": "mps"}


def take_spec(kind: type, attributes: Attributes) -> Spec:
    """The spec of an object of this class. The attributes that it replaces are taken out."""
    ours = (base for base in kind.__mro__ if base.__module__.startswith("pennylane_varqbm"))
    name = next((base.__name__ for base in ours if base.__name__ in _CONVERTERS), None)
    return _CONVERTERS[name](attributes) if name else {}


def _name(part: Any) -> str:
    return type(part).__name__


def _drop(old: Attributes, *cached: str) -> None:
    for name in cached:
        old.pop(name, None)


def _circuit(program: Any, initial: Array, labels: Any, built_in: bool) -> Spec:
    width, gates = vars(program)["width"], as_tuples(vars(program)["gates"])
    spec = {"width": width, "gates": gates, "initial_params": initial}
    return spec | {"wires": labels, "built_in": built_in}


def _ansatz(old: Attributes) -> Spec:
    return _circuit(*map(old.pop, ("_program", "initial_params", "_labels", "_built_in")))


def _varqite(old: Attributes) -> Spec:
    """It keeps its circuit, since a fit that holds it has absorbed that circuit's error."""
    defaults = old.pop("_defaults", None)
    stored = {} if defaults is None else dict(vars(defaults))
    return {"defaults": stored | {"promises": False}, "training": False}


def _classifier(old: Attributes) -> Spec:
    if old.get("solver") is None and "fit_" in old:
        old["solver"] = old["fit_"].model.solver
    return {}


def _state(old: Attributes) -> Spec:
    words, wires, labelled = old.pop("_terms")
    spec = {"words": words, "wires": wires, "labelled": labelled, "coeffs": old.pop("_coeffs")}
    return spec | {"beta": old["beta"], "particles": as_tuples(old.pop("_sector", None))}


def _exact_state(old: Attributes) -> Spec:
    spectra = vars(old.pop("_spectra"))
    levels, vectors = spectra["levels"], spectra["vectors"]
    if vectors is None:  # H is diagonal.
        blocks, vectors = np.arange(levels.size), np.ones(levels.shape)
    else:
        blocks = np.zeros(levels.size, int)
    return _state(old) | {"blocks": blocks, "levels": levels, "vectors": vectors.reshape(1, -1)}


def _matrix_product_state(old: Attributes) -> Spec:
    purification, (step, truncation, refuses) = vars(old.pop("purification")), old.pop("_accuracy")
    tensors, log_norm, is_reversed, _ = purification["root"]
    spec = {"order": purification["hamiltonian"][2], "accuracy": (step, truncation[:2], refuses)}
    root = {"log_norm": log_norm, "is_reversed": is_reversed} | tensors_spec(tensors)
    _drop(old, "_known_check", "_warns", "_finer", "_unsplit")
    return _state(old) | spec | root | {"is_promised": False}


def _variational_state(old: Attributes) -> Spec:
    setup = old.pop("_setup")
    if _name(setup[1]) == "Flow":  # Up to 0.3.0, a flow held the backend and the regulariser.
        layout, (_, backend, regularizer, *_), _, shots, _, _, mixed_start, *rest = setup
        partners = rest[0] if rest else None  # 0.1.0 did not keep the Bell pairs.
        provenance = account = selection = None
    else:
        layout, backend, regularizer, _, shots, _, _, mixed_start, partners, _, *rest = setup
        provenance, account, selection = (*rest, None)[:3]  # 0.4.0 had no selection.
    program, initial, _, labels, *built_in = layout  # 0.1.0 did not keep the last.
    backend = vars(backend).get("_whole", backend)  # It may be wrapped for post-selection.
    parts = vars(backend)
    # Divided work has one backend that evolves and one that measures. 0.3.0 named them otherwise.
    evolver = parts.get("classical", parts.get("finder", backend))
    evolver = vars(evolver).get("_whole", evolver)
    measurer = parts.get("measured", parts.get("measurer"))
    method = provenance[0] if provenance else _CLASSICAL.get(_name(evolver))
    last_values = [
        (tuple(sorted(pair for pair in zip(words, coeffs, strict=True) if pair[1])), mean)
        for (_, words, coeffs), mean in old.pop("_last_means", {}).items()
    ]
    _drop(old, "_reference", "_undivided", "_heat_reading")
    known = {name: old.pop(f"_{name}") for name in ("energy", "entropy") if f"_{name}" in old}
    return _state(old) | {
        "ansatz": _circuit(program, initial, labels, any(built_in)),
        "trajectory": vars(old["trajectory"]),
        "regularization": regularizer,
        "method": method,
        "cutoff": vars(evolver).get("resolution") or None,
        "shots": shots,
        "mixed_start": mixed_start,
        "partners": partners,
        "evolved_on": _device(evolver),
        "measured_on": None if measurer is None else _device(measurer),
        "account": None if account is None else _account(vars(account)),
        "check_counts": bool(selection and selection[2]),
        "measure_anew": old.pop("_measure_anew", False),
        "known": known,
        "last_values": last_values,
        "promise": None,
    }


def _device(backend: Any) -> Spec | None:
    """How a backend runs its circuits, or ``None`` if it has no device."""
    fields = vars(backend)
    if (runner := fields.get("runner", fields.get("_runner"))) is None:
        return None
    runner = {"inverses": None, "inline": (), "scales": (1,)} | vars(runner)
    if (read := fields.get("calibration")) is not None:  # 0.1.0 kept what it read for 0…0 and 1…1.
        wires = range(read.shape[1].bit_length() - 1)
        runner["inverses"] = np.linalg.inv([marginal(read, (wire,)).T for wire in wires])
    return {
        **{name: runner[name] for name in ("device", "shots", "transforms", "seed")},
        "method": fields.get("method", "state") or "auto",
        "readout_mitigation": bool(fields.get("mitigated") or runner["inline"]),
        "noise_scales": runner["scales"],
        "calibration": {"salt": runner["salt"], "inverses": runner["inverses"]},
    }


def _account(old: Attributes) -> Spec:
    spec = {name.lstrip("_"): value for name, value in old.items()}
    return spec | {"problem": {"kind": "spelled", "spelling": as_json(old["problem"])}}


def _run_settings(old: Attributes) -> Spec:
    beta, fixed = old.pop("settings", (None, None))
    return {"beta": beta, "fixed": fixed}


def _moments(old: Attributes) -> Spec:
    names = ("operators", "values", "errors", "covariance")
    return {name: old.pop(f"_{name}", None) for name in names} | _run_settings(old)


def _snapshots(old: Attributes) -> Spec:
    if "_components" in old:
        old["_bases"], old["_readout"] = _bases_and_errors(
            *map(old.pop, ("_components", "_settings"))
        )
    spec = {name: tuple(old.pop(f"_{name}")) for name in ("tally", "bases", "readout")}
    return spec | {"wire_map": old.pop("_wire_map", None)} | _run_settings(old)


def _bases_and_errors(components: Array, settings: Array) -> tuple[Any, Any]:
    """0.4.0 kept the Pauli parts of reading 0 in each setting, which mix a basis and its errors."""
    identity, vectors = components[:-1:2, 0], components[:-1:2, 1:]
    lengths = np.linalg.norm(vectors, axis=1)
    axes = (vectors / lengths[:, None]).round(12)
    errors = np.column_stack([1 - identity - lengths, identity - lengths]).round(12) + 0.0
    axes, numbers = np.unique(axes, axis=0, return_inverse=True)
    settings = np.atleast_2d(settings)
    return (axes, numbers[settings], None), (errors[settings[0]], None)


def _qbm(old: Attributes) -> Spec:
    if "_table" in old:
        table = table_spec(Table(**vars(old.pop("_table"))))
    else:
        table = spelled_table(*map(old.pop, ("_terms", "_weights", "_fixed")))
    model = as_tuples(table) | {"visible": old["visible"], "beta": old["beta"]}
    return {"model": model, "solver": old["solver"]}


def _fit(old: Attributes) -> Spec:
    old.update(later_fields(old["message"]) | old)
    model = old.pop("model")
    if _name(model) == "SemiQuantumModel":
        fields = vars(model)
        spec = {name: fields[name] for name in ("hidden", "paulis", "l2", "centre")}
        model = {"kind": "semi-quantum", "model": spec | {"groups": fields["base"][1]}}
    evidence = _evidence(old.pop("_evidence", None))
    visible = evidence and tuple(map(model.wires.index, model.visible))
    return {"model": model, "status": old.pop("status"), "evidence": evidence, "visible": visible}


def _evidence(old: Any) -> Spec | None:
    if old is None:
        return None
    if _name(old) == "Joint":
        return {"runs": [(beta, fixed, _evidence(data)) for beta, fixed, data in old[0]]}
    if _name(old) == "WeightedShots":
        effects = Effects(*old[0])
        return {"components": effects.components, "codes": effects.codes, "counts": old[1]}
    names = {
        "Counted": ("known", "counts", "ones"),
        "Measured": ("covariance", "means"),
        "Observed": ("components", "codes", "counts"),
    }[_name(old)]
    return {name: part for name, part in zip(names, old, strict=False) if part is not None}


def _machine(old: Attributes) -> Spec:
    labels, coding = old.pop("_columns", (None, "bits"))
    if "_partition" not in old:
        return {}
    partition = dict(
        zip(("value", "error", "steps", "mismatch"), old.pop("_partition"), strict=True)
    )
    return {"labels": labels, "coding": coding, "partition": partition, "seed": old.pop("_seed")}


def _template(old: Attributes) -> Spec:
    return {"model": old.pop("_hyperparameters")["model"]}


def _optimizer(old: Attributes) -> Spec:
    rule = {name.lstrip("_"): value for name, value in vars(old.pop("rule")).items()}
    return {"model": old.pop("_model"), "data": old.pop("_data"), "rule": rule}


_CONVERTERS: dict[str, Callable[[Attributes], Spec]] = {
    "Ansatz": _ansatz,
    "ExactState": _exact_state,
    "Fit": _fit,
    "MatrixProductGibbsState": _matrix_product_state,
    "Moments": _moments,
    "QBM": _qbm,
    "QBMClassifier": _classifier,
    "SemiQuantumRBM": _machine,
    "Snapshots": _snapshots,
    "State": _state,
    "VarQBM": _template,
    "VarQBMOptimizer": _optimizer,
    "VarQITE": _varqite,
    "VarQITEOptimizer": lambda old: {"settings": old.pop("_settings")},
    "VariationalState": _variational_state,
}
