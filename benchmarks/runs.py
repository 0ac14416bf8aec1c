"""One Hamiltonian from several runs: python -m benchmarks.runs [--seeds N] [SECTION ...]

The shots come from dense matrices for few sites, and else from Markov chains on the path integral.
Neither uses the package.
"""

import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests import reference
from tests.problems import total, word

from .harness import run_sections, timed

THETA = np.array([-0.6, 0.15, -0.45])  # Of ZZ, Z and X.
SETTINGS = [(0.4, 0.0), (0.8, 0.7), (1.2, -0.3)]  # β, and a known field along X.
SLICES = 48


def chain(n, solver):
    return vq.QBM.ising(n, graph="chain", tied=True, solver=solver)


def dense_shots(n, beta, field, shots, rng):
    terms = {word(n, {k: "Z", k + 1: "Z"}): THETA[0] for k in range(n - 1)}
    terms |= dict.fromkeys(total(n, "Z"), THETA[1]) | dict.fromkeys(total(n, "X"), THETA[2] + field)
    outcomes = rng.choice(1 << n, shots, p=reference.gibbs(terms, beta).diagonal().real)
    return outcomes[:, None] >> np.arange(n)[::-1] & 1


def path_shots(bonds, beta, field, shots, rng, sweeps=12):
    """One chain for each shot. A step draws the whole path of one spin, given its neighbours."""
    n, tau = len(bonds), beta / SLICES
    stay, flip = np.cosh(tau * (THETA[2] + field)), abs(np.sinh(tau * (THETA[2] + field)))
    hop, paths = np.array([[stay, flip], [flip, stay]]), rng.choice([-1, 1], (n, SLICES, shots))
    for site in np.tile(np.arange(n), sweeps):
        energy = THETA[1] + THETA[0] * paths[np.flatnonzero(bonds[site])].sum(axis=0)
        steps = np.exp(-tau * energy[..., None] * [1, -1])[..., None] * hop
        rests = [steps[-1]]  # The products of the steps from each slice to the last.
        for step in steps[-2::-1]:
            rests.append(step @ rests[-1])
        shot, odds = np.arange(shots), rests[-1][:, [0, 1], [0, 1]]
        for k in range(SLICES):
            bits = (rng.random(shots) * odds.sum(axis=1) > odds[:, 0]).astype(int)
            paths[site, k], first = 1 - 2 * bits, (1 - (paths[site, 0] if k else 1 - 2 * bits)) // 2
            odds = hop[bits] * rests[max(SLICES - 2 - k, 0)][shot, :, first]
    return (1 - paths[:, 0].T) // 2


def experiment(n, seed, settings=SETTINGS, shots=5000, claimed=None):
    rng, runs = np.random.default_rng([7, seed]), []
    for k, (beta, field) in enumerate(settings):
        if n <= 8:
            bits = dense_shots(n, beta, field, shots, rng)
        else:
            bits = path_shots(np.eye(n, k=1) + np.eye(n, k=-1), beta, field, shots, rng)
        known = dict.fromkeys(total(n, "X"), field)
        runs.append(vq.Snapshots(bits, beta=beta * (1.3 if k == claimed else 1), fixed=known))
    return runs


def fitted(model, data):
    fit = model.fit(data, seed=0)
    return fit.theta, fit.stderr


def solvers(_):
    for n, solver, shots in (
        (6, vq.Exact(), 5000),
        (4, vq.VarQITE(), 5000),
        (50, vq.MatrixProduct(), 500),
    ):
        (theta, errors), seconds = timed(fitted, chain(n, solver), experiment(n, 0, shots=shots))
        cells = " | ".join(f"{a:.3f} ± {b:.3f}" for a, b in zip(theta, errors, strict=True))
        print(f"| `{type(solver).__name__}` | {n} | {shots} | {cells} | {seconds:.2g} s |")


def coverage(seeds):
    fits = [chain(6, vq.Exact()).fit(experiment(6, seed), seed=0) for seed in seeds]
    covered = np.mean([np.abs(fit.theta - THETA) < 1.96 * fit.stderr for fit in fits])
    alarms = sum(any(run.is_flagged for run in fit.runs) for fit in fits)
    print(f"{covered:.1%} of the intervals cover the truth, and {alarms} fits flag a run.")


def alarms(_):
    """500 experiments on a classical chain, whose last run is so cold that few shots differ."""
    model = vq.QBM.ising(3, graph="chain", fields="Z", tied=True, solver=vq.Exact())
    terms, count = {"ZZI": -1, "IZZ": -1, "ZII": -0.5, "IZI": -0.5, "IIZ": -0.5}, 0
    for seed in range(500):
        rng, runs = np.random.default_rng([8, seed]), []
        for beta in (0.3, 0.6, [1.5, 2, 3, 5][seed % 4]):
            counts = rng.multinomial(1000, reference.gibbs(terms, beta).diagonal().real)
            runs.append(vq.Snapshots({f"{k:03b}": n for k, n in enumerate(counts)}, beta=beta))
        count += any(run.is_flagged for run in model.fit(runs, seed=0).runs)
    print(f"{count} of 500 experiments raise a false alarm.")


def cost(_):
    model, rng = chain(6, vq.Exact()), np.random.default_rng(0)

    def least(data):
        return min((timed(fitted, model, data) for _ in range(5)), key=lambda own: own[1])

    bits, known = dense_shots(6, 0.8, 0.7, 20_000, rng), dict.fromkeys(total(6, "X"), 0.7)
    whole, parts = (
        least([vq.Snapshots(own, beta=0.8, fixed=known) for own in np.split(bits, count)])
        for count in (1, 10)
    )
    distance = np.abs(np.subtract(whole[0], parts[0])).max()
    print(f"Split into ten: {parts[1] / whole[1]:.2f} times the time, {distance:.0e} apart.")
    for n, solver in ((6, vq.Exact()), (4, vq.VarQITE())):
        model, runs = (
            chain(n, solver),
            experiment(n, 0, [(b, 0.0) for b in np.linspace(0.3, 1.2, 10)]),
        )
        ratio = least(runs)[1] / sum(least([run])[1] for run in runs)
        print(f"{solver}: ten temperatures take {ratio:.2f} of the time of ten fits.")


def wrong_beta(seeds):
    right = 0
    for seed in seeds[:30]:
        fit = chain(6, vq.Exact()).fit(experiment(6, seed, claimed=seed % 3), seed=0)
        right += [run.is_flagged for run in fit.runs] == [k == seed % 3 for k in range(3)]
    print(f"The run whose β is 30 % too high is the one flagged in {right} of {len(seeds[:30])}.")


def lattice(_):
    """Shots in Z of a 4 × 4 lattice at β = 0.3, whose field along X is known."""
    line = np.eye(4, k=1) + np.eye(4, k=-1)
    bonds = np.kron(line, np.eye(4)) + np.kron(np.eye(4), line)
    pairs = np.argwhere(np.triu(bonds)).tolist()
    terms = [sum(qp.Z(i) @ qp.Z(j) for i, j in pairs), sum(qp.Z(k) for k in range(16))]
    known = THETA[2] * sum(qp.X(k) for k in range(16))
    model = vq.QBM(terms, wires=range(16), beta=0.3, fixed=known, solver=vq.MatrixProduct())
    shots = vq.Snapshots(path_shots(bonds, 0.3, 0.0, 4000, np.random.default_rng(0), 20))
    (theta, errors), seconds = timed(fitted, model, shots.moments(model.terms))
    print(f"4 × 4: θ = {theta.round(3)} ± {errors.round(3)} for {THETA[:2]}, in {seconds:.0f} s.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [coverage, alarms, cost, wrong_beta, lattice, solvers], 100)
