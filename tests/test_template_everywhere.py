"""The template, crossed with devices, frameworks, differentiation methods and transforms.

Each cell equals finite differences on PennyLane's simulator, or raises one of the listed errors.
CI runs a sample. ``make cells`` runs all cells, which is where the guide's table comes from.
"""

import itertools
import os
import random
from functools import partial

import jax
import numpy as np
import pennylane as qp
import pytest
import torch

import pennylane_varqbm as vq
import reference
from marks import tolerate_poor

MODEL = vq.QBM(["ZZ", "XI"], solver=vq.VarQITE(steps=6, layers=1, integrator="heun"))
THETA = np.array([0.5, 0.3])
SHOTS = 20_000

# The differentiation methods that PennyLane offers on each device.
DEVICES = {
    "default.qubit": ["backprop", "adjoint", "parameter-shift", "finite-diff"],
    "lightning.qubit": ["adjoint", "parameter-shift", "finite-diff"],
    "default.mixed": ["backprop", "parameter-shift", "finite-diff"],
    "default.tensor": ["parameter-shift", "finite-diff"],
    "qiskit.aer": ["parameter-shift"],
}


def by_torch(function):
    theta = torch.tensor(THETA, requires_grad=True)
    return torch.autograd.grad(function(theta), theta)[0]


INTERFACES = {
    "autograd": lambda function: qp.grad(function)(qp.numpy.array(THETA)),
    "JAX": lambda function: jax.grad(function)(jax.numpy.array(THETA)),
    "JAX with jit": lambda function: jax.jit(jax.grad(function))(jax.numpy.array(THETA)),
    "Torch": by_torch,
}


def batched(qnode):
    return lambda theta: qnode(qp.math.stack([theta, theta / 2])).sum()


def extrapolated(qnode):
    fold, extrapolate = qp.noise.fold_global, qp.noise.richardson_extrapolate
    return qp.noise.mitigate_with_zne(qnode, [1, 3], fold, extrapolate)


# None of these changes the value, but for the batch, whose reference is made in the same way.
TRANSFORMS = {
    "none": lambda qnode: qnode,
    "batch": batched,
    "decompose": partial(qp.transforms.decompose, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT),
    "compile": qp.compile,
    "split_non_commuting": qp.transforms.split_non_commuting,
    "mitigate_with_zne": extrapolated,
}
CELLS = [
    (device, method, interface, transform)
    for device, methods in DEVICES.items()
    for method, interface, transform in itertools.product(methods, INTERFACES, TRANSFORMS)
]


def sample():
    """Quick cells in which each device, method, framework and transform occurs."""
    cells, seen, chosen = random.Random(0).sample(CELLS, len(CELLS)), set(), []
    for cell in cells:
        is_slow = cell[0] in ("default.tensor", "qiskit.aer", "default.mixed") and cell[3] != "none"
        if not (is_slow or seen >= set(cell)):
            seen |= set(cell)
            chosen.append(cell)
    return chosen


def observable():
    return qp.Z(0) @ qp.Z(1) + 0.5 * qp.X(0)


def plainly(thetas):
    """The circuit of the model's state, without the template."""

    @qp.qnode(qp.device("default.qubit"))
    def circuit(theta):
        MODEL.state(theta).circuit()
        return qp.expval(observable())

    return np.array([circuit(theta) for theta in np.atleast_2d(thetas)]).reshape(thetas.shape[:-1])


@pytest.fixture(autouse=True)
def double_precision():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.mark.slow
@tolerate_poor
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning:pennylane")
@pytest.mark.parametrize(
    ("device", "method", "interface", "transform"),
    CELLS if "VARQBM_ALL_CELLS" in os.environ else sample(),
)
def test_a_cell(device, method, interface, transform):
    if (device, interface) == ("qiskit.aer", "JAX with jit"):
        pytest.skip("Qiskit's two-qubit synthesis does not converge on these angles.")
    shots = SHOTS if device == "qiskit.aer" else None

    @qp.qnode(qp.device(device, wires=4), diff_method=method, shots=shots)
    def circuit(theta):
        vq.VarQBM(theta, MODEL)
        return qp.expval(observable())

    wanted = reference.differences(batched(plainly) if transform == "batch" else plainly, THETA)
    if transform == "batch" and method in ("parameter-shift", "finite-diff"):
        circuit = qp.transforms.broadcast_expand(circuit)  # PennyLane cannot shift a batch.
    try:
        found = INTERFACES[interface](TRANSFORMS[transform](circuit))
    except vq.SolverError as error:
        assert (device, method) == ("default.mixed", "backprop")
        pytest.skip(f"Refused: {error}")
    assert np.asarray(found) == pytest.approx(wanted.ravel(), abs=0.08 if shots else 1e-5)
