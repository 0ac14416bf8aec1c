"""The template and the optimizers beside PennyLane's: python -m benchmarks.ecosystem [SECTION ...]

A time is the median of several steps after a first one, which compiles.
"""

import statistics
import warnings

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq

from .harness import apart, release, run_sections, timed


def _step_seconds(step, params, count):
    times = []
    for _ in range(1 + count):
        params, seconds = timed(step, params)
        times.append(seconds)
    return statistics.median(times[1:])


def _natural_step(energy, stepsize):
    opt, metric = qp.QNGOptimizer(stepsize, lam=3e-5), qp.adjoint_metric_tensor(energy)
    return lambda params: opt.step(energy, params, metric_tensor_fn=metric)


def steps(_):
    """Two layers of StronglyEntanglingLayers under an Ising chain."""
    print("| Wires | QNGOptimizer | On default.qubit | On the kernel |")
    for n in (4, 6, 8, 10):
        H = qp.spin.transverse_ising("chain", [n])

        @qp.qnode(qp.device("default.qubit", wires=n))
        def energy(params, n=n, H=H):
            qp.StronglyEntanglingLayers(params.reshape(2, n, 3), range(n))
            return qp.expval(H)

        start = qp.numpy.array(np.random.default_rng(0).uniform(-1, 1, 6 * n))
        theirs, cells = _step_seconds(_natural_step(energy, 0.02), start, 3), []
        for method in ("auto", "kernel"):
            opt = vq.VarQITEOptimizer(0.01, method)
            ours = _step_seconds(lambda params, opt=opt: opt.step(energy, params), start, 15)
            cells.append(f"{1e3 * ours:.1f} ms, {theirs / ours:.0f}×")
        print(f"| {n} | {theirs:.2f} s", *cells, "", sep=" | ")


def _descent(step, energy, start, goal, most):
    """The steps and their seconds until the goal is met."""
    params, seconds = start, 0.0
    for count in range(1, most + 1):
        params, took = timed(step, params)
        seconds += took
        if energy(params) < goal:
            return count, seconds
    return np.inf, np.inf


def molecules(_):
    """Chains with 1.4 bohr between the atoms, from Hartree-Fock to within 1.6 millihartree.

    Each optimizer takes the step size with the fewest steps. QNGOptimizer takes twice that of
    imaginary time, with which it follows the same path.
    """
    for atoms in (2, 4):
        places = np.outer(np.arange(atoms), [0, 0, 1.4])
        H, n = qp.qchem.molecular_hamiltonian(qp.qchem.Molecule(["H"] * atoms, places))
        excitations, filled = qp.qchem.excitations(atoms, n), qp.qchem.hf_state(atoms, n)

        @qp.qnode(qp.device("default.qubit", wires=n))
        def energy(params, n=n, H=H, filled=filled, excitations=excitations):
            qp.AllSinglesDoubles(params, range(n), filled, *excitations)
            return qp.expval(H)

        start = qp.numpy.zeros(sum(map(len, excitations)))
        goal = np.linalg.eigvalsh(H.sparse_matrix().toarray())[0] + 1.6e-3

        def run(opt, energy=energy, start=start, goal=goal):
            return _descent(lambda params: opt.step(energy, params), energy, start, goal, 40)

        sizes = (0.1, 0.2, 0.4, 0.6, 0.8)
        best = min(sizes, key=lambda size: run(vq.VarQITEOptimizer(size, "kernel"))[0])
        found = {
            f"{method} at {best}": run(vq.VarQITEOptimizer(best, method))
            for method in ("auto", "kernel")
        }
        gates = {"PauliX", "SingleExcitation", "DoubleExcitation"}  # It takes no template.
        natural = _natural_step(qp.transforms.decompose(energy, gate_set=gates), best / 2)
        found[f"QNG at {best / 2}"] = _descent(natural, energy, start, goal, 40)
        adams = {f"Adam at {size}": run(qp.AdamOptimizer(size)) for size in (0.02, 0.05, 0.1, 0.2)}
        found |= [min(adams.items(), key=lambda item: item[1])]
        cells = (f"{name}: {count} steps, {took:.2f} s" for name, (count, took) in found.items())
        print(f"| H{atoms}", *cells, "", sep=" | ")


def _layer_seconds(n):
    import torch

    model = vq.QBM.ising(n, graph="chain")
    thetas = np.random.default_rng(0).uniform(-1, 1, (32, model.n_params))

    def step(_):
        model.probs(torch.tensor(thetas, requires_grad=True))[:, 0].log().sum().backward()

    return _step_seconds(step, None, 15 if n < 5 else 3)


def batches(_):
    """A Torch layer's forward and backward pass for a batch of 32, and jax.vmap beside a batch."""
    import jax

    for n in (4, 6):
        pairs = []
        for _ in range(3):
            with release():
                before = apart(_layer_seconds, n)
            pairs.append((apart(_layer_seconds, n), before))
        now, before = np.min(pairs, axis=0)
        print(f"| {n} qubits | {now:.3f} s | last release: {before:.3f} s | {before / now:.2f}× |")
    model = vq.QBM.ising(4, graph="chain")
    thetas = jax.numpy.array(np.random.default_rng(0).uniform(-1, 1, (32, model.n_params)))
    mapped, whole = (
        _step_seconds(lambda _, f=f: f(thetas).block_until_ready(), None, 15)
        for f in (jax.jit(jax.vmap(model.probs)), jax.jit(model.probs))
    )
    print(f"vmap takes {mapped / whole:.2f} times as long as a batch.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", vq.VarQBMWarning)
    run_sections(__doc__, [steps, molecules, batches], 1)
