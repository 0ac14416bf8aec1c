"""Run the Python blocks of a page, and put what they print and draw into it.

As a script, it draws the README's pictures anew.
"""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
from docutils import nodes

DOCS = Path(__file__).parents[1]
STYLE = {"figure.figsize": (6.5, 3.2), "savefig.dpi": 110, "figure.constrained_layout.use": True}


def run(blocks):
    """For each block, what it prints and its figures. They share their variables and a folder."""
    matplotlib.use("Agg")
    scope, results = {}, []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), plt.rc_context(STYLE):
        for block in blocks:
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                warnings.catch_warnings(action="default", category=UserWarning),
            ):
                warnings.showwarning = lambda message, kind, *_: print(
                    f"{kind.__name__}: {message}"
                )
                exec(block, scope)
            pictures = []
            for number in plt.get_fignums():
                plt.figure(number).savefig(picture := io.BytesIO())
                pictures.append(picture.getvalue())
            plt.close("all")
            results.append((printed.getvalue().rstrip(), pictures))
    return results


def add_results(app, doctree):
    """The figure of a page's first block stands above it, and all else below."""
    page = app.env.docname
    if not re.fullmatch(app.config.run_examples, page):
        return
    blocks = [b for b in doctree.findall(nodes.literal_block) if b.get("language") == "python"]
    results = run([block.astext() for block in blocks])
    for k, (block, (printed, pictures)) in enumerate(zip(blocks, results, strict=True)):
        images = []
        for number, picture in enumerate(pictures):
            path = Path(app.srcdir, "_drawn", f"{page}-{k}-{number}.png")
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(picture)
            options = {"alt": "The figure that the example draws", "align": "center"}
            images.append(nodes.image(uri=f"/_drawn/{path.name}", **options))
        output = nodes.literal_block(printed, printed, language="text", classes=["printed"])
        place, below = block.parent.index(block), [output] * bool(printed)
        block.parent.insert(place + 1, below + images if k else below)
        block.parent.insert(place, [] if k else images)


def setup(app):
    app.add_config_value("run_examples", "", "env")  # A pattern for the names of pages.
    app.connect("doctree-read", add_results, priority=100)  # Before Sphinx collects the images.


if __name__ == "__main__":
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    drawn = []
    for text, own in run(re.findall(r"```python\n(.*?)```", readme, re.S)):
        print(text)
        drawn += own
    for name, content in zip(re.findall(r"docs/(pictures/.*?\.png)", readme), drawn, strict=True):
        (DOCS / name).write_bytes(content)
