"""What a fitted machine remembers of its columns, so that it reads later rows in the same way."""

from typing import Any, NamedTuple

import numpy as np

from ....errors import warn
from ....operators.terms import Labels
from ...data.inputs import sample_weights
from ...data.labelled import Tally, column_order, require_aligned
from ...data.reading import read_rows
from ...data.rows import Coding, CodingError


class Columns(NamedTuple):
    """The labels of the training columns, if they had any, and whether they held spins."""

    labels: Labels | None = None
    coding: Coding = "bits"

    def read(self, X: Any, sample_weight: Any = None) -> Tally:
        """Later rows, with their columns in the order of training."""
        tally = _weighted(read_rows(X, self.coding), X, sample_weight)
        names, width = tally.labels, tally.bits.shape[1]
        if names is None or (self.labels and len(self.labels) != width):
            return tally
        if self.labels and set(names) == set(self.labels) and len(set(names)) == width:
            order = [names.index(label) for label in self.labels]
        else:
            order = column_order(list(names), self.labels or tuple(range(width)))
        return Tally(tally.bits[:, order], tally.weights, tuple(names[k] for k in order))


def read_training_rows(X: Any, sample_weight: Any) -> tuple[Tally, Columns]:
    """The rows, and how they were given."""
    coding: Coding = "bits"
    try:
        tally = read_rows(X, coding)
    except CodingError:
        tally = read_rows(X, coding := "spins")
    if coding == "bits" and tally.bits.all():
        try:
            read_rows(X, "either")
        except CodingError as error:
            warn(f"{error} They were read as bits.")
    return _weighted(tally, X, sample_weight), Columns(tally.labels, coding)


def _weighted(tally: Tally, X: Any, sample_weight: Any) -> Tally:
    """With a weight for every row: its count times its ``sample_weight``."""
    require_aligned(X, sample_weight)
    counts = np.ones(len(tally.bits)) if tally.weights is None else tally.weights
    return tally._replace(weights=counts * sample_weights(sample_weight, len(tally.bits)))
