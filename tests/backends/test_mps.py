"""method="mps" against the kernel, PennyLane's simulator and free fermions."""

import pickle

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from pennylane_varqbm.operators.hamiltonian import read_hamiltonian
from problems import H2, chain_strengths, ising, j1_j2, ladder, random_chain, total, user_ansatz

MPS = vq.VarQITE(method="mps")
COMPLEX = ising(6) | {"IXYIII": 0.3, "IIIIIY": 0.2, "IIIIII": 2.0}


@pytest.mark.parametrize(
    ("hamiltonian", "ansatz", "layers"),
    [
        (j1_j2(6), "staircase", None),
        (COMPLEX, "staircase", None),
        (random_chain(6, np.random.default_rng(0)), "staircase", 1),
        (COMPLEX, "commutator-staircase", None),
        (ising(5), "compact", 2),
        (H2, user_ansatz(), None),
        ({"ZI": 1.0}, "staircase", 1),
    ],
    ids=["real", "complex", "shuffled", "tied", "compact", "own", "idle"],
)
@pytest.mark.parametrize("rank", [1, 2])
def test_every_quantity_agrees_with_the_kernel(hamiltonian, ansatz, layers, rank):
    (terms, coeffs), rng = read_hamiltonian(hamiltonian, None), np.random.default_rng(0)
    setups = [vq.VarQITE(ansatz, layers=layers, method=m).setup(terms) for m in ("mps", "kernel")]
    angles = rng.normal(size=(1, len(setups[0].layout.program.moving)))
    left, right = rng.normal(size=(2, 1, rank, angles.size))
    partners = tuple(range(len(terms.wires), 2 * len(terms.wires)))

    def quantities(backend):
        system = backend.system(angles, coeffs[None]).value
        yield from system
        yield vq.DiagonalShift().solve(system.metric, system.force).velocity
        yield from backend.pullback(angles, coeffs[None], left, right)
        yield backend.probs_pullback(angles, (1, 0), np.array([[1.0, -2, 0.5, 0]]))
        yield from backend.correlations(angles, None, partners)
        yield from backend.correlations(angles, (1,), partners)

    for found, wanted in zip(*(quantities(setup.backend) for setup in setups), strict=True):
        assert np.allclose(np.asarray(found), wanted, rtol=0, atol=1e-7)


@pytest.mark.parametrize("hamiltonian", [j1_j2(6), COMPLEX], ids=["real", "complex"])
def test_the_analytic_gradient_agrees_with_the_kernel(hamiltonian):
    theta, data = np.array([*hamiltonian.values()]) / 2, [0.1, 0.4, 0.3, 0.2]
    solvers = (vq.VarQITE("staircase", method=m, layers=1) for m in ("mps", "kernel"))
    found, wanted = (
        vq.QBM(list(hamiltonian), [2, 3], solver=s).loss_and_grad(theta, data) for s in solvers
    )
    assert np.allclose(np.hstack(found), np.hstack(wanted), rtol=0, atol=1e-6)


def test_readings_of_a_long_chain_against_free_fermions():
    (couplings, fields), n = chain_strengths(20, 0), 20
    hamiltonian = dict(zip(ising(n), -np.concatenate([couplings, fields]), strict=True))
    warm, state = MPS.sweep(hamiltonian, [0.3, 1.0])
    for own in (warm, state):
        means = reference.ising_means(couplings, fields, own.beta)
        assert own.energy == pytest.approx(means @ [*hamiltonian.values()], 2e-3)
    assert state.heat_capacity == pytest.approx(reference.ising_heat(couplings, fields, 1.0), 0.03)
    found, spins = state.correlations(), 1 - 2 * state.sample(10_000, seed=0)
    assert found[2, 6] == pytest.approx(
        reference.ising_strings(couplings, fields, 1, [(2, 6)])[0], abs=0.01
    )
    assert np.allclose(spins.T @ spins / len(spins), found, atol=0.045)
    wanted = vq.MatrixProduct().gibbs(hamiltonian)
    assert state.log_partition == pytest.approx(wanted.log_partition, 2e-3)
    assert state.susceptibility(total(n, "X")) == pytest.approx(
        wanted.susceptibility(total(n, "X")), 0.1
    )
    assert pickle.loads(pickle.dumps(state)).probs([0, 19]) == pytest.approx(state.probs([0, 19]))


def test_the_staircase_of_a_ladder_is_an_ordinary_circuit():
    state = MPS.gibbs(ladder(3), 0.5)
    assert reference.circuit_fidelity(state, ladder(3), 0.5) > 0.999
    assert state.on(qp.device("default.qubit")).energy == pytest.approx(state.energy)


def test_a_wide_window_is_refused_with_a_cure_that_works():
    for solver in (vq.VarQITE(method="mps", layers=5), vq.VarQITE("shallow", method="mps")):
        with pytest.raises(MemoryError, match=r"unfinished.*ansatz='staircase' or 'compact'"):
            solver.gibbs(ising(40), 0.1)
    assert vq.VarQITE("compact", method="mps").gibbs(ising(40), 0.1).energy < -7


def test_a_poor_state_warns_and_a_request_deepens_the_staircase():
    with pytest.warns(vq.AccuracyWarning, match="worst 4 neighbouring wires"):
        vq.VarQITE(method="mps", layers=1).gibbs(j1_j2(12), 12)
    solvers = (vq.VarQITE(method="mps", infidelity=f) for f in (None, 1e-6))
    usual, deeper = (solver.gibbs(j1_j2(4), 4) for solver in solvers)
    assert len(deeper.params) > len(usual.params)
    assert usual.fidelity() < 1 - 1e-6 < deeper.fidelity()


def test_a_checkpoint_resumes(tmp_path, monkeypatch):
    first = MPS.gibbs(ising(12), 0.3, checkpoint=tmp_path / "run")
    monkeypatch.delattr("pennylane_varqbm.backends.mps.backend.Isometries._system")
    assert (MPS.gibbs(ising(12), 0.3, checkpoint=tmp_path / "run").params == first.params).all()


def test_a_device_only_measures_and_a_saved_model_keeps_its_circuit(tmp_path):
    device = qp.device("default.qubit")
    solver = vq.VarQITE(method="mps", device=device, shots=4000, seed=0)
    with qp.Tracker(device) as tracker:
        fit = vq.QBM(["ZZI", "ZIZ", "IZZ"], solver=solver).fit(
            {"000": 30, "111": 30} | {f"{k:03b}": 10 for k in range(1, 7)}, seed=0
        )
    assert tracker.totals["executions"] == fit.resources.circuits
    assert fit.model.with_solver(vq.Exact()).probs(fit.theta)[0] == pytest.approx(0.25, abs=0.03)
    fit = fit.model.with_solver(MPS).fit([0.125] * 8, max_iter=0, seed=0)
    fit.save(tmp_path / "fit.json")
    assert (
        vq.load(tmp_path / "fit.json").model.state(fit.theta).ansatz
        == fit.model.state(fit.theta).ansatz
    )
