"""One Hamiltonian from several runs. The shots come from dense matrices."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import total, word

N, THETA = 3, np.array([-0.7, 0.2, -0.5])
WORDS = ["ZZI", "IZZ", *total(N, "Z"), *total(N, "X")]
SETTINGS = [(0.5, 0.0), (1.0, 0.6), (1.5, -0.4)]  # β, and a known field along X.


def model(solver=None):
    return vq.QBM.ising(N, graph="chain", tied=True, solver=solver or vq.Exact())


def state(theta, beta, field):
    terms = {word(N, {k: "Z", k + 1: "Z"}): theta[0] for k in range(N - 1)}
    terms |= dict.fromkeys(total(N, "Z"), theta[1]) | dict.fromkeys(total(N, "X"), theta[2] + field)
    return reference.gibbs(terms, beta)


def known(field):
    return dict.fromkeys(total(N, "X"), field)


def counts(beta, field, seed=0, shots=20_000, basis=2, errors=(0, 0)):
    turn = functools.reduce(np.kron, [reference.TURNS[basis]] * N)
    misread = np.array([[1 - errors[0], errors[1]], [errors[0], 1 - errors[1]]])
    probs = (turn @ state(THETA, beta, field) @ turn.conj().T).diagonal().real
    drawn = np.random.default_rng(seed).multinomial(
        shots, functools.reduce(np.kron, [misread] * N) @ probs
    )
    return {f"{k:0{N}b}": int(count) for k, count in enumerate(drawn)}


def runs(settings=SETTINGS, claimed=None):
    return [
        vq.Snapshots(
            counts(beta, field, seed), beta=(claimed or {}).get(seed, beta), fixed=known(field)
        )
        for seed, (beta, field) in enumerate(settings)
    ]


def test_the_loss_and_its_gradient_are_sums_over_the_runs():
    def loss(theta):
        each = [
            -np.array([*counts(*own, seed).values()]) @ np.log(state(theta, *own).diagonal().real)
            for seed, own in enumerate(SETTINGS)
        ]
        return sum(each) / 60_000

    found, gradient = model().loss_and_grad(THETA + 0.1, runs())
    assert found == pytest.approx(loss(THETA + 0.1))
    assert np.allclose(gradient, reference.differences(loss, THETA + 0.1), atol=1e-6)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(), vq.MatrixProduct()], ids=repr)
def test_runs_in_z_fix_the_sign_of_x(solver, tmp_path):
    fit = model(solver).fit(runs(), seed=0, checkpoint=tmp_path / "fit.checkpoint")
    assert (np.abs(fit.theta - THETA) < 3.5 * fit.stderr).all()
    assert fit.stderr.max() < 0.04
    assert "sign" not in repr(fit)
    assert not any(run.is_flagged for run in fit.runs)
    fit.save(tmp_path / "fit.json")
    loaded = vq.load(tmp_path / "fit.json")
    assert np.allclose(loaded.stderr, fit.stderr)
    assert np.allclose(loaded.runs, fit.runs)
    resumed = model(solver).fit(runs(), seed=0, checkpoint=tmp_path / "fit.checkpoint")
    assert np.array_equal(resumed.theta, fit.theta)


def test_temperatures_alone_leave_the_sign_open():
    with pytest.warns(vq.VarQBMWarning, match="sign"):
        model().fit(runs([(0.5, 0.0), (1.5, 0.0)]), seed=0).stderr  # noqa: B018


def test_a_split_run_is_the_same_run():
    parts = [counts(1.2, 0.6, seed, 2000) for seed in range(10)]
    whole = {key: sum(own[key] for own in parts) for key in parts[0]}
    other = vq.Snapshots(counts(1.0, 0.0, basis=0), "X")
    fits = [
        model().fit([other, *(vq.Snapshots(c, beta=1.2, fixed=known(0.6)) for c in own)], seed=0)
        for own in (parts, [whole])
    ]
    assert np.allclose(fits[0].theta, fits[1].theta, atol=1e-8)
    assert np.allclose(fits[0].stderr, fits[1].stderr, rtol=1e-6)


def test_a_wrong_temperature_stands_out():
    with pytest.warns(vq.VarQBMWarning, match="[Rr]un 1"):
        fit = model().fit(runs([*SETTINGS, (0.8, -0.8)], claimed={1: 1.3}), seed=0)
    assert [run.is_flagged for run in fit.runs] == [False, True, False, False]
    assert fit.runs[1].fitted_beta == pytest.approx(1.0, abs=0.08)
    assert vq.plot_runs(fit) is not None
    plt.close("all")


def test_moments_undo_readout_errors_and_join_shots():
    rng, errors = np.random.default_rng(0), (0.03, 0.1)
    shadow = reference.shadow(state(THETA, 1.0, 0.0), 5000, rng)
    shots = vq.Snapshots(reference.misread(shadow.bits, errors, 0.0, rng), shadow.recipes, errors)
    fit = model().fit([shots.moments(WORDS), *runs()[:1], counts(1.0, 0.0, 5)], seed=0)
    assert (np.abs(fit.theta - THETA) < 3.5 * fit.stderr).all()


def test_a_list_of_rows_keeps_its_meaning_and_mistakes_name_their_run():
    rows = [[0, 1, 0], [1, 1, 0]]
    assert model().loss(THETA, rows) == model().loss(THETA, np.array(rows))
    bare = vq.Moments(dict.fromkeys(WORDS, 0.3))
    with pytest.raises(ValueError, match="cannot be weighed"):
        model().fit([bare, *runs()])
    with pytest.raises(ValueError, match="Run 1"):
        model().fit([runs()[0], vq.Snapshots(["01"])])
    with pytest.raises(ValueError, match=r"Run 0.*outside the wires"):
        model().fit([vq.Snapshots(["010"], fixed=qp.X(7))])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("solver", "coldest"), [(vq.Exact(), 3.0), (vq.Exact(), 300.0), (vq.MatrixProduct(), 3.0)]
)
def test_a_cold_run_whose_shots_are_all_alike_raises_no_alarm(solver, coldest):
    model = vq.QBM.ising(3, graph="chain", fields="Z", tied=True, solver=vq.Exact())
    runs = [
        vq.Snapshots(model.sample(beta * np.array([-1, -0.5]), 1000, seed), beta=beta)
        for seed, beta in enumerate([0.3, 0.6])
    ]
    runs.append(vq.Snapshots({"000": 1000}, beta=coldest))
    *warm, cold = model.with_solver(solver).fit(runs, theta=[-1, -0.5]).runs
    assert not any(run.is_flagged for run in (*warm, cold))
    assert abs(cold.fitted_beta - coldest) <= 2 * cold.beta_stderr
