"""Data whose labels could be misread."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pennylane_varqbm as vq

seeds = st.integers(0, 1000)


@given(seed=seeds)
def test_the_order_of_rows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    X, y, order = rng.normal(size=(6, 2)), rng.integers(0, 2, 6), rng.permutation(6)
    model = vq.ConditionalQBM(vq.QBM(["Z", "X"]), 2)
    theta = model.initial_params(seed)
    assert model.loss(theta, X[order], y[order]) == model.loss(theta, X, y)


BITS, SHOTS = np.array([[0, 1]] * 6 + [[1, 1]] * 3 + [[0, 0]]), [0.1, 0.6, 0, 0.3]


def learnt(data, wires=(0, 1)):
    model = vq.QBM(["ZZ", "ZI", "IZ"], wires=wires, solver=vq.Exact())
    return model.probs(model.fit(data, seed=0).theta)


def through_csv(data, **options):
    return pd.read_csv(io.StringIO(data.to_csv(**options)))


def test_integers_as_the_names_of_levels():
    frame = pd.DataFrame(BITS, columns=[1, 2])
    for data in (
        frame.value_counts(),
        frame.groupby([2, 1]).size(),
        pd.crosstab(frame[2], frame[1]),
        through_csv(frame[[2, 1]].value_counts()),
    ):
        assert learnt(data, [1, 2]) == pytest.approx(SHOTS, abs=1e-4)


def test_bit_strings_that_were_read_as_numbers():
    model, text = vq.QBM.ising(3, solver=vq.Exact()), "shot\n101\n110\n101\n011\n101\n110\n"
    with pytest.raises(ValueError, match="dtype=str"):
        model.fit(pd.read_csv(io.StringIO(text)))
    theta, data = model.initial_params(0), pd.read_csv(io.StringIO(text), dtype=str)
    assert model.loss(theta, data) == pytest.approx(
        model.loss(theta, {"011": 1, "101": 3, "110": 2})
    )


def test_a_saved_index_is_no_count():
    text = pd.Series([f"{a}{b}" for a, b in BITS]).to_csv()
    with pytest.raises(ValueError, match="Unnamed: 0"):
        learnt(pd.read_csv(io.StringIO(text), dtype={"0": str}))


def test_wire_numbers_as_text():
    frame = pd.DataFrame(BITS)[[1, 0]]
    for data in (frame, through_csv(frame, index=False)):
        with pytest.raises(ValueError, match="ambiguous"):
            learnt(data)


def test_a_masked_array():
    model, data = vq.QBM(["Z"]), np.ma.array([[0], [1], [0], [0]], mask=[[0], [0], [1], [1]])
    assert model.probs(model.fit(data, seed=0).theta) == pytest.approx([0.5, 0.5], abs=1e-3)
    with pytest.raises(ValueError, match="finite"):
        vq.ConditionalQBM(model, 1).probs([1.0], data)
