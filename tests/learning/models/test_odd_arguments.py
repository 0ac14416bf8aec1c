"""Arguments that a model takes, or refuses by their own name."""

import jax
import numpy as np
import pandas as pd
import pytest

import pennylane_varqbm as vq

MODEL, THETA = vq.QBM(["ZZ", "XI"], solver=vq.Exact()), np.array([0.3, 0.2])
RUNS = [vq.Snapshots(["00", "01"]), vq.Snapshots(["11"], beta=2)]


@pytest.mark.parametrize("form", [pd.Series, lambda runs: pd.Series(runs).to_numpy()])
def test_runs_in_an_array(form):
    assert MODEL.loss(THETA, form(RUNS)) == MODEL.loss(THETA, RUNS)
    assert MODEL.log_prob(THETA, form(RUNS)) == pytest.approx(MODEL.log_prob(THETA, RUNS))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.expval(THETA, []), "observables is empty"),
        (lambda: vq.Snapshots(["00"], beta=1e300), "beta must be at most"),
        (lambda: MODEL.log_partition([THETA] * 2, [1, np.nan]), "beta must be finite"),
        (lambda: MODEL.log_partition([THETA] * 2, [1, -1]), "beta must be >= 0"),
        (lambda: MODEL.fit(np.array([0.6, 0, 0, 0.8])), "state vector"),
        (lambda: MODEL.fit(np.array([0.6, 0, 0, -0.8j])), "state vector"),
    ],
)
def test_the_cause_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_negative_beta_under_jit():
    with pytest.raises(Exception, match="beta must be >= 0"):
        jax.jit(lambda beta: MODEL.log_partition(THETA, beta))(-1.0).block_until_ready()


def test_a_result_that_no_memory_holds_is_refused_at_once():
    thetas, rows = np.broadcast_to(THETA, (10**6, 2)), np.zeros((10**6, 2), np.int8)
    with pytest.raises(MemoryError, match="fewer θ or rows"):
        MODEL.log_prob(thetas, rows)


@pytest.mark.parametrize("given", [None, {0: 1}])
def test_samples_for_a_batch(given):
    thetas = np.array([[1.0, 0.2], [-1.0, 0.2], [-1.0, 0.2]])
    rows = MODEL.sample(thetas, 4000, seed=0, given=given)
    numbers = rows @ [2, 1] if given is None else rows[..., 0]
    shares = [np.bincount(each) / 4000 for each in numbers]
    assert shares == pytest.approx(MODEL.probs(thetas, given), abs=0.03)
    assert not np.array_equal(rows[1], rows[2])
