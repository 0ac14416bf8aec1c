"""Every public object that a release has pickled opens with the numbers that it had then."""

import copy
import inspect
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pennylane_varqbm as vq
import pickled
import stored
from marks import tolerate_poor

FIXTURES = Path(__file__).parents[1] / "fixtures"
PATHS = sorted(FIXTURES.glob("v*/pickles/*.pickle"))
pytestmark = [
    tolerate_poor,
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


class Naming(pickle.Unpickler):
    """Notes the classes of this package that a pickle names."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.names = set()

    def find_class(self, module, name):
        if module.startswith("pennylane_varqbm"):
            self.names.add(f"{module}.{name}")
        return super().find_class(module, name)


def assert_recorded(path, thing):
    found = pickled.CASES[path.stem].numbers(thing)
    for key, wanted in json.loads(path.with_name("numbers.json").read_text())[path.stem].items():
        if isinstance(wanted, str):
            assert found[key] == wanted, key
        elif wanted is not None:
            atol = 0.06 if key.startswith("rough") else 1e-7
            if (path.parts[-3], path.stem, key) == ("v2", "state_propagation", "probs"):
                atol = 1e-4  # They were only as exact as the cutoff, and are finer from 0.3.0 on.
            assert np.shape(found[key]) == np.shape(wanted), key
            assert np.allclose(found[key], wanted, rtol=0, atol=atol), key


@pytest.mark.parametrize("path", PATHS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_pickle_opens_and_is_pickled_again_by_public_names(path):
    thing = pickle.loads(path.read_bytes())
    unpickler = Naming(pickle.dumps(thing))
    again = unpickler.load()
    assert unpickler.names <= {f"pennylane_varqbm.{name}" for name in vq.__all__}
    assert_recorded(path, thing)
    assert_recorded(path, again)


def test_the_newest_fixtures_hold_every_public_class():
    names = set()
    for path in PATHS[-1].parent.glob("*.pickle"):
        (unpickler := Naming(path.read_bytes())).load()
        names |= {name.rpartition(".")[2] for name in unpickler.names}
    assert names == {name for name in vq.__all__ if inspect.isclass(getattr(vq, name))}


@pytest.mark.parametrize("name", ["state_shots", "state_more_shots", "canonical_on"])
def test_a_state_keeps_its_device_its_seed_and_what_it_has_measured(name):
    state = pickled.CASES[name].build()
    energy, back = state.energy, pickle.loads(pickle.dumps(state))
    assert back.energy == energy
    assert back.resources() == state.resources()
    assert np.array_equal(back.probs(stderr=True), state.probs(stderr=True))


def test_the_states_of_a_run_still_share_its_budget():
    solver = vq.VarQITE(method="kernel", device=pickled.simulator(), shots=100, max_circuits=1)
    first, second = pickle.loads(pickle.dumps(solver.sweep({"Z": 1.0}, [0.5, 1.0])))
    assert first.energy < 0
    with pytest.raises(vq.BudgetError):
        second.probs()


def test_a_state_keeps_its_checkpoint(tmp_path):
    state = pickled.gibbs().on(stored.Failing(1), 100, checkpoint=tmp_path / "run")
    probs = state.probs()
    assert (pickle.loads(pickle.dumps(state)).probs() == probs).all()


class Scaled(vq.QBM):
    def __init__(self, factor):
        super().__init__(["Z"])
        self._factor = factor

    def scaled(self, theta):
        return self._factor * self.probs(theta)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_subclass_keeps_its_class_and_its_attributes(duplicate):
    model = Scaled(3.0)
    model.last_fit = model.fit({"0": 20, "1": 80}, seed=0)
    back = duplicate(model)
    assert back.scaled(back.last_fit.theta) == pytest.approx([0.6, 2.4], abs=0.01)
    assert back.last_fit.stderr == model.last_fit.stderr


def test_wires_may_have_labels_that_json_lacks():
    wire = frozenset({1, 2})
    state = pickle.loads(pickle.dumps(vq.VarQITE().gibbs(qp.Z([wire]))))
    assert state.expval(qp.Z([wire])) == pytest.approx(-np.tanh(1), abs=1e-3)


def test_a_pickle_of_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pennylane_varqbm.storage.pickles.VERSION", 99)
        data = pickle.dumps(vq.Exact())
    with pytest.raises(vq.FileFormatError, match="Upgrade"):
        pickle.loads(data)


def test_a_name_that_only_old_pickles_need_cannot_be_used():
    from pennylane_varqbm.terms import Terms

    with pytest.raises(TypeError, match="only opens old pickles"):
        Terms(("Z",), (0,), False)
    with pytest.raises(ModuleNotFoundError):
        import pennylane_varqbm.learning.machine  # noqa: F401
