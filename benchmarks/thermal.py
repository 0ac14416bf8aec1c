"""Responses and error bars: python -m benchmarks.thermal [--seeds N] [SECTION ...]"""

import time
from unittest import mock

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests import reference
from tests.problems import chain_strengths, ising, random_two_local, total

from .harness import run_sections, warned


def _excesses(seed):
    """The errors of both responses of a random problem, in multiples of what the table allows."""
    rng = np.random.default_rng([24, seed])
    n, beta = int(rng.integers(2, 6)), float(np.exp(rng.uniform(np.log(0.3), np.log(4))))
    hamiltonian = random_two_local(n, int(rng.integers(n, 3 * n)), rng)
    field = total(n, rng.choice([*"XYZ"])) if seed % 2 else random_two_local(n, 3, rng)
    try:
        state = vq.VarQITE().gibbs(hamiltonian, beta)
        found = np.array([state.heat_capacity, state.susceptibility(field)])
    except vq.SolverError:
        return np.nan, np.nan
    heat = reference.heat_capacity(hamiltonian, beta)
    wanted = np.array([heat, reference.susceptibility(hamiltonian, field, beta)])
    return np.abs(found - wanted) / np.maximum(0.05 * wanted, 0.01 * len(state.wires))


def without_reference(seeds):
    """Small problems that are judged as a wide lattice is, by a finer circuit alone."""
    with mock.patch("pennylane_varqbm.solvers.varqite.referee.reference_state", return_value=None):
        found = np.array([_excesses(seed) for seed in seeds])
    print(f"{np.isnan(found[:, 0]).sum()} of {len(found)} problems are refused.")
    print(f"{(found > 1).sum()} readings are outside the table, by {np.nanmax(found):.2f} at most.")


def _coverage(name, fits, truth):
    flagged = np.array([warned(getattr, fit, "stderr")[1] for fit in fits])
    misses = np.array([(fit.theta - truth) / fit.stderr for fit in fits])
    errors = np.median([fit.stderr for fit in fits])
    rms = np.sqrt(np.mean([(fit.theta - truth) ** 2 for fit in fits]))
    covered = (np.abs(misses) < 1.96).mean()
    print(f"| {name} | {covered:.1%} | {errors:.4f} | {rms:.4f} | {flagged.mean():.0%} |")


def shadows(seeds):
    print("| 5,000 shots of 3 wires | Coverage | Median stderr | RMS error | Warned |")
    hamiltonian = random_two_local(3, 9, 24)
    rho, truth = reference.gibbs(hamiltonian), np.array([*hamiltonian.values()])
    sets = [reference.shadow(rho, 5000, np.random.default_rng(seed)) for seed in seeds]
    for solver in (vq.Exact(), vq.VarQITE()):
        model = vq.QBM(list(hamiltonian), solver=solver)
        _coverage(repr(solver), [model.fit(shadow, seed=0) for shadow in sets], truth)


def _chain_shadow(hamiltonian, shots, rng):
    """Shots of the Gibbs state as a matrix product, drawn site by site with its ancilla."""
    state = vq.MatrixProduct(cutoff=1e-9).gibbs(hamiltonian).purification.readings
    recipes, sides = rng.integers(3, size=(shots, len(state.sites))), np.ones((shots, 1))
    bits = np.empty_like(recipes)
    for (wire, _), tensor in zip(state.sites, state.tensors, strict=True):
        joined = np.tensordot(sides, tensor, 1).reshape(shots, 2, -1)
        joined = (reference.TURNS[recipes[:, wire]] @ joined).reshape(shots, 4, -1)
        sums = (np.abs(joined) ** 2).sum(axis=2).cumsum(axis=1)
        drawn = (rng.random((shots, 1)) * sums[:, -1:] > sums).sum(axis=1)
        bits[:, wire], sides = drawn >> 1, joined[np.arange(shots), drawn]
        sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    return qp.ClassicalShadow(bits, recipes)


def wide_shadows(_):
    truth = -np.concatenate(chain_strengths(30, 0))
    hamiltonian, rng = dict(zip(ising(30), truth, strict=True)), np.random.default_rng(0)
    model = vq.QBM(list(hamiltonian), solver=vq.VarQITE(method="propagation"))
    sets, began = [_chain_shadow(hamiltonian, 100_000, rng) for _ in range(3)], time.perf_counter()
    _coverage("30 sites, 3 sets of 100,000", [model.fit(shadow, seed=0) for shadow in sets], truth)
    print(f"A fit with its errors takes {(time.perf_counter() - began) / 3:.0f} s.")


if __name__ == "__main__":
    run_sections(__doc__, [without_reference, shadows, wide_shadows], 200)
