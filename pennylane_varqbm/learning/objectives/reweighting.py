"""Make cheap states agree with a circuit, by the ratio of their probabilities at one θ."""

from typing import Any, cast

import numpy as np

from ..._runtime.checks import Array
from ...solvers.base import Prepared, Response


def reweighted(prepared: Prepared, ratios: Array | None) -> Prepared:
    """The states with each probability multiplied by its ratio, and normalised again."""
    return prepared if ratios is None else cast(Prepared, _Reweighted(prepared, ratios))


class _Reweighted:
    """All but the distribution and its derivatives is that of the states themselves."""

    def __init__(self, prepared: Prepared, ratios: Array) -> None:
        self._prepared, self._ratios = prepared, ratios

    def __getattr__(self, name: str) -> Any:
        return getattr(self._prepared, name)

    def probs(self, wires: tuple[int, ...]) -> Array:
        return self._factors(wires) * self._prepared.probs(wires)

    def probs_pullback(self, wires: tuple[int, ...], cotangent: Array) -> Array:
        centred = cotangent - np.vecdot(cotangent, self.probs(wires))[:, None]
        return self._prepared.probs_pullback(wires, self._factors(wires) * centred)

    def response(self, wires: tuple[int, ...]) -> Response:
        probs = self.probs(wires)
        slopes = self._factors(wires)[:, :, None] * self._prepared.response(wires).slopes
        return Response(probs, slopes - probs[:, :, None] * slopes.sum(axis=1, keepdims=True))

    def _factors(self, wires: tuple[int, ...]) -> Array:
        return self._ratios / np.vecdot(self._ratios, self._prepared.probs(wires))[:, None]
