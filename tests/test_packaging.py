"""Installs into an environment of their own. These tests download packages.

That pip resolves all extras from nothing is shown by the environment that runs the tests.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
EXAMPLE = BLOCKS[0] + BLOCKS[1]  # A fit, and the template in a QNode.
UV = [sys.executable, "-m", "uv"]


def run(*command, cwd=None, check=True, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | variables
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert not (check and result.returncode), result.stderr
    return result.stdout + result.stderr


def source_urls(folder):
    """Of a wheel and of a git repository."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pennylane_varqbm", folder / "pennylane_varqbm", ignore=ignore)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Package"]):
        run("git", *command, cwd=folder)
    run(*UV, "build", "--wheel", "--python", sys.executable, cwd=folder)
    # Older pip refuses a named URL without a host.
    return next((folder / "dist").glob("*.whl")).as_uri(), f"git+file://localhost{folder}"


@pytest.mark.slow
def test_every_install_runs_the_readme_example(tmp_path):
    """The four installs share their dependencies, and the kernel that the first compiles."""
    (wheel, git), python = source_urls(tmp_path / "source"), tmp_path / "env" / "bin" / "python"
    run(*UV, "venv", "--python", sys.executable, tmp_path / "env")
    uv = [*UV, "pip", "install", "--python", python]
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]

    def use(installer, extras, url, script):
        run(*UV, "pip", "uninstall", "--python", python, "pennylane-varqbm")
        run(*installer, f"pennylane-varqbm{extras} @ {url}")
        (package,) = (tmp_path / "env").glob("lib/*/site-packages/pennylane_varqbm")
        assert (package / "py.typed").exists()
        for file in package.rglob("*.py"):
            os.utime(file, (1e9, 1e9))  # numba knows a source file by its time.
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
        return run(python, "-c", script, cwd=tmp_path, **variables)

    assert "data saved" in use(uv, "", wheel, EXAMPLE)
    with_extras = f"{EXAMPLE}\nimport pennylane; pennylane.device('qiskit.aer', wires=1)"
    for later in (
        use(uv, "[qiskit]", git, with_extras),
        use(pip, "[qiskit]", wheel, EXAMPLE),
        use(pip, "", git, EXAMPLE),
    ):
        assert "data loaded" in later
        assert "data saved" not in later  # A second process compiles nothing.
    shutil.rmtree(tmp_path / "env")


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, pennylane; before = set(sys.modules); import pennylane_varqbm; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(run(sys.executable, "-c", script).split())
    assert "pennylane_varqbm" in loaded
    assert not loaded & {
        "numba",
        "sklearn",
        "matplotlib",
        "jax",
        "torch",
        "qiskit",
        "joblib",
        "pandas",
    }
