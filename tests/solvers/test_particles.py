"""Gibbs states at a fixed particle number, against dense blocks and free fermions."""

import pickle

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor
from problems import word


def hopping(n, bonds):
    return {word(n, {i: p, j: p}): size / 2 for (i, j), size in bonds.items() for p in "XY"}


def xx(n):
    return hopping(n, {(k, k + 1): 1.0 for k in range(n - 1)})


XXZ = xx(4) | {"ZZII": 0.4, "IZZI": 0.3, "ZIII": 0.5, "XYII": 0.2, "YXII": -0.2, "IIII": 1.0}
LEGS = hopping(4, {(0, 2): 1.0, (1, 3): 0.7}) | {"ZZII": 0.6, "IIZZ": 0.6, "ZIII": -0.3}
CURRENT = {"XIXI": 0.5, "YIYI": 0.5, "IZII": 1.0}
SOLVERS = {
    "exact": (vq.Exact(), 1e-9),
    "chain": (vq.MatrixProduct(), 2e-3),
    "kernel": (vq.VarQITE(infidelity=1e-4), 0.02),
    "mps": (vq.VarQITE(method="mps", layers=3), 0.04),
}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(
    ("hamiltonian", "groups"),
    [(XXZ, {(0, 1, 2, 3): 1}), (LEGS, {(0, 2): 1, (1, 3): 1}), (LEGS, {(1, 3): 1})],
)
def test_every_reading_is_canonical(name, hamiltonian, groups, tmp_path):
    (solver, allowed), beta = SOLVERS[name], 0.8
    state = solver.gibbs(hamiltonian, beta, particles=groups)
    rho, log_z = reference.canonical(hamiltonian, beta, groups)
    h, m = reference.matrix(hamiltonian), reference.matrix(CURRENT)

    def mean(matrix):
        return np.trace(rho @ matrix).real

    def in_field(field):
        shifted = {
            w: hamiltonian.get(w, 0) - field * CURRENT.get(w, 0) for w in hamiltonian | CURRENT
        }
        return np.trace(reference.canonical(shifted, beta, groups)[0] @ m).real

    wanted = {
        "energy": mean(h),
        "log_partition": log_z,
        "entropy": beta * mean(h) + log_z,
        "heat_capacity": beta**2 * (mean(h @ h) - mean(h) ** 2),
    }
    for reading, value in wanted.items():
        assert getattr(state, reading) == pytest.approx(value, abs=allowed), reading
        assert abs(getattr(state, reading) - value) <= 3 * state.error(reading) + 1e-4
    assert state.expval(CURRENT) == pytest.approx(mean(m), abs=allowed)
    slope = (in_field(1e-4) - in_field(-1e-4)) / 2e-4
    assert state.susceptibility(CURRENT) == pytest.approx(slope, abs=2 * allowed + 1e-6)
    assert state.correlations("XX")[0, 2] == pytest.approx(
        mean(reference.matrix({"XIXI": 1})), abs=allowed
    )
    assert np.allclose(state.density_matrix(), rho, atol=allowed)
    assert state.fidelity() > 1 - allowed
    assert np.allclose(qp.matrix(state.hamiltonian, range(4)), h)

    rows = state.sample(4000, seed=0)
    assert all((rows[:, list(own)].sum(axis=1) == count).all() for own, count in groups.items())
    assert np.allclose(
        np.bincount(rows @ [8, 4, 2, 1], minlength=16) / 4000, state.probs(), atol=0.03
    )
    assert pickle.loads(pickle.dumps(state)).energy == state.energy
    if name != "exact":
        state.save(tmp_path / "state.json")
        loaded = vq.load(tmp_path / "state.json")
        assert (loaded.energy, loaded.acceptance) == pytest.approx((state.energy, state.acceptance))
        assert 0.2 < state.acceptance < 1


@pytest.mark.parametrize(
    ("solver", "n", "count", "share"),
    [(vq.Exact(), 40, 2, 1e-9), (vq.MatrixProduct(), 40, 11, 1e-3)],
)
def test_free_fermions(solver, n, count, share):
    betas = [0.0, 0.5, 3.0]
    for beta, state in zip(betas, solver.sweep(xx(n), betas, particles=count), strict=True):
        wanted = reference.canonical_fermions(np.eye(n, k=1) + np.eye(n, k=-1), count, beta)
        assert (state.energy, state.log_partition) == pytest.approx(wanted, share, abs=1e-6)
    assert (state.sample(50, seed=0).sum(axis=1) == count).all()


@pytest.mark.parametrize("solver", [vq.Exact(), vq.MatrixProduct(), vq.VarQITE()], ids=repr)
@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_classical_hamiltonian_and_the_extreme_counts(solver, count):
    hamiltonian = {"ZZI": 0.3, "IIZ": -0.5}
    rho, _ = reference.canonical(hamiltonian, 2.0, {(0, 1, 2): count})
    assert np.allclose(
        solver.gibbs(hamiltonian, 2.0, particles=count).probs(), rho.diagonal(), atol=0.02
    )


@pytest.mark.parametrize(("n", "method"), [(3, None), (7, "mps")])
def test_a_device_throws_shots_away_and_its_errors_know_it(n, method):
    state = vq.VarQITE(method=method or "auto").gibbs(xx(n), 0.5, particles=1)
    run = state.on(qp.device("default.qubit"), 4000, seed=0, max_circuits=12)
    value, error = run.expval(qp.Z(0), stderr=True)
    assert error == pytest.approx(((1 - value**2) / 4000 / state.acceptance) ** 0.5, 0.2)
    assert run.acceptance == pytest.approx(state.acceptance, abs=0.03)
    assert run.energy == pytest.approx(state.energy, abs=0.12)
    assert (run.resources().circuits, run.resources().shots) == (2, 8000)
    assert run.sample(100, seed=0).sum(axis=1).tolist() == [1] * 100
    checked = state.on(qp.device("default.qubit"), 500, check_counts=True)
    assert checked.expval(sum(qp.Z(k) for k in range(n))) == pytest.approx(n - 2)
    with pytest.raises(vq.BudgetError):
        state.on(qp.device("default.qubit"), 10, max_circuits=1).expval(xx(n))


@tolerate_poor
def test_a_device_evolves_too():
    solver = vq.VarQITE(device=qp.device("default.qubit", seed=0), shots=20_000)
    state = solver.gibbs(xx(2), 1.0, particles=1)
    assert state.energy == pytest.approx(-np.tanh(1), abs=0.06)
    assert state.log_partition == pytest.approx(np.log(2 * np.cosh(1)), abs=0.1)


@pytest.mark.parametrize(("solver", "beta"), [(vq.VarQITE(), 2.0), (vq.MatrixProduct(), 4.0)])
def test_a_seldom_count_is_right(solver, beta):
    pairs = {"ZZII": -2.0, "IIZZ": -2.0}  # An odd count breaks a pair.
    state = solver.gibbs(pairs, beta, particles=1)
    rho, log_z = reference.canonical(pairs, beta, {(0, 1, 2, 3): 1})
    assert state.acceptance < 0.01
    assert state.probs() == pytest.approx(rho.diagonal().real, abs=0.01)
    assert state.log_partition == pytest.approx(log_z, abs=0.05)


@pytest.mark.parametrize("solver", [vq.Exact(), vq.MatrixProduct(), vq.VarQITE()], ids=repr)
@pytest.mark.parametrize(
    ("hamiltonian", "particles", "message"),
    [
        (XXZ, 5, "5 particles do not fit"),
        (XXZ, -1, "particles"),
        (XXZ, [1, 1], "a count for each group"),
        (XXZ, {(0, 1): 1, (1, 2): 1}, "overlap in the wire 1"),
        (XXZ, {(0, 9): 1}, r"names \[9\]"),
        (XXZ, {(0, 1): 1}, r"term .\(1\) @ .\(2\)"),
        (XXZ | {"IIIX": 0.1}, 2, r"term X\(3\)"),
    ],
)
def test_mistakes_are_named(solver, hamiltonian, particles, message):
    with pytest.raises(ValueError, match=message):
        solver.gibbs(hamiltonian, particles=particles)


def test_what_is_refused():
    with pytest.raises(ValueError, match="method='mps'"):
        vq.VarQITE(method="propagation").gibbs(XXZ, particles=2)
    with pytest.raises(ValueError, match="of the observable changes"):
        vq.Exact().gibbs(XXZ, particles=2).susceptibility(qp.X(0))
    with pytest.raises(MemoryError, match="block"):
        vq.Exact().gibbs(xx(40), particles=20)


@tolerate_poor
@pytest.mark.parametrize("method", ["kernel", "auto"])
@pytest.mark.parametrize("tomography", [False, True])
def test_the_bill_is_known_in_advance(method, tomography):
    device, betas = qp.device("default.qubit"), [0.3, 0.6]
    solver = vq.VarQITE("compact", device=device, shots=200, method=method, seed=0)
    bill = solver.resources(xx(2), betas, particles=1, tomography=tomography)
    with qp.Tracker(device) as tracker:
        for state in solver.sweep(xx(2), betas, particles=1):
            if tomography:
                state.density_matrix()
            elif method == "kernel":
                assert state.energy < 0
    assert (bill.circuits, bill.shots) == (tracker.totals["executions"], tracker.totals["shots"])
    with pytest.raises(ValueError, match="No device trains with particles"):
        solver.resources(xx(2), particles=1, gradient=True)
