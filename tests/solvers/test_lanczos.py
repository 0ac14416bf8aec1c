"""Lanczos against diagonalisation and free fermions."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pennylane_varqbm as vq
import reference
from marks import slow
from pennylane_varqbm.operators.hamiltonian import read_hamiltonian
from pennylane_varqbm.solvers.lanczos.products import BlockOperator, word_means
from pennylane_varqbm.solvers.lanczos.space import Space
from pennylane_varqbm.solvers.reference import reference_state
from problems import (
    ising_on,
    random_chain,
    ring,
    spin_model,
    square_bonds,
    total,
    word,
    xx_chain,
)

SOLVER = vq.Lanczos()
TRIANGLES = spin_model(12, square_bonds(3, 4, diagonals=True))
PROBLEMS = {
    "frustrated": (TRIANGLES, None),
    "at a fixed count": (TRIANGLES | {word(12, {}): 3.0}, {tuple(range(12)): 5}),
    "complex": (random_chain(10, np.random.default_rng(1)), None),
    "classical": (ising_on(12, square_bonds(3, 4), 0.0), None),
    "ferromagnet": ({k: -c for k, c in spin_model(11, ring(11)).items()}, None),
}


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), n=st.integers(1, 9), is_real=st.booleans())
def test_the_compiled_loops_are_those_of_the_matrix(seed, n, is_real):
    rng = np.random.default_rng(seed)
    words = {"".join(rng.choice(list("IXYZ"), n)) for _ in range(8)} - {"I" * n}
    words = sorted(w for w in words if not (is_real and w.count("Y") % 2)) or ["Z" * n]
    coeffs, space = rng.normal(size=len(words)), Space(n, not is_real, None, np.float64)
    operator, block, image = BlockOperator(space, words, coeffs), space.zeros(), space.zeros()
    block[:] = rng.normal(size=block.shape)
    operator.combine(block, image, 1, 0, 0)
    vector = space.vector(block, 3)
    wanted = reference.matrix(dict(zip(words, coeffs, strict=True))) @ vector
    assert space.vector(image, 3) == pytest.approx(wanted / np.linalg.norm(wanted))
    means = [np.vdot(vector, reference.matrix({w: 1.0}) @ vector).real for w in words]
    assert word_means(space, words)(block)[3] == pytest.approx(means)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_sweep_is_within_the_table_and_its_errors(name):
    (hamiltonian, particles), betas = PROBLEMS[name], [0.0, 0.02, 0.7, 3.0, 40.0, 3000.0]
    states = SOLVER.sweep(hamiltonian, betas, particles=particles)
    n, sigmas = len(states[0].wires), []
    pair = {word(n, {0: "Z", 5: "Z"}): 1.0, word(n, {1: "X", 2: "Y"}): 1.0}
    for state, exact in zip(
        states, vq.Exact().sweep(hamiltonian, betas, particles=particles), strict=True
    ):
        assert state.energy == pytest.approx(exact.energy, rel=5e-3, abs=1e-3)
        assert state.heat_capacity == pytest.approx(exact.heat_capacity, rel=0.05, abs=0.01 * n)
        assert state.entropy == pytest.approx(exact.entropy, rel=0.02, abs=0.02)
        assert state.expval(pair) == pytest.approx(exact.expval(pair), abs=0.02)
        for reading in ("energy", "log_partition", "entropy", "heat_capacity"):
            sigmas.append(
                (getattr(state, reading) - getattr(exact, reading)) / state.error(reading)
            )
        sigmas.append((state.expval(pair) - exact.expval(pair)) / state.error(pair))
    assert np.abs(sigmas).max() < 5


@pytest.mark.parametrize("beta", [0.4, 5.0])
def test_the_readings_that_need_vectors(beta):
    hamiltonian = ising_on(11, ring(11), 1.2)
    state, exact = SOLVER.gibbs(hamiltonian, beta), vq.Exact().gibbs(hamiltonian, beta)
    assert state.samples
    assert state.correlations("XX") == pytest.approx(exact.correlations("XX"), abs=0.01)
    assert state.probs([4, 0, 1]) == pytest.approx(exact.probs([4, 0, 1]), abs=0.01)
    assert state.density_matrix([3, 2]) == pytest.approx(exact.density_matrix([3, 2]), abs=0.01)
    for letter in "XYZ":
        field = total(11, letter)
        found, wanted = state.susceptibility(field), exact.susceptibility(field)
        assert found == pytest.approx(wanted, rel=0.05)
        assert abs(found - wanted) < 5 * state.error("susceptibility") + 1e-3 * wanted
    signs = 1 - 2 * state.sample(20_000, seed=0, bases="X" + "Z" * 10)
    assert signs[:, 0].mean() == pytest.approx(exact.expval(qp.X(0)), abs=0.03)
    assert signs[:, 1] @ signs[:, 2] / len(signs) == pytest.approx(
        exact.expval(qp.Z(1) @ qp.Z(2)), abs=0.03
    )


def test_samples_have_their_counts():
    state = SOLVER.gibbs(spin_model(14, ring(14)), 2.0, particles=5)
    assert (state.sample(200, seed=0).sum(axis=1) == 5).all()


def test_a_ring_of_16_is_that_of_free_fermions():
    betas = [0.5, 2.0, 12.0]
    for state in SOLVER.sweep(spin_model(16, ring(16), "XY"), betas):
        energy, log_partition, heat = reference.xx_ring_thermodynamics(16, state.beta)
        assert state.energy == pytest.approx(energy, rel=5e-3)
        assert state.log_partition == pytest.approx(log_partition, abs=0.03)
        assert state.heat_capacity == pytest.approx(heat, rel=0.05)


@slow
def test_one_seed_gives_one_result_on_any_threads(root):
    code = (
        "import pennylane as qp, pennylane_varqbm as vq;"
        "H = qp.spin.heisenberg('square', [4, 4]); state = vq.Lanczos(seed=3).gibbs(H, 0.6);"
        "print(state.levels, state.energy, state.expval(qp.X(0) @ qp.X(5)), state.sample(2, 0))"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"OMP_NUM_THREADS": threads}, cwd=root
        )
        for threads in ("1", "2")
    }
    assert len(printed) == 1 and not printed.pop().startswith(b"0 ")
    assert len({vq.Lanczos(seed=seed).gibbs(TRIANGLES).energy for seed in (0, 0, 1)}) == 2


def test_named_samples_are_kept_and_warn():
    with pytest.warns(vq.AccuracyWarning, match="more samples"):
        state = vq.Lanczos(samples=10).gibbs(xx_chain(np.ones(13)), 0.2)
    assert state.samples == 10
    wanted = reference.xx_thermodynamics(np.ones(13), 0.2)[0]
    assert abs(state.error("energy") / wanted) > 0.005 / 3


def test_a_state_is_saved_and_pickled(tmp_path):
    state = SOLVER.gibbs(TRIANGLES, 2.0, particles=6)
    state.save(tmp_path / "state.json")
    for back in vq.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(state)):
        assert (back.energy, back.error("entropy")) == (state.energy, state.error("entropy"))
        assert back.correlations() == pytest.approx(state.correlations(), abs=1e-4)


def test_a_model_learns_from_moments_and_its_errors_hold_the_random_vectors():
    bonds, truth = square_bonds(3, 4, periodic=False), np.array([-0.5, -0.9])
    model = vq.QBM.ising(12, graph=[bond[:2] for bond in bonds], fields="X", tied=True)
    exact = vq.Lanczos(samples=4096).gibbs(model.hamiltonian(truth))
    assert not exact.samples  # That many vectors are the whole basis.
    moments = vq.Moments([(term, exact.expval(term)) for term in model.terms], stderr=1e-4)
    fit = model.with_solver(SOLVER).fit(moments, seed=0)
    assert (np.abs(fit.theta - truth) < 4 * fit.stderr).all() and fit.stderr.max() < 0.01


def test_the_gradient_of_a_mean():
    model = vq.QBM.ising(10, graph="chain", tied=True, solver=SOLVER)
    theta = qp.numpy.array([-0.8, 0.1, -0.6])
    found, wanted = (
        qp.grad(lambda theta, each=each: each.expval(theta, qp.Z(0) @ qp.Z(3)))(theta)
        for each in (model, model.with_solver(vq.Exact()))
    )
    assert np.linalg.norm(found - wanted) < 0.1 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: SOLVER.gibbs(spin_model(40, ring(40))), MemoryError, "MatrixProduct"),
        (lambda: SOLVER.gibbs(TRIANGLES, 1e12), vq.SolverError, "Use at most"),
        (lambda: SOLVER.gibbs(TRIANGLES).density_matrix(), MemoryError, "up to 8 wires"),
        (lambda: vq.QBM(["Z"], solver=SOLVER).fit([[0], [1]]), ValueError, "moments"),
        (lambda: vq.Lanczos(samples=2), ValueError, "samples"),
        (lambda: vq.Exact().gibbs(ising_on(20, ring(20), 1.0)), MemoryError, "Lanczos"),
        (lambda: vq.VarQITE().gibbs(spin_model(16, square_bonds(4, 4))), MemoryError, "Lanczos"),
    ],
)
def test_refusals_name_a_cure(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


@slow
def test_it_is_the_reference_where_a_matrix_product_is_none():
    found = reference_state(*read_hamiltonian(spin_model(16, square_bonds(4, 4))), 2.0, None)
    assert found.energy == pytest.approx(-10.382558, rel=2e-3)
