"""The defaults that a checkpoint began with, whichever release wrote it."""

from typing import Any

from ..defaults import Defaults

# Version 0.1.0 stored no defaults. These of its settings have other values today.
_FIRST_RELEASE = {
    "noisy_gradient": "auto",
    "noisy_optimizer": "amsgrad",
    "restart_scale": 0.3,
    "coupling_scale": 0.3,
}
# Up to version 0.3.0, these had no limit.
_UNLIMITED = {"most_summed_work": 1 << 39, "most_row_weight": 1 << 39}


def stored_defaults(header: dict[str, Any], entries: list[Any]) -> Defaults:
    """The settings that a run began with. Those that no longer exist are left out.

    Earlier releases chose the optimizer by other rules. Only natural steps stored a curvature.
    """
    stored, usual = _UNLIMITED | header.get("defaults", _FIRST_RELEASE), vars(Defaults())
    if "evolving_optimizer" not in stored:
        is_natural = any(len(entry) > 5 and entry[4] for entry in entries[-1:])
        name = "natural" if is_natural else "l-bfgs-b"
        stored = stored | {"optimizer": name, "evolving_optimizer": name}
    return Defaults(**{k: type(usual[k])(value) for k, value in stored.items() if k in usual})
