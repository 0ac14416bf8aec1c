"""Exact works in the blocks of H, against dense matrices."""

import functools
import pickle

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import slow
from pennylane_varqbm.operators.hamiltonian import read_hamiltonian
from pennylane_varqbm.solvers import exact
from problems import heisenberg, total, word

EXACT, N = vq.Exact(), 6


def bonds(letters):
    return [word(N, {k: letters[0], k + 1: letters[1]}) for k in range(N - 1)]


def summed(*kinds):
    return {own: size for size, words in kinds for own in words}


FIELDS = summed((1.0, total(N, "Z")))
MODELS = {
    "classical wires": [*bonds("ZZ"), "IIIIXI", "ZIIIIY", "IIZIXX", FIELDS],
    "a count": [summed((1, bonds("XX")), (1, bonds("YY"))), *bonds("ZZ"), "ZIIIII"],
    "a complex count": [summed((1, bonds("XY")), (-1, bonds("YX"))), *bonds("ZZ"), FIELDS],
    "a parity": [*bonds("XX"), *bonds("YY"), FIELDS],
    "diagonal": [*bonds("ZZ"), FIELDS],
    "one block": [*bonds("ZZ"), *total(N, "X")],
}
OBSERVABLE = {"XIIIII": 0.3, "XXIIII": 1.0, "IIIIZY": -0.7, "ZIZIII": 0.4, "IXYIII": 0.2}


def hamiltonian_of(terms, theta):
    sums = [term if isinstance(term, dict) else {term: 1} for term in terms]
    return {w: t * c for term, t in zip(sums, theta, strict=True) for w, c in term.items()}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("is_special", [False, True])
def test_values_and_derivatives(name, is_special):
    """At the special θ, H has finer blocks than the model."""
    terms, rng = MODELS[name], np.random.default_rng(0)
    theta = rng.uniform(-1, 1, len(terms))
    if is_special:
        theta[:6] = 0 if name != "a parity" else theta[0]
        theta[5:10] = theta[:5] if name == "a parity" else theta[5:10]
    model, matrix = vq.QBM(terms, [4, 0, 1], solver=EXACT), reference.matrix(OBSERVABLE)

    def wanted(theta):
        rho = reference.gibbs(hamiltonian_of(terms, theta))
        probs = rho.diagonal().real.reshape([2] * N).sum(axis=(2, 3, 5)).transpose(2, 0, 1)
        return np.append(probs, np.vdot(matrix, rho).real)

    def found(theta):
        return qp.math.hstack([model.probs(theta), model.expval(theta, [OBSERVABLE])])

    slopes = reference.differences(wanted, theta)
    assert found(theta) == pytest.approx(wanted(theta), abs=1e-12)
    assert qp.jacobian(found)(qp.numpy.array(theta)) == pytest.approx(slopes, abs=1e-7)
    family = model.family
    response = family.solve(theta[None], True).response(family.visible)
    assert response.slopes[0] == pytest.approx(slopes[:-1], abs=1e-4)
    assert family.sensitivity(theta, family.visible).slopes == pytest.approx(slopes[:-1], abs=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_a_state_and_its_pickle(name):
    hamiltonian = hamiltonian_of(MODELS[name], np.linspace(-1, 0.8, len(MODELS[name])))
    state = pickle.loads(pickle.dumps(EXACT.gibbs(hamiltonian, 1.5)))
    assert state.density_matrix() == pytest.approx(reference.gibbs(hamiltonian, 1.5), abs=1e-12)
    assert state.susceptibility(OBSERVABLE) == pytest.approx(
        reference.susceptibility(hamiltonian, OBSERVABLE, 1.5), rel=1e-5
    )


def test_a_conserved_count_is_found():
    blocks = exact.spectra_of(*read_hamiltonian(heisenberg(8)), 1.0, None).eigensystem.blocks
    assert sorted(np.bincount(blocks.labels)) == [1, 1, 8, 8, 28, 28, 56, 56, 70]


def machine(visible, hidden, **options):
    """Classical visible wires, each coupled to a chain of hidden qubits in a transverse field."""
    inner = range(visible, visible + hidden)
    terms = [qp.Z(k) for k in range(visible + hidden)] + [qp.X(k) for k in inner]
    terms += [qp.Z(i) @ qp.Z(j) for i in range(visible) for j in inner]
    terms += [qp.Y(k) @ qp.Y(k + 1) for k in inner[:-1]] + [qp.Z(0) @ qp.Z(1)]
    return vq.QBM(terms, range(visible), solver=EXACT, **options)


@pytest.mark.parametrize("hidden", [0, 2])
def test_a_rows_free_energy_needs_only_its_block(hidden):
    model = machine(3, hidden, beta=0.7, fixed=0.4 * qp.Z(2) + 2 * qp.I(0))
    theta, rows = model.initial_params(0, 1.0), ["010", "111", "010"]

    def wanted(theta):
        matrix = qp.matrix(model.hamiltonian(theta), model.wires)
        blocks = (matrix.reshape(8, 1 << hidden, 8, -1)[k, :, k] for k in (2, 7, 2))
        return np.array([-np.log(np.exp(-0.7 * np.linalg.eigvalsh(b)).sum()) / 0.7 for b in blocks])

    found = functools.partial(model.free_energy, rows=rows)
    assert found(np.array([theta, -theta])) == pytest.approx(
        np.array([*map(wanted, [theta, -theta])])
    )
    slopes = reference.differences(wanted, theta)
    assert qp.jacobian(found)(qp.numpy.array(theta)) == pytest.approx(slopes, abs=1e-7)


def test_a_hundred_classical_wires():
    model, row = machine(100, 4), np.random.default_rng(0).integers(2, size=100)
    theta, inner = model.initial_params(0), [100, 101, 102, 103]
    clamped = sum(
        coeff.real
        * np.prod([1 - 2 * row[wire] for wire in own if wire < 100])
        * qp.pauli.PauliWord({w: p for w, p in own.items() if w in inner}).to_mat(inner)
        for own, coeff in model.hamiltonian(theta).pauli_rep.items()
    )
    wanted = -np.log(np.exp(-np.linalg.eigvalsh(clamped)).sum())
    assert model.free_energy(theta, [row]) == pytest.approx([wanted])
    with pytest.raises(MemoryError, match="free_energy takes any number"):
        model.with_solver(vq.VarQITE()).free_energy(theta, [row])


def test_a_large_batch_runs_in_parts(monkeypatch):
    model = vq.QBM.ising(3, solver=EXACT)
    thetas = qp.numpy.array(np.random.default_rng(0).normal(size=(5, model.n_params)))

    def results():
        return np.append(model.probs(thetas), qp.jacobian(lambda t: model.probs(t)[:, 1])(thetas))

    whole = results()
    monkeypatch.setattr(exact, "_BATCH_BYTES", 2 * exact.most_bytes(model.family.terms))
    assert results() == pytest.approx(whole, abs=1e-12)


@slow
def test_a_time_limit_does_not_wait_for_a_long_diagonalisation():
    with pytest.warns(vq.VarQBMWarning, match="before the model's own solver had judged"):
        fit = vq.QBM.ising(12, graph="chain", solver=EXACT).fit(np.eye(12), max_seconds=0.2)
    assert fit.status is vq.Status.MAX_SECONDS and len(fit.history) == 1


@pytest.mark.parametrize("scale", [0.1, 1.0, 3.0])
@pytest.mark.parametrize("n", [4, 10])
def test_the_slopes_that_size_a_step_are_within_a_few_per_cent(n, scale):
    model = vq.QBM.ising(n, graph="chain", fields="ZXY"[: 2 + (n < 9)], tied=True, solver=EXACT)
    family, theta = model.family, scale * np.array([1.0, 0.4, -0.7, 0.5])[: model.n_params]
    slopes = family.solve(theta[None], True).response((0, 1, 2)).slopes[0]
    wanted = family.sensitivity(theta, (0, 1, 2)).slopes
    assert np.linalg.norm(slopes - wanted) < 0.02 * np.linalg.norm(wanted)
