"""The likelihood of rows, against dense matrices and finite differences, and fits to it."""

import warnings

import jax
import numpy as np
import pandas as pd
import pennylane as qp
import pytest
import torch

import pennylane_varqbm as vq
import reference
from marks import slow
from problems import ising, random_chain, split

CHAIN, MPS = vq.MatrixProduct(), vq.VarQITE(method="mps")
SOLVERS = {
    "exact": (vq.Exact(), 1e-6),
    "chain": (CHAIN, 3e-3),
    "kernel": (vq.VarQITE(), 2e-2),
    "mps": (MPS, 2e-2),
}
TERMS, THETA = split(
    {"ZZII": -0.4, "IXYI": 0.3, "IIZZ": 0.4, "XIII": -0.3, "IZII": 0.2, "IIIX": 0.3}
)


def random_shots(kind, rng, rows=12, width=3):
    bits = np.where(rng.random((rows, width)) < 0.2, np.nan, rng.integers(2, size=(rows, width)))
    errors = rng.uniform(0, 0.1, (width, 2)) * (kind != "plain")
    recipes = rng.integers(3, size=bits.shape) if kind == "recipes" else np.full(bits.shape, 2)
    axes = rng.normal(size=(*bits.shape, 3)) if kind == "vectors" else np.eye(3)[recipes]
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    shots = vq.Snapshots(bits, axes if kind == "vectors" else recipes, errors)
    return bits if kind == "plain" else shots, (bits, axes, errors)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("kind", ["plain", "readout", "recipes", "vectors"])
def test_likelihoods_and_gradients_with_a_hidden_wire(name, kind):
    (solver, slack), (shots, (bits, axes, errors)) = (
        SOLVERS[name],
        random_shots(kind, np.random.default_rng(0)),
    )
    whole = np.insert(bits, 1, np.nan, 1), np.insert(axes, 1, 0, 1), np.insert(errors, 1, 0, 0)

    def wanted(theta):
        return reference.row_log_probs(
            reference.gibbs(dict(zip(TERMS, theta, strict=True))), *whole
        )

    model = vq.QBM(TERMS, visible=[0, 2, 3], solver=solver)
    assert model.log_prob(THETA, shots) == pytest.approx(wanted(THETA), abs=slack)
    slopes = reference.differences(wanted, THETA).reshape(len(bits), -1)
    assert model.loss_and_grad(THETA, shots)[1] == pytest.approx(-slopes.mean(axis=0), abs=slack)


def test_eight_wires_at_a_low_temperature_agree_with_exact():
    terms, theta = split(random_chain(8, np.random.default_rng(1), reach=2))
    shots = random_shots("recipes", np.random.default_rng(1), 50, 6)[0]
    found, wanted = (
        vq.QBM(terms, range(6), 1.5, s, range(8)).loss_and_grad(theta, shots)
        for s in (CHAIN, vq.Exact())
    )
    assert np.hstack(found) == pytest.approx(np.hstack(wanted), abs=5e-3)


@pytest.mark.parametrize("method", ["kernel", "mps"])
def test_the_gradient_is_that_of_the_circuit(method):
    model = vq.QBM(TERMS, [0, 2, 3], solver=vq.VarQITE("compact", steps=4, method=method))
    shots = random_shots("vectors", np.random.default_rng(2))[0]
    with warnings.catch_warnings(action="ignore"):
        wanted = reference.differences(lambda theta: model.loss(theta, shots), THETA)
        assert model.loss_and_grad(THETA, shots)[1] == pytest.approx(wanted.ravel(), abs=1e-6)


def test_wide_rows_are_differentiable_and_never_underflow():
    model = vq.QBM.ising(1200, graph="chain", fields="Z", tied=True, solver=CHAIN)
    row = np.random.default_rng(0).integers(2, size=(1, 1200))
    assert model.log_prob([0.0, 0.0], row) == pytest.approx([-1200 * np.log(2)])
    model = vq.QBM.ising(30, graph="chain", tied=True, solver=CHAIN)
    theta, rows = np.array([-0.5, 0.1, 0.4]), row.reshape(-1, 30)
    wanted, traced = model.loss_and_grad(theta, rows)[1], torch.tensor(theta, requires_grad=True)
    model.log_prob(traced, rows).mean().backward()
    assert -traced.grad.numpy() == pytest.approx(wanted)
    assert jax.grad(model.loss)(jax.numpy.array(theta), rows) == pytest.approx(wanted, 1e-3)


@pytest.mark.parametrize("solver", [CHAIN, MPS], ids=repr)
def test_a_row_is_completed_exactly(solver):
    model, given = vq.QBM(TERMS, [3, 0, 2], solver=solver), {2: 1}
    drawn = model.sample(2 * THETA, 20_000, seed=0, given=given)
    wanted = model.with_solver(vq.Exact()).probs(2 * THETA, given)
    assert np.bincount(drawn @ [2, 1]) / len(drawn) == pytest.approx(wanted, abs=0.015)


def ising_shots(n, rows, theta, seed=0):
    """Shots in Z of a classical chain, drawn one spin after another."""
    flips = np.random.default_rng(seed).random((rows, n)) < 1 / (1 + np.exp(-2 * theta))
    flips[:, 0] = np.arange(rows) % 2
    return flips.cumsum(axis=1) % 2


@pytest.mark.parametrize("solver", [CHAIN, vq.VarQITE(method="mps", layers=1)], ids=repr)
def test_a_thermometer_allows_for_readout_errors_and_gaps(solver, tmp_path):
    bits = reference.misread(
        ising_shots(16, 1500, -0.6), (0.02, 0.06), 0.05, np.random.default_rng(1)
    )
    model = vq.QBM([{word: -1.0 for word in ising(16) if "Z" in word}], solver=solver)
    fit = model.fit(vq.Snapshots(bits, readout=(0.02, 0.06)), seed=0, checkpoint=tmp_path / "run")
    assert abs(fit.theta[0] - 0.6) < 3 * fit.stderr[0] < 0.045
    assert model.fit(bits, seed=0).theta[0] < 0.52
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").stderr == pytest.approx(fit.stderr)
    again = model.fit(vq.Snapshots(bits, readout=(0.02, 0.06)), seed=0, checkpoint=tmp_path / "run")
    assert again.theta == fit.theta


@pytest.mark.parametrize("seed", range(3))
def test_a_quantum_model_ends_no_worse_than_the_classical_one_within_it(seed):
    rows = ising_shots(8, 2000, -0.7)
    rows[:, 2:] ^= np.random.default_rng(1).random((2000, 6)) < 0.15 * (rows[:, 2:] == rows[:, :-2])
    quantum, classical = (
        vq.QBM.ising(8, graph="chain", fields=f, tied=True, solver=CHAIN) for f in ("ZX", "Z")
    )
    behind = quantum.fit(rows, seed=seed).loss - classical.fit(rows, seed=seed).loss
    assert behind * len(rows) < 0.5  # In nats, over all rows together.


def test_an_open_sign_is_reported_and_another_basis_settles_it():
    truth, rng = np.array([-0.7, 0.2, -0.8]), np.random.default_rng(0)
    model = vq.QBM.ising(4, graph="chain", tied=True, solver=vq.Exact())
    state = model.state(truth)
    fit = model.fit(vq.Snapshots(state.sample(20_000, seed=0)), seed=0)
    assert fit.ambiguous_signs == (2,)
    assert "cannot tell the sign" in repr(fit)
    with pytest.warns(vq.VarQBMWarning, match=r"sign of 1 .*θ\[2\]"):
        assert (abs(abs(fit.theta) - abs(truth)) < 3 * fit.stderr).all()
    shadow = reference.shadow(state.density_matrix(), 3000, rng)
    fits = [
        model.with_solver(s).fit(vq.Snapshots(shadow.bits, shadow.recipes), seed=0)
        for s in (vq.Exact(), CHAIN, vq.VarQITE())
    ]
    for fit in fits:
        assert fit.ambiguous_signs == ()
        assert (abs(fit.theta - truth) < 3 * fit.stderr).all()
        assert fit.stderr == pytest.approx(fits[0].stderr, 0.03)
    hidden = vq.QBM(["ZZ", "ZI", "IX"], visible=[0], solver=vq.Exact()).fit({"0": 3, "1": 5})
    assert hidden.ambiguous_signs == (0, 2)


@pytest.mark.parametrize(
    "solver",
    [
        vq.VarQITE(method="propagation"),
        vq.VarQITE("compact", device=qp.device("default.qubit"), shots=4000, seed=0),
    ],
    ids=["propagation", "device"],
)
def test_devices_and_propagation_read_z_and_refuse_the_rest(solver):
    model, counts = vq.QBM(["Z"], solver=solver), {"0": 370, "1": 630}
    fit = model.fit(vq.Snapshots(counts, readout=(0.0, 0.1)), seed=0)
    assert fit.theta[0] == pytest.approx(np.arctanh(0.4), abs=0.05)
    with pytest.raises(ValueError, match=r"only in the basis Z.*vq\.Exact"):
        model.fit(vq.Snapshots(counts, "X"))


def test_every_form_of_bases_and_labelled_columns():
    model, bits = vq.QBM(["XI", "IZ"], wires=["a", "b"], solver=vq.Exact()), [[0, 1], [1, 1]]
    errors, theta = [(0.1, 0.2), (0.0, 0.05)], [0.3, 0.8]
    axes = np.broadcast_to([[1.0, 0, 0], [0, 0, 1]], (2, 2, 3))
    wanted = reference.row_log_probs(reference.gibbs({"XI": 0.3, "IZ": 0.8}), bits, axes, errors)
    for bases in [
        "XZ",
        ["x", "z"],
        ["XZ", "XZ"],
        [0, 2],
        [[0, 2]] * 2,
        axes[0],
        axes,
        pd.DataFrame([["X", "Z"]] * 2),
    ]:
        assert model.log_prob(theta, vq.Snapshots(bits, bases, errors)) == pytest.approx(wanted)
    swapped = vq.Snapshots(pd.DataFrame(bits, columns=["a", "b"])[["b", "a"]], "ZX", errors[::-1])
    assert model.log_prob(theta, swapped) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bases": "Q"}, "holds 'Q'"),
        ({"bases": ["X", "Z", "X"]}, r"\(shots, 1\)"),
        ({"bases": [0.5, 0.5, 0.5]}, "Unit vectors"),
        ({"bases": 3}, "recipes 0, 1, 2"),
        ({"readout": (0.99, 0.95)}, "errors and not fidelities"),
        ({"readout": 0.03}, "one pair"),
    ],
)
def test_bad_snapshots(options, message):
    with pytest.raises(ValueError, match=message):
        vq.Snapshots([[0, 1], [1, 1], [0, 0]], **options)


@pytest.mark.parametrize("solver", [CHAIN, MPS, vq.Exact()], ids=repr)
def test_a_dense_model_is_refused(solver):
    with pytest.raises(MemoryError, match="SemiQuantumRBM"):
        vq.QBM.ising(40, solver=solver).fit(ising_shots(40, 10, 0.0))


def test_an_unlikely_row_is_right_and_a_far_rarer_one_is_refused():
    model, row = vq.QBM(["ZZ", "XI"], solver=CHAIN), [[0, 1]]
    wanted = model.with_solver(vq.Exact()).log_prob([-4, 0.1], row)
    assert model.log_prob([-4, 0.1], row) == pytest.approx(wanted, abs=0.3)
    for theta in ([-40, 1e-14], [-100, 1e-30]):
        with pytest.raises(vq.SolverError, match="very unlikely"):
            model.log_prob(theta, row)


@slow
def test_a_hidden_wire_between_visible_ones_is_used():
    edges = [(k, 3 + k) for k in range(2)] + [(3 + k, k + 1) for k in range(2)] + [(3, 4)]
    model = vq.QBM.ising(3, 2, edges, "Z", solver=CHAIN)
    rows = model.with_solver(vq.Exact()).sample(
        [-1.0, 0.3, -0.3, 1.0, -1.2] + [0.0] * 5, 5000, seed=0
    )
    plain = vq.QBM.ising(3, graph="chain", fields="Z", solver=CHAIN)
    assert model.fit(rows, seed=0, max_iter=30).loss < plain.fit(rows, seed=0).loss - 0.03
