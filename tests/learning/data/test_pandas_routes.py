"""Shots that pandas has counted, saved and loaded give their own distribution or a refusal."""

import contextlib
import io
import itertools

import numpy as np
import pandas as pd
import pytest

from pennylane_varqbm.learning.data.reading import read_data


def strings(frame):
    return frame.astype(str).agg("".join, axis=1)


def numbers(frame):
    return frame @ 2 ** np.arange(frame.shape[1])[::-1]


def spins(frame):
    """As text, spins that are all +1 would be the bit 1."""
    return 1 - 2 * frame if frame.any(axis=None) else frame


def backwards(frame):
    return frame.iloc[:, ::-1]


def grouped(frame, **options):
    return frame.groupby(list(frame.columns), **options)


def crossed(frame, **options):
    *rows, last = (column for _, column in frame.items())
    return pd.crosstab(rows, last, **options) if rows else frame


# These must be read before they are saved. The rest may be refused.
USUAL = [
    lambda f: f,
    lambda f: f.astype(bool),
    lambda f: f.sample(frac=1, random_state=0).astype("Int64").astype("boolean"),
    lambda f: f.astype(bool).value_counts(),
    lambda f: f.astype(bool).value_counts(normalize=True).sort_index().reset_index(),
    lambda f: grouped(f.astype(bool), as_index=False).size(),
    lambda f: crossed(f.astype(bool)),
    strings,
    lambda f: strings(f).value_counts(),
    lambda f: strings(f).rename("pattern").value_counts().reset_index(),
]
OTHERS = [
    backwards,
    spins,
    lambda f: f.astype(float).set_axis(range(1, len(f) + 1)).rename_axis("shot"),
    lambda f: f.value_counts(),
    lambda f: f.value_counts().to_frame(),
    lambda f: backwards(f).value_counts(normalize=True),
    lambda f: spins(f).value_counts().reset_index(),
    lambda f: grouped(f).size(),
    lambda f: grouped(backwards(f)).size().reset_index(name=9),
    lambda f: grouped(f).size().unstack() if f.shape[1] > 1 else f,
    crossed,
    lambda f: crossed(backwards(f), normalize=True),
    lambda f: crossed(f, margins=True),
    lambda f: strings(f).to_frame("pattern"),
    lambda f: strings(f).to_frame("pattern").groupby("pattern").size(),
    lambda f: strings(f).value_counts().to_frame().T,
    lambda f: strings(f).value_counts(normalize=True).sort_index(),
    numbers,
    lambda f: numbers(f).value_counts(),
    lambda f: numbers(f).value_counts().sort_index().reset_index(),
]
TRIPS = [
    ({"index": index}, {"index_col": column, "dtype": dtype})
    for (index, column), dtype in itertools.product(
        [(True, None), (True, 0), (False, None)], [None, str]
    )
]


def saved_and_loaded(data):
    for saving, loading in TRIPS:
        # Only an index that says nothing may be left out.
        if saving["index"] or (
            data.index.equals(pd.RangeIndex(len(data), name=None)) and data.index.name is None
        ):
            back = pd.read_csv(io.StringIO(data.to_csv(**saving)), **loading)
            yield from (back, back.squeeze("columns"))


@pytest.mark.parametrize(
    "wires", [(0,), ("a",), (0, 1), (1, 2), ("b", "a"), ("x", 5, "y")], ids=str
)
@pytest.mark.parametrize("count", [1, 2, 4, 30])
def test_no_route_gives_another_distribution(wires, count):
    rng = np.random.default_rng([count, len(str(wires))])
    frame = pd.DataFrame(rng.integers(0, 2, (count, len(wires))))
    frame.columns = list(wires)
    wanted = np.bincount(numbers(frame), minlength=2 ** len(wires)) / count
    for route in USUAL + OTHERS:
        data = route(frame)
        if route in USUAL[1:]:
            assert np.allclose(read_data(data, wires).distribution(), wanted)
        for each in (data, *saved_and_loaded(data)):
            with contextlib.suppress(ValueError):
                found = read_data(each, wires)
                found = found.diagonal() if isinstance(found, np.ndarray) else found.distribution()
                assert np.allclose(found, wanted), each
