"""The package's public names and signatures. ``python tests/interface.py`` prints them as JSON."""

import inspect
import json
import pkgutil

import pennylane_varqbm as vq

# What the manual names outside the top level, and what pickled classifiers name.
BELOW = [
    "backends.base.Backend",
    "backends.choice.BACKENDS",
    "backends.circuits.tasks.METHODS",
    "backends.vector.VectorBackend",
    "defaults.CURRENT",
    "files.VERSION",
    "learning.descent.Rule",
    "learning.machine.Machine",
    "learning.objectives.Objective",
    "solvers.base.Prepared",
    "solvers.base.Solver",
    "solvers.integrators.TABLEAUS",
    "solvers.integrators.Tableau",
    "solvers.regularizers.REGULARIZERS",
    "solvers.regularizers.Regularizer",
    "ansatz.ansatz.Ansatz",
    "ansatz.program.Gate",
    "ansatz.program.Program",
    "defaults.Defaults",
    "hamiltonian.Terms",
    "learning.classifier.QBMClassifier",
    "learning.conditional.ConditionalQBM",
    "learning.fit.Fit",
    "learning.model.QBM",
    "resources.Resources",
    "solvers.exact.Exact",
    "solvers.regularizers.DiagonalShift",
    "solvers.regularizers.Lasso",
    "solvers.regularizers.Tikhonov",
    "solvers.varqite.VarQITE",
    "solvers.varqite.solver.VarQITE",
    "ansatz.families.FAMILIES",
    "ansatz.families.Family",
    "backends.base.Correlations",
    "backends.base.Estimate",
    "backends.base.System",
    "backends.choice.Execution",
    "learning.machine.MODELS",
    "learning.machine.Model",
    "learning.machine.Supplied",
    "learning.objectives.Evaluation",
    "learning.optimizers.choice.RULES",
    "learning.semiquantum.estimator.SemiQuantumRBM",
    "learning.semiquantum.marginals.Marginals",
    "learning.semiquantum.model.SemiQuantumModel",
    "learning.semiquantum.partition.Partition",
    "learning.training.descent.Descent",
    "learning.training.descent.Rule",
    "learning.training.loop.train",
    "learning.training.status.Status",
    "solvers.base.Quality",
    "solvers.base.Response",
    "solvers.base.SOLVERS",
    "solvers.varqite.gradients.base.Gradient",
    "solvers.varqite.gradients.choice.GRADIENTS",
    "terms.Table",
    "backends.base.Evolver",
    "backends.base.Reader",
    "backends.base.RowReader",
    "backends.method.Method",
    "learning.models.qbm.QBM",
    "learning.objectives.evidence.Counted",
    "learning.objectives.evidence.Measured",
    "learning.objectives.evidence.Observed",
    "learning.training.descent.Needs",
    "learning.training.model.MODELS",
    "learning.training.model.Model",
    "learning.training.optimizers.choice.RULES",
    "solvers.base.Likelihood",
]
# Classes that users extend, so that their members are public too.
BASES = [
    "backends.base.Backend",
    "backends.vector.VectorBackend",
    "learning.machine.Machine",
    "learning.machine.Model",
    "solvers.base.Prepared",
    "solvers.base.Solver",
    "solvers.regularizers.Regularizer",
    "solvers.varqite.gradients.base.Gradient",
]
# Pickles name the class. Its fields are data, which tests/fixtures/v* pin.
NAME_ONLY = ["defaults.Defaults", "learning.training.descent.Descent"]


def find(name):
    return pkgutil.resolve_name(f"pennylane_varqbm.{name}")


def spelled(default):
    return "a function" if inspect.isfunction(default) else repr(default)


def parameters(function):
    """[name, kind, default] of each, where the default is None for a required one."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else spelled(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(name):
    """The signature of a callable, the keys of a registry, or None."""
    thing = find(name)
    if name in NAME_ONLY:
        return None
    if isinstance(thing, dict):
        return sorted(thing)
    if inspect.isclass(thing):
        own = getattr(thing.__init__, "__module__", "").startswith(vq.__name__)
        return parameters(thing.__init__) if own else None
    return parameters(thing) if inspect.isroutine(thing) and callable(thing) else None


def names():
    yield from BELOW
    for name in [*vq.__all__, *BASES]:
        yield name
        for base in getattr(find(name), "__mro__", ()):
            if base.__module__.startswith(vq.__name__):
                own = (key for key in vars(base) if key[0] != "_" and "_request" not in key)
                yield from (f"{name}.{key}" for key in own)


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(describe(name))}" for name in sorted(set(names())))
    print("{\n" + ",\n".join(lines) + "\n}")
