"""The semi-quantum machine as a model for the training loop."""

from typing import Any

import numpy as np

from ...._runtime import checks
from ...._runtime.checks import Array
from ....terms import Placed
from ...data.rows import Rows
from ...objectives.base import Objective
from ...training.model import MODELS, Model, Supplied
from .energy import Weights
from .marginals import Marginals
from .objective import Summing, can_sum, likelihood


class SemiQuantumModel(Model):
    """θ holds a, b and W, measured from the independent bits with the means of ``base``.

    So θ = 0 is those bits, and W acts on z less its mean, which makes the loss far better
    conditioned. ``l2`` times the sum of the squares of W is added to the loss.
    """

    def __init__(self, base: Marginals, hidden: int, paulis: str, l2: float) -> None:
        self.base, self.centre, self.l2 = base, base.centre, checks.number(l2, "l2")
        self.hidden, self.paulis = checks.integer(hidden, "hidden"), paulis
        if not isinstance(paulis, str) or not 0 < len(paulis) == len(set(paulis) & set("XYZ")):
            raise ValueError(
                f"paulis must be distinct letters of X, Y and Z, such as 'ZX', not {paulis!r}."
            )
        (self.width,), self.size = self.centre.shape, len(paulis) * self.hidden
        self.n_params = self.width + self.size * (1 + self.width)

    def split(self, theta: Array) -> Weights:
        """Views of the three parts of a vector like θ."""
        n, shape = self.width, (len(self.paulis), self.hidden)
        hidden, couplings = theta[n : n + self.size], theta[n + self.size :]
        return Weights(theta[:n], hidden.reshape(shape), couplings.reshape(n, *shape))

    def weights(self, theta: Array) -> Weights:
        """The coefficients of H."""
        a, b, W = self.split(theta)
        return Weights(a + self.base.fields, b - np.tensordot(self.centre.astype(W.dtype), W, 1), W)

    def pullback(self, slopes: Array) -> Array:
        """A gradient in the coefficients as one in θ."""
        a, b, W = self.split(slopes)
        return Weights(a, b, W - self.centre[:, None, None] * b).flat()

    @property
    def penalties(self) -> Array:
        """What each θᵢ² adds to the loss."""
        return self.l2 * (np.arange(self.n_params) >= self.width + self.size)

    def terms(self) -> list[Placed]:
        """The Pauli strings of the coefficients, on the visible wires and then the hidden ones."""
        n, total = self.width, self.width + self.hidden
        hidden = [(pauli, n + j) for pauli in self.paulis for j in range(self.hidden)]
        words: list[Any] = [("Z", (i,)) for i in range(n)] + [(p, (j,)) for p, j in hidden]
        words += [("Z" + pauli, (i, j)) for i in range(n) for pauli, j in hidden]
        return [Placed(word, total) for word in words]

    def initial_params(self, seed: Any = None, scale: float = 0.3) -> Array:
        """Couplings whose field on a hidden qubit is of the size ``scale``, and no other fields."""
        theta = super().initial_params(seed, scale) / self.width**0.5
        theta[: self.width + self.size] = 0
        return theta

    def objective(self, data: Rows | Summing) -> Objective:
        """See :meth:`Model.objective`. Plain rows are summed exactly wherever that is possible."""
        if isinstance(data, Rows):
            data = Summing(data, can_sum(data, self.size, np.inf))
        return likelihood(self, *data)

    def to_spec(self) -> dict[str, Any]:
        """See :meth:`Model.to_spec`."""
        own = {"hidden": self.hidden, "paulis": self.paulis, "l2": self.l2}
        return {"model": own | {"centre": self.centre.tolist(), "groups": self.base.groups}}

    @classmethod
    def from_spec(cls, spec: dict[str, Any], supplied: Supplied) -> "SemiQuantumModel":
        """See :meth:`Model.from_spec`."""
        if any(part is not None for part in supplied):
            raise ValueError(
                "A SemiQuantumRBM runs on no solver or device. Load it without one, and pass one "
                "to its state() or to_qbm()."
            )
        saved = spec["model"]
        base = Marginals(checks.real_array(saved["centre"], "centre"), saved["groups"])
        members = [checks.integer(bit, "A bit", minimum=0) for own in base.groups for bit in own]
        fit = len(set(members)) == len(members) and max(members, default=0) < len(base.centre)
        if not fit or np.abs(base.centre).max() >= 1:
            raise ValueError("The marginals are impossible.")
        return cls(base, saved["hidden"], saved["paulis"], saved["l2"])

    def __repr__(self) -> str:
        return f"<SemiQuantumModel: {self.width} bits, {self.hidden} hidden, {self.paulis}>"


MODELS["semi-quantum"] = SemiQuantumModel
