"""MatrixProduct against free fermions, TeNPy and Exact: python -m benchmarks.matrix_product"""

import time
import tracemalloc

import numpy as np
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import pennylane_varqbm as vq
from pennylane_varqbm.tensors.operators import Truncation
from tests import reference
from tests.problems import (
    half_filled,
    j1_j2,
    ladder,
    rydberg,
    xx_chain,
)

from . import tenpy_peer
from .harness import run_sections, timed, warned

SOLVER = vq.MatrixProduct()
FINE = vq.MatrixProduct(cutoff=1e-9).accuracy


def thermodynamics(states):
    return np.array([(s.energy, s.log_partition, s.heat_capacity) for s in states])


def by_tenpy(hamiltonian, betas, group, step):
    """ln Z and the heat capacity come from a spline through the energies at all steps."""
    grid = step * np.arange(round(betas[-1] / step) + 3)
    energy = CubicSpline(grid, tenpy_peer.cool(hamiltonian, grid, step, 1e-10, group))
    log_partition = len(next(iter(hamiltonian))) * np.log(2) - energy.antiderivative()(betas)
    return np.column_stack([energy(betas), log_partition, -(betas**2) * energy(betas, 1)])


def report(name, hamiltonian, betas, wanted):
    began = time.perf_counter()
    states = SOLVER.sweep(hamiltonian, betas)
    seconds = time.perf_counter() - began
    found, has_warned = warned(thermodynamics, states)
    energy, log_partition, _ = np.abs(found / wanted - 1).max(axis=0)
    heat = np.abs(found - wanted)[:, 2].max() / wanted[:, 2].max()
    cells = [f"{energy:.4%}", f"{log_partition:.4%}", f"{heat:.2%}", states[-1].bond_dim]
    print(f"| {name}", betas[-1], *cells, f"{seconds:.1f} s", f"{has_warned} |", sep=" | ")


# Each has its name, its Hamiltonian for some wires, those of the long version, and its lowest β.
MODELS = [
    ("Heisenberg", j1_j2, 100, 8.0),
    ("J1-J2", lambda n: j1_j2(n, 0.4), 60, 4.0),
    ("Ladder", lambda n: ladder(n // 2), 40, 2.0),
    ("Hubbard", lambda n: half_filled(n // 2, 4.0)[0], 40, 2.0),
]
HEADER = "| System | Up to β | Energy | ln Z | Heat, of its peak | Bond | Time | Warned |"


def short(_):
    print(HEADER)
    for name, build, _, coldest in MODELS:
        betas = coldest * np.arange(1, 5) / 4
        wanted = thermodynamics(vq.Exact().sweep(build(12), betas))
        report(f"{name}, 12 wires, against Exact", build(12), betas, wanted)


def fermions(_):
    couplings, betas = np.random.default_rng(0).uniform(0.5, 1.5, 199), [2.5, 5.0, 7.5, 10.0]
    wanted = np.array([reference.xx_thermodynamics(couplings, beta) for beta in betas])
    report("Disordered XX, 200 wires, against free fermions", xx_chain(couplings), betas, wanted)


def long(_):
    print(HEADER)
    for (name, build, n, coldest), group in zip(MODELS[:2], (1, 2), strict=True):
        betas = coldest * np.arange(1, 5) / 4
        wanted = by_tenpy(build(n), betas, group, min(0.1, coldest / 40))
        report(f"{name}, {n} wires, against TeNPy", build(n), betas, wanted)


def extrapolated(_):
    """TeNPy would take hours for these. Far from its ends, each further site adds the same."""
    print(HEADER)
    for name, build, n, coldest in MODELS[2:]:
        betas = coldest * np.arange(1, 5) / 4
        eight, ten, twelve = (
            thermodynamics(vq.Exact().sweep(build(k), betas)) for k in (8, 10, 12)
        )
        wanted, rougher = (twelve + (n - 12) / 2 * step for step in (twelve - ten, ten - eight))
        report(f"{name}, {n} wires, against Exact on 10 and 12", build(n), betas, wanted)
        print("From 8 and 10 wires, that reference moves by", np.abs(rougher / wanted - 1).max(0))


def _xxz(anisotropy):
    return {word: c * (anisotropy if "Z" in word else 1) for word, c in j1_j2(50).items()}


def speed(_):
    """TeNPy's settings get finer until its energy is as good. The truth is a far finer state."""
    print("XXZ chains of 50 at β = 8, on one core: the time, and the error of the energy")
    for anisotropy in (0.5, 1.0):
        hamiltonian = _xxz(anisotropy)
        with threadpool_limits(1):
            truth = SOLVER.gibbs(hamiltonian, 8).solved_with(FINE).purification.energy
            energy, ours = min((timed(_energy, hamiltonian) for _ in range(3)), key=lambda x: x[1])
            print(f"Δ = {anisotropy}: ours {ours:.2f} s, {energy / truth - 1:.1e}")
            for step, cutoff in [(0.2, 1e-8), (0.1, 1e-9), (0.1, 1e-10), (0.05, 1e-11)]:
                (theirs,), seconds = timed(tenpy_peer.cool, hamiltonian, [8.0], step, cutoff)
                print(
                    f"TeNPy at the step {step} and the cutoff {cutoff}: {seconds:.1f} s, "
                    f"{theirs / truth - 1:.1e}, {seconds / ours:.0f} times ours"
                )
                if abs(theirs - truth) < abs(energy - truth):
                    break


def _energy(hamiltonian):
    return SOLVER.gibbs(hamiltonian, 8).energy


def quimb(_):
    """The step that takes the time: one product of two operators, cut by the zip-up method."""
    from quimb.tensor import MatrixProductOperator, tensor_network_1d_compress

    root = SOLVER.gibbs(j1_j2(100), 4).purification.root
    first, *middle, last = (tensor.transpose(0, 3, 1, 2) for tensor in root.tensors)
    theirs = MatrixProductOperator([first[0], *middle, last[:, 0]], shape="lrud")

    def by_quimb():
        product = theirs.apply(theirs, contract=False)
        return tensor_network_1d_compress(
            product, 128, 1e-6, method="zipup", cutoff_mode="rsum2"
        ).max_bond()

    for name, work in [
        ("Ours", lambda: root.times(root, Truncation(1e-6, 128)).bond),
        ("quimb", by_quimb),
    ]:
        bond, seconds = min((timed(work) for _ in range(3)), key=lambda found: found[1])
        print(f"{name}: {seconds:.2f} s, bond {bond}")


def scaling(_):
    for name, hamiltonian, beta in [
        *((f"Heisenberg {n}", j1_j2(n), 4) for n in (100, 300, 1000)),
        ("Rydberg 50, all pairs", rydberg(50), 2),
    ]:
        began = time.perf_counter()
        state = SOLVER.gibbs(hamiltonian, beta)
        seconds = time.perf_counter() - began
        tracemalloc.start()
        SOLVER.gibbs(hamiltonian, beta)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {name} | β = {beta} | {seconds:.1f} s | {megabytes:.0f} MB", end=" | ")
        print(f"bond {state.bond_dim} | error of a term {state.truncation_error:.0e} |")


if __name__ == "__main__":
    run_sections(__doc__, [short, fermions, long, extrapolated, speed, quimb, scaling], 1)
