"""Gibbs states and quantum Boltzmann machines by variational imaginary time evolution."""

from typing import TYPE_CHECKING, Any

from ._runtime.resources import Resources
from .ansatz.ansatz import Ansatz
from .errors import (
    AccuracyWarning,
    BudgetError,
    FileFormatError,
    SolverError,
    VarQBMError,
    VarQBMWarning,
)
from .learning.data.moments import Moments
from .learning.data.snapshots import Snapshots
from .learning.loading import load
from .learning.models.conditional import ConditionalQBM
from .learning.models.qbm import QBM
from .learning.models.semiquantum import model as _registers_itself  # noqa: F401
from .learning.objectives.agreement import RunReport
from .learning.training.descent import Status
from .learning.training.fit import Fit
from .optimizers import VarQBMOptimizer, VarQITEOptimizer
from .plot import (
    plot_density_matrix,
    plot_distribution,
    plot_evolution,
    plot_history,
    plot_runs,
    plot_spectrum,
    plot_sweep,
)
from .solvers.exact import Exact
from .solvers.lanczos.solver import Lanczos
from .solvers.matrix_product.solver import MatrixProduct
from .solvers.metts.solver import METTS
from .solvers.regularizers import DiagonalShift, Lasso, Tikhonov
from .solvers.state import State
from .solvers.varqite import VarQITE
from .solvers.varqite.evolution import Trajectory
from .solvers.varqite.growth.search import grow as _grow
from .solvers.varqite.state import VariationalState
from .solvers.varqite.varqrte import VarQRTE
from .storage.earlier import stand_ins as _stand_ins
from .template import VarQBM

if TYPE_CHECKING:
    from .learning.models.classifier import QBMClassifier
    from .learning.models.semiquantum.estimator import SemiQuantumRBM

Ansatz.set_grower(_grow)

__version__ = "0.6.0"
__all__ = [
    "METTS",
    "QBM",
    "AccuracyWarning",
    "Ansatz",
    "BudgetError",
    "ConditionalQBM",
    "DiagonalShift",
    "Exact",
    "FileFormatError",
    "Fit",
    "Lanczos",
    "Lasso",
    "MatrixProduct",
    "Moments",
    "QBMClassifier",
    "Resources",
    "RunReport",
    "SemiQuantumRBM",
    "Snapshots",
    "SolverError",
    "State",
    "Status",
    "Tikhonov",
    "Trajectory",
    "VarQBM",
    "VarQBMError",
    "VarQBMOptimizer",
    "VarQBMWarning",
    "VarQITE",
    "VarQITEOptimizer",
    "VarQRTE",
    "VariationalState",
    "load",
    "plot_density_matrix",
    "plot_distribution",
    "plot_evolution",
    "plot_history",
    "plot_runs",
    "plot_spectrum",
    "plot_sweep",
]

# Pickles name a class by its module. So public classes claim this one, and their files may move.
for _name in __all__:
    if isinstance(globals().get(_name), type):
        globals()[_name].__module__ = __name__
_stand_ins.install()


def __getattr__(name: str) -> Any:
    """The estimators load on first use, because scikit-learn is slow to import."""
    if name == "QBMClassifier":
        from .learning.models.classifier import QBMClassifier

        return QBMClassifier
    if name == "SemiQuantumRBM":
        from .learning.models.semiquantum.estimator import SemiQuantumRBM

        return SemiQuantumRBM
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
