from collections import Counter

import numpy as np
import pandas as pd
import pennylane as qp
import pytest

import pennylane_varqbm as vq

MODEL, THETA = vq.QBM(["ZZ", "ZI", "IX"], solver=vq.Exact()), [0.3, -0.5, 0.2]
STRINGS = ["01", "01", "10", "11", "01"]
ROWS = np.array([[int(bit) for bit in string] for string in STRINGS])
FORMS = [
    [0, 0.6, 0.2, 0.2],
    qp.numpy.array([0, 0.6, 0.2, 0.2]),
    pd.Series([0, 0.6, 0.2, 0.2]),
    ROWS,
    ROWS.tolist(),
    ROWS.astype(bool),
    ROWS.astype("float32"),
    1 - 2 * ROWS,
    pd.DataFrame(ROWS, columns=["a", "b"]),
    pd.DataFrame(ROWS).astype("boolean"),
    STRINGS,
    np.array(STRINGS),
    pd.Series(STRINGS),
    pd.DataFrame({"pattern": STRINGS}),
    pd.Series(STRINGS).value_counts(),
    pd.DataFrame(ROWS).value_counts(),
    Counter(STRINGS),
    Counter(map(tuple, ROWS.tolist())),
    {np.str_(key): np.int64(count) for key, count in Counter(STRINGS).items()} | {"00": 0},
]


@pytest.mark.parametrize("data", FORMS, ids=range(len(FORMS)))
def test_every_form_gives_the_same_loss(data):
    assert MODEL.loss(THETA, data) == pytest.approx(-np.log(MODEL.probs(THETA)) @ FORMS[0])


def test_a_qnodes_counts_and_samples():
    @qp.qnode(qp.device("default.qubit", seed=0), shots=100)
    def circuit():
        qp.H(0)
        qp.X(1)
        return qp.counts(wires=[0, 1]), qp.sample(wires=[0, 1])

    counts, samples = circuit()
    assert MODEL.loss(THETA, counts) == pytest.approx(MODEL.loss(THETA, samples))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        ({}, "empty"),
        (np.zeros((0, 2)), "empty"),
        ([[0, 1, 1]], "one column for each of the 2"),
        (["011"], "string of 2 bits"),
        ({1: 4, 10: 2}, "leading zeros"),
        ([[0, np.nan]], "NaN"),
        ([0.5, np.nan, 0, 0.5], "NaN"),
        ([[0, 1], [1]], "unequal length"),
        ([[0, None]], "NaN"),
        ({"00": -1, "11": 3}, "negative"),
        ({"00": 0}, "zero"),
        ([3, 0, 0, 1], "Divide counts"),
        ([0.5, 0.5], "4 entries"),
        ([[0, 2]], "all 0 and 1"),
        ([[0, -1], [1, 1]], "all 0 and 1"),
        ([[1, 1]], "ambiguous"),
        (np.eye(4), "trace 1"),
        ("01", "data must be"),
    ],
)
def test_bad_data_names_its_cause(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MODEL.loss(THETA, data)


def test_one_visible_wire():
    model = vq.QBM(["Z"], solver=vq.Exact())
    assert model.loss([0.4], [0, 1, 1, 1]) == model.loss([0.4], [0.25, 0.75])
    with pytest.raises(ValueError, match="ambiguous"):
        model.loss([0.4], [0, 1])


def test_rows_are_counted_once_for_a_whole_fit():
    reads = []

    class Rows(np.ndarray):
        def __len__(self):
            reads.append(1)
            return super().__len__()

    rows = np.random.default_rng(0).integers(0, 2, (1_000_000, 2))
    fit = MODEL.fit(rows.view(Rows), "amsgrad", 30, seed=0)
    counted = MODEL.fit(np.bincount(rows @ [2, 1]) / 1e6, "amsgrad", 30, seed=0)
    assert np.allclose(fit.theta, counted.theta)
    assert 0 < len(reads) < 5
