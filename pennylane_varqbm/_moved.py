"""The paths under which earlier releases published modules that have moved.

Programs and pickles name them, so each still imports, and gives the module that took its place.
"""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = __name__.rpartition(".")[0]
MOVED = {
    "learning.classifier": "learning.models.classifier",
    "learning.conditional": "learning.models.conditional",
    "learning.descent": "learning.training.descent",
    "learning.fit": "learning.training.fit",
    "learning.machine": "learning.models.machine",
    "learning.model": "learning.models.qbm",
    "learning.moments": "learning.data.moments",
    "learning.optimizers": "learning.training.optimizers",
    "learning.storage": "learning",
    "learning.semiquantum": "learning.models.semiquantum",
    "learning.circuit": "learning.models.circuit",
    "learning.losses": "learning.objectives.losses",
    "learning.uncertainty": "learning.objectives.evidence",
    "backends.estimate": "estimate",
    "backends.ibm": "devices.ibm",
    "backends.providers": "devices.providers",
    "backends.runner": "devices.runner",
    "backends.states": "backends.state_vectors",
    "backends.tensor_runner": "devices.simulators",
    "devices.tensor_runner": "devices.simulators",
    "devices.aer_runner": "devices.simulators",
    "ansatz.cliffords": "ansatz.frame",
    "solvers.matrix_product.runs": "solvers.matrix_product.problems",
    "solvers.trajectory": "solvers.varqite.trajectory",
    "solvers.variational": "solvers.varqite.state",
    "learning.data.settings": "learning.data.run_settings",
    "learning.models.semiquantum.likelihood": "learning.models.semiquantum.objective",
}


def present_name(name: str) -> str | None:
    """The full name of today's module, if this one or a package above it has moved."""
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"{_PACKAGE}.{old}."):
            return name.replace(old, new, 1)
    return None


class MovedModules:
    """A finder and loader for ``sys.meta_path``."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        present = present_name(name)
        if present is None or importlib.util.find_spec(present) is None:
            return None
        return ModuleSpec(name, self, loader_state=present)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's empty module serves until :meth:`exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, MovedModules())
