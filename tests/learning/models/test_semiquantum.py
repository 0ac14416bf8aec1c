"""The semi-quantum machine, against scipy.linalg.expm, exact sums and VarQITE."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pennylane as qp
import pytest
import scipy.sparse
from scipy.special import logsumexp, rel_entr
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import estimator_checks_generator

import pennylane_varqbm as vq
import reference
from marks import slow
from pennylane_varqbm._runtime import threads
from pennylane_varqbm.learning.data.reading import read_rows
from pennylane_varqbm.learning.data.rows import Rows
from pennylane_varqbm.learning.models.semiquantum import estimator, partition, persistent, posterior
from pennylane_varqbm.learning.models.semiquantum.energy import Marginals, Weights
from pennylane_varqbm.learning.models.semiquantum.model import SemiQuantumModel
from problems import word

OUTCOMES = np.array(list(itertools.product([0, 1], repeat=3)))
COUNTS = np.array([90, 10, 15, 40, 8, 30, 25, 80])
SMALL = np.repeat(OUTCOMES, COUNTS, axis=0)


def clustered(rows, bits, flips=0.1):
    rng = np.random.default_rng(0)
    labels = rng.choice(3, rows, p=[0.5, 0.3, 0.2])
    return (rng.random((3, bits)) < 0.5)[labels] ^ (rng.random((rows, bits)) < flips), labels


WIDE = clustered(600, 24)[0]


def quick(**settings):
    return vq.SemiQuantumRBM(4, **{"max_iter": 6, "random_state": 0} | settings)


def hamiltonian(machine):
    """H from the public coefficients."""
    (n, _, m), found = machine.couplings_.shape, {}
    for i, (c, pauli), j in itertools.product(range(n), enumerate(machine.paulis), range(m)):
        found[word(n + m, {i: "Z"})] = machine.visible_fields_[i]
        found[word(n + m, {n + j: pauli})] = machine.hidden_fields_[c, j]
        found[word(n + m, {i: "Z", n + j: pauli})] = machine.couplings_[i, c, j]
    return found


def weights_of(machine):
    return Weights(machine.visible_fields_, machine.hidden_fields_, machine.couplings_)


@pytest.mark.parametrize("paulis", ["Z", "ZX", "YXZ"])
def test_a_small_machine_agrees_with_expm(paulis):
    machine = vq.SemiQuantumRBM(2, paulis, l2=1e-3, random_state=0).fit(SMALL)
    blocks = np.einsum("vivj->vij", reference.gibbs(hamiltonian(machine)).reshape(8, 4, 8, 4))
    p = np.einsum("vii->v", blocks).real
    assert rel_entr(COUNTS / COUNTS.sum(), p).sum() < 0.02
    assert machine.log_partition_ == pytest.approx(reference.log_partition(hamiltonian(machine)))
    assert machine.score_samples(OUTCOMES) == pytest.approx(np.log(p))
    assert machine.score_samples([[1, np.nan, 0]]) == pytest.approx(np.log(p[4] + p[6]))
    wanted = [[p[4:].sum(), p[[2, 3, 6, 7]].sum(), p[1::2].sum()], [1, p[6] / (p[4] + p[6]), 0]]
    assert np.allclose(machine.impute([[np.nan] * 3, [1, np.nan, 0]]), wanted)
    sigmas = [reference.matrix({word(2, {j: c}): 1}) for c in paulis for j in range(2)]
    bloch = np.einsum("vij,sji->vs", blocks, sigmas).real / p[:, None]
    assert np.allclose(machine.transform(OUTCOMES), bloch)
    assert np.allclose(machine.transform([[np.nan] * 3]), p @ bloch)
    assert np.bincount(machine.sample(40_000) @ [4, 2, 1]) / 40_000 == pytest.approx(p, abs=0.01)
    model, theta = machine.to_qbm(vq.Exact())
    assert model.probs(theta) == pytest.approx(p)
    assert np.allclose(machine.state(OUTCOMES[5], vq.Exact()).density_matrix(), blocks[5] / p[5])


def test_a_small_machine_runs_through_varqite_on_a_device():
    machine = vq.SemiQuantumRBM(1, random_state=0).fit(SMALL[:, 1:])
    solver = vq.VarQITE(device=qp.device("default.qubit"))
    (model, theta), p = machine.to_qbm(solver), np.exp(machine.score_samples(OUTCOMES[:4, 1:]))
    with qp.Tracker(solver.device) as tracker:
        assert model.probs(theta) == pytest.approx(p, abs=0.01)
        state = machine.state([0, 1], solver)
    assert tracker.totals["executions"] > 100
    found = [state.expval({pauli: 1}) for pauli in "ZX"]
    assert found == pytest.approx(machine.transform([[0, 1]])[0], abs=5e-3)

    @qp.qnode(qp.device("default.qubit"))
    def template():
        vq.VarQBM(theta, machine.to_qbm()[0], range(6))
        return qp.probs([0, 1])

    assert template() == pytest.approx(p, abs=0.01)


def test_the_gradient_of_the_exact_likelihood_with_gaps():
    rows = Rows.joined(
        np.where(np.eye(8, 3) + np.eye(8, 3, -1), -1, OUTCOMES).astype(np.int8), COUNTS
    )
    model = SemiQuantumModel(Marginals.of(rows, 100), 2, "ZX", 0.1)
    objective, theta = model.objective(rows), np.random.default_rng(0).normal(size=model.n_params)
    wanted = reference.differences(lambda t: objective.evaluate(t, 0).loss, theta)
    assert objective.evaluate(theta, 1).gradient == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("paulis", ["Z", "ZX", "ZXY"])
@pytest.mark.parametrize("groups", [(), ((0, 3, 4, 9), (1, 2))])
def test_annealing_agrees_with_exact_sums(paulis, groups, monkeypatch):
    rng = np.random.default_rng(0)
    weights = Weights(
        *(rng.normal(0, 0.4, s) for s in [10, (len(paulis), 5), (10, len(paulis), 5)])
    )
    base, logs = Marginals(rng.uniform(-0.5, 0.5, 10), groups), weights.all_log_weights()
    exact = partition.samples(weights, base, 0, 20_000, rng).astype(np.int8)
    found = partition.annealed(weights, base, Rows.joined(exact), rng)
    assert abs(found.value - logsumexp(logs)) < min(0.02, 4 * found.error)
    drawn = 1 - 2.0 * partition.samples(weights, base, 100, 10_000, rng)
    assert np.allclose(np.cov(drawn.T), np.cov(1 - 2.0 * exact.T), atol=0.06)
    rows = np.where(rng.random((6, 10)) < 0.6, -1, exact[:6]).astype(np.int8)
    wanted = posterior.completed(weights, base, rows, 0, True)
    monkeypatch.setattr(posterior, "_MOST_SUMMED_GAPS", 0)
    monkeypatch.setattr(posterior, "MOST_SUMMED_BITS", 0)
    sampled = posterior.completed(weights, base, rows, 0, True)
    assert sampled.errors.all()
    for name in ("logs", "ones", "bloch"):
        assert np.allclose(getattr(sampled, name), getattr(wanted, name), atol=0.1)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_chains_reach_what_exact_sums_do(monkeypatch, missing):
    rows = clustered(3000, 10)[0]
    train = np.where(np.random.default_rng(1).random(rows.shape) < missing, np.nan, rows)
    summed = vq.SemiQuantumRBM(3, random_state=0).fit(train)
    monkeypatch.setattr("pennylane_varqbm.learning.models.semiquantum.model.MOST_SUMMED_BITS", 0)
    chained = vq.SemiQuantumRBM(3, max_iter=150, learning_rate=0.01, random_state=0).fit(train)
    assert (summed.fit_.settings["exact_sums"], chained.fit_.settings["exact_sums"]) == (
        True,
        False,
    )
    assert chained.score(rows) == pytest.approx(summed.score(rows), abs=0.05)


def two_modes(coupling, tilt):
    """A ferromagnet of 24 bits, whose two modes no single flip joins, and rows from both."""
    weights = Weights(np.full(24, tilt), np.zeros((1, 6)), np.full((24, 1, 6), coupling))
    rows = Rows.joined(np.array([[0] * 24, [1] * 24], np.int8))
    return weights, Marginals.of(rows, 100), rows


def test_modes_whose_weights_have_drifted_are_rebalanced():
    weights, base, rows = two_modes(0.4, 0.08)
    change = persistent.rebalancing(weights, base, rows, np.random.default_rng(0))
    before, after = (
        np.diff(own.log_weights(rows.bits)).item()
        for own in (weights, weights._replace(visible=weights.visible + change))
    )
    assert before > 3.5 > 0.7 > abs(after)


def test_lagging_chains_and_a_doubtful_ln_z_warn(monkeypatch, tmp_path):
    rows = clustered(500, 40, 0.005)[0]
    monkeypatch.setattr(persistent, "_MOST_CHANGES", 0)
    with pytest.warns(vq.AccuracyWarning) as caught:
        machine = vq.SemiQuantumRBM(8, l2=0, max_iter=150, learning_rate=0.1, random_state=0).fit(
            rows
        )
    assert "chains have lagged" in str(caught[0].message)
    machine.save(tmp_path / "machine.json")
    with pytest.warns(vq.AccuracyWarning, match="ln Z is uncertain"):
        vq.load(tmp_path / "machine.json").score(rows)
    monkeypatch.undo()
    assert vq.SemiQuantumRBM(8, max_iter=300, random_state=0).fit(rows).score(rows) > -3.5


def test_a_fit_whose_chains_lag_starts_again_with_what_was_left_open(monkeypatch, tmp_path):
    monkeypatch.setattr(estimator, "LAGGING", -1)
    with pytest.warns(vq.AccuracyWarning, match="lagged"):
        settings = quick(l2=0.01).fit(WIDE, checkpoint=tmp_path / "run").fit_.settings
    assert (settings["l2"], settings["learning_rate"]) == (0.01, 0.002 / 9)


@pytest.mark.parametrize("rows", [SMALL, WIDE], ids=["sums", "chains"])
def test_every_form_of_the_rows_gives_the_same_machine(rows):
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    wanted = quick().fit(rows).couplings_
    strings = ["".join(map(str, row)) for row in rows.astype(int)]
    for form in (scipy.sparse.csc_matrix(rows), pd.DataFrame(rows).astype("Int8"), strings):
        assert (quick().fit(form).couplings_ == wanted).all()
    assert (quick().fit(distinct, sample_weight=counts).couplings_ == wanted).all()


@pytest.mark.parametrize(
    ("rows", "cure"),
    [([[0, 0.5]], "X > threshold"), ([[1, -1], [0, 1]], "all 0 and 1"), ([0, 1], "shape")],
)
def test_what_is_no_bit_is_refused_with_the_cure(rows, cure):
    with pytest.raises(ValueError, match=cure):
        quick().fit(rows)


@pytest.mark.parametrize("settings", [{"paulis": "ZZ"}, {"paulis": ""}, {"l2": -1}, {"sweeps": 0}])
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        quick(**settings).fit(SMALL)


def test_a_seed_repeats_on_any_number_of_threads(monkeypatch):
    gappy = np.where(np.random.default_rng(0).random(WIDE.shape) < 0.2, np.nan, WIDE)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "available", lambda count=count: count)
        machine = quick().fit(gappy)
        found.append([machine.couplings_, machine.score_samples(gappy), machine.sample(5)])
    assert all((a == b).all() for a, b in zip(*found, strict=True))


@pytest.mark.parametrize("rows", [SMALL, WIDE], ids=["sums", "chains"])
def test_ctrl_c_checkpoints_and_files(rows, tmp_path, capsys):
    def interrupt(iteration, theta, loss):
        if iteration == 2:
            raise KeyboardInterrupt

    frame = pd.DataFrame(rows).add_prefix("bit").astype(float)
    frame.iloc[::7, 1] = np.nan
    unbroken = quick(verbose=True).fit(frame)
    assert "Training" in capsys.readouterr().err
    with pytest.warns(vq.VarQBMWarning, match="interrupted"):
        stopped = quick().fit(frame, checkpoint=tmp_path / "run", callback=interrupt)
    assert stopped.n_iter_ == 2
    assert stopped.score(frame) < unbroken.score(frame)
    resumed = quick().fit(frame, checkpoint=tmp_path / "run")
    resumed.save(tmp_path / "machine.json")
    for back in (resumed, vq.load(tmp_path / "machine.json"), pickle.loads(pickle.dumps(resumed))):
        assert (back.score_samples(frame) == unbroken.score_samples(frame)).all()
        assert back.get_params() == quick().get_params()
        assert back.score(frame.iloc[:, ::-1]) == back.score(frame)
        with pytest.raises(ValueError, match="feature names"):
            back.score(frame.add_prefix("other "))
    with pytest.raises(vq.FileFormatError, match="different problem"):
        quick().fit(frame[1:], checkpoint=tmp_path / "run")


def test_a_pipeline_and_a_grid_search():
    rows, labels = clustered(300, 8)
    pipeline = make_pipeline(vq.SemiQuantumRBM(3, l2=1e-3, random_state=0), LogisticRegression())
    assert pipeline.fit(rows, labels).score(rows, labels) > 0.9
    search = GridSearchCV(quick(max_iter=30), {"l2": [10.0, 0.01]}, cv=2).fit(rows)
    assert search.best_params_ == {"l2": 0.01}


def read_as_bits(X, coding):
    """scikit-learn's checks draw real numbers, which this turns into bits."""
    if scipy.sparse.issparse(X):
        X = X.tocsr() > 0.5
    elif np.ndim(array := np.asarray(X)) == 2 and array.dtype.kind in "fiu":
        X = X > 0.5 if isinstance(X, pd.DataFrame) else array > 0.5
    return read_rows(X, coding)


@slow
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(monkeypatch):
    monkeypatch.setattr(
        "pennylane_varqbm.learning.models.semiquantum.columns.read_rows", read_as_bits
    )
    failed = {}
    for machine, check in estimator_checks_generator(vq.SemiQuantumRBM(2, max_iter=3)):
        try:
            check(clone(machine))
        except Exception as error:
            failed[check.func.__name__] = repr(error)[:300]
    failed.pop("check_array_api_input", None)  # It is skipped without a variable of SciPy's.
    failed.pop("check_dtype_object")  # It draws real numbers as objects.
    assert failed == {}


def test_all_gaps_of_a_narrow_row_are_summed_exactly():
    bits = np.random.default_rng(0).random((200, 14)) < 0.3
    machine = vq.SemiQuantumRBM(2, max_iter=5, random_state=0).fit(bits)
    rows = np.full((3, 14), np.nan)
    rows[1:, 0] = [0, 1]
    scores = machine.score_samples(rows)
    assert (scores[0], np.exp(scores[1:]).sum()) == (0, pytest.approx(1, abs=1e-12))


def test_cost_follows_the_rows_and_not_their_weights_or_their_outcomes():
    bits = np.random.default_rng(0).random((200, 22)) < 0.3
    heavy = vq.SemiQuantumRBM(2, max_iter=5, random_state=0).fit(bits, sample_weight=[1e6] * 200)
    assert heavy.fit_.settings["steps"] < 1000
    narrow = vq.SemiQuantumRBM(max_iter=1, random_state=0).fit(bits[:, :16])
    assert not narrow.fit_.settings["exact_sums"]
    assert narrow.log_partition_error_ == 0


def test_too_many_columns_are_refused_with_the_cause():
    with pytest.raises(MemoryError, match=r"100,000 columns.*fewer columns"):
        vq.SemiQuantumRBM(2).fit(scipy.sparse.eye_array(20, 100_000))


def bars_and_stripes():
    stripes = [np.tile(row, (3, 1)) for row in itertools.product([0, 1], repeat=3)]
    return np.unique([each.ravel() for image in stripes for each in (image, image.T)], axis=0)


def test_the_default_penalty_does_not_erase_clean_data(tmp_path):
    patterns, machine = bars_and_stripes(), vq.SemiQuantumRBM(6, random_state=0)
    rows, path = np.repeat(patterns, 50, axis=0), tmp_path / "run"
    score = machine.fit(rows, checkpoint=path).score(patterns)
    assert -score - np.log(14) < 0.05
    assert machine.fit(rows, checkpoint=path).score(patterns) == pytest.approx(score)


def test_rows_that_are_too_few_for_it_are_named_with_a_cure():
    patterns = bars_and_stripes()
    with pytest.warns(vq.AccuracyWarning, match="14 rows are too few"):
        vq.SemiQuantumRBM(6, random_state=0).fit(patterns)
    assert vq.SemiQuantumRBM(6, l2=1e-3, random_state=0).fit(patterns).score(patterns) > -2.7
