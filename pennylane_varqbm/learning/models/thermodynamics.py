"""A model's differentiable readings, for one θ or a batch, in the framework of θ."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp

from ..._runtime import checks
from ..._runtime.checks import Array
from ...effects import Effects
from ...hamiltonian import read_table
from ...pauli import Bands, words_on
from ...terms import Labels
from .. import autodiff
from ..data.reading import read_shots
from ..data.run_settings import RunSettings
from ..data.snapshots import Snapshots
from ..family import GibbsFamily
from . import readings
from .experiment import as_runs
from .machine import advising_model


class Thermodynamics(ABC):
    """The part of :class:`QBM` that reads its Gibbs state with gradients.

    A ``beta`` replaces the model's own. It may need a gradient, and have an entry for each θ.
    """

    n_params: int
    wires: Labels
    visible: Labels

    @property
    @abstractmethod
    def family(self) -> GibbsFamily:
        """The model as plain numbers.

        :meta private:
        """

    def log_partition(self, theta: Any, beta: Any = None) -> Any:
        """ln Z. Its gradient in θᵢ is -β⟨hᵢ⟩, with the mean from the model's own solver.

        Like all the readings of a model, it takes one θ or a matrix of them, and is differentiable
        under autograd, JAX and Torch. A ``beta`` replaces the model's, and may need a gradient too.

        Example:
            >>> print(vq.QBM(["Z"], solver=vq.Exact()).log_partition([[0.0], [1.0]]).round(2))
            [0.69 1.13]
        """
        return self._read(readings.log_partition, theta, beta, ())

    def log_prob(self, theta: Any, rows: Any, beta: Any = None) -> Any:
        """ln p of each row, in nats. The gaps of a row are summed over.

        Args:
            theta: θ or a matrix of them, as an array of NumPy, autograd, JAX or Torch.
            rows: Rows of visible bits, bit strings, :class:`Snapshots`, or a list of those. NaN,
                ``pd.NA`` or a mask marks a gap.
            beta: In place of the model's.

        Returns:
            One number for each row, in the framework of θ. A batch of θ adds a first axis.

        Raises:
            ValueError: If a value is no bit, or the rows do not fit the visible wires.

        Example:
            >>> model = vq.QBM(["ZI", "IZ"])
            >>> np.exp(model.log_prob([1.0, 0.0], [[1, 0], [1, np.nan]])).round(2)
            array([0.44, 0.88])
        """
        return self._of_rows(theta, rows, beta, normalised=True)

    def free_energy(self, theta: Any, rows: Any, beta: Any = None) -> Any:
        """-ln tr(E exp(-βH)) / β for each row, where E projects on what the row shows.

        Gaps and hidden wires are summed over. The arguments are those of :meth:`log_prob`.

        Example:
            >>> print(vq.QBM(["Z"], solver=vq.Exact()).free_energy([0.5], [[0], [1]]).round(2))
            [ 0.5 -0.5]
        """
        return self._of_rows(theta, rows, beta, normalised=False)

    def expval(self, theta: Any, observables: Any, beta: Any = None) -> Any:
        """The mean of a Hermitian operator on any wires, or of each in a list, along a last axis.

        Example:
            >>> model = vq.QBM(["Z"], solver=vq.Exact())
            >>> print(model.expval([1.0], [qp.Z(0), qp.X(0)], beta=2.0).round(2) + 0)
            [-0.96  0.  ]
        """
        is_list = isinstance(observables, list | tuple) and not _are_pairs(observables)
        table = read_table(observables if is_list else [observables], self.wires, "observable")
        shape = (table.size,) if is_list else ()

        def reading(family: GibbsFamily, thetas: Array, traced: bool) -> readings.Differentiable:
            found, pullback = readings.means(family, table.terms.words, thetas, traced)
            weights = table.matrix
            return found @ weights.T, lambda bar: pullback(bar.reshape(len(found), -1) @ weights)

        return self._read(reading, theta, beta, shape)

    def density_matrix(self, theta: Any, wires: Any = None, beta: Any = None) -> Any:
        """The state of up to 8 ``wires``, by default the visible ones, as a complex matrix.

        Example:
            >>> print(vq.QBM(["X"], solver=vq.Exact()).density_matrix([1.0]).real.round(2))
            [[ 0.5  -0.38]
             [-0.38  0.5 ]]
        """
        terms = self.family.terms
        positions = terms.positions(self.visible if wires is None else wires)
        short, words = words_on(positions, len(terms.wires))
        bands, size = Bands(short), 1 << len(positions)

        def reading(family: GibbsFamily, thetas: Array, traced: bool) -> readings.Differentiable:
            found, pullback = readings.means(family, words, thetas, traced)
            rho = bands.matrix(found / size)

            def of_parts(cotangent: Array) -> Array:
                return pullback(bands.traces(cotangent[..., 0] + 1j * cotangent[..., 1]) / size)

            return np.stack([rho.real, rho.imag], axis=-1), of_parts

        parts = self._read(reading, theta, beta, (size, size, 2))
        return parts[..., 0] + 1j * parts[..., 1]

    def metric(self, theta: Any) -> Any:
        """The Hessian of ln Z in θ, which is the Kubo-Mori metric. It has no derivative itself.

        Example:
            >>> print(vq.QBM(["Z", "X"], solver=vq.Exact()).metric([1.0, 0.0]).round(2) + 0)
            [[0.42 0.  ]
             [0.   0.76]]
        """
        return self._read(readings.metric, theta, None, (self.n_params,) * 2)

    def _of_rows(self, theta: Any, rows: Any, beta: Any, normalised: bool) -> Any:
        """ln p of each row, or else its free energy. The rows of several runs follow each other."""
        if isinstance(rows, list | tuple) and (runs := as_runs(rows)):
            if not all(isinstance(run, Snapshots) for run in runs):
                raise TypeError("This gives a result for each row, so each run must be Snapshots.")
            parts = [self._of_rows(theta, run, beta, normalised) for run in runs]
            return qp.math.concatenate(parts, axis=-1)
        settings = rows.settings if isinstance(rows, Snapshots) else RunSettings()
        if beta is not None and settings.beta is not None:
            raise ValueError("These snapshots have a beta of their own. Give only one.")

        def reading(
            family: GibbsFamily, thetas: Array, traced: bool, rows: Any
        ) -> readings.Differentiable:
            if isinstance(rows, Snapshots):
                effects = rows.effects(self.visible, family.visible)
            else:
                effects = Effects.of_bits(read_shots(rows, self.visible), family.visible)
            return readings.log_weights(family, effects, thetas, traced, normalised)

        family, count = (
            settings.applied(self.family),
            rows.shape[0] if hasattr(rows, "shape") else len(rows),
        )
        found = self._read(reading, theta, beta, (count,), rows, family=family)
        if normalised:
            return found
        beta = family.beta if beta is None else autodiff.as_tensor(beta)
        if not autodiff.is_followed(beta) and not checks.real_array(beta, "beta").all():
            raise ValueError("At β = 0 no free energy is finite. Use log_prob or log_partition.")
        return -found / autodiff.like(beta, found)[..., None]

    def _read(
        self,
        reading: Callable[..., Any],
        theta: Any,
        beta: Any,
        shape: tuple[int, ...],
        *data: Any,
        family: GibbsFamily | None = None,
    ) -> Any:
        """A state depends on β only through βH, so β multiplies θ and the fixed part alike."""
        family, theta = family or self.family, autodiff.as_theta(theta, self.n_params, batched=True)
        if beta is not None:
            beta = autodiff.as_tensor(beta)
            if qp.math.ndim(beta) or autodiff.is_followed(beta):
                theta = _times_beta(theta, beta)
                family = family.with_fixed_trained()._replace(beta=1.0)
            else:
                family = family._replace(beta=checks.number(beta, "beta"))
        function = advising_model(family)(functools.partial(reading, family))
        return autodiff.apply(function, theta, shape, *data)


def _times_beta(theta: Any, beta: Any) -> Any:
    """β (θ, 1)."""
    rows, own = qp.math.shape(theta)[:-1], tuple(qp.math.shape(beta))
    if len(own) > 1 or (rows and own and own != tuple(rows)):
        raise ValueError(f"beta must be one number, or one for each θ, not of the shape {own}.")
    if not qp.math.is_abstract(beta) and qp.math.any(beta < 0):
        raise ValueError(f"beta must be >= 0, not {beta}.")
    both = autodiff.joined(theta, qp.math.reshape(beta, (*own, 1)))
    return autodiff.joined(both[..., :-1] * both[..., -1:], both[..., -1:])


def _are_pairs(observables: Any) -> bool:
    """Whether a list is one operator, written as pairs of a Pauli string and its coefficient."""
    return bool(observables) and all(
        isinstance(pair, list | tuple) and sum(isinstance(part, str) for part in pair) == 1
        for pair in observables
    )
