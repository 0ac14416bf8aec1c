"""The cure that a refusal of data names gives the right distribution."""

import io
import re

import pandas as pd
import pytest

from pennylane_varqbm.learning.data.reading import read_data

FRAME = pd.DataFrame([[0, 1]] * 2 + [[1, 1], [0, 0]], columns=["a", "b"])


STRINGS = pd.Series(["01", "01", "11", "00"], name="shot")


SHOTS, DATA = [0.25, 0.5, 0, 0.25], [0.1, 0.2, 0.3, 0.4]


def csv(data, **options):
    return pd.read_csv(io.StringIO(data.to_csv()), **options)


@pytest.mark.parametrize(
    ("data", "wires", "which", "wanted"),
    [
        (csv(FRAME), "ab", 0, SHOTS),
        (csv(STRINGS, dtype=str), "ab", 0, SHOTS),
        (FRAME.value_counts().rename("seen").reset_index(), "ab", 0, SHOTS),
        (FRAME.assign(time=[0.1, 0.2, 0.3, 0.4]), "ab", 1, SHOTS),
        (FRAME.set_axis([0, 1], axis=1)[[1, 0]], [0, 1], 0, SHOTS),
        (pd.get_dummies(STRINGS), "ab", 0, SHOTS),
        (pd.Series([1, 1, 3, 0]), "ab", 0, SHOTS),
        (pd.Series([1, 2, 0, 1]), "ab", 1, SHOTS),
        (pd.Series([1, 2, 0, 1], name="count"), "ab", 0, SHOTS),
        (pd.Series([1, 0], index=[1, 0]), "a", 0, [0.5, 0.5]),
        (pd.Series([1, 0], index=[1, 0]), "a", 1, [0, 1]),
        (csv(pd.crosstab(FRAME.a, FRAME.b), index_col=0), "ab", 1, SHOTS),
    ],
)
def test_the_line_of_pandas_in_a_refusal_works_as_printed(data, wires, which, wanted):
    with pytest.raises(ValueError) as caught:
        read_data(data, tuple(wires))
    lines = re.findall(
        r"(?:dict\(enumerate\()?data\.\w+\(.*?[)\]](?=[.,]? |\.$)", str(caught.value)
    )
    assert read_data(eval(lines[which]), tuple(wires)).distribution() == pytest.approx(wanted)
