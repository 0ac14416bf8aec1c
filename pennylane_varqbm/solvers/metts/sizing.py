"""Choose the depth on a few typical starts, by comparing their circuits with exact cooling."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ...ansatz.product_starts import from_product_states, start_angles
from ...operators.bases import LETTERS
from ...operators.pauli import spread
from ...operators.terms import Terms
from ..accuracy.findings import Cause, Finding
from ..accuracy.refine import Attempt, refine
from ..accuracy.table import Column, Scale, Tolerances
from ..lanczos.space import COLUMNS
from ..varqite.run_setup import Setup
from .chains import BURN_IN, CHAINS, basis_of, cool
from .exact_cooling import ExactlyCooled
from .readers import reader_of

USUAL_SAMPLES, _MOST_SAMPLES = 200, 1000
_LAYERS = (1, 2, 3, 4, 5, 7, 10, 14, 20)
_AIM = 1 / 3  # Of the table's limits, where the statistical error is smaller still.
# Parameters squared times amplitudes: the most that the aim may take, and the table itself.
_WORK_FOR_AIM, _MOST_WORK = 1 << 31, 1 << 35
_MOST_PARAMS = 1500


class TypicalStarts(NamedTuple):
    """A few starts of one problem, with what exact cooling gives.

    Attributes:
        words: Those of H, and ZZ and XX on all pairs of wires.
        wanted: For each start, its energy and then the mean of each word.
        spreads: The standard deviation of each of those among members.
        variances: Var H for each start.
    """

    terms: Terms
    coeffs: Array
    beta: float
    starts: Array
    words: tuple[str, ...]
    wanted: Array
    spreads: Array
    variances: Array

    @classmethod
    def of(cls, terms: Terms, coeffs: Array, beta: float) -> "TypicalStarts":
        """The starts come from exact chains after their burn-in, half in Z and half in X."""
        n, rng, last_two = len(terms.wires), np.random.default_rng(0), []
        pairs = itertools.product(["ZZ", "XX"], itertools.combinations(range(n), 2))
        words = tuple(dict.fromkeys([*terms.words, *(spread(*pair, n) for pair in pairs)]))
        bits = rng.integers(2, size=(COLUMNS, n))
        for number in range(BURN_IN + 2):
            starts = start_angles(bits, basis_of(number))
            exact = ExactlyCooled(terms, coeffs, beta, starts)
            if number >= BURN_IN:
                columns = [starts, exact.variances, exact.energies, exact.reader.means(words)]
                last_two.append(np.column_stack(columns))
            recipes = np.full((COLUMNS, n), LETTERS.index(basis_of(number + 1)))
            bits = exact.reader.samples(np.arange(COLUMNS), tuple(range(n)), recipes, rng)
        tried = np.vstack([rows[: CHAINS // 2] for rows in last_two])
        starts, variances, wanted = np.hsplit(tried, [n, n + 1])
        spreads = np.vstack(last_two)[:, n + 1 :].std(axis=0, ddof=1)
        return cls(terms, coeffs, beta, starts, words, wanted, spreads, variances.ravel())

    def samples(self) -> int:
        """As many as take the statistical error of the energy to the aim, within limits."""
        aim = _AIM * self._allowed_energy(Tolerances(Column.LONG_CIRCUITS, len(self.terms.wires)))
        return int(np.clip((self.spreads[0] / aim) ** 2, USUAL_SAMPLES, _MOST_SAMPLES))

    def sized(
        self, setup_of: Callable[[int], Setup], samples: int, column: Column, aims: bool
    ) -> Attempt[int]:
        """The least layers whose bias is within the noise or the table, or the best.

        With ``aims``, it goes on towards a part of the table's limits while that is cheap.
        """

        def attempt(layers: int) -> tuple[Finding, bool]:
            return self._judged(
                setup_of(layers),
                Tolerances(column, len(self.terms.wires)),
                self.spreads / samples**0.5,
            )

        def finer(attempts: list[Attempt[int]]) -> int | None:
            (layers, finding, is_at_aim), last = attempts[-1], attempts[-1]
            if last.has_failed or (finding.excess <= 1 and (is_at_aim or not aims)):
                return None
            following = next((more for more in _LAYERS if more > layers), None)
            size = from_product_states(self.terms.words, following or layers).n_params
            most = _MOST_WORK if finding.excess > 1 else _WORK_FOR_AIM
            is_affordable = size <= _MOST_PARAMS and size**2 << len(self.terms.wires) <= most
            return following if is_affordable else None

        return refine(_LAYERS[0], attempt, finer)

    def _judged(self, setup: Setup, tolerances: Tolerances, noise: Array) -> tuple[Finding, bool]:
        """The worst bias, and whether all are at the aim.

        The error of a word changes its sign from start to start, so only a clear one counts.
        """
        cooled = cool(setup, self.coeffs, self.beta, self.starts)
        means = reader_of(setup, cooled.params).means(self.words)
        energies = means[:, : len(self.coeffs)] @ self.terms.without_constant(self.coeffs)
        errors = np.column_stack([energies, means]) - self.wanted
        biases, doubts = np.abs(errors.mean(axis=0)), errors.std(axis=0) / (len(errors) - 1) ** 0.5
        biases[1:] = (biases - 2 * doubts)[1:].clip(0)
        limits = np.full(len(biases), tolerances.allowed("mean"))
        limits[0] = self._allowed_energy(tolerances)
        allowed = np.maximum(limits, noise)
        worst, where = int(np.argmax(biases / allowed)), (self.beta, len(self.terms.wires))
        quantity = "mean" if worst else "energy"
        finding = Finding(quantity, biases[worst], allowed[worst], Cause.CIRCUIT, *where)
        heat = self.beta**2 * (self.spreads[0] ** 2 + self.variances.mean())
        of_heat = self.beta**2 * abs((cooled.variances - self.variances).mean())
        is_heat_near = of_heat <= tolerances.allowed("heat_capacity", heat) / 2
        return finding, bool(is_heat_near and (biases <= np.maximum(_AIM * limits, noise)).all())

    def _allowed_energy(self, tolerances: Tolerances) -> float:
        unit = Scale(float(np.abs(self.terms.without_constant(self.coeffs)).mean()) or 1.0)
        return float(tolerances.allowed("energy", abs(self.wanted[:, 0].mean()), unit))
