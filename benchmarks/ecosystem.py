"""The template and the optimizers beside PennyLane's: python -m benchmarks.ecosystem [SECTION ...]

A time is the median of several steps after a first one, which compiles.
"""

import functools
import resource
import statistics
import warnings
from collections import defaultdict

import numpy as np
import pennylane as qp

import pennylane_varqbm as vq
from tests import circuits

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
        energy = _layers(qp.spin.transverse_ising("chain", [n]), n, 2)
        start = qp.numpy.array(np.random.default_rng(0).uniform(-1, 1, 6 * n))
        theirs, cells = _step_seconds(_natural_step(energy, 0.02), start, 3), []
        for method in ("auto", "kernel"):
            opt = vq.VarQITEOptimizer(0.01, method)
            ours = _step_seconds(functools.partial(opt.step, energy), start, 15)
            cells.append(f"{1e3 * ours:.1f} ms, {theirs / ours:.0f}×")
        print(f"| {n} | {theirs:.2f} s", *cells, "", sep=" | ")


def gates(_):
    """Each gate and template with real parameters that PennyLane exports, at two points."""
    points, found = np.random.default_rng(1).uniform(-1, 1, (2, circuits.SIZE)), defaultdict(list)
    for name in circuits.GATES | circuits.PREPARATIONS | circuits.CHANNELS | circuits.NO_QUBITS:
        outcome = circuits.outcome(circuits.around(name), points)
        if name in circuits.CHANNELS | circuits.NO_QUBITS and not isinstance(outcome, str):
            outcome = "refused, as no unitary gate of qubits"
        found[outcome if isinstance(outcome, str) else "refused"].append(name)
    for outcome, names in found.items():
        print(f"{len(names)} are {outcome}:", *names)


def _layers(H, n, layers):
    @qp.qnode(qp.device("default.qubit", wires=n))
    def energy(params):
        qp.StronglyEntanglingLayers(params.reshape(layers, n, 3), range(n))
        return qp.expval(H)

    return energy


def descents(seeds):
    """150 default steps from small and from large random angles."""
    chains = {
        "Ising 4": qp.spin.transverse_ising("chain", [4]),
        "Heisenberg 5": qp.spin.heisenberg("chain", [5]),
        "XXZ 6": qp.spin.heisenberg("chain", [6], coupling=[1, 1, -0.5]),
    }
    for name, H in chains.items():
        n, paths = len(H.wires), []
        energy = _layers(H, n, 2)
        for seed in seeds:
            params = np.random.default_rng(seed).normal(0, [0.1, 2][seed % 2], 6 * n)
            opt, path = vq.VarQITEOptimizer(method="kernel"), []
            for _ in range(150):
                params, value = opt.step_and_cost(energy, params)
                path.append(value)
            paths.append([*path, energy(params)])
        ends = np.percentile(np.array(paths)[:, -1], [0, 50, 100]).round(3)
        print(f"| {name} | largest rise {np.diff(paths).max():.0e} | ends {ends} |")


def first_step(_):
    """Layers on four wires, on the kernel."""
    H = qp.spin.transverse_ising("chain", [4])
    for layers in (1, 5, 50, 200):
        params = np.random.default_rng(0).uniform(-1, 1, 12 * layers)
        seconds = timed(vq.VarQITEOptimizer(1e-4, "kernel").step, _layers(H, 4, layers), params)[1]
        if layers > 1:  # The first has compiled the kernel.
            print(f"| {params.size} parameters | {seconds:.2f} s |")


def _megabytes(framework):
    """The process's peak after each 250 steps of training a model and its template."""
    import jax
    import torch

    model, peaks = vq.QBM.ising(2), []

    @qp.qnode(qp.device("default.qubit"))
    def template(theta):
        vq.VarQBM(theta, model)
        return qp.expval(qp.Z(0))

    def cost(theta):
        return model.log_partition(theta) + model.probs(theta)[0] + template(theta)

    array, gradient = {
        "JAX": (jax.numpy.array, jax.grad(cost)),
        "Torch": (torch.tensor, functools.partial(torch.autograd.functional.jacobian, cost)),
        "autograd": (qp.numpy.array, qp.grad(cost)),
    }[framework]
    theta = array(model.initial_params(0))
    for step in range(1, 1001):
        theta = theta - 1e-4 * gradient(theta)
        if step % 250 == 0:
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10)
    return peaks


def memory(_):
    for framework in ("JAX", "Torch", "autograd"):
        print(f"| {framework} | {apart(_megabytes, framework)} MB |")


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
        if atoms == 2:  # On H4 its metric takes minutes.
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
    run_sections(__doc__, [gates, descents, first_step, steps, molecules, memory, batches], 20)
