"""A model at a fixed particle number, against dense blocks and finite differences."""

import pickle

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from problems import heisenberg, word

TERMS = [
    {"XXII": 0.5, "YYII": 0.5, "IIXX": 0.5, "IIYY": 0.5},
    {"IXXI": 0.5, "IYYI": 0.5},
    {"ZZII": 1.0, "IZZI": 1.0},
    {"ZIII": 1.0},
]
FIXED = {"IXYI": 0.2, "IYXI": -0.2, "IIII": 0.5}
THETA, BETA, COUNTS = np.array([0.9, -0.6, 0.4, 0.3]), 0.8, {(0, 1, 2, 3): 1}
SOLVERS = {
    "exact": (vq.Exact(), 1e-6),
    "chain": (vq.MatrixProduct(), 5e-3),
    "kernel": (vq.VarQITE(), 0.03),
}
each_solver = pytest.mark.parametrize(("solver", "error"), SOLVERS.values(), ids=SOLVERS)


def machine(solver, **options):
    return vq.QBM(TERMS, beta=BETA, solver=solver, fixed=FIXED, **{"particles": 1} | options)


def canonical(theta):
    total = dict(FIXED)
    for value, term in zip(theta, TERMS, strict=True):
        total |= {letters: value * weight for letters, weight in term.items()}
    return reference.canonical(total, BETA, COUNTS)


def value_and_gradient(function):
    theta = qp.numpy.array(THETA, requires_grad=True)
    return function(THETA), qp.grad(function)(theta)


@each_solver
def test_readings_and_their_gradients_are_canonical(solver, error):
    model, weights = machine(solver), np.cos(np.arange(16))
    observable = {"XXII": 1.0, "IZIZ": 0.5, "XIII": 1.0}
    pairs = [
        (lambda t: model.probs(t) @ weights, lambda t: canonical(t)[0].diagonal().real @ weights),
        (model.log_partition, lambda t: canonical(t)[1]),
        (
            lambda t: model.expval(t, observable),
            lambda t: np.trace(canonical(t)[0] @ reference.matrix(observable)).real,
        ),
    ]
    for own, wanted in pairs:
        value, gradient = value_and_gradient(own)
        assert value == pytest.approx(wanted(THETA), abs=error)
        assert gradient == pytest.approx(reference.differences(wanted, THETA), abs=error)


@each_solver
@pytest.mark.parametrize(
    ("bits", "letters", "readout"),
    [
        ([[0, 1, 0, 0], [0, 0, 0, 1]], "ZZZZ", (0, 0)),
        ([[0, np.nan, 0, np.nan], [1, 1, 0, 0]], "ZZZZ", (0.05, 0.1)),
        ([[0, 1, 0, 0], [1, 1, 0, 1]], "XXZY", (0, 0)),
    ],
)
def test_the_likelihood_of_shots(solver, error, bits, letters, readout):
    shots, model = vq.Snapshots(bits, letters, readout), machine(solver)
    axes = np.tile(np.eye(3)[["XYZ".index(letter) for letter in letters]], (2, 1, 1))

    def wanted(theta):
        return reference.row_log_probs(
            canonical(theta)[0], np.array(bits), axes, [readout] * 4
        ).sum()

    value, gradient = value_and_gradient(lambda t: model.log_prob(t, shots).sum())
    assert value == pytest.approx(wanted(THETA), abs=3 * error)
    assert gradient == pytest.approx(reference.differences(wanted, THETA), abs=3 * error)


@pytest.mark.parametrize("solver", [each for each, _ in SOLVERS.values()], ids=SOLVERS)
def test_shots_at_a_fixed_count_give_their_coupling(solver, tmp_path):
    chain = dict.fromkeys(heisenberg(6), 0.25)
    rows = vq.Exact().gibbs(chain, particles=3).sample(20_000, seed=1)
    with pytest.raises(ValueError, match=r"particles=3.*particles='free'"):
        vq.QBM([chain], solver=solver).fit(rows)
    fit = vq.QBM([chain], solver=solver, particles=3).fit(rows, seed=0)
    assert abs(fit.theta[0] - 1) < 3 * fit.stderr[0] < 0.06
    fit.save(tmp_path / "fit.json")
    for stored in vq.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert stored.model.probs(fit.theta) == pytest.approx(fit.model.probs(fit.theta))
        assert stored.stderr == pytest.approx(fit.stderr)
    assert (fit.model.sample(fit.theta, 50, seed=0).sum(axis=1) == 3).all()


@each_solver
def test_moments_give_the_coefficients(solver, error):
    rho = canonical(THETA)[0]
    moments = [(term, np.trace(rho @ reference.matrix(term)).real) for term in TERMS]
    fit = machine(solver).fit(vq.Moments(moments, stderr=1e-3), seed=0)
    assert fit.theta == pytest.approx(THETA, abs=max(error, 2e-3))
    assert fit.stderr == pytest.approx(
        machine(vq.Exact()).fit(vq.Moments(moments, stderr=1e-3), seed=0).stderr, rel=0.3
    )


def test_runs_at_two_temperatures_and_a_hidden_wire():
    model = machine(vq.Exact(), visible=[0, 1, 2])
    runs = [
        vq.Snapshots(
            vq.Exact()
            .gibbs(model.hamiltonian(THETA), beta, particles=1)
            .sample(30_000, 0, [0, 1, 2], bases=bases),
            bases,
            beta=beta,
        )
        for beta, bases in [(0.5, "Z"), (1.5, "Z"), (1.0, "X")]
    ]
    fit = model.fit(runs, theta=0.8 * THETA)
    assert (np.abs(fit.theta - THETA) < 4 * fit.stderr).all() and fit.stderr.max() < 0.1


def test_the_cure_names_the_count_of_each_spin():
    hamiltonian = qp.spin.fermi_hubbard("chain", [2], hopping=1.0, coulomb=2.0)
    spins = {(0, 2): 1, (1, 3): 1}
    rows = vq.Exact().gibbs(hamiltonian, particles=spins).sample(5000, seed=0)
    with pytest.raises(ValueError, match=r"particles=\{\(0, 2\): 1, \(1, 3\): 1\}"):
        vq.QBM([hamiltonian], solver=vq.Exact()).fit(rows)
    fit = vq.QBM([hamiltonian], solver=vq.Exact(), particles=spins).fit(rows, seed=0)
    assert abs(fit.theta[0] - 1) < 3 * fit.stderr[0]
    mixed = vq.Exact().gibbs(hamiltonian, particles=2).sample(5000, seed=0)
    with pytest.raises(ValueError, match="particles=2,"):
        vq.QBM([hamiltonian], solver=vq.Exact()).fit(mixed)


def test_a_free_count_is_fitted_as_before(tmp_path):
    terms, rows = [heisenberg(2), {"ZI": 1.0}], {"01": 70, "10": 30}
    fit = vq.QBM(terms, solver=vq.Exact(), particles="free").fit(rows, l2=1e-4, seed=0)
    assert fit.model.probs(fit.theta) == pytest.approx([0, 0.7, 0.3, 0], abs=0.01)
    fit.save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").model == fit.model
    for unaffected, data in [
        (["ZZ", "ZI"], rows),
        (["XX", "ZI"], rows),
        (terms, {"01": 7, "10": 3}),
    ]:
        fit = vq.QBM(unaffected, solver=vq.Exact()).fit(data, l2=1e-2, seed=0)
        assert fit.model.probs(fit.theta)[1] > 0.3


def test_free_fermions_on_a_matrix_product():
    n = 10
    hopping = {word(n, {k: p, k + 1: p}): 0.5 for k in range(n - 1) for p in "XY"}
    model = vq.QBM([hopping], solver=vq.MatrixProduct(), particles=3)
    energy, log_z = reference.canonical_fermions(np.eye(n, k=1) + np.eye(n, k=-1), 3, 1.0)
    assert model.log_partition([1.0]) == pytest.approx(log_z, abs=0.01)
    assert model.expval([1.0], hopping) == pytest.approx(energy, rel=2e-3)
    bases = np.tile(["Z", "Z", "Z", "X"], 250)[:, None]
    fit = model.fit(vq.Snapshots(model.sample([1.0], 1000, 0, bases=bases), bases), theta=[0.6])
    assert abs(fit.theta[0] - 1) < 3 * fit.stderr[0] < 0.2


def test_a_device_gives_the_state_and_refuses_to_train():
    model = machine(vq.VarQITE(device=qp.device("default.qubit"), shots=2000, method="kernel"))
    assert (model.sample([THETA, THETA], 20, seed=0).sum(axis=-1) == 1).all()
    with pytest.raises(ValueError, match="without a device"):
        model.fit([[0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: vq.QBM(["XX", "YY"], particles=1), r"operator of θ\[0\]"),
        (lambda: vq.QBM(["ZZ"], fixed={"XI": 1.0}, particles=1), "changes the number"),
        (lambda: vq.QBM(["ZZ"], particles="fixed"), "free"),
        (lambda: machine(vq.Exact()).fit([[1, 1, np.nan, 0], [0, 0, 0, 1]]), "cannot have 1 ones"),
        (lambda: machine(vq.Exact()).fit(np.eye(16) / 16), "another count"),
        (lambda: machine(vq.Exact()).fit([vq.Snapshots(["1000"], fixed=qp.X(0))]), "changes the"),
        (lambda: vq.VarQBM(THETA, machine(vq.VarQITE())), "post-selected"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
