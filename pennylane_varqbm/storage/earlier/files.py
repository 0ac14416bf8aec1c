"""Convert the saved fits and states of earlier formats."""

from typing import Any

from ..._runtime import checks
from ...operators.terms import Table, Terms
from ..specs import as_tuples, digest, table_spec

# Where the content of version 1 holds floats. Its checksum tells 1.0 from 1, and other tools don't.
_FLOATS = {"weights", "fixed", "beta", "theta", "history", "thetas", "loss", "residual"}
_FLOATS |= {"histories", "tolerance", "regularization", "initial_params", "entries"}
# What the message of a fit began with, before a fit had a status. Longer texts come first.
_STATUSES = ["converged within the noise", "converged", "found no further descent", "stalled"]
_STATUSES += ["reached max_iter", "reached max_circuits", "stopped by the callback"]
_STATUSES += ["interrupted", "failed"]


def with_other_checksum(version: Any, content: Any, stated: str) -> Any:
    """The content as it was written, if it has the checksum of version 1; or else ``None``."""
    if version != 1:
        return None
    if digest(content) == stated:
        return content
    restored = _with_floats(content)
    return restored if digest(restored) == stated else None


def upgraded(version: int, content: dict[str, Any]) -> dict[str, Any]:
    """The content of a fit or a state in today's format."""
    if version < 3:
        content = _fit_of_format_3(content)
    if version < 4 and "machine" in content:
        content["machine"] = {"labels": None, "coding": "bits"} | content["machine"]
    if version < 6 and "trajectory" in content:
        return {"kind": "variational", "particles": None, "promise": None} | content
    if version < 6 and "tensors" in content:
        return {"kind": "matrix-product", "is_promised": False} | content
    if version < 6 and "solver" in content:
        _keep_the_circuit(content)
    return content


def _keep_the_circuit(fit: dict[str, Any]) -> None:
    """A fit's θ has absorbed the error of its circuit, so no later default may take its place."""
    if "on_device" in (solver := fit["solver"]):
        solver["promises"] = False
        if "classifier" in fit:
            fit["classifier"]["default_solver"] = False


def later_fields(message: str) -> dict[str, Any]:
    """What a fit of the formats 1 and 2 may lack."""
    status = next((text for text in _STATUSES if message.startswith(text)), None)
    return {"resources": None, "warm_up": 0, "status": status, "settings": {}}


def spelled_table(terms: Any, weights: Any, fixed: Any) -> dict[str, Any]:
    """The spec of a model that has a letter for each wire, and a weight for each term and word."""
    terms, matrix = Terms(*as_tuples(terms)), checks.real_array([*weights, fixed], "weights")
    if matrix.shape[1:] != (len(terms.words),) or {*map(len, terms.words)} != {len(terms.wires)}:
        raise ValueError("The weights do not match the words.")
    return table_spec(Table.from_matrix(terms, matrix))


def _fit_of_format_3(content: dict[str, Any]) -> dict[str, Any]:
    model, solver = content["model"], {"settings": {}} | content["solver"]
    terms = model["words"], model["wires"], model["labelled"]
    if "on_device" in solver and not solver["trained_on"]:
        # A backend from outside the package was named only among the settings for a device.
        solver["settings"].setdefault("method", solver["on_device"]["method"])
    changes = {
        "kind": "conditional" if content["conditional"] else "qbm",
        "model": model | spelled_table(terms, model["weights"], model["fixed"]),
        "solver": solver,
        "evidence": None,
    }
    return later_fields(content["message"]) | content | changes


def _with_floats(value: Any, floats: bool = False) -> Any:
    """Content of version 1 as it was written, after a tool has turned 1.0 into 1."""
    if isinstance(value, dict):
        restored = {key: _with_floats(entry, key in _FLOATS) for key, entry in value.items()}
        for gate in restored.get("gates", ()):
            gate[3:] = [[index, float(weight)] for index, weight in gate[3]], float(gate[4])
        return restored
    if isinstance(value, list):
        return [_with_floats(entry, floats) for entry in value]
    return float(value) if floats and isinstance(value, int) else value
