"""MatrixProduct against free fermions and dense matrices. test_contract.py has its readings."""

import pickle
import re
import signal
import warnings

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import slow
from pennylane_varqbm.solvers.matrix_product import problems
from problems import chain_strengths, ising, j1_j2, random_chain, rydberg, total, xx_chain

SOLVER = vq.MatrixProduct()


def test_a_disordered_chain_against_free_fermions():
    couplings, betas = np.random.default_rng(1).uniform(0.5, 1.5, 39), [6.0, 1.0]
    for state, beta in zip(SOLVER.sweep(xx_chain(couplings), betas), betas, strict=True):
        energy, log_partition, heat = reference.xx_thermodynamics(couplings, beta)
        assert (state.energy, state.log_partition) == pytest.approx((energy, log_partition), 1e-3)
        assert state.heat_capacity == pytest.approx(heat, 0.01)


def test_correlations_and_samples_of_a_long_chain():
    (couplings, fields), n = chain_strengths(40, 0), 40
    hamiltonian = dict(zip(ising(n), -np.concatenate([couplings, fields]), strict=True))
    state, pairs = SOLVER.gibbs(hamiltonian, 1.5), list(zip(*np.triu_indices(n, 1), strict=True))
    found, wanted = state.correlations("ZZ"), reference.ising_strings(couplings, fields, 1.5, pairs)
    assert found[np.triu_indices(n, 1)] == pytest.approx(wanted, abs=2e-3)
    spins = 1 - 2 * state.sample(10_000, seed=0)
    assert np.allclose(spins.T @ spins / len(spins), found, atol=0.045)
    assert (pickle.loads(pickle.dumps(state)).sample(5, seed=1) == state.sample(5, seed=1)).all()
    with pytest.raises(MemoryError, match="Name up to 20 wires"):
        state.probs()


@pytest.mark.parametrize(
    "hamiltonian",
    [
        qp.spin.heisenberg("rectangle", [2, 4]) / 4,
        qp.spin.heisenberg("chain", [8], boundary_condition=True) / 4,
        qp.map_wires(qp.spin.fermi_hubbard("chain", [3], 1, 4), dict(enumerate("fbadce"))),
        rydberg(7, blockade=150),
        random_chain(7, np.random.default_rng(0), reach=5),
        {"Y": 0.5, "I": 1e6},
    ],
    ids=["ladder", "ring", "fermions", "blockade", "complex", "one wire"],
)
def test_any_pauli_words_against_diagonalisation(hamiltonian):
    found, wanted = SOLVER.gibbs(hamiltonian, 1.5), vq.Exact().gibbs(hamiltonian, 1.5)
    for name in ("energy", "log_partition", "entropy", "heat_capacity"):
        assert getattr(found, name) == pytest.approx(getattr(wanted, name), abs=0.02), name
    assert np.allclose(found.correlations("XY"), wanted.correlations("XY"), atol=2e-3)
    assert found.fidelity() > 0.9999


def test_it_finds_the_order_of_a_shuffled_chain():
    hamiltonian = qp.spin.heisenberg("chain", [20])
    shuffled = qp.map_wires(hamiltonian, dict(enumerate(np.random.default_rng(0).permutation(20))))
    assert SOLVER.gibbs(shuffled, 0.3).bond_dim == SOLVER.gibbs(hamiltonian, 0.3).bond_dim


@pytest.mark.parametrize(("letter", "beta"), [("Z", 0.5), ("Z", 3), ("X", 3), ("X", 100)])
def test_susceptibilities_of_ordered_and_gapped_chains(letter, beta):
    hamiltonian = ising(6) | dict.fromkeys(total(6, "X"), -0.5 if beta < 9 else -2.0)
    wanted = vq.Exact().gibbs(hamiltonian, beta).susceptibility(total(6, letter))
    assert SOLVER.gibbs(hamiltonian, beta).susceptibility(total(6, letter)) == pytest.approx(
        wanted, 0.01
    )


@pytest.mark.parametrize("settings", [{"max_bond_dim": 1}, {"max_bond_dim": 3}])
def test_rough_settings_warn_and_their_cure_works(settings):
    with pytest.warns(vq.AccuracyWarning, match="lower cutoff.*max_bond_dim"):
        state = vq.MatrixProduct(**settings).gibbs(j1_j2(8), 4)
    with pytest.warns(vq.AccuracyWarning, match="This energy .* may be (far )?off"):
        rough = state.energy
    wanted = vq.Exact().gibbs(j1_j2(8), 4).energy
    cured = vq.MatrixProduct(step=0.5, cutoff=1e-8, max_bond_dim=64).gibbs(j1_j2(8), 4)
    assert abs(cured.energy - wanted) < 1e-4 < 0.02 < abs(rough - wanted)


@slow
def test_a_wide_lattice_is_refused_with_a_temperature_that_works():
    hamiltonian = qp.spin.transverse_ising("square", [6, 6])
    with pytest.raises(vq.SolverError, match="too entangled") as caught:
        SOLVER.gibbs(hamiltonian, 3)
    beta = float(re.search(r"About β = (\S+) can", str(caught.value))[1])
    with warnings.catch_warnings(action="ignore"):
        assert SOLVER.gibbs(hamiltonian, beta).truncation_error < 0.02


def test_ctrl_c_progress_and_memory(terminal, monkeypatch, capsys):
    SOLVER.gibbs(ising(6), progress=True)
    assert "Cooling" in capsys.readouterr().err
    product = problems._product  # noqa: SLF001

    def interrupted(first, second, truncation):
        if first is not second:
            signal.raise_signal(signal.SIGINT)
        return product(first, second, truncation)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(problems, "_product", interrupted)
        patch.setenv("OMP_NUM_THREADS", "1")
        SOLVER.gibbs(ising(6), 2)
    state = caught.value.state
    assert state.beta == 1.0  # Squaring reaches it before the first product of two others.
    assert state.energy == pytest.approx(vq.Exact().gibbs(ising(6), 1.0).energy, 1e-3)
    monkeypatch.setattr("pennylane_varqbm._runtime.memory.memory_limit", lambda: 1 << 24)
    with pytest.raises(MemoryError, match="bond dimension"):
        SOLVER.gibbs(j1_j2(200), 4)


@pytest.mark.parametrize("settings", [{"step": 0}, {"cutoff": 1}, {"max_bond_dim": 0.5}])
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        vq.MatrixProduct(**settings)


def test_a_long_chain_is_learnt_from_moments_with_errors():
    couplings, fields = chain_strengths(16, 3)
    means = reference.ising_means(couplings, fields, 0.5)
    model = vq.QBM(list(ising(16)), beta=0.5, solver=SOLVER)
    fit = model.fit(vq.Moments(dict(zip(ising(16), means, strict=True)), stderr=0.01), seed=0)
    assert fit.theta == pytest.approx(-np.concatenate([couplings, fields]), abs=5e-3)
    slopes = reference.differences(lambda t: reference.ising_means(t[:15], t[15:], 0.5), -fit.theta)
    assert fit.stderr == pytest.approx(0.01 * np.linalg.norm(np.linalg.inv(slopes), axis=1), 0.03)


def test_shadows_and_a_few_visible_wires():
    truth = {"ZZI": 0.6, "IXY": -0.5, "XII": 0.4}
    shadow = reference.shadow(reference.gibbs(truth), 3000, np.random.default_rng(0))
    for data, visible in [(shadow, None), ({"00": 30, "01": 60, "10": 70, "11": 40}, [0, 1])]:
        terms = list(truth) if visible is None else ["ZZI", "ZII", "IZZ", "IIZ"][:2]
        found, wanted = (
            vq.QBM(terms, visible, solver=s).fit(data, seed=0) for s in (SOLVER, vq.Exact())
        )
        assert found.theta == pytest.approx(wanted.theta, abs=3e-3)
        assert found.stderr == pytest.approx(wanted.stderr, 0.02)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE()], ids=repr)
def test_other_solvers_send_a_long_chain_here(solver):
    with pytest.raises(MemoryError, match=r"vq\.MatrixProduct\(\)"):
        solver.gibbs(j1_j2(30))
