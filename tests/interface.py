"""The names and signatures that the docs show. ``python tests/interface.py`` prints them."""

import inspect
import json
import pkgutil
import runpy
from pathlib import Path

import pennylane_varqbm as vq

# What the recipes of docs/architecture.md name, with the members that they ask for.
RECIPES = {
    "ansatz.families.FAMILIES": "",
    "ansatz.families.Family": "",
    "ansatz.program.Program": "",
    "backends.base.Backend": "differentiates",
    "backends.base.Evolver": "system pullback",
    "backends.base.Reader": "probs probs_pullback expval density_matrix",
    "backends.base.RowReader": "log_probs log_probs_pullback row_correlations",
    "backends.choice.BACKENDS": "",
    "backends.circuits.tasks.METHODS": "",
    "backends.method.Method": "",
    "backends.vector.VectorBackend": "amplitudes weighted_gradient",
    "learning.objectives.Evaluation": "",
    "learning.objectives.Objective": "without_solver",
    "learning.training.descent.Rule": "run identity",
    "learning.training.loop.train": "",
    "learning.training.model.MODELS": "",
    "learning.training.model.Model": "objective to_spec from_spec",
    "learning.training.optimizers.choice.RULES": "",
    "solvers.base.Likelihood": "",
    "solvers.base.Prepared": "",
    "solvers.base.SOLVERS": "",
    "solvers.base.Solver": "prepare to_spec from_spec",
    "solvers.integrators.TABLEAUS": "",
    "solvers.regularizers.REGULARIZERS": "",
    "solvers.regularizers.Regularizer": "solve pullback",
    "solvers.varqite.gradients.base.Gradient": "obstacle cost pullback",
    "solvers.varqite.gradients.choice.GRADIENTS": "",
    "QBM": "objective",
}
# Users get these from the library, and the docs never call them.
NOT_CALLED = ["State", "VariationalState"]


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
    if name in NOT_CALLED:
        return None
    if isinstance(thing, dict):
        return sorted(thing)
    if inspect.isclass(thing):
        is_ours = getattr(thing.__init__, "__module__", "").startswith(vq.__name__)
        return parameters(thing.__init__) if is_ours else None
    return parameters(thing) if inspect.isroutine(thing) and callable(thing) else None


def shown_members(thing):
    """The name and the value of each member that the reference shows for a class."""
    is_plumbing = runpy.run_path(str(Path(__file__).parents[1] / "docs/conf.py"))["is_plumbing"]
    for name, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        is_hidden = name[0] == "_" or ":meta private:" in (inspect.getdoc(member) or "")
        if not is_plumbing(None, "class", name, member, is_hidden, None):
            yield name, member


def names():
    for name, members in RECIPES.items():
        yield from (name, *(f"{name}.{member}" for member in members.split()))
    for name in vq.__all__:
        yield from (name, *(f"{name}.{member}" for member, _ in shown_members(find(name))))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(describe(name))}" for name in sorted(set(names())))
    print("{\n" + ",\n".join(lines) + "\n}")
