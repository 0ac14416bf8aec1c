"""Shadows as data, and the standard errors of θ against the scatter of repeated fits."""

import pickle
import re
import warnings

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor

TRUTH = {"ZZ": 0.6, "XI": -0.5, "IY": 0.4, "IZ": 0.3}
THETA = np.array([*TRUTH.values()])


def exact(terms=TRUTH, **options):
    return vq.QBM(list(terms), solver=vq.Exact(), **options)


def shadow(shots=3000, seed=0, beta=1.0):
    return reference.shadow(reference.gibbs(TRUTH, beta), shots, np.random.default_rng(seed))


def assert_errors_match(fits):
    scatter = np.std([fit.theta for fit in fits], axis=0)
    assert np.allclose(scatter / np.mean([fit.stderr for fit in fits], axis=0), 1, atol=0.25)


def test_the_errors_from_shadows_match_the_scatter():
    fits = [exact(beta=1.5).fit(shadow(seed=seed, beta=1.5), seed=0) for seed in range(100)]
    assert np.allclose(np.mean([fit.theta for fit in fits], axis=0), THETA, atol=0.015)
    assert_errors_match(fits)


@pytest.mark.parametrize("gaps", [0.0, 0.4])
def test_the_errors_from_counted_bits_match_the_scatter(gaps):
    model, rng, fits = exact(["ZZ", "ZI", "IZ"], beta=2.0), np.random.default_rng(0), []
    for seed in range(100):
        rows = model.sample([0.3, -0.2, 0.1], 2000, seed)
        fits.append(model.fit(np.where(rng.random(rows.shape) < gaps, np.nan, rows), seed=0))
    assert_errors_match(fits)


def test_one_qubit_has_the_errors_of_the_textbook():
    assert exact("Z").fit({"0": 100, "1": 300}, seed=0).stderr == pytest.approx(300**-0.5, 1e-3)
    for stderr in (0.02, [0.02], {"Z": 0.02}):
        fit = exact("Z").fit(vq.Moments({"Z": -0.5}, stderr=stderr), seed=0)
        assert fit.stderr == pytest.approx(0.02 / 0.75, 1e-3)
    doubled = exact("Z").fit(vq.Moments([(2 * qp.Z(0), -1.0)], stderr=0.04), seed=0)
    assert doubled.stderr == pytest.approx(0.02 / 0.75, 1e-3)


@pytest.mark.parametrize("method", ["auto", "propagation"])
def test_varqite_gives_the_same_errors(method):
    wanted = exact().fit(shadow(), seed=0)
    found = exact().with_solver(vq.VarQITE(method=method)).fit(shadow(), seed=0)
    assert np.allclose(found.theta, wanted.theta, atol=5e-3)
    assert np.allclose(found.stderr, wanted.stderr, rtol=0.03)


def test_pennylanes_own_shadow_is_read_by_its_labels():
    hamiltonian = 0.7 * qp.Y("b") - 0.4 * qp.X("a") @ qp.Z("b")
    state, wires = vq.VarQITE().gibbs(hamiltonian), ["a", 0, "b"]

    @qp.qnode(qp.device("default.qubit", seed=0), shots=4000)
    def measure():
        state.circuit()
        return qp.classical_shadow(wires, seed=0)

    model, shots = vq.QBM(hamiltonian, solver=vq.Exact()), measure()
    fit = model.fit(qp.ClassicalShadow(*shots, wire_map=wires), seed=0)
    assert (np.abs(fit.theta - [0.7, -0.4]) < 3 * fit.stderr).all()
    assert (fit.stderr < 0.08).all()
    with pytest.raises(ValueError, match="wire_map"):
        model.fit(qp.ClassicalShadow(*shots))


def test_bad_shadows_and_errors_are_refused():
    good = shadow(50)
    for data, model, message in [
        (qp.ClassicalShadow(good.bits, 0 * good.recipes + 2), exact(), r"measured X on .*\[0\]"),
        (qp.ClassicalShadow(1 - 2 * good.bits, good.recipes), exact(), "bits are 0 for"),
        (good, exact("Z"), "wires="),
        (good, exact(visible=[0]), "no hidden"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(data)
    for stderr in (-1.0, [0.1, 0.2], {"X": 0.1}):
        with pytest.raises(ValueError, match="stderr"):
            vq.Moments({"Z": 0.1}, stderr=stderr)


@tolerate_poor
@pytest.mark.parametrize(
    "solver",
    [
        vq.Exact(),
        vq.VarQITE(),
        vq.VarQITE("compact", device=qp.device("default.qubit"), shots=4000, seed=0),
    ],
    ids=["exact", "kernel", "shots"],
)
def test_what_the_data_does_not_fix_has_an_infinite_error(solver):
    counts = {"0": 3 * 10**8, "1": 7 * 10**8}
    apart = vq.QBM(["ZI", "IX"], visible=[0], solver=solver).fit(counts, seed=0).stderr
    assert apart[0] == pytest.approx((0.84e9) ** -0.5, rel=0.1)
    assert apart[1] == np.inf
    joined = vq.QBM.ising(1, hidden=1, fields="Z", solver=solver).fit(counts, seed=0)
    assert np.isinf(joined.stderr).all()


@tolerate_poor
def test_a_coefficient_that_runs_away_has_no_small_error():
    assert exact("Z").fit({"1": 500}, seed=0).stderr == np.inf
    agreeing = qp.ClassicalShadow(np.ones((500, 1), int), np.full((500, 1), 2))
    assert exact("Z").fit(agreeing, seed=0).stderr == np.inf


@pytest.mark.parametrize("data", [[0.2, 0.8], {"0": 0.2, "1": 0.8}, vq.Moments({"Z": 0.1})])
def test_data_without_a_size_gives_no_error(data):
    assert exact("Z").fit(data, seed=0).stderr is None


def test_a_saved_fit_keeps_its_errors(tmp_path):
    rows = [[0, 1], [1, 1], [1, np.nan], [0, 0], [1, 0]] * 9
    for fit in (exact().fit(shadow(), seed=0), exact(["ZZ", "ZI"]).fit(rows, seed=0)):
        fit.save(tmp_path / "fit.json")
        for back in (vq.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
            assert np.isfinite(back.stderr).all()
            assert np.allclose(back.stderr, fit.stderr)


@pytest.mark.parametrize("kind", ["moments", "counts", "gaps"])
def test_a_shift_by_the_circuit_is_reported_with_its_size(kind):
    terms = ["ZZ", "ZI", "IZ"] + ["XI", "IX"] * (kind == "moments")
    truth, rough = np.array([0.7, -0.5, 0.4, 0.3, 0.3])[: len(terms)], vq.VarQITE(steps=8)
    data = dict(
        zip(["00", "01", "10", "11"], (1e6 * exact(terms).probs(truth)).round(), strict=True)
    )
    if kind == "moments":
        state = vq.Exact().gibbs(dict(zip(terms, truth, strict=True)))
        data = vq.Moments({word: state.expval({word: 1}) for word in terms}, stderr=1e-3)
    elif kind == "gaps":
        data = exact(terms).sample(truth, 400_000, 0).astype(float)
        data[::3, 0] = np.nan
    with pytest.warns(vq.AccuracyWarning) as caught:
        fit = vq.QBM(terms, solver=rough).fit(data, seed=0, tol=1e-9)
        assert np.isfinite(fit.stderr).all()
    told = str(caught[-1].message)
    place, size = re.search(r"circuit moves .* θ\[(\d)\] by about ([\d.]+),", told).groups()
    shift = fit.theta - exact(terms).fit(data, seed=0).theta
    assert float(size) == pytest.approx(abs(shift[int(place)]), rel=0.25)
    assert np.isfinite(vq.QBM(terms, solver=vq.VarQITE(layers=4)).fit(data, seed=0).stderr).all()


@pytest.mark.parametrize(
    "terms", [["ZZI", "ZIZ", "IZZ", "ZII", "IZI", "IIZ"], ["ZZI", "IZZ", "XII"]]
)
def test_the_errors_hold_for_a_law_outside_the_model(terms):
    law, rng = np.array([1, 30, 30, 1, 30, 1, 1, 6]) / 100, np.random.default_rng(0)
    model = exact(terms) if len(terms) > 3 else exact(terms[:2], fixed={"XII": 1.0, "IXI": 1.0})
    best = model.fit(law, seed=0).theta
    counts = (dict(enumerate(rng.multinomial(2000, law))) for _ in range(200))
    fits = [model.fit(own, theta=best) for own in counts]
    assert 0.92 < np.mean([np.abs(fit.theta - best) < 1.96 * fit.stderr for fit in fits]) < 0.98


@tolerate_poor
@pytest.mark.parametrize("data", [{"0": 100, "1": 9000}, vq.Moments({"Z": -0.97}, stderr=0.002)])
def test_errors_away_from_the_minimum_warn(data):
    fit = exact("Z").fit(data, max_iter=1, seed=0)
    with pytest.warns(vq.AccuracyWarning, match="only at a minimum"):
        assert fit.stderr > 0
    with warnings.catch_warnings(action="error"):
        assert exact("Z").fit(data, theta=fit.theta).stderr < 0.1


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()], ids=repr)
def test_moments_that_do_not_fix_theta_warn(solver):
    sums = [
        sum(getattr(qp, p)(k) @ getattr(qp, p)(k + d) for k in range(4 - d) for p in "XYZ")
        for d in (1, 2)
    ]
    state = vq.Exact().gibbs(0.346 * sums[0] + 0.822 * sums[1], 5)
    for model, moments in [
        (vq.QBM(["X", "Z"]), {"X": -0.8, "Z": -0.6}),
        (vq.QBM(sums, beta=5), [(own, state.expval(own)) for own in sums]),
    ]:
        with pytest.warns(vq.AccuracyWarning) as caught:
            model.with_solver(solver).fit(vq.Moments(moments), seed=0)
        assert any("finite θ fits" in str(warning.message) for warning in caught)


@tolerate_poor
def test_a_solver_that_cannot_resolve_the_errors_says_so(monkeypatch):
    n, number = 11, lambda k: (qp.I(k) - qp.Z(k)) / 2
    pairs = [
        number(a) @ number(b) / (b - a) ** 6 for a in range(n) for b in range(a + 1, min(n, a + 3))
    ]
    terms = [sum(qp.X(k) for k in range(n)) / 2, -sum(map(number, range(n))), sum(pairs)]
    theta = np.array([1.2, 1, 2.5])
    state = vq.QBM(terms, solver=vq.Exact()).state(theta)
    moments = vq.Moments([(term, state.expval(term)) for term in terms], stderr=0.02)
    model = vq.QBM(terms, solver=vq.VarQITE("compact", method="propagation"))
    fit = model.fit(moments, max_iter=0, theta=theta)
    assert fit.stderr == pytest.approx([0.018, 0.046, 0.09], rel=0.25)
    monkeypatch.setattr(vq.VarQITE, "reference", lambda *_: None)
    with pytest.warns(vq.AccuracyWarning) as caught:
        assert np.isfinite(model.fit(moments, max_iter=0, theta=theta).stderr).all()
    assert any("no fault of the data" in str(warning.message) for warning in caught)
