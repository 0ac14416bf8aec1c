"""The state that Lanczos returns."""

# ruff: noqa: SLF001

import functools
import math
from typing import Any

import numpy as np

from ..._runtime import checks
from ..._runtime.checks import Array
from ...operators.dynamics import Dynamics
from ...operators.estimates import Estimate
from ...storage import files
from ..accuracy.findings import Cause, Finding
from ..accuracy.table import Column, Tolerances
from ..sampled import Members, SampledState
from ..state import STATES, CircuitFreeState, read_problem
from .reader import BlockReader
from .referee import LanczosReferee, finding_of
from .space import COLUMNS
from .trace import Effort, Trace, counts_of

_NEGLIGIBLE = 1e-7  # The share of ρ in a block that is not worth reading.
_NARROW = 10  # Wires. Samples of so few are judged by their distribution itself.
_FIELD = 0.1  # The most that a field changes βH, for a susceptibility.
_SHARING = 4  # States whose β differ by less than this factor may share their fields.


class LanczosState(SampledState, CircuitFreeState):
    """A Gibbs state as cooled levels and cooled random vectors.

    Attributes:
        levels: The number of low levels that are summed without chance.
        samples: The number of random vectors.
    """

    _DESCRIBED = ("_trace", "_excess", "_finer", "levels", "samples")
    _referee: LanczosReferee

    def __init__(
        self,
        trace: Trace,
        beta: float,
        effort: Effort,
        is_promised: bool,
        stored: tuple[Members, Array] | None = None,
    ) -> None:
        members, excess = stored or (trace.members(effort, beta), trace.excess_energies(effort))
        problem = trace.terms, trace.coeffs, beta, trace.terms.sector
        super().__init__(*problem, counts_of(effort.levels, excess))
        self._members = members
        self._trace, self._excess, (self.levels, self.samples) = trace, excess, effort
        self._referee = LanczosReferee(trace, is_promised)
        self._finer: dict[Effort, LanczosState] = {}

    @property
    def effort(self) -> Effort:
        """The numbers of its vectors.

        :meta private:
        """
        return Effort(self.levels, self.samples)

    def with_effort(self, effort: Effort) -> "LanczosState":
        """The same Gibbs state from other numbers of vectors.

        :meta private:
        """
        if effort != self.effort and effort not in self._finer:
            is_promised = self._referee.is_promised
            self._finer[effort] = LanczosState(self._trace, self.beta, effort, is_promised)
        return self._finer.get(effort, self)

    def without_promise(self) -> "LanczosState":
        """This state with results that warn where they are poor.

        :meta private:
        """
        stored = self._members, self._excess
        return LanczosState(self._trace, self.beta, self.effort, False, stored)

    def in_field(self, words: tuple[str, ...], coeffs: Array) -> "LanczosState":
        """The state with a weak sum of words added to H, from the same vectors.

        :meta private:
        """
        trace = self._trace.with_field(words, coeffs, self.beta)
        return LanczosState(trace, self.beta, self.effort, False)

    def save(self, path: files.FilePath) -> None:
        """Write H, the seed and the members' weights as JSON, for :func:`load`.

        No vector is stored. The first quantity that needs them computes them again.
        """
        files.write(path, "state", self._pickled_spec() | {"kind": "lanczos"})

    @classmethod
    def from_spec(cls, spec: dict[str, Any]) -> "LanczosState":
        """The state that a file or a pickle describes."""
        terms, coeffs, sector = read_problem(spec)
        seed, levels, samples = (
            checks.integer(spec[k], k, 0) for k in ("seed", "levels", "samples")
        )
        beta, coldest = (checks.number(spec[name], name) for name in ("beta", "coldest"))
        members = (checks.vector(spec[name], levels + samples, name) for name in Members._fields)
        stored = Members(*members), checks.vector(spec["excess"], samples, "excess")
        trace = Trace(terms._replace(sector=sector), coeffs, seed, coldest, None)
        return cls(trace, beta, Effort(levels, samples), spec["is_promised"], stored)

    def _pickled_spec(self) -> dict[str, Any]:
        return super()._pickled_spec() | {
            **self._members._asdict(),
            **self.effort._asdict(),
            "excess": self._excess,
            "seed": self._trace.seed,
            "coldest": self._trace.coldest,
            "is_promised": self._referee.is_promised,
        }

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        return vars(cls.from_spec(spec))

    @property
    def reader(self) -> BlockReader:
        shares = self._shares.value
        of_blocks = np.add.reduceat(shares, range(0, len(shares), COLUMNS))
        read = functools.partial(self._trace.read, self.effort, self.beta)
        numbers = np.flatnonzero(of_blocks > _NEGLIGIBLE).tolist()
        return BlockReader(self._trace.space, len(shares), numbers, read)

    def _samples_in(self, positions: tuple[int, ...], recipes: Array, rng: Any) -> Array:
        """A random vector speckles the distribution. That adds its squared share to the KL."""
        allowed = float(Tolerances(Column.STATE_VECTORS, len(positions)).allowed("distribution"))

        def judge(state: LanczosState) -> tuple[Finding, Any]:
            if len(positions) <= _NARROW:
                return finding_of(state, self._reading_of_probs(positions))
            speckle = float(np.square(state._shares.value[state.levels :]).sum())
            where = self.beta, len(self.wires)
            return Finding("distribution", speckle, allowed, Cause.RANDOM_VECTORS, *where), None

        finer = self._referee.accepted(self, judge)[0]
        return SampledState._samples_in(finer, positions, recipes, rng)

    def _dynamics(self, dynamics: Dynamics) -> Estimate[Array]:
        return self._averaged(self.reader.followed, dynamics)

    def _susceptibility(self, words: tuple[str, ...], coeffs: Array) -> Estimate[float]:
        """The second difference of ln Z in the field, from the same vectors."""
        if not (self.beta and coeffs.any()):
            return Estimate(0.0)
        coldest = float(_SHARING) ** math.ceil(math.log(self.beta, _SHARING) + 1e-9)
        field = _FIELD / (coldest * np.abs(coeffs).sum())
        traces = self._trace.in_fields(words, field * coeffs, coldest)
        effort = self.effort if self.samples else Effort(traces[1].space.size, 0)
        for trace in traces:
            trace.prepare(effort, coldest)
        logs = np.array([trace.members(effort, self.beta).log_weights for trace in traces])
        weights, unit = np.exp(logs - logs.max()), self.beta * field**2
        counts = counts_of(effort.levels, traces[1].excess_energies(effort))
        found = counts.map(lambda each: max(0.0, float(np.log(weights @ each) @ [1, -2, 1] / unit)))
        rounding, bending = 1e-14 * (1 + np.abs(logs.max())) / unit, _FIELD**2 / 12 * found.value
        return found._replace(truncation=rounding + bending)


STATES["lanczos"] = LanczosState
