"""Compiling leaves the process as it was."""

import gc
import subprocess
import sys

import numba
import pytest

from marks import slow
from pennylane_varqbm.backends.kernel import sweeps


@slow
def test_no_folder_for_the_compilers_cache():
    script = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "import numpy as np, pennylane_varqbm as vq\n"
        "print(vq.DiagonalShift(1).solve(np.ones((1, 1, 1)), np.ones((1, 1))).velocity.round(6))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"[[0.5]]"


@pytest.mark.parametrize("collects", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collects):
    try:
        gc.enable() if collects else gc.disable()
        assert numba.njit(sweeps.sign.py_func)(3) == 1.0
        with pytest.raises(numba.TypingError):
            numba.njit(sweeps.sign.py_func)("no number")
        assert gc.isenabled() == collects
    finally:
        gc.enable()


def doubled(number):
    return 2 * number


def test_a_full_disk_only_loses_the_cache(monkeypatch):
    from numba.core import caching

    from pennylane_varqbm._runtime.compiling import compiled

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    assert compiled(doubled)(2) == 4


LOOP = """
from pennylane_varqbm._runtime.compiling import compiled
from helper import factor

@compiled
def scaled(number):
    return factor() * number
"""


@slow
def test_the_cache_follows_all_files_of_a_loop_and_survives_damage(tmp_path):
    def run(factor):
        helper = f"import numba\n@numba.njit\ndef factor():\n    return {factor}\n"
        (tmp_path / "helper.py").write_text(helper)
        script = "import loop; print(loop.scaled(2), sum(loop.scaled.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()

    (tmp_path / "loop.py").write_text(LOOP)
    assert run(3) == [b"6", b"0"]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert [run(3), run(3), run(50)] == [[b"6", b"0"], [b"6", b"1"], [b"100", b"0"]]
