import os
import signal
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def seeded_devices():
    """PennyLane's simulators take their seeds from NumPy's global generator."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def data_folder():
    if "VARQBM_DATA" not in os.environ:
        pytest.skip("Set VARQBM_DATA to the folder with the third-party data sets.")
    return Path(os.environ["VARQBM_DATA"])


@pytest.fixture
def terminal():
    """Ctrl-C works as in a terminal, although a shell starts background jobs with it ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that no worker is left alone with it at the end."""
    items.sort(key=lambda item: "test_every_install" not in item.name)
