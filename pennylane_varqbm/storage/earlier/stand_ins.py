"""Let the pickles of 0.1.0 to 0.5.0 find the classes that they name.

Those pickles name internal classes by their modules. Where such a class is gone, a stand-in takes
its fields, and ``pickles.py`` reads them. A named tuple that is listed here and whose fields change
must therefore move or be renamed, so that old pickles get a stand-in for it too.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

_PACKAGE = __name__.partition(".")[0]
# The classes that those pickles can name, in each module. This record never changes.
_NAMED = {
    "ansatz.ansatz": "Ansatz Layout",
    "ansatz.cliffords": "Cliffords",
    "ansatz.frame": "Cliffords",
    "ansatz.program": "Gate Program",
    "backends.base": "Resources",
    "backends.circuits.backend": "Circuits",
    "backends.circuits.selection": "Selection",
    "backends.device": "Runner",
    "backends.divided": "Divided",
    "backends.estimate": "Estimate",
    "backends.ibm": "",
    "backends.ibm.runner": "SamplerRunner",
    "backends.kernel.backend": "Kernel",
    "backends.kernel.tables": "Groups Tables",
    "backends.mps.backend": "Isometries",
    "backends.mps.isometry": "Isometry",
    "backends.propagation.backend": "Propagation",
    "backends.propagation.words": "Words",
    "backends.runner": "Runner",
    "backends.selection": "_OfAmplitudes _OfChain _OfShots",
    "backends.state_vectors": "StateVectors",
    "backends.states": "States",
    "backends.tensor_runner": "TensorRunner",
    "backends.tensors": "",
    "backends.tensors.chain": "Chain",
    "defaults": "Defaults",
    "devices.account": "Account",
    "devices.ibm.runner": "SamplerRunner",
    "devices.runner": "Runner",
    "devices.simulators": "TensorRunner",
    "devices.tensor_runner": "TensorRunner",
    "effects": "Effects",
    "estimate": "Estimate",
    "hamiltonian": "Terms",
    "learning.classifier": "QBMClassifier",
    "learning.conditional": "ConditionalQBM",
    "learning.data.bases": "Bases ReadoutErrors",
    "learning.data.labelled": "Tally",
    "learning.data.moments": "Moments",
    "learning.data.run_settings": "RunSettings",
    "learning.data.snapshots": "Snapshots WeightedShots",
    "learning.fit": "Fit",
    "learning.model": "QBM",
    "learning.models.circuit": "Evolutions",
    "learning.models.classifier": "QBMClassifier",
    "learning.models.conditional": "ConditionalQBM",
    "learning.models.qbm": "QBM",
    "learning.models.semiquantum.columns": "Columns",
    "learning.models.semiquantum.estimator": "SemiQuantumRBM",
    "learning.models.semiquantum.marginals": "Marginals",
    "learning.models.semiquantum.model": "SemiQuantumModel",
    "learning.models.semiquantum.partition": "Partition",
    "learning.moments": "Moments",
    "learning.objectives.agreement": "RunReport",
    "learning.objectives.evidence": "Counted DataRun Joint Measured Observed",
    "learning.semiquantum": "",
    "learning.semiquantum.estimator": "SemiQuantumRBM",
    "learning.semiquantum.marginals": "Marginals",
    "learning.semiquantum.model": "SemiQuantumModel",
    "learning.semiquantum.partition": "Partition",
    "learning.training.fit": "Fit",
    "learning.training.optimizers.amsgrad": "AMSGrad",
    "learning.training.status": "Status",
    "learning.uncertainty": "Counted Measured",
    "pauli": "Bands Pauli",
    "resources": "Resources",
    "sector": "Sector",
    "solvers.blocks": "Block",
    "solvers.exact": "BlockSpectra Exact ExactState Spectra",
    "solvers.flow": "Flow",
    "solvers.integrators": "Stepping Tableau",
    "solvers.matrix_product.problems": "Accuracy",
    "solvers.matrix_product.purification": "ChainHamiltonian Purification",
    "solvers.matrix_product.runs": "Accuracy",
    "solvers.matrix_product.solver": "MatrixProduct",
    "solvers.matrix_product.state": "MatrixProductGibbsState",
    "solvers.regularizers": "DiagonalShift Lasso Tikhonov",
    "solvers.resolved": "Setup",
    "solvers.trajectory": "Trajectory",
    "solvers.trust": "Reading",
    "solvers.variational": "VariationalState",
    "solvers.varqite": "VarQITE",
    "solvers.varqite.mclachlan": "Flow",
    "solvers.varqite.setup": "Provenance Setup",
    "solvers.varqite.solver": "VarQITE",
    "solvers.varqite.state": "VariationalState",
    "solvers.varqite.trajectory": "Trajectory",
    "tensors.counted": "CountedReadings",
    "tensors.cutting": "Truncation",
    "tensors.operators": "MatrixProductOperator",
    "tensors.readings": "Readings",
    "terms": "Table Terms",
}


class StandIn(tuple[Any, ...]):
    """Takes the fields of a named tuple as its items, and those of other classes as attributes."""

    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)

    def __init__(self, *_: Any) -> None:
        """Unpickling does not call this."""
        raise TypeError(
            f"{type(self).__name__} is no longer here. This name only opens old pickles."
        )


class _VanishedModules:
    """A finder and loader. At the end of ``sys.meta_path``, it is asked only for what is gone."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != _PACKAGE or module not in _NAMED:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's empty module serves."""

    def exec_module(self, module: ModuleType) -> None:
        _complete(module)


def install() -> None:
    """Make every listed class importable. The package calls this once it has its public names."""
    sys.meta_path.append(_VanishedModules())
    for name in _NAMED:
        if module := sys.modules.get(f"{_PACKAGE}.{name}"):
            _complete(module)


def _complete(module: ModuleType) -> None:
    """Add the listed classes that a module lacks: a public one itself, and else a stand-in."""
    package = sys.modules[_PACKAGE]
    for name in _NAMED[module.__name__.partition(".")[2]].split():
        if not hasattr(module, name):
            is_public = name in package.__all__
            setattr(
                module, name, getattr(package, name) if is_public else type(name, (StandIn,), {})
            )
