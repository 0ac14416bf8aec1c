"""The site that ``make docs`` builds."""

import logging
import os
import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import pennylane_varqbm

os.environ["QISKIT_IBM_RUNTIME_LOG_LEVEL"] = "WARNING"  # It would log each job in a tutorial.
logging.basicConfig(level=logging.WARNING, force=True)  # The theme's code styles would set INFO.

project, release = "pennylane-varqbm", pennylane_varqbm.__version__
sys.path.append(str(Path(__file__).parent / "_ext"))
extensions = [
    "examples",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
html_static_path, html_css_files = ["_static"], ["custom.css"]
run_examples = r"(?!index$)\w+"  # The README has its pictures, and the gallery runs the tutorials.
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order, maximum_signature_line_length, add_module_names = "bysource", 90, False
python_use_unqualified_type_names = True
napoleon_use_ivar, napoleon_use_rtype = True, False
sphinx_gallery_conf = {
    "examples_dirs": "../demos",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"tutorial_",
    "ignore_pattern": r"(^|/)(?!tutorial_)[^/]*\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "write_computation_times": False,
}

# What models ask of solvers and solvers of regularisers, and what scikit-learn and PennyLane add.
PLUMBING = """
    check_budget warn_if_poor from_spec settings sensitivity
    prepare cost identity defaults with_defaults portable has_curvature objective
    to_spec solve pullback until compute_decomposition shape truncates reference
    guide expval_cost resource_params hash
    likelihood_in shares_sweeps prepare_sweep least_probability
    refine_for checked_pullback for_training starting_at refines_fits chosen finer is_quick
    solved_by shift_by_solver
    most_states check_size trains_in_sectors likelihood reads_any_basis reads_rows
"""


def is_plumbing(app, what, name, member, skip, options):
    function = getattr(member, "fget", getattr(member, "func", member))
    ours = str(getattr(function, "__module__", "")).startswith("pennylane_varqbm")
    return skip or name in PLUMBING.split() or name.endswith("_request") or not ours


def shortened(text):
    """Without NumPy's long spelling of an array, private fields, and what Sphinx cannot parse."""
    spelled = r"ndarray\[tuple\[[^]]*\], [~\w.]*dtype\[[~\w.]*\]\]|NDArray\[[~\w.]*\]"
    text = re.sub(spelled, "ndarray", text).replace("<factory>", "...")
    return re.sub(r", _\w+: [^=]*= None", "", text)


def shorten_signature(app, what, name, member, options, *parts):
    return tuple(part and shortened(part) for part in parts)


def shorten_docstring(app, what, name, member, options, lines):
    lines[:] = map(shortened, lines)


def write_math(writer, node):
    """Browsers render MathML themselves, so the pages need no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    markup = convert(node.astext(), display=display)
    writer.body.append(markup.replace("<mover>", '<mover accent="true">'))  # Or dots are specks.
    raise nodes.SkipNode


def defining_module(app, module, name):
    """Public classes give the package as their module, so their source is found by its text."""
    package = Path(pennylane_varqbm.__file__).parent
    for path in package.rglob("*.py"):
        if re.search(rf"^class {re.escape(name)}[(:]", path.read_text("utf-8"), re.MULTILINE):
            return ".".join(path.relative_to(package.parent).with_suffix("").parts)
    return None


def setup(app):
    app.connect("viewcode-follow-imported", defining_module)
    app.connect("autodoc-skip-member", is_plumbing)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("autodoc-process-docstring", shorten_docstring, priority=600)  # After Napoleon.
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
