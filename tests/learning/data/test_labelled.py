"""pandas objects are read by their labels."""

import numpy as np
import pandas as pd
import pytest
from qiskit.result import Counts

import pennylane_varqbm as vq

SPINS = pd.Series([-1] * 8 + [1] * 2)
BITS = pd.Series([1] * 8 + [0] * 2)
ROWS = pd.DataFrame([[1, 1]] * 5 + [[0, 1]] * 3 + [[0, 0]] * 2, columns=["a", "b"])


def read(data, wires):
    """The distribution that a model sees: the loss is linear in it."""
    terms = ["Z"] if len(wires) == 1 else ["ZI", "IZ", "ZZ"]
    model = vq.QBM(terms, wires=wires, solver=vq.Exact())
    means = model.loss_and_grad(np.zeros(len(terms)), data)[1]
    signs = [[1, -1]] if len(wires) == 1 else [[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
    return (1 + means @ signs) / 2 ** len(wires)


@pytest.mark.parametrize(
    "data",
    [
        BITS.value_counts(normalize=True),
        BITS.value_counts(),
        BITS.value_counts().to_frame(),
        BITS.value_counts().reset_index(),
        BITS.astype(bool).value_counts(),
        BITS.astype(str).value_counts(),
        BITS.astype(float).value_counts(),
        BITS.astype("category").value_counts(),
        BITS.groupby(BITS).size(),
        BITS.to_frame().value_counts(),
        SPINS.value_counts(),
        pd.Series([0.8, 0.2], index=[1, 0]),
        BITS,
        BITS.to_frame().iloc[::-1],
        BITS.sample(frac=1, random_state=0),
        BITS.set_axis(list("abcdefghij")),
        BITS.astype(bool),
        {True: 8, False: 2},
    ],
)
def test_one_wire(data):
    assert read(data, [0]) == pytest.approx([0.2, 0.8])


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        ROWS[["b", "a"]],
        pd.crosstab(ROWS.b, ROWS.a),
        ROWS[["b", "a"]].value_counts(),
        ROWS[["b", "a"]].value_counts().reset_index(),
        ROWS.astype(bool).value_counts(normalize=True),
        (2 * ROWS.a + ROWS.b).value_counts(),
        pd.Series([0.5, 0, 0.2, 0.3], index=[3, 2, 0, 1]),
        pd.Series({(1, 1): 5, (0, 0): 2, (0, 1): 3}),
        pd.DataFrame({"pattern": ["11", "00", "01"], "n": [5, 2, 3]}),
        pd.DataFrame([{"11": 5, "00": 2, "01": 3}]),
        pd.DataFrame(np.diag([0.5, 0, 0.3, 0.2]), *[["11", "10", "01", "00"]] * 2),
    ],
)
def test_two_wires(data):
    assert read(data, ["a", "b"]) == pytest.approx([0.2, 0.3, 0, 0.5])


@pytest.mark.parametrize(
    ("data", "width", "message"),
    [
        (pd.Series([1, 0], index=[1, 0]), 1, "ambiguous"),
        (pd.Series([1, 1]).value_counts(), 1, "ambiguous"),
        (pd.Series([10, 11, 1]).value_counts(), 4, "ambiguous"),
        (pd.Series([10, 11, 1]).value_counts(), 2, "leading zeros"),
        (pd.DataFrame([[0, 1]] * 3, columns=[1, 0]), 2, "ambiguous"),
        (pd.Series([0.5, 0.5], index=["up", "down"]), 1, "names no outcomes"),
        ({"10 0": 3}, 3, "marginal_counts"),
    ],
)
def test_two_readings_are_refused(data, width, message):
    with pytest.raises(ValueError, match=message):
        vq.QBM(["Z" * width]).fit(data)


def test_rows_that_pair_in_two_ways():
    X, y = pd.DataFrame({"x": [0.0, 1, 2]}, index=list("abc")), pd.Series([0, 1, 1], list("cba"))
    with pytest.raises(ValueError, match="two ways"):
        vq.QBMClassifier().fit(X, y)


def test_qiskits_counts_keep_their_reading_and_name_the_order():
    with pytest.warns(vq.VarQBMWarning, match="rightmost"):
        assert read(Counts({"01": 90, "00": 10}), [0, 1]) == pytest.approx([0.1, 0.9, 0, 0])
