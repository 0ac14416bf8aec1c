"""The errors of a mean over Markov chains: their scatter, their drift, and the circuit's bias."""

# ruff: noqa: SLF001

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...operators.estimates import Estimate
from ..accuracy.cures import cure_of_metts
from ..accuracy.findings import Cause, Finding
from ..accuracy.readings import Reading, Referee
from ..accuracy.table import Column, Tolerances
from ..accuracy.verdict import enforce
from .chains import CHAINS

_SIGMAS, _REDRAWS = 3.0, 64
# A biased member gives the next a biased start, which adds up to about this factor.
_HANDED_ON = 1.5
# The variance between chains over that between the quarters of one. Mixing makes it a quarter,
# and a rare excursion of one chain can make it 2.
_UNMIXED = 5.0
_OF_THE_SWEEP = ("log_partition", "entropy")


def counts_of_chains(rounds: int) -> Estimate[Array]:
    """Each member counts alike. Whole chains are redrawn, which keeps the correlation along them.

    Drawing one fewer than there are makes the variance unbiased.
    """
    chances = np.full(CHAINS, 1 / CHAINS)
    return Estimate(
        np.tile(chances, rounds),
        lambda rng: np.tile(rng.multinomial(CHAINS - 1, chances) / (CHAINS - 1), rounds),
    )


class ErrorParts(NamedTuple):
    """What moves a result.

    Attributes:
        scatter: Its standard error from the chains.
        drift: How far it moves without the first quarter of each chain.
        spread: The distance of the furthest chain if they disagree, and otherwise 0.
        bias: Its distance from that of the same starts cooled exactly.
    """

    scatter: Any
    drift: Any
    spread: Any
    bias: Any

    @property
    def total(self) -> float:
        statistical = max(np.hypot(self.scatter, self.drift), self.spread)
        return float(np.hypot(statistical, _HANDED_ON * self.bias))


def error_parts(state: Any, reading: Reading, found: Estimate[Any], redraws: int) -> ErrorParts:
    """For a result of a ``MettsState``. Nothing more runs on a device."""
    rounds, chains = np.divmod(np.arange(len(state._counts.value)), CHAINS)
    quarters = 4 * rounds // (rounds[-1] + 1)

    def of(is_kept: Array) -> Any:
        return reading.read(state.with_counts(is_kept.astype(float))).value

    pieces = np.array(
        [[of((chains == c) & (quarters == q)) for c in range(CHAINS)] for q in range(4)]
    )
    of_chains = pieces.mean(axis=0)
    between, within = of_chains.var(axis=0, ddof=1), pieces.var(axis=0, ddof=1).mean(axis=0)
    furthest = np.abs(of_chains - found.value).max(axis=0)
    exact = state.exactly_cooled
    return ErrorParts(
        found.stderr(redraws),
        np.abs(of(quarters > 0) - found.value),
        np.where(between > _UNMIXED * within, furthest, 0.0),
        np.abs(found.value - reading.read(exact).value) if exact else np.inf,
    )


class MettsReferee(Referee):
    """A result's statistical error is stated and never refined. Only its bias is judged.

    Args:
        is_promised: Whether the solver has chosen the circuit, and no noise has entered it.
    """

    def __init__(self, is_promised: bool) -> None:
        self.is_promised = is_promised

    def read(self, state: Any, reading: Reading) -> Estimate[Any]:
        found = reading.read(state)
        if reading.quantity in _OF_THE_SWEEP:
            return found
        if reading.quantity == "distribution":
            reading = reading._replace(quantity="probability")
        parts, value = error_parts(state, reading, found, _REDRAWS), np.array([found.value])
        tolerances, where = (
            Tolerances(Column.SHOTS, len(state.wires)),
            (state.beta, len(state.wires)),
        )

        def finding(error: Any, cause: Cause) -> Finding:
            (worst,), (allowed,) = tolerances.compared(
                reading.quantity, value + error, value, reading.scale
            )
            return Finding(reading.quantity, worst, allowed, cause, *where)

        # Among the many entries of a matrix, some chains disagree by chance.
        findings = [finding(parts.spread * (np.mean(parts.spread > 0) > 0.1), Cause.MIXING)]
        if state.exactly_cooled:
            is_clear = parts.bias > _SIGMAS * parts.scatter
            cause = Cause.NOISE if state.is_noisy else Cause.CIRCUIT
            findings.append(finding(parts.bias * is_clear, cause))
        cure = functools.partial(cure_of_metts, is_promised=self.is_promised)
        if (worst := Finding.worst(findings)).excess > 1:
            enforce(worst, cure, self.is_promised, state.without_promise())
        return found

    def error(self, state: Any, reading: Reading) -> float:
        if reading.quantity in _OF_THE_SWEEP:
            return state.integral_error(reading)
        error = error_parts(state, reading, reading.read(state), 300).total
        return float(np.hypot(error, _share_of_an_unseen_member(state, reading)))


def _share_of_an_unseen_member(state: Any, reading: Reading) -> float:
    """In the cold, a few excited members carry a response, and a run may draw none of them.

    One with the probability 1 / N lies about ln N temperatures above the others, if the state has
    cooled so far. It adds the square of that to the heat capacity, over N. To a susceptibility it
    adds what one flipped wire would.
    """
    count = len(state._counts.value)
    if reading.quantity == "heat_capacity":  # Nothing else may buy the energies from a device.
        height = min(np.log(count), state.beta * abs(state._members.energies.mean()))
        return float(height**2 / count)
    return reading.size / count if reading.quantity == "susceptibility" else 0.0
