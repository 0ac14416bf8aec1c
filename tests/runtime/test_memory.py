"""The limits on memory that a process can meet."""

import resource

import pytest

import pennylane_varqbm as vq
from pennylane_varqbm._runtime import memory
from problems import ising


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_limits_of_control_groups(tmp_path, line, file):
    for name, text in [("proc/self/cgroup", line), (f"sys/fs/cgroup/{file}", "1234\n")]:
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert list(memory.group_limits(tmp_path)) == [1234]


def test_a_limit_on_address_space(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (1 << 29, 1 << 29))
    with pytest.raises(MemoryError, match="12 qubits"):
        vq.Exact().gibbs(ising(12))
