from collections import Counter

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
import scipy.sparse

import pennylane_varqbm as vq
import reference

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
        ([[np.nan, np.nan]], "only missing"),
        ([0.5, np.nan, 0, 0.5], "NaN"),
        ([[0, 1], [1]], "unequal length"),
        ([[0, "up"]], "non-numeric"),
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
    reads, rows = [], np.random.default_rng(0).integers(0, 2, (1_000_000, 2))

    class Rows:
        def __array__(self, dtype=None, copy=None):
            reads.append(1)
            return rows

    fit = MODEL.fit(Rows(), "amsgrad", 30, seed=0)
    counted = MODEL.fit(np.bincount(rows @ [2, 1]) / 1e6, "amsgrad", 30, seed=0)
    assert np.allclose(fit.theta, counted.theta)
    assert 0 < len(reads) < 5


GAPPY = np.array([[0, 1], [np.nan, 1], [0, np.nan], [np.nan, np.nan], [np.nan, 1]])


@pytest.mark.parametrize(
    "data",
    [
        GAPPY,
        np.ma.array(np.nan_to_num(GAPPY, nan=7).astype(int), mask=np.isnan(GAPPY)),
        list(np.ma.array(np.nan_to_num(GAPPY), mask=np.isnan(GAPPY))),
        [[0, 1], [None, 1], [0, None], [None, None], [None, 1]],
        pd.DataFrame(GAPPY),
        pd.DataFrame(GAPPY).astype("Int8"),
        pd.DataFrame(GAPPY).astype("boolean"),
        scipy.sparse.csr_matrix(GAPPY),
    ],
    ids=lambda data: type(data).__name__,
)
def test_gaps_are_summed_over(data):
    p = reference.gibbs(dict(zip(["ZZ", "ZI", "IX"], THETA, strict=True))).diagonal()
    wanted = np.log([p[1], p[1] + p[3], p[0] + p[1], 1, p[1] + p[3]])
    assert MODEL.log_prob(THETA, data) == pytest.approx(wanted)
    assert MODEL.loss(THETA, data) == pytest.approx(-wanted.mean())


def test_gaps_in_spins_and_counts_and_their_gradients():
    wanted = MODEL.loss(THETA, GAPPY)
    for data in (1 - 2 * GAPPY, pd.DataFrame(GAPPY).value_counts(dropna=False)):
        assert MODEL.loss(THETA, data) == pytest.approx(wanted)
    slopes = reference.differences(lambda t: MODEL.loss(t, GAPPY), np.array(THETA))
    assert MODEL.loss_and_grad(THETA, GAPPY)[1] == pytest.approx(slopes, abs=1e-7)
    traced = qp.grad(lambda t: -MODEL.log_prob(t, GAPPY).mean())(qp.numpy.array(THETA))
    assert traced == pytest.approx(slopes, abs=1e-7)


@pytest.mark.parametrize("optimizer", ["l-bfgs-b", "natural"])
def test_a_fit_on_rows_with_gaps_finds_their_distribution(optimizer):
    rng, wanted = np.random.default_rng(0), [0.1, 0.5, 0.15, 0.25]
    rows = np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]])[rng.choice(4, 40_000, p=wanted)]
    rows[(rows[:, 0] == 1) & (rng.random(len(rows)) < 0.7), 1] = np.nan  # Dropping them would bias.
    model = vq.QBM(["ZZ", "ZI", "IZ"])
    assert model.probs(model.fit(rows, optimizer, seed=0).theta) == pytest.approx(wanted, abs=0.01)


def test_log_prob_takes_bits_and_no_spins():
    assert MODEL.log_prob(THETA, [[1, 1]]) == pytest.approx(MODEL.log_prob(THETA, ["11"]))
    with pytest.raises(ValueError, match=r"\(1 - X\) / 2"):
        MODEL.log_prob(THETA, [[1, -1]])
