"""Write docs/api.md from the docstrings: make api"""

import inspect
import re
from pathlib import Path

import pennylane_varqbm as vq

PAGE = Path(__file__).with_name("api.md")
GROUPS = {
    "Solvers": "VarQITE Exact Ansatz DiagonalShift Tikhonov Lasso",
    "Results": "State VariationalState Trajectory Resources Fit load",
    "Learning": "QBM ConditionalQBM QBMClassifier VarQBM VarQBMOptimizer",
    "Plots": "plot_evolution plot_history plot_distribution plot_density_matrix",
    "Warnings and errors": "VarQBMWarning AccuracyWarning SolverError BudgetError FileFormatError",
}
RETURNED_ONLY = {"State", "VariationalState", "Trajectory", "Resources", "Fit"}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def markdown(thing):
    """A Google-style docstring as Markdown."""
    text = re.sub(r":\w+:`|``", "`", inspect.cleandoc(thing.__doc__ or ""))
    blocks = []
    for block in text.split("\n\n"):
        title, _, body = block.partition(":\n")
        body = inspect.cleandoc("\n" + body)
        if title == "Example":
            block = f"```pycon\n{body}\n```"
        elif title in ("Args", "Keyword Args", "Attributes"):
            items = re.sub(r"^([\w*]+):", r"- `\1`:", body.replace("\n    ", " "), flags=re.M)
            block = f"{title}:\n\n{items}"
        blocks.append(block)
    return "\n\n".join(blocks)


def members(kind):
    """The public members that this package documents on a class or on its private bases."""
    found = {}
    for base in kind.__mro__:
        public = base is not kind and base.__name__ in vq.__all__
        if base.__module__.startswith(vq.__name__) and not public:
            found |= {k: v for k, v in vars(base).items() if k[0] != "_" and k not in found}
    for name, member in found.items():
        if ":meta private:" in (member.__doc__ or "") or (member.__doc__ or "").startswith("See :"):
            continue
        if isinstance(member, property) and member.__doc__:
            yield f"#### `{kind.__name__}.{name}`\n\n{markdown(member)}"
        elif inspect.isroutine(member) and member.__doc__ and name not in ("solve", "pullback"):
            call = f"{kind.__name__}.{name}{signature(getattr(kind, name))}"
            yield f"#### `{call}`\n\n{markdown(member)}"


def page():
    parts = [
        "# API reference",
        "`make api` writes this page from the docstrings. Examples assume `import pennylane as qp`,"
        "\n`import numpy as np` and `import pennylane_varqbm as vq`.",
    ]
    for group, names in GROUPS.items():
        parts.append(f"## {group}")
        for name in names.split():
            thing = getattr(vq, name)
            is_class = inspect.isclass(thing)
            parts.append(f"### `{name}`")
            if name not in RETURNED_ONLY and not (is_class and issubclass(thing, Exception)):
                parts.append(f"`{name}{signature(thing.__init__ if is_class else thing)}`")
            parts += [markdown(thing), *(members(thing) if is_class else [])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
