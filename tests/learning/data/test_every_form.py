"""Every form of data goes through every entry point, and gives the same distribution."""

import io
import re

import matplotlib.pyplot as plt
import narwhals
import numpy as np
import pandas as pd
import pennylane as qp
import polars as pl
import pytest
from scipy import sparse

import pennylane_varqbm as vq
import reference
from pennylane_varqbm.learning.data.reading import read_data

COUNTS = {"00": 450, "01": 50, "10": 100, "11": 400}
PROBS, WIRES = np.array([*COUNTS.values()]) / 1000, ["rain", "wet"]
DISTINCT = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
BITS = DISTINCT.repeat([*COUNTS.values()], axis=0)
FRAME = pd.DataFrame(BITS, columns=WIRES)
TABLE = FRAME.value_counts().reset_index()
STRINGS = ["".join(map(str, row)) for row in BITS]
ANNEALED = pd.DataFrame(1 - 2 * DISTINCT, columns=WIRES).assign(
    energy=[-1.5, 0.5, 0.0, -1.0], num_occurrences=[*COUNTS.values()]
)
SHOTS = {
    "bits": BITS,
    "lists": BITS.tolist(),
    "booleans": BITS.astype(bool),
    "masked": np.ma.masked_array(BITS),
    "strings": STRINGS,
    "csr": sparse.csr_array(BITS),
    "dok": sparse.dok_array(BITS),
    "frame": FRAME,
    "nullable frame": FRAME.astype({"rain": "boolean", "wet": "Int64"}),
    "series of strings": pd.Series(STRINGS),
    "polars": pl.DataFrame(BITS, WIRES),
    "polars of booleans": pl.DataFrame(BITS.astype(bool), WIRES),
    "polars series": pl.Series(STRINGS),
}
SPINS = {"spins": 1 - 2 * BITS, "frame of spins": 1 - 2 * FRAME}
COUNTED = {
    "counts": COUNTS,
    "counts of tuples": dict(zip(map(tuple, DISTINCT), COUNTS.values(), strict=True)),
    "series of counts": pd.Series(COUNTS),
    "value_counts": FRAME.value_counts(),
    "count column": TABLE,
    "counted strings": pd.DataFrame({"pattern": [*COUNTS], "count": [*COUNTS.values()]}),
    "polars count column": pl.DataFrame(TABLE.to_dict("list")),
    "crosstab": pd.crosstab(FRAME.rain, FRAME.wet),
    "annealer": ANNEALED,
}
FORMS = SHOTS | SPINS | COUNTED | {"probabilities": PROBS}
MODEL = vq.QBM(["ZZ", "ZI", "IZ"], wires=WIRES, solver=vq.Exact())


def machine(**settings):
    return vq.SemiQuantumRBM(2, random_state=0, **settings)


def probs_of(fitted):
    return np.exp(fitted.score_samples(fitted_form(fitted, DISTINCT)))


def fitted_form(fitted, bits):
    rows = 1 - 2 * bits if fitted._columns.coding == "spins" else bits  # noqa: SLF001
    return pd.DataFrame(rows, columns=getattr(fitted, "feature_names_in_", None))


@pytest.mark.parametrize("name", FORMS)
def test_every_form_through_every_entry_point(name):
    data, entropy = FORMS[name], -PROBS @ np.log(PROBS)
    fit = MODEL.fit(data, seed=0)
    assert MODEL.probs(fit.theta) == pytest.approx(PROBS, abs=1e-4)
    assert MODEL.loss(fit.theta, data) == pytest.approx(entropy, abs=1e-6)
    assert vq.VarQBMOptimizer(MODEL, data).step_and_cost(fit.theta)[1] == pytest.approx(entropy)
    bars = vq.plot_distribution(PROBS, data, wires=WIRES).patches[:4]
    plt.close()
    assert [bar.get_height() for bar in bars] == pytest.approx(PROBS)
    fitted = machine(l2=1e-5).fit(data)
    assert probs_of(fitted) == pytest.approx(PROBS, abs=2e-3)
    assert fitted.score(data) == pytest.approx(-entropy, abs=1e-4)
    if name in SHOTS | SPINS:
        assert fitted.score_samples(data).mean() == pytest.approx(-entropy, abs=1e-4)
        assert (fitted.impute(data) == BITS).all()
    if name in SHOTS:
        assert MODEL.log_prob(fit.theta, data).mean() == pytest.approx(-entropy, abs=1e-6)


@pytest.mark.parametrize("name", ["bits", "strings", "spins", "frame", "nullable frame", "polars"])
def test_outcomes_and_inputs_of_a_conditional_model(name):
    model = vq.ConditionalQBM(MODEL, 2)
    inputs = pd.DataFrame({"a": [True] * 1000, "b": pd.array([0] * 1000, "Int64")})
    y = FORMS[name][WIRES[::-1]] if "frame" in name or "polars" in name else FORMS[name]
    fit = model.fit(inputs, y, seed=0)
    assert model.probs(fit.theta, pl.DataFrame({"a": [True], "b": [0]}))[0] == pytest.approx(
        PROBS, abs=2e-3
    )


@pytest.mark.parametrize("labels", [[0, 1, 2], [2, 0, 1], ["c", "a", "b"]])
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_machine_matches_columns_by_label(labels, library, tmp_path):
    frame = pd.DataFrame(
        np.random.default_rng(0).random((300, 3)) < [0.1, 0.5, 0.9], columns=labels
    )
    if library == "polars":
        frame = pl.DataFrame(frame.rename(columns=str).to_dict("list"))
    fitted, reordered = machine().fit(frame), frame[list(frame.columns)[::-1]]
    fitted.save(tmp_path / "machine.json")
    for each in (fitted, vq.load(tmp_path / "machine.json")):
        assert each.score(reordered) == fitted.score(frame) > -1.5
    with pytest.raises(ValueError, match="ambiguous"):
        machine().fit(frame.to_numpy()).score(pd.DataFrame(frame.to_numpy())[[2, 1, 0]])


def test_a_machine_remembers_that_it_was_given_spins(tmp_path):
    machine(l2=1e-5).fit(1 - 2 * BITS).save(tmp_path / "machine.json")
    assert np.exp(vq.load(tmp_path / "machine.json").score([[1, 1]])) == pytest.approx(0.45, 0.01)
    with pytest.warns(vq.VarQBMWarning, match="ambiguous.*read as bits"):
        machine().fit([[1, 1]] * 3)


def test_weights_that_are_shares_and_their_cure():
    with pytest.warns(vq.AccuracyWarning, match="number of rows"):
        machine().fit(DISTINCT, sample_weight=PROBS)
    cured = machine().fit(DISTINCT, sample_weight=1000 * PROBS)
    assert probs_of(cured) == pytest.approx(PROBS, abs=0.02)


def test_labels_of_weights_count_in_a_score_as_in_a_fit():
    rows = pd.DataFrame(DISTINCT, index=list("abcd"))
    weights, fitted = pd.Series(1000 * PROBS, index=rows.index), machine().fit(BITS)
    for call in (machine().fit, fitted.score):
        with pytest.raises(ValueError, match="Align them"):
            call(rows, sample_weight=weights[::-1])
    cured = fitted.score(rows, sample_weight=weights[::-1].loc[rows.index])
    assert cured == pytest.approx(fitted.score(BITS))


def test_a_column_with_no_value():
    text = "rain,wet\n" + "".join(f"{a},{b},\n" for a, b in BITS)
    for model in (MODEL, machine()):
        with pytest.raises(ValueError, match=r"'wet' has no value.*index_col=False"):
            model.fit(pd.read_csv(io.StringIO(text)))
        with pytest.warns(vq.VarQBMWarning, match=r"\['wet'\] have no value"):
            model.fit(FRAME.assign(wet=np.nan))
    cured = pd.read_csv(io.StringIO(text), index_col=False)
    assert read_data(cured, tuple(WIRES)).distribution() == pytest.approx(PROBS)


def test_a_crosstab_with_gaps():
    gappy = FRAME.mask(np.random.default_rng(0).random(BITS.shape) < 0.2)
    table = pd.crosstab(gappy.rain, gappy.wet, dropna=False)
    theta = [0.3, -0.2, 0.1]
    assert MODEL.loss(theta, table) == pytest.approx(MODEL.loss(theta, gappy.to_numpy()))


def test_the_cure_for_a_polars_frame_works_as_printed():
    data = pl.DataFrame(TABLE.rename(columns={"count": "seen"}).to_dict("list"))
    with pytest.raises(ValueError) as caught:
        MODEL.fit(data)
    conversion = re.search(r"set data = (.*)\.$", str(caught.value))[1]
    cure = re.search(r"data\.rename\(.*?\)", str(caught.value))[0]
    data = eval(conversion, {"pd": pd, "narwhals": narwhals, "data": data})
    assert read_data(eval(cure), tuple(WIRES)).distribution() == pytest.approx(PROBS)


@pytest.mark.parametrize(
    ("data", "words", "cured", "wanted"),
    [
        ([9, 1, 2, 8], "Divide counts", np.array([9, 1, 2, 8]) / 20, PROBS),
        ([9, 1, 2, 8], "dict(enumerate(", dict(enumerate([9, 1, 2, 8])), PROBS),
        ([[1, 1]], "X == 1 for bits", np.ones((1, 2)) == 1, [0, 0, 0, 1]),
        ([[1, 1]], "X == -1 for spins", np.ones((1, 2)) == -1, [1, 0, 0, 0]),
        (3.0 * BITS, "X > threshold", 3.0 * BITS > 1, PROBS),
        (BITS.T[:, :5], "Reshape", BITS.T.T, PROBS),
        ([[0, 1], [0]], "with NaN", [[0, 1], [0, 1]], [0, 1, 0, 0]),
        ({"0 1": 3}, "key.replace", {"0 1".replace(" ", ""): 3}, [0, 1, 0, 0]),
        (BITS + 0j, "data.real", (BITS + 0j).real, PROBS),
        (np.diag([9.0, 1, 2, 8]), "Divide it by its trace", np.diag([9.0, 1, 2, 8]) / 20, PROBS),
    ],
)
def test_the_cures_for_plain_data_give_the_distribution(data, words, cured, wanted):
    with pytest.raises(ValueError, match=re.escape(words)):
        read_data(data, (0, 1))
    found = read_data(cured, (0, 1))
    probs = found.diagonal() if isinstance(found, np.ndarray) else found.distribution()
    assert probs == pytest.approx(np.array(wanted))


def test_rounding_is_accepted():
    wide = np.random.default_rng(0).dirichlet(np.ones(64))
    for given, wanted in [([0.5, -2.8e-17, 0.1, 0.4], [0.5, 0, 0.1, 0.4]), (wide.round(4), wide)]:
        found = read_data(given, tuple(range(len(given).bit_length() - 1)))
        assert found.distribution() == pytest.approx(wanted, abs=1e-4)
    rho = reference.gibbs({"ZY": 3.0, "XI": 4.0})
    for given in (0.99998 * rho, rho.round(4)):
        assert np.allclose(read_data(given, (0, 1)), rho, atol=2e-4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([0.5, 0.1, 0.1, 0.4], "sum is 1.1"),
        ([0.9, -0.3, 0.1, 0.3], "least is -0.3"),
        (np.diag([0.9, -0.3, 0.1, 0.3]), "eigenvalue -0.3"),
        (np.eye(4) / 4 + np.eye(4, k=1) / 10, "adjoint by up to 0.1"),
    ],
)
def test_beyond_rounding_the_error_gives_the_size(data, message):
    with pytest.raises(ValueError, match=message):
        read_data(data, (0, 1))


def test_mitigated_results_become_the_nearest_physical_ones():
    given, nearest = [0.52, -0.004, 0.03, 0.454], [0.52 - 0.004 / 3, 0, 0.086 / 3, 1.358 / 3]
    with pytest.warns(vq.AccuracyWarning, match="nearest distribution"):
        found = read_data(dict(zip(COUNTS, given, strict=True)), (0, 1))
    assert found.distribution() == pytest.approx(nearest)
    with pytest.warns(vq.AccuracyWarning, match="nearest state"):
        assert np.allclose(read_data(np.diag(given), (0, 1)), np.diag(nearest))


@pytest.mark.parametrize("lose", [lambda bits, lost: np.where(lost, np.nan, bits), np.ma.array])
def test_lost_atoms_in_a_shadow(lose):
    truth, rng = {"ZZ": 0.6, "XI": -0.5, "IY": 0.4}, np.random.default_rng(0)
    whole = reference.shadow(reference.gibbs(truth), 20_000, rng)
    lost = rng.random(whole.bits.shape) < 0.3
    bits = lose(whole.bits, mask=lost) if lose is np.ma.array else lose(whole.bits, lost)
    model = vq.QBM(list(truth), solver=vq.Exact())
    fit = model.fit(qp.ClassicalShadow(bits, whole.recipes), seed=0)
    assert (np.abs(fit.theta - [*truth.values()]) < 3 * fit.stderr).all()
    assert (fit.stderr > 1.1 * model.fit(whole, seed=0).stderr).all()
