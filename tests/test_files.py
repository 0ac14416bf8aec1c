"""Mutated files and strings give a result or one of our errors."""

import contextlib
import copy
import json
import random

import pytest

import pennylane_varqbm as vq
from pennylane_varqbm.storage import files, specs

pytestmark = pytest.mark.filterwarnings("ignore::pennylane_varqbm.VarQBMWarning")
DATA = [0.1, 0.2, 0.3, 0.4]
STRANGE = [None, True, -1, 0, 2.5, 10**30, "", "Q", [], {}, [[]], ["Z", 1], {"a": 1}]
RUNS = {
    "fit": lambda path: vq.QBM(["ZZ"], solver=vq.Exact()).fit(DATA, "natural", 2, checkpoint=path),
    "gibbs": lambda path: vq.VarQITE(steps=2, layers=1).gibbs({"Z": 0.2}, checkpoint=path),
}


def garbled(data, rng):
    start = rng.randrange(len(data))
    stop = rng.choice([start, start + 1, start + 20, len(data)])
    return data[:start] + rng.choice([b"", b"[" * 2000, b"1e999", rng.randbytes(2)]) + data[stop:]


def mutated(value, rng):
    """JSON with one part replaced or dropped."""
    if not value or not isinstance(value, dict | list) or rng.random() < 0.05:
        return rng.choice(STRANGE)
    value, key = (
        copy.copy(value),
        rng.choice(list(value if isinstance(value, dict) else range(len(value)))),
    )
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = mutated(value[key], rng)
    return value


def test_saved_models(tmp_path):
    path, rng, refused = tmp_path / "fit.json", random.Random(0), 0
    solver = vq.VarQITE(vq.Ansatz.from_paper("H2"), 2)
    vq.QBMClassifier(solver, max_iter=1).fit([[0], [1]], [0, 1]).save(path)
    data = path.read_bytes()
    for _ in range(800):
        signed = files.wrap("fit", mutated(json.loads(data)["content"], rng))
        path.write_bytes(rng.choice([garbled(data, rng), signed, signed]))
        try:
            vq.load(path)
        except ValueError as error:
            assert type(error).__module__.startswith("pennylane_varqbm")
            refused += 1
    assert 400 < refused < 800


@pytest.mark.parametrize("name", RUNS)
def test_checkpoints(tmp_path, name):
    path, rng, refused = tmp_path / "run", random.Random(0), 0
    RUNS[name](path)
    data = path.read_bytes()
    header, *lines = (json.loads(line) for line in data.splitlines())
    for _ in range(300):
        parts = [header["content"], *(record for _, record in lines)]
        place = rng.randrange(len(parts))
        parts[place] = mutated(parts[place], rng)
        rows = ([specs.checksum([k, record])[:16], record] for k, record in enumerate(parts[1:]))
        signed = (
            files.wrap("checkpoint", parts[0])
            + "".join(f"{json.dumps(r)}\n" for r in rows).encode()
        )
        path.write_bytes(rng.choice([garbled(data, rng), signed]))
        try:
            RUNS[name](path)
        except (vq.FileFormatError, vq.SolverError):
            refused += 1
    assert 100 < refused < 300


def test_pauli_strings():
    rng, read = random.Random(0), 0
    for _ in range(1000):
        words = [
            "".join(rng.choices("IXYZIXYZIXYZxz 0-ßı\0", k=rng.choice([0, 2, 2, 2, 3])))
            for _ in "ab"
        ]
        with contextlib.suppress(ValueError):
            assert len(vq.QBM(words).wires) == len(words[0]) == len(words[1])
            assert not "".join(words).strip("IXYZixyz")
            read += 1
    assert 20 < read < 500
