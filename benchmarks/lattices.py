"""Lanczos against exact results and QuSpin: python -m benchmarks.lattices [SECTION ...]"""

import itertools
import resource

import numpy as np
from threadpoolctl import threadpool_limits

import pennylane_varqbm as vq
from tests import reference
from tests.problems import (
    half_filled,
    ring,
    spin_model,
    square_bonds,
    total,
    word,
    xx_chain,
)

from .harness import apart, run_sections, timed

BONDS = square_bonds(4, 4)
BETAS = np.geomspace(0.5, 20, 17)


def _torus_in_quspin(basis):
    from quspin.operators import hamiltonian

    bonds = [(1.0, a, b) for a, b, _ in BONDS]
    halves = [(0.5, a, b) for a, b, _ in BONDS]
    static = [["zz", bonds], ["+-", halves], ["-+", halves]]
    checks = dict.fromkeys(["check_symm", "check_herm", "check_pcon"], False)
    kind = np.complex128 if basis.Ns < 1 << 16 and basis.blocks else np.float64
    return hamiltonian(static, [], basis=basis, dtype=kind, **checks)


def _exact_torus():
    """The energy and the heat capacity, from all levels in blocks of momentum and magnetisation."""
    from quspin.basis import spin_basis_general

    sites, levels = np.arange(16).reshape(4, 4), []
    right, down = (np.roll(sites, 1, axis).ravel() for axis in (1, 0))
    for ups, (kx, ky) in itertools.product(range(9), np.ndindex(4, 4)):
        basis = spin_basis_general(16, ups, pauli=0, kx=(right, kx), ky=(down, ky))
        if basis.Ns:
            levels += [_torus_in_quspin(basis).eigvalsh()] * (1 if ups == 8 else 2)
    levels = np.concatenate(levels)
    weights = np.exp(-np.outer(BETAS, levels - levels.min()))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights @ levels, BETAS**2 * (weights @ levels**2 - (weights @ levels) ** 2)


def _ours(seed):
    states = vq.Lanczos(seed=seed).sweep(spin_model(16, BONDS), BETAS)
    return np.transpose([(state.energy, state.heat_capacity) for state in states])


def _by_quspin(count, steps=50):
    """Each vector's sums of 1, H and H², by the finite-temperature Lanczos method."""
    from quspin.basis import spin_basis_general
    from quspin.tools.lanczos import lanczos_iter

    operator, rng = _torus_in_quspin(spin_basis_general(16, pauli=0)), np.random.default_rng(0)
    sums = []
    for _ in range(count):
        start = rng.choice([-1.0, 1.0], 1 << 16) / 256
        levels, vectors = lanczos_iter(operator, start, steps, return_vec_iter=False)
        weights = vectors[0] ** 2 * np.exp(-np.outer(BETAS, levels + 11))
        sums.append([weights @ levels**power for power in range(3)])
    return np.array(sums)


def torus(seeds):
    """On one core, where QuSpin is quickest. Its error falls as the root of its vectors."""
    import quspin.operators  # noqa: F401

    with threadpool_limits(1):
        _torus(seeds)


def _torus(seeds):
    energy, heat = _exact_torus()
    _ours(0)
    errors, times = [], []
    for seed in seeds:
        (found, capacity), seconds = timed(_ours, seed)
        errors.append(
            [np.abs(found / energy - 1).max(), np.abs(capacity - heat).max() / heat.max()]
        )
        times.append(seconds)
    print(f"Ours: {np.mean(times):.2f} s. The worst errors of E, and of C over its peak:")
    print(f"seed 0 {np.round(errors[0], 4)}, mean {np.mean(errors, 0).round(4)}", end=", ")
    print(f"highest {np.max(errors, 0).round(4)}")
    sums, seconds = timed(_by_quspin, 512)
    drawn = np.random.default_rng(0).integers(len(sums), size=(200, len(sums)))
    z, first, second = sums[drawn].sum(axis=1).transpose(1, 0, 2)
    capacities = BETAS**2 * (second / z - (first / z) ** 2)
    scatter = np.abs(capacities - capacities.mean(axis=0)).max(axis=1).mean() / heat.max()
    equal = seconds * (scatter / np.mean(errors, 0)[1]) ** 2
    print(f"QuSpin: 512 vectors take {seconds:.0f} s, for {scatter:.2%} of the peak.")
    print(f"At our error it takes {equal:.0f} s, which is {equal / np.mean(times):.0f} times ours.")


def _beside_exact(hamiltonian, seed, betas):
    n = len(next(iter(hamiltonian)))
    pair, field = {word(n, {0: "Z", n // 2: "Z"}): 1.0}, dict([*total(n, "Z").items()][::2])
    sweeps = (solver.sweep(hamiltonian, betas) for solver in (vq.Lanczos(seed=seed), vq.Exact()))
    for number, (state, exact) in enumerate(zip(*sweeps, strict=True)):
        for name in ("energy", "log_partition", "entropy", "heat_capacity"):
            yield (getattr(state, name) - getattr(exact, name)) / state.error(name)
        yield (state.expval(pair) - exact.expval(pair)) / state.error(pair)
        if number % 3 == 0:
            miss = state.susceptibility(field) - exact.susceptibility(field)
            yield miss / state.error("susceptibility")


def _beside_fermions(couplings, seed, betas):
    for state in vq.Lanczos(seed=seed).sweep(xx_chain(couplings), betas):
        wanted = reference.xx_thermodynamics(couplings, state.beta)
        for name, value in zip(("energy", "log_partition", "heat_capacity"), wanted, strict=True):
            yield (getattr(state, name) - value) / state.error(name)


def coverage(_):
    """Hubbard's chain and a ladder of random bonds on 14 wires, and random XX chains of 16."""
    rng, betas = np.random.default_rng(5), [0.1, 0.3, 0.6, 1.0, 2.0, 4.0, 10.0]
    glass = spin_model(14, [(a, b, rng.uniform(-1, 1.5)) for a, b, _ in square_bonds(2, 7, False)])
    sigmas = [*_beside_exact(half_filled(7, 4.0)[0], 1, betas), *_beside_exact(glass, 2, betas)]
    for seed in range(3, 9):
        sigmas += _beside_fermions(rng.uniform(0.3, 2.0, 15), seed, betas)
    shares = ", ".join(f"{np.mean(np.abs(sigmas) < k):.1%} within {k}" for k in (1, 2, 3))
    print(f"Of {len(sigmas)} readings, {shares} stated errors. Worst: {np.abs(sigmas).max():.1f}")


def _ring(n, betas):
    vq.Lanczos().gibbs(spin_model(10, ring(10)))
    states, seconds = timed(vq.Lanczos().sweep, spin_model(n, ring(n), "XY"), betas)
    energy, _, heat = np.transpose([reference.xx_ring_thermodynamics(n, beta) for beta in betas])
    of_energy = np.abs([state.energy for state in states] / energy - 1).max()
    of_heat = np.abs([state.heat_capacity for state in states] - heat).max() / heat.max()
    more = timed(states[-1].correlations)[1]
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"{seconds:.0f} s | {more:.0f} s | {gigabytes:.1f} GB | {of_energy:.3%} | {of_heat:.2%}"


def large(_):
    print("| XX ring | Time | All ZZ too | Memory | Energy | Heat, of its peak |")
    for n, betas in [(20, BETAS), (24, [1.0])]:
        print(f"| {n} spins, up to β = {betas[-1]:g} | {apart(_ring, n, betas)} |")


def learning(seeds):
    """The 32 couplings and 16 fields of a 4 × 4 Ising torus, from moments with errors of 0.003."""
    model = vq.QBM.ising(16, graph=[bond[:2] for bond in BONDS], fields="X", solver=vq.Lanczos())
    for seed in seeds[:3]:
        rng = np.random.default_rng(seed)
        truth = np.append(rng.uniform(-0.5, -0.1, 32), rng.uniform(-1.2, -0.6, 16))
        source = vq.Lanczos(samples=1024, seed=seed + 1).gibbs(model.hamiltonian(truth))
        means = np.array([*map(source.expval, model.terms)]) + rng.normal(0, 0.003, 48)
        moments = vq.Moments(zip(model.terms, means, strict=True), stderr=0.003)
        fit, seconds = timed(model.fit, moments, seed=seed)
        errors, more = timed(getattr, fit, "stderr")
        sigmas = np.abs(fit.theta - truth) / errors
        print(
            f"| {seconds:.0f} s, and {more:.0f} s for the errors | {fit.status} | median error "
            f"{np.median(errors):.3f} | {np.mean(sigmas < 1.96):.0%} covered | {sigmas.max():.1f} |"
        )


if __name__ == "__main__":
    run_sections(__doc__, [torus, coverage, large, learning], 6)
