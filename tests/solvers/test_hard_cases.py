"""Inputs on which a solver is easily wrong in silence: cold, degenerate, stiff or rare ones."""

import itertools
import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from pennylane_varqbm.operators.hamiltonian import read_hamiltonian
from pennylane_varqbm.solvers.matrix_product.bounds import least_log_partition
from pennylane_varqbm.solvers.matrix_product.purification import ChainHamiltonian
from problems import hubbard, ising, split, word
from tests.problems import random_chain

CHAIN = vq.MatrixProduct()
FIXTURES = Path(__file__).parents[1] / "fixtures"


def bonds(n, letters, size):
    return {word(n, {k: p, k + 1: p}): size for k in range(n - 1) for p in letters}


def test_a_matrix_product_holds_any_six_wires():
    found, wanted = (own.gibbs(hubbard(3, 4.0), 1000) for own in (CHAIN, vq.Exact()))
    assert found.energy == pytest.approx(wanted.energy, 1e-9)
    assert found.log_partition == pytest.approx(wanted.log_partition, 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_never_breaks_a_symmetry_in_silence(seed):
    couplings = np.random.default_rng(seed).uniform(0.1, 2, 5) * [1, 100, 1, 1, 1]
    ferromagnet = {word(6, {k: "Z", k + 1: "Z"}): -size for k, size in enumerate(couplings)}
    state = CHAIN.gibbs(ferromagnet, 1e7)
    assert state.energy == pytest.approx(-couplings.sum())
    with pytest.raises(vq.SolverError, match=r"rounding splits.*vq.Exact") as caught:
        state.expval(qp.Z(1))
    with pytest.warns(vq.AccuracyWarning, match="rounding splits"):
        magnetisation = caught.value.state.expval(qp.Z(1))
    assert abs(magnetisation) <= 1.2 * state.error(qp.Z(1)) + 1e-3


def test_a_cold_state_with_a_gap_gets_no_warning():
    found, wanted = (own.gibbs(ising(5), 1e7) for own in (CHAIN, vq.Exact()))
    assert found.expval(qp.X(1)) == pytest.approx(wanted.expval(qp.X(1)), abs=1e-5)
    assert (found.entropy, found.error(qp.X(1))) == pytest.approx((0, 0), abs=1e-3)


def test_a_phase_that_is_light_while_it_is_hot():
    terms = {word(40, {k: "Z", k + 2: "Z"}): -2.0 for k in range(0, 38, 2)}
    for a in range(0, 40, 2):
        terms[word(40, {a: "Z"})], terms[word(40, {a + 1: "Z"})] = -0.45, 0.5
        terms[word(40, {a: "Z", a + 1: "Z"})] = -0.5
    state = CHAIN.gibbs(terms, 10)
    found = state.expval(qp.Z(20)), state.entropy, state.log_partition
    assert found == pytest.approx((-0.996, 0.045, 490.002), abs=0.01)  # By the transfer matrix.


def test_a_lost_phase_is_noticed_in_any_basis():
    along = [np.cos(0.6) * qp.Z(k) + np.sin(0.6) * qp.X(k) for k in range(60)]
    terms = [-10 * along[k] @ along[k + 2] for k in range(0, 58, 2)]
    for a in range(0, 60, 2):
        terms += [-0.48 * along[a], 0.5 * along[a + 1], -0.5 * along[a] @ along[a + 1]]
        terms.append(0.003 * qp.Y(a) @ qp.Y(a + 1))
    with pytest.warns(vq.AccuracyWarning, match="far off"):
        state = vq.MatrixProduct(cutoff=1e-6).gibbs(qp.sum(*terms), 200)
    assert state.error("energy") == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_on_ln_z_holds_and_is_tight_for_free_spins(seed):
    rng = np.random.default_rng(seed)
    fields = {word(5, {k: letter}): rng.normal() for k in range(5) for letter in "XYZ"}
    coupled = fields | random_chain(5, rng) | {"XYZIX": 0.7}
    for hamiltonian, slack in [(fields, 1e-5), (coupled, np.inf)]:
        chain, beta = ChainHamiltonian.of(*read_hamiltonian(hamiltonian)), 10 ** rng.uniform(-1, 2)
        least = least_log_partition(chain.on_sites(), beta, np.zeros((5, 3)))
        assert -1e-9 < vq.Exact().gibbs(hamiltonian, beta).log_partition - least < slack


@pytest.mark.parametrize(
    ("hamiltonian", "beta"),
    [
        (dict.fromkeys(["XZXI", "YZYI", "IXZX", "IYZY"], -0.5) | {"ZZII": 10, "IIZZ": 10}, 15),
        (
            {"ZZI": 0.9, "IZZ": 0.8, "IXI": 0.7, "IIX": -0.7, "ZII": -1.8, "IZI": 1.7, "IIZ": 0.5},
            1000,
        ),
    ],
)
def test_a_cold_specific_heat(hamiltonian, beta):
    wanted = vq.Exact().gibbs(hamiltonian, beta).heat_capacity
    assert CHAIN.gibbs(hamiltonian, beta).heat_capacity == pytest.approx(wanted, abs=0.01)


def test_a_degenerate_ground_state():
    hamiltonian = bonds(6, "Z", -1.0)
    assert vq.Exact().gibbs(hamiltonian, 1e300).entropy == pytest.approx(np.log(2))
    assert CHAIN.gibbs(hamiltonian, 1e5).entropy == pytest.approx(np.log(2), abs=0.01)
    with pytest.raises(vq.SolverError, match="entropy"):  # Rounding splits the two states.
        assert CHAIN.gibbs(hamiltonian, 1e6).entropy >= 0
    with pytest.raises(vq.SolverError, match="too cold"):
        CHAIN.gibbs(hamiltonian, 1e300)


def test_an_entropy_that_is_read_alone():
    excess = sum((qp.I(k) - qp.Z(k)) / 2 for k in range(3)) - qp.I(0)
    hops = sum(0.5 * p(k) @ p(k + 1) for k in range(2) for p in (qp.X, qp.Y))
    with warnings.catch_warnings(action="ignore"):
        state = vq.VarQITE(method="propagation", layers=2).gibbs(
            hops + 0.3 * qp.Z(0) + 10 * excess @ excess
        )
    with pytest.warns(vq.AccuracyWarning, match="entropy"):
        assert abs(state.entropy - 0.666) == pytest.approx(state.error("entropy"), abs=2e-3)


@pytest.mark.parametrize(
    "solver",
    [
        vq.Exact(),
        CHAIN,
        vq.VarQITE(steps=3),
        vq.VarQITE(method="mps"),
        vq.VarQITE(method="propagation"),
    ],
    ids=repr,
)
@tolerate_poor
def test_stated_errors_are_like_the_true_ones(solver):
    hamiltonian, beta = ising(4), 1.3
    state, rho = solver.gibbs(hamiltonian, beta), reference.gibbs(hamiltonian, beta)
    energy = np.vdot(reference.matrix(hamiltonian), rho).real
    log_z = reference.log_partition(hamiltonian, beta)
    wanted = {
        "energy": energy,
        "entropy": beta * energy + log_z,
        "log_partition": log_z,
        "free_energy": -log_z / beta,
        "heat_capacity": reference.heat_capacity(hamiltonian, beta),
    }
    errors = {name: abs(getattr(state, name) - value) for name, value in wanted.items()}
    errors["XIII"] = abs(state.expval(qp.X(0)) - np.vdot(reference.matrix({"XIII": 1}), rho))
    for name, error in errors.items():
        assert error / 3 - 1e-6 <= state.error(name) <= 10 * error + 1e-3, name
    with pytest.raises(ValueError, match="heat_capacity"):
        state.error("heat")


def test_rare_rows():
    terms, theta = split(bonds(6, "XYZ", 1.0))
    model = vq.QBM(terms, beta=4, solver=vq.MatrixProduct(cutoff=1e-9))
    with pytest.warns(vq.AccuracyWarning, match="unlikely"):
        model.log_prob(theta, ["000000"])
    terms, theta = split(bonds(8, "X", -1.0))
    row = vq.Snapshots(["01010101"], "X")
    assert vq.QBM(terms, beta=3, solver=vq.Exact()).log_prob(theta, row) == pytest.approx(
        -42.71, abs=0.02
    )


def test_a_rare_condition():
    model = vq.QBM.ising(8, graph="chain", tied=True, beta=2, solver=CHAIN)
    rows = model.sample([-2, -1, 0], 4000, seed=0, given={2: 1, 4: 1})
    assert rows.mean(axis=0) == pytest.approx([0.5, 0.5, 1, 0.04, 0.02, 0.02], abs=0.03)


def test_bases_and_readout_errors_go_by_their_labels():
    model = vq.QBM(["XI", "IZ"], wires=["a", "b"], solver=vq.Exact())
    shot = vq.Snapshots(pd.DataFrame({"a": [0], "b": [0]}), pd.Series({"b": "Z", "a": "X"}))
    assert model.log_prob([-1, -1], shot) == pytest.approx(-0.2539, abs=1e-4)
    errors = pd.DataFrame([[0.2, 0], [0, 0]], index=["b", "a"])
    shot = vq.Snapshots(pd.DataFrame({"a": [0], "b": [1]}), "XZ", errors)
    assert model.log_prob([-1, -1], shot) == pytest.approx(-1.3465, abs=1e-4)


@pytest.mark.parametrize("bases", [["X", "I"], ["X", np.nan], [0, np.nan], "XI"])
def test_a_cell_without_a_basis_is_a_gap(bases):
    model = vq.QBM(["XI", "IZ"], solver=vq.Exact())
    found = model.log_prob([-1, -1], vq.Snapshots([[0, np.nan]], bases))
    assert found == pytest.approx(-np.log1p(np.exp(-2)))


def test_the_gradient_of_a_likelihood_at_large_coefficients():
    model = vq.QBM.ising(8, graph="chain", tied=True, solver=CHAIN)
    rows, theta = [[0] * 8, [1] * 8, [0] * 8], np.array([-6, 0.1, 0.3])
    wanted = model.with_solver(vq.Exact()).loss_and_grad(theta, rows)[1]
    found = model.loss_and_grad(theta, rows)[1]
    assert np.linalg.norm(found - wanted) < 5e-3 * np.linalg.norm(wanted)
    with pytest.raises(vq.SolverError, match="too few nodes"):
        model.loss_and_grad(1000 * theta, rows)


def test_a_step_holds_in_a_likelihood():
    models = [
        vq.QBM.ising(6, graph="chain", tied=True, solver=vq.MatrixProduct(step))
        for step in (None, 0.01)
    ]
    first, second = (own.loss([-1, 0.2, -1], ["010000"]) for own in models)
    assert 0 < abs(first - second) < 0.01


@tolerate_poor
def test_responses_are_counted_capped_and_bought_once(tmp_path):
    state, device = vq.VarQITE().gibbs(ising(2)), qp.device("default.qubit")

    def read(**options):
        run = state.on(device, 1000, **options)
        with qp.Tracker(device) as tracker:
            return (run.heat_capacity, run.susceptibility(qp.X(0))), tracker.totals

    first, bought = read(checkpoint=tmp_path / "run")
    assert bought
    assert read(checkpoint=tmp_path / "run") == (first, {})
    with pytest.raises(vq.BudgetError):
        read(max_circuits=1)


def test_another_seed_gives_other_shots_beside_a_checkpoint(tmp_path):
    state = vq.VarQITE().gibbs(ising(2))
    run = state.on(qp.device("default.qubit"), 100, checkpoint=tmp_path / "run")
    counts = [np.bincount(run.sample(1000, seed) @ [2, 1]).tolist() for seed in (0, 1, 0)]
    assert counts[0] == counts[2] != counts[1]


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("v*/state_*.pickle")), ids=lambda p: p.parent.name + p.stem
)
@tolerate_poor
def test_pickled_states_of_earlier_releases(path):
    state = pickle.loads(path.read_bytes())
    wanted = vq.Exact().gibbs({"ZZ": 1, "ZI": -0.2, "IX": 0.3}, 1.5)
    assert state.energy == pytest.approx(wanted.energy, abs=0.06)
    assert np.allclose(state.probs(), wanted.probs(), atol=0.06)
    assert state.error("energy") < 0.1


def test_a_matrix_product_is_saved(tmp_path):
    state = CHAIN.gibbs(ising(12) | {"XY" + "I" * 10: 0.3}, 2)
    state.save(tmp_path / "state.json")
    loaded = vq.load(tmp_path / "state.json")
    assert (loaded.energy, loaded.entropy) == (state.energy, state.entropy)
    assert np.array_equal(loaded.sample(5, 0), state.sample(5, 0))


def test_what_cannot_work_is_refused_with_its_cause(tmp_path):
    pairs = itertools.combinations(range(60), 2)
    sizes = iter(np.random.default_rng(0).normal(size=1770))
    with pytest.raises(vq.SolverError, match="too entangled"):
        CHAIN.gibbs({word(60, {i: "Z", j: "Z"}): next(sizes) for i, j in pairs})
    with pytest.raises(MemoryError, match="fewer at once"):
        vq.Exact().gibbs(ising(2)).sample(10**13)
    with pytest.raises(MemoryError, match="30"):
        vq.ConditionalQBM(vq.QBM(list(ising(30)), solver=CHAIN), 1).fit([[0.0]], [[0] * 30])


def test_snapshots_take_little_more_memory_than_their_input():
    rng = np.random.default_rng(0)
    bits, bases = (rng.integers(k, size=(20_000, 50), dtype=np.int8) for k in (2, 3))
    tracemalloc.start()
    vq.Snapshots(bits, bases)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * (bits.nbytes + bases.nbytes)


def test_exact_refuses_a_row_that_rounding_decides():
    model = vq.QBM(["ZZ", "XX"], solver=vq.Exact())
    assert model.log_prob([10.0, 1.0], ["00"]) == pytest.approx(-20 - np.log(2), abs=1e-6)
    for rows in (["00"], vq.Snapshots(["00"], "X")):
        with pytest.raises(vq.SolverError, match="rounding decides"):
            model.log_prob([40.0, 40.0], rows)
