"""Objects and conditions that other libraries and other machines bring."""

import errno
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pennylane as qp
import polars as pl
import pytest

import pennylane_varqbm as vq
from problems import heisenberg

MODEL = vq.QBM(["ZI", "IZ"], wires=["a", "b"], solver=vq.Exact())
THETA = [1.0, -0.3]


def test_a_subclass_of_a_frame_is_read_by_its_labels():
    class Table(pd.DataFrame):
        pass

    assert MODEL.loss(THETA, Table({"b": [0], "a": [1]})) == MODEL.loss(THETA, [[1, 0]])


@pytest.mark.parametrize("name", ["len", "count_all"])
def test_the_counts_of_a_grouped_frame(name):
    frame = pl.DataFrame({"a": [1, 0], "b": [0, 0], name: [3, 1]})
    assert MODEL.loss(THETA, frame) == pytest.approx(MODEL.loss(THETA, {"10": 3, "00": 1}))


def test_a_shadow_keeps_its_wires_as_snapshots():
    shadow = qp.ClassicalShadow(np.array([[0, 1]]), np.array([[2, 2]]), wire_map=["b", "a"])
    assert MODEL.loss(THETA, vq.Snapshots(shadow)) == pytest.approx(MODEL.loss(THETA, [[1, 0]]))


def test_columns_of_letters_name_a_cure():
    with pytest.raises(ValueError, match="Snapshots"):
        MODEL.loss(THETA, pd.DataFrame({"a": ["X"], "b": ["Z"]}))


def test_a_jax_key_is_a_seed():
    first, second = (MODEL.sample(THETA, 20, seed=jax.random.key(1)) for _ in range(2))
    assert np.array_equal(first, second)


def test_a_qnode_as_an_ansatz_names_a_cure():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(params):
        qp.RY(params[0], 0)
        return qp.expval(qp.Z(0))

    with pytest.raises(TypeError, match="VarQITEOptimizer"):
        vq.Ansatz(circuit, [1.0])


def test_a_matrix_product_survives_an_eigensolver_that_fails(monkeypatch):
    wanted = vq.Exact().gibbs(heisenberg(8)).energy

    def failing(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", failing)
    assert vq.MatrixProduct().gibbs(heisenberg(8)).energy == pytest.approx(wanted, 1e-3)


def test_a_checkpoint_in_a_read_only_folder(tmp_path, monkeypatch):
    def refusing(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "open", refusing)  # Permissions do not stop a test that runs as root.
    with pytest.raises(OSError, match="Read-only"):
        vq.VarQITE().gibbs(qp.Z(0), checkpoint=tmp_path / "run")


def test_a_plot_of_a_poor_evolution_warns_once_at_most():
    with warnings.catch_warnings(action="ignore"):
        state = vq.VarQITE("compact").gibbs(heisenberg(3), 3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        vq.plot_evolution(state)
    plt.close("all")
    assert len(caught) <= 1
