"""The settings that VarQITE tries in turn, and the limit of work at which it stops."""

import functools
import itertools
import math
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.families import FAMILIES
from ...operators.pauli import Pauli
from ...operators.terms import Terms
from ..accuracy.findings import Cause
from ..accuracy.refine import Attempt
from ..accuracy.table import ROWS
from ..regularizers import DiagonalShift
from .run_setup import Setup
from .settings import Settings

S = TypeVar("S", bound=Settings)
_MOST_LAYERS, _MOST_PARAMS = 32, 3000
_MOST_WORK = 1 << 39  # Parameters squared times amplitudes.
_PARAMS_PER_WIRE = 200  # A long circuit may have so many, where that is more.
_MOST_WINDOW = 3  # In sites.
_MOST_STEPS = 80  # Of a fixed size.
_LARGE_COMMUTATORS = 1.3  # Beyond, the first rung misses the table two times in three.
_NEAR_MISS = 2.0  # Only so small an excess of a poor circuit may yield to shorter steps.
_WEAKER, _LEAST_SHIFT, _LEAST_CUTOFF = 30, 1e-12, 2e-6
# For a family without rungs, 1 - F falls about as the layers to this power. An attempt aims this
# far below its goal, since a near miss costs another. Beyond the last, it at most doubles them.
_USUAL_POWER, _MARGIN, _SURE_LAYERS = 3.0, 2.0, 8


class Rung(NamedTuple):
    """The settings of one attempt. ``family`` is ``None`` for the solver's first."""

    family: str | None
    layers: int
    shift: float
    tolerance: float
    cutoff: float = 0.0
    steps: int = 0

    def to_numbers(self) -> tuple[float, ...]:
        """The rung as ``Quality`` holds it."""
        return bool(self.family), *self[1:]


class Ladder(Generic[S]):
    """The rungs of a solver on some terms. It changes only what the user has left open.

    Attributes:
        first: The rung at which it starts.
        most_params: The limit of work.
    """

    def __init__(self, settings: S, terms: Terms, gibbs: bool = True) -> None:
        self.settings, self.terms, self._gibbs = settings, terms, gibbs
        chosen, n = settings.resolved(terms), len(terms.wires)
        regularizer, tolerance = settings.regularization, settings.tolerance
        shift = regularizer.strength if isinstance(regularizer, DiagonalShift) else None
        if settings.infidelity and self.climbs:
            tolerance = min(tolerance, Settings.tolerance)
        takes_cutoff = "cutoff" in settings.described_method.options
        cutoff = settings.execution.option("cutoff") if takes_cutoff else 0.0
        layers, steps = chosen["layers"] or 1, settings.steps or 0
        self.first = Rung(None, layers, shift or settings.defaults.shift, tolerance, cutoff, steps)
        self.most_params = min(_MOST_PARAMS, math.isqrt(_MOST_WORK >> 2 * n))
        if settings.truncates:
            self.most_params = max(_MOST_PARAMS, _PARAMS_PER_WIRE * n)
        self._setups: dict[tuple[Rung, bool], Setup] = {}

    @property
    def climbs(self) -> bool:
        """Whether it may go beyond its first rung. With shots, only a request lets it."""
        settings = self.settings
        is_asked = settings.infidelity or settings.keeps_promise
        return bool(is_asked and settings.refine is not False)

    def at(self, rung: Rung) -> S:
        """The settings that name one rung. With shots, the steps and the ridge stay."""
        given = self.settings
        changes: dict[str, Any] = {"ansatz": rung.family or given.circuit}
        if given.family:
            changes["layers"] = rung.layers
        if not given.evolves_with_shots:
            needed = (
                math.sqrt(given.infidelity) / 10 if given.infidelity and self.climbs else math.inf
            )
            tolerance = min(given.tolerance, rung.tolerance, needed)
            changes |= {"tolerance": tolerance, "steps": rung.steps or None}
            if self._may_set_shift:
                changes["regularization"] = DiagonalShift(rung.shift)
        return given.changed(**changes, cutoff=rung.cutoff or given.cutoff, refine=False)

    def setup(self, rung: Rung, is_classical: bool = False) -> Setup:
        """The set-up of one rung, as the user has asked for it or else without any device."""
        key = rung, is_classical and self.settings.device is not None
        if key not in self._setups:
            named = (self.classical if key[1] else self).at(rung)
            setup = named.setup(self.terms, self._gibbs)
            if self.terms.sector:
                setup = setup.trained_within(self.terms.sector)
            if self.settings.keeps_promise and not setup.is_real_time:
                classical = named if named.device is None else self.classical.at(rung)
                setup = setup._replace(promise=classical.changed(refine=True))
            self._setups[key] = setup
        return self._setups[key]

    @functools.cached_property
    def classical(self) -> "Ladder[S]":
        """The same circuits without the device. Sizing them there costs nothing."""
        given = self.settings
        if given.device is None:
            return self
        unset = dict.fromkeys(("device", "shots", "transform", "max_qpu_seconds"))
        method = given.method if given.described_method.classical else "auto"
        ansatz = given.circuit if given.shots else given.ansatz
        layers = self.first.layers if given.shots and given.family else given.layers
        plain = given.changed(**unset, readout_mitigation=False, method=method)
        return Ladder(plain.changed(ansatz=ansatz, layers=layers), self.terms, self._gibbs)

    def start_of_whole(self, coeffs: Array) -> Rung:
        """The first rung that is worth trying for the whole state of these coefficients of βH.

        Where the commutators of the terms are large, a circuit without them seldom does,
        unless the user has asked for another accuracy.
        """
        settings, first, n_wires = self.settings, self.first, len(self.terms.wires)
        is_usual = not (settings.truncates or settings.shots or settings.infidelity)
        if not (settings.is_promised and is_usual and first.layers == 1) or n_wires >= 32:
            return first
        x, z, _ = np.array([*map(Pauli.from_word, self.terms.words)]).T
        anticommute = np.bitwise_count((x[:, None] & z) ^ (z[:, None] & x)) % 2
        size = math.sqrt(coeffs**2 @ anticommute @ coeffs**2 / 2)
        return (size > _LARGE_COMMUTATORS and self.deeper(first)) or first

    def finer(self, attempts: list[Attempt[Rung]]) -> Rung | None:
        """The next rung, by the cause of the last error. A change that has not helped gives way."""
        last = attempts[-1]
        if not self.climbs or last.finding.excess <= 1:
            return None
        if not (last.finding.cause.is_the_solvers_own or last.finding.cause is Cause.START):
            return None
        if last.has_failed and not getattr(last.result, "rows", None):
            return (
                None  # Only an evolution that has run out of steps may do better with more gates.
            )
        if not self._rungs and self.settings.infidelity:
            return self._extrapolated(attempts)
        rung, wants_depth = last.rung, last.finding.cause is Cause.CIRCUIT
        if len(attempts) > 1 and not last.improves_on(before := attempts[-2]):
            wants_depth = rung.layers <= before.rung.layers
            rung = before.rung if wants_depth else rung
        deeper, sharper = self._deepened(rung), self._resolved_further(rung, last.finding.cause)
        needs_gates = last.finding.cause is Cause.CIRCUIT and last.finding.excess > _NEAR_MISS
        if deeper is None and needs_gates and last.finding.quantity not in ROWS:
            return None
        tried = {attempt.rung for attempt in attempts}
        options = (deeper, sharper) if wants_depth else (sharper, deeper)
        return next((option for option in options if option and option not in tried), None)

    def deeper(self, rung: Rung) -> Rung | None:
        """The next of the family's own rungs that has more gates, within the limit of work."""
        if not self._may_deepen:
            return None
        size = self._size(rung)
        for layers in self._rungs or [rung.layers + max(1, rung.layers // 2)]:
            other = rung._replace(family=self._deeper_family, layers=layers)
            if rung.layers < layers <= _MOST_LAYERS and self._size(other) > size:
                return other if self._size(other) <= self.most_params else None
        return None

    def with_size(self, n_params: int) -> Rung | None:
        """The deeper rung whose circuit has so many parameters, if there is one."""
        for layers in range(self.first.layers + 1, _MOST_LAYERS + 1) if self._may_deepen else ():
            rung = self.first._replace(family=self._deeper_family, layers=layers)
            if self._size(rung) >= n_params:
                return rung if self._size(rung) == n_params else None
        return None

    def recorded(self, choice: dict[str, Any]) -> Rung:
        """The rung that a checkpoint describes. What it leaves out is as on the first."""
        rung = self.first._replace(**(choice if self.climbs else {"layers": choice["layers"]}))
        return rung._replace(family=rung.family and self._deeper_family)

    def from_numbers(self, numbers: tuple[float, ...]) -> Rung:
        """The rung that ``Rung.to_numbers`` has described, or without any the first."""
        rung = self.recorded(dict(zip(Rung._fields, numbers, strict=False)))
        return rung._replace(
            family=rung.family or None, layers=int(rung.layers), steps=int(rung.steps)
        )

    def _deepened(self, rung: Rung) -> Rung | None:
        """A request may lie far below what the first shift allows, so that falls on the way."""
        deeper = self.deeper(rung)
        return self._weakened(deeper, 3) if deeper and self.settings.infidelity else deeper

    def _resolved_further(self, rung: Rung, cause: Cause) -> Rung:
        """The same circuit with a lower cutoff, more steps, or a weaker shift and shorter steps."""
        may_change = self.settings.refine
        has_open_cutoff = rung.cutoff > _LEAST_CUTOFF and (may_change or not self.settings.cutoff)
        if has_open_cutoff and cause in (Cause.TRUNCATION, Cause.CIRCUIT):
            return rung._replace(cutoff=rung.cutoff / 4)
        if rung.steps and may_change and (cause is Cause.STEPS or not self._may_set_shift):
            return rung._replace(steps=max(rung.steps, min(2 * rung.steps, _MOST_STEPS)))
        return self._weakened(rung, _WEAKER) if self._may_set_shift or not rung.steps else rung

    def _weakened(self, rung: Rung, factor: float) -> Rung:
        """A weak shift lets the parameters move fast, so the steps must be shorter too."""
        shift = max(rung.shift / factor, min(rung.shift, _LEAST_SHIFT))
        return rung._replace(shift=shift, tolerance=rung.tolerance * (shift / rung.shift) ** 0.5)

    def _extrapolated(self, attempts: list[Attempt[Rung]]) -> Rung | None:
        """For a family without rungs, the depth at which the errors so far point to the request."""
        rung, finding, _ = attempts[-1]
        if attempts[-1].has_failed:
            return None
        power = _USUAL_POWER
        for before, after in itertools.pairwise(attempts):
            if after.rung.layers > before.rung.layers and after.finding.excess > 0:
                fall = before.finding.excess / after.finding.excess
                power = math.log(fall, after.rung.layers / before.rung.layers)
        needed = rung.layers * (_MARGIN * finding.excess) ** (1 / min(max(power, 1.5), 4))
        most = min(self._most_layers, max(_SURE_LAYERS, 2 * rung.layers))
        layers = max(rung.layers, math.ceil(min(needed, most)))
        following = rung
        if layers > rung.layers:
            following = rung._replace(family=self._deeper_family, layers=layers)
        following = self._weakened(following, 3 if layers > rung.layers and power > 1 else _WEAKER)
        return None if self.at(following) == self.at(rung) else following

    @property
    def _most_layers(self) -> int:
        family = self.settings.family
        if not (family and self._may_deepen):
            return 1
        if self.settings.truncates and family.window:
            return _MOST_WINDOW // family.window(self.terms.words)
        each_layer = max(1, self._size(self.first) // self.first.layers)
        return min(_MOST_LAYERS, self.most_params // each_layer)

    @property
    def _may_deepen(self) -> bool:
        return bool(self.settings.family and (self.settings.refine or not self.settings.layers))

    @property
    def _may_set_shift(self) -> bool:
        given = self.settings.regularization
        return given is None or bool(self.settings.refine and isinstance(given, DiagonalShift))

    @property
    def _deeper_family(self) -> str | None:
        """The family that takes the place of the first as soon as layers are added."""
        settings = self.settings
        if settings.family and settings.chooses_layers:
            return settings.family.richer
        is_plain = settings.ansatz is None and settings.described_method.family == "default"
        return "mirrored" if is_plain and not settings.defaults.promises else None

    @property
    def _rungs(self) -> tuple[int, ...]:
        family = FAMILIES[self._deeper_family] if self._deeper_family else self.settings.family
        return family.rungs if family else ()

    def _size(self, rung: Rung) -> int:
        family = FAMILIES[rung.family] if rung.family else self.settings.family
        return family.build(self.terms.words, rung.layers).n_params if family else 0
