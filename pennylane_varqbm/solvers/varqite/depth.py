"""Choose how deep a circuit is, by evolving more than once.

The first attempt has the usual settings. Each later one is sized by what the last has reached: its
residual, or its distance from a requested infidelity.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from ..._runtime.checks import Array
from ..._runtime.progress import Forecast
from ...errors import SolverError
from ...operators.terms import Terms
from ...storage.journal import Journal, Receipt
from ..regularizers import DiagonalShift
from .batch import EvolvedBatch, Sweep
from .run_setup import Setup
from .settings import Settings

B = TypeVar("B", bound=EvolvedBatch)
USUAL_POWER = 3.0  # 1 - F falls about as the layers to this power.
_MARGIN = 2.0  # An attempt aims this far below the goal, since a near miss costs another.
_SURE = 8  # Beyond these layers, an attempt at most doubles them: too many cost their square.
_QUICKER = (
    "A higher infidelity or a lower β takes less. Ctrl-C gives the best state so far, and "
    "checkpoint=... keeps the work."
)
S = TypeVar("S", bound=Settings)
_MOST_ATTEMPTS, _MOST_LAYERS, _MOST_PARAMS = 6, 32, 3000
_MOST_WORK = 1 << 37  # Rotations squared times amplitudes.
_MOST_WINDOW = 3  # In sites.
_LEAST_SHIFT = 1e-8
DEEPER_FAMILY = "mirrored"  # Takes the place of the default one as soon as layers are added.


def layers_for(layers: int, excess: float, power: float = USUAL_POWER) -> int:
    """The depth that should do, if these layers gave ``excess`` times the 1 - F that is allowed."""
    return min(math.ceil(layers * (_MARGIN * excess) ** (1 / power)), max(_SURE, 2 * layers))


def attempt_receipt(journal: Journal, number: int) -> Receipt:
    """Where a checkpoint keeps the settings of an attempt. The first has the number 1."""
    return journal.receipt(f"attempt {number}", once=True)


class Attempts(Generic[B]):
    """Evolves one problem with one set-up after another.

    Args:
        evolved: Takes a set-up, and a title for its progress bar.
        journal: The checkpoint that ``evolved`` reads and writes.
    """

    def __init__(self, evolved: Callable[[Setup, str], B], journal: Journal | None = None) -> None:
        self._evolved, self._journal = evolved, journal
        self._count, self._forecast = 0, Forecast(_QUICKER)

    def __call__(self, setup: Setup, best: B | None = None) -> B:
        """The next attempt. After Ctrl-C, the interrupt carries the state of ``best``."""
        size = setup.layout.initial.size
        self._count += 1
        self._forecast.warn_if_long(f"The next attempt has {size:,} parameters, and", size**2)
        title = f"Attempt {self._count}, {size:,} parameters" if self._count > 1 else "Evolving"
        try:
            found = self._evolved(setup, title)
        except KeyboardInterrupt as interrupt:
            if best:
                vars(interrupt)["state"] = best.state()
                interrupt.__notes__ = ["Its attribute state is the last finished state."]
            raise
        self._forecast.finish(size**2)
        return found

    def recorded(self, choice: dict[str, Any]) -> dict[str, Any]:
        """The settings of the next attempt: those that the checkpoint holds, or else these."""
        if self._journal is None:
            return choice
        receipt = attempt_receipt(self._journal, self._count + 1)
        if receipt.get("choice") is None and self._journal.upcoming() is None:
            receipt.put("choice", choice)
        return receipt.get("choice") or choice


class _Choice(NamedTuple):
    """The settings of one attempt. What the user has set takes the place of any of them."""

    family: str | None
    layers: int
    shift: float
    tolerance: float

    def applied_to(self, given: Settings) -> Settings:
        return replace(
            given,
            ansatz=given.ansatz
            or (self.family if given.described_method.family == "default" else None),
            layers=given.resolved()["layers"] and (given.layers or self.layers),
            regularization=given.regularization or DiagonalShift(self.shift),
            tolerance=min(given.tolerance, self.tolerance, math.sqrt(given.infidelity or 1) / 10),
        ).with_defaults(given.defaults)

    def after(self, excess: float, power: float, most: int) -> "_Choice":
        """A weak shift makes the steps short, so it falls fast only where depth does not help."""
        layers = min(most, layers_for(self.layers, excess, min(max(power, 1.5), 4)))
        factor = 3 if layers > self.layers and power > 1 else 30
        shift = max(self.shift / factor, _LEAST_SHIFT)
        family = DEEPER_FAMILY if layers > self.layers else self.family
        return _Choice(family, layers, shift, self.tolerance * (shift / self.shift) ** 0.5)


def most_accurate(
    settings: Settings, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> tuple[Settings, B]:
    """The first classical settings that meet the request, or else the best; and their run."""
    goal, classical = settings.infidelity, _classical(settings)
    assert goal
    first_layers = settings.resolved(terms)["layers"] or 1
    choice = _Choice(None, first_layers, settings.defaults.shift, 1e-3)
    best_settings = tried = choice.applied_to(classical)
    best_run = attempts(tried.setup(terms, gibbs))
    error = lowest_error = best_run.quality().error
    params_per_layer = max(1, best_run.params.shape[1] // first_layers)
    most_layers = max(first_layers, _most_layers(settings, params_per_layer, terms))
    power = USUAL_POWER
    for _ in range(_MOST_ATTEMPTS - 1):
        if error <= goal:
            break
        proposed = choice.after(error / goal, power, most_layers)
        following = _Choice(**attempts.recorded(proposed._asdict()))
        if following.applied_to(classical) == tried:  # The user has set all that could change.
            break
        tried = following.applied_to(classical)
        try:
            run = attempts(tried.setup(terms, gibbs), best_run)
        except (SolverError, MemoryError):
            break
        previous_error, error = error, run.quality().error
        if error < lowest_error:
            best_settings, best_run, lowest_error = tried, run, error
        if following.layers > choice.layers and error > 0:
            power = math.log(previous_error / error, following.layers / choice.layers)
        choice = following
    return best_settings, best_run


def on_device(settings: S, chosen: Settings) -> S:
    """The user's settings with the choices. Shots need their own steps and regularisation."""
    names = ["ansatz", "layers"]
    if not settings.evolves_with_shots:
        names += ["regularization", "tolerance"]
    changes = {name: getattr(chosen, name) for name in names}
    return replace(settings, **changes).with_defaults(settings.defaults)


def _classical(settings: Settings) -> Settings:
    if settings.device is None:
        return settings
    unset = {"device": None, "shots": None, "transform": None, "max_qpu_seconds": None}
    method = settings.method if settings.described_method.classical else "auto"
    plain = replace(settings, **unset, readout_mitigation=False, method=method)  # type: ignore[arg-type]
    return plain.with_defaults(settings.defaults)


def _most_layers(settings: Settings, width: int, terms: Terms) -> int:
    """For layers of ``width`` parameters."""
    if settings.layers or not settings.resolved()["layers"]:
        return 1
    if settings.truncates and settings.family and settings.family.window:
        return _MOST_WINDOW // settings.family.window(terms.words)
    amplitudes = 1 if settings.truncates else 4 ** len(terms.wires)
    return min(_MOST_LAYERS, min(_MOST_PARAMS, math.isqrt(_MOST_WORK // amplitudes)) // width)


def tuned_for_device(
    settings: S, terms: Terms, coeffs: Array, times: Array, gibbs: bool, progress: bool | None
) -> S:
    """For a device, the settings that meet a requested infidelity on the kernel."""
    if not settings.infidelity or settings.device is None:
        return settings
    attempts = Attempts(lambda setup, title: Sweep(setup, coeffs, times, None, title, progress))
    return on_device(settings, most_accurate(settings, terms, gibbs, attempts)[0])


def as_requested(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> B:
    """One run of ``setup``, or without a device as many as a requested infidelity takes."""
    if settings.infidelity and settings.device is None:
        return most_accurate(settings, terms, gibbs, attempts)[1]
    return attempts(setup)


def deep_enough(
    settings: Settings, setup: Setup, terms: Terms, gibbs: bool, attempts: Attempts[B]
) -> B:
    """Evolve as requested. The kernel also deepens a circuit whose size was left open."""
    run = as_requested(settings, setup, terms, gibbs, attempts)
    is_set = settings.ansatz or settings.layers or settings.steps or settings.infidelity
    if is_set or not gibbs or settings.device is not None or setup.backend.truncates:
        return run
    return _deepened(run, settings, terms, attempts)


def _deepened(run: B, settings: Settings, terms: Terms, attempts: Attempts[B]) -> B:
    """Add layers while the residual is high, that helps, and the problem stays small."""
    limits, layers, n = settings.defaults, settings.resolved()["layers"], len(terms.wires)
    width = max(1, run.params.size // layers)
    most_params = min(limits.most_params, math.isqrt(limits.most_work >> 2 * n))
    most = min(limits.most_layers, most_params // width)
    while (excess := run.residuals[0] / (limits.residual_goal * n)) > 1 and 1.5 * layers <= most:
        layers = attempts.recorded({"layers": min(most, layers_for(layers, excess**2))})["layers"]
        try:
            deeper = attempts(settings.setup(terms, layers=layers), run)
        except SolverError:
            break
        helps = deeper.residuals[0] < 0.8 * run.residuals[0]
        run = min(run, deeper, key=lambda run: run.residuals[0])
        if not helps:
            break
    return run
