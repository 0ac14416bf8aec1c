"""Pauli propagation, against the kernel, free fermions and Qiskit's reading of the circuit."""

import numpy as np
import pennylane as qp
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import pennylane_varqbm as vq
import reference
from marks import slow, tolerate_poor
from pennylane_varqbm.backends.propagation import carrier
from problems import COMPLEX, H2, chain_strengths, ising, random_two_local, split, user_ansatz, word

SOLVER = vq.VarQITE(method="propagation")


def chain(n, seed=None):
    strengths = chain_strengths(n, seed)
    hamiltonian = dict(zip(ising(n), -np.concatenate(strengths), strict=True))
    return hamiltonian, reference.ising_means(*strengths)


@pytest.mark.parametrize(
    ("ansatz", "hamiltonian"),
    [
        (None, random_two_local(3, 8, 0) | {"III": 2.0}),
        ("compact", ising(4)),
        (user_ansatz(), COMPLEX),
        (vq.Ansatz.from_paper("bell"), H2),
    ],
)
def test_without_a_cutoff_a_and_c_are_the_kernels(ansatz, hamiltonian):
    kernel, ours = vq.VarQITE(ansatz), vq.VarQITE(ansatz, method="propagation", cutoff=0)
    params = np.random.default_rng(0).normal(size=kernel.mclachlan(hamiltonian)[1].size)
    pairs = zip(*(solver.mclachlan(hamiltonian, params) for solver in (ours, kernel)), strict=True)
    assert all(np.allclose(found, wanted, rtol=0, atol=1e-9) for found, wanted in pairs)


def test_words_that_span_more_than_64_wires():
    hamiltonian = {"Z" * 70: 0.5, word(70, {69: "X"}): 0.3}
    state = vq.VarQITE("compact", layers=2, method="propagation").gibbs(hamiltonian)
    assert state.energy == pytest.approx(-(0.34**0.5) * np.tanh(0.34**0.5), rel=0.01)


def test_the_free_fermion_reference_itself():
    hamiltonian, means = chain(4, 0)
    rho = reference.gibbs(hamiltonian)
    assert means == pytest.approx([np.vdot(reference.matrix({w: 1}), rho) for w in hamiltonian])


def test_a_disordered_chain_of_40():
    hamiltonian, means = chain(40, 0)
    state = SOLVER.gibbs(hamiltonian)
    assert state.energy == pytest.approx(means @ list(hamiltonian.values()), rel=0.005)
    assert [state.expval({term: 1}) for term in hamiltonian] == pytest.approx(means, abs=0.01)
    assert state.probs([7, 8]) @ [1, -1, -1, 1] == pytest.approx(means[7], abs=0.01)
    assert 2 * state.density_matrix([7])[0, 1] == pytest.approx(means[39 + 7], abs=0.01)
    levels = np.linalg.svdvals(
        np.diag(chain_strengths(40, 0)[1]) + np.diag(chain_strengths(40, 0)[0], 1)
    )
    assert state.log_partition == pytest.approx(np.log(2 * np.cosh(levels)).sum(), rel=0.002)
    assert state.entropy < state.at(2).entropy < 40 * np.log(2)
    assert 0 < state.truncation_error < 0.01
    for read in (state.probs, state.density_matrix, state.fidelity):
        with pytest.raises(MemoryError, match="Name a few wires"):
            read()
    assert state.sample(2).shape == (2, 40)


def test_nothing_is_exponential(tmp_path):
    hamiltonian = qp.spin.transverse_ising("chain", [150])
    assert SOLVER.resources(hamiltonian).width == 300
    model = vq.QBM.ising(150, graph="chain", solver=SOLVER)
    assert model.resources(gradient=True).circuits == 0
    theta = np.zeros(model.n_params)
    vq.Fit(model, theta, 0.0, theta[:1], theta[None], (), 0.0, "").save(tmp_path / "fit.json")
    assert vq.load(tmp_path / "fit.json").model.solver.method == "propagation"
    with pytest.raises(MemoryError, match="propagation"):
        vq.VarQITE().gibbs(hamiltonian)


def test_the_circuit_as_openqasm():
    state = SOLVER.gibbs(COMPLEX)
    circuit = qasm2.loads(state.to_openqasm(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    amplitudes = Statevector(circuit).reverse_qargs().data.reshape(4, 4)
    assert np.allclose(amplitudes @ amplitudes.conj().T, state.density_matrix(), atol=1e-4)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.VarQITE(), SOLVER])
def test_reduced_states_on_every_solver(solver):
    hamiltonian = {"ZYI": 0.5, "IXX": 0.3, "YII": 0.2}
    wanted = qp.math.reduce_dm(reference.gibbs(hamiltonian), [1, 0])
    assert np.allclose(solver.gibbs(hamiltonian).density_matrix([1, 0]), wanted, atol=5e-3)


def test_a_coarse_cutoff_is_named_as_the_cause():
    with pytest.warns(vq.AccuracyWarning, match="Truncation.*lower cutoff"):
        vq.VarQITE(method="propagation", layers=2, cutoff=0.1).gibbs(ising(12))


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 1 << 18), ("_MOST_WORDS", 1 << 12)])
def test_sums_that_explode_stop_with_a_message(monkeypatch, limit, value):
    monkeypatch.setattr(carrier, limit, value)
    with pytest.raises(vq.SolverError, match=r"explode.*lower β"):
        SOLVER.gibbs(qp.spin.heisenberg("chain", [8]), 3)


@tolerate_poor
@pytest.mark.parametrize("gradient", ["auto", "finite-diff"])
def test_the_gradient_of_a_few_visible_wires(gradient):
    words, theta = split({"ZZI": 0.4, "IZY": -0.3, "XII": 0.2, "IIZ": 0.3, "ZII": 0.1, "IIY": 0.2})
    model = vq.QBM(words, [2, 0], solver=vq.VarQITE(method="propagation", gradient=gradient))
    data = [0.1, 0.2, 0.3, 0.4]
    wanted = model.with_solver(vq.Exact()).loss_and_grad(theta, data)[1]
    assert model.loss_and_grad(theta, data)[1] == pytest.approx(wanted, abs=0.01)


def test_settings_that_do_not_go_together():
    for settings in [{"cutoff": 0.1}, {"cutoff": 0.1, "method": "kernel"}]:
        with pytest.raises(ValueError, match="propagation"):
            vq.VarQITE(**settings)
    with pytest.raises(ValueError, match="no analytic gradient"):
        vq.VarQITE(method="propagation", gradient="analytic").gibbs(H2)


@slow
def test_a_chain_is_learnt_from_its_moments():
    hamiltonian, means = chain(12, 0)
    model = vq.QBM(list(hamiltonian), solver=SOLVER)
    fit = model.fit(vq.Moments(dict(zip(hamiltonian, means, strict=True))), seed=0)
    assert fit.theta == pytest.approx(list(hamiltonian.values()), abs=0.05)
