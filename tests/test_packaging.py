"""Installs into fresh environments. These tests download packages."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PLOT = "import pennylane_varqbm as vq; vq.plot_distribution([0.5, 0.5])"


def run(*command, cwd=None, check=True, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | variables
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert not (check and result.returncode), result.stderr
    return result.stdout + result.stderr


def source_url(kind, folder):
    shutil.copytree(ROOT / "pennylane_varqbm", folder / "pennylane_varqbm")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    if kind == "wheel":
        run(sys.executable, "-m", "build", "--wheel", cwd=folder)
        return next((folder / "dist").glob("*.whl")).as_uri()
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Package"]):
        run("git", *command, cwd=folder)
    return f"git+file://localhost{folder}"  # Older pip refuses a named URL without a host.


@pytest.mark.parametrize("installer", ["pip", "uv"])
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_the_readme_example(kind, installer, tmp_path):
    url, python = source_url(kind, tmp_path / "source"), tmp_path / "env" / "bin" / "python"
    run(sys.executable, "-m", "venv", tmp_path / "env")
    install = [python, "-m", "pip", "install", "--no-compile"]
    if installer == "uv":
        install = [sys.executable, "-m", "uv", "pip", "install", "--python", python]
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]

    run(*install, f"pennylane-varqbm @ {url}")
    run(python, "-c", example, cwd=tmp_path)
    assert "pip install '.[plot]'" in run(python, "-c", PLOT, cwd=tmp_path, check=False)
    assert list((tmp_path / "env").glob("lib/*/site-packages/pennylane_varqbm/py.typed"))

    run(*install, f"pennylane-varqbm[plot,qiskit] @ {url}")
    run(python, "-c", f"{example}\n{PLOT}\nqp.device('qiskit.aer', wires=1)", cwd=tmp_path)
    shutil.rmtree(tmp_path / "env")


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, pennylane; before = set(sys.modules); import pennylane_varqbm; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(run(sys.executable, "-c", script).split())
    assert "pennylane_varqbm" in loaded
    assert not loaded & {"numba", "sklearn", "matplotlib", "jax", "torch", "qiskit", "joblib"}


def test_a_second_process_compiles_nothing(tmp_path):
    script = "import pennylane_varqbm as vq; vq.QBM.ising(2).loss_and_grad([1] * 5, [0.25] * 4)"
    variables = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    first, second = (run(sys.executable, "-c", script, **variables) for _ in range(2))
    assert "data saved" in first
    assert "data loaded" in second
    assert "data saved" not in second
