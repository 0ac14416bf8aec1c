"""Plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ._runtime import checks
from .errors import warn
from .learning.data.reading import read_data, read_rows
from .learning.data.rows import Rows, is_pandas
from .learning.training.fit import Fit
from .operators.terms import Labels, wire_labels
from .solvers.state import State
from .solvers.varqite.state import VariationalState

_MOST_LABELS, _LEGEND_COLUMNS = 32, 3


def plot_evolution(state: State, quantity: str = "fidelity", ax: Any = None, **style: Any) -> Any:
    """Draw ``"fidelity"``, ``"infidelity"``, ``"residual"`` or ``"energy"`` over an evolution.

    On a device, fidelities take a tomography at every time. ``style`` goes to ``ax.plot``.

    Example:
        >>> vq.plot_evolution(vq.VarQITE().gibbs(qp.Z(0)), "energy").get_ylabel()
        'Energy'
    """
    labels = {
        "fidelity": "Fidelity",
        "infidelity": "1 − fidelity",
        "residual": "McLachlan residual",
        "energy": "Energy",
    }
    quantity = checks.choice(quantity, labels, "quantity")
    if not isinstance(state, VariationalState):
        raise TypeError("Only a state from VarQITE or VarQRTE has an evolution to plot.")
    ax, path = _axes(ax), state.trajectory
    values = path.residuals if quantity == "residual" else path.energies
    if quantity.endswith("fidelity"):
        with _one_warning():
            values = np.array([state.at(k).fidelity() for k in range(len(path))])
    if quantity == "infidelity":
        values = np.where(values < 1 - 1e-12, 1 - values, np.nan)
        ax.set_yscale("log")
    ax.plot(path.times, values, **{"marker": "o", "markersize": 3} | style)
    ax.set(
        xlabel="Time t" if state.setup.is_real_time else "Imaginary time τ", ylabel=labels[quantity]
    )
    if quantity == "fidelity":
        ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def plot_sweep(states: Any, axes: Any = None, **style: Any) -> Any:
    """Draw the energy, entropy and specific heat of each wire against the temperature 1 / β.

    A state at β = 0 is left out. The error bars are those of ``State.error``, where it is known.

    ``states`` is the result of a solver's ``sweep``, and ``axes`` are three axes.

    Example:
        >>> axes = vq.plot_sweep(vq.Exact().sweep(qp.Z(0), [0.5, 1.0, 2.0]))
        >>> axes[2].get_ylabel()
        'Specific heat per wire'
    """
    if not isinstance(states, Sequence) or not all(isinstance(each, State) for each in states):
        raise TypeError("plot_sweep takes a list of states, such as solver.sweep(H, betas).")
    if not (states := sorted((s for s in states if s.beta), key=lambda state: -state.beta)):
        raise ValueError("No state has a finite temperature. Sweep some β above 0.")
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")[1]
    if np.size(axes) != 3:
        raise ValueError("plot_sweep draws on three axes, such as plt.subplots(1, 3)[1].")
    temperatures = [1 / state.beta for state in states]
    names = {"energy": "Energy", "entropy": "Entropy", "heat_capacity": "Specific heat"}
    sizes = np.array([len(state.wires) for state in states])
    for ax, (reading, name) in zip(np.ravel(axes), names.items(), strict=True):
        values = [getattr(state, reading) for state in states] / sizes
        (line,) = ax.plot(temperatures, values, **{"marker": "o", "markersize": 3} | style)
        errors = np.array([state.error(reading) for state in states])
        if (
            reading == "heat_capacity"
        ):  # Where the whole error is unknown, that of the shots is not.
            errors = np.where(errors < np.inf, errors, [s.heat_capacity_stderr for s in states])
        errors = np.where(errors < np.inf, errors, 0) / sizes
        if errors.max() > 1e-9 * np.abs(values).max():
            ax.errorbar(temperatures, values, errors, fmt="none", ecolor=line.get_color())
        ax.set(xlabel="Temperature", ylabel=f"{name} per wire")
    return axes


def plot_spectrum(spectra: Any, momenta: Any, omegas: Any, ax: Any = None, **style: Any) -> Any:
    """Draw S(k, ω) in colour, from a ``state.spectrum`` with one operator for each momentum.

    ``momenta`` are numbers, or a label for each point of a path through the Brillouin zone.
    ``style`` goes to ``ax.pcolormesh``.

    Example:
        >>> state, omegas = vq.Exact().gibbs(qp.X(0) @ qp.X(1)), np.linspace(-3, 3, 31)
        >>> spectra = state.spectrum([qp.Z(0) + qp.Z(1), qp.Z(0) - qp.Z(1)], omegas, width=0.3)
        >>> vq.plot_spectrum(spectra, [0, np.pi], omegas).get_xlabel()
        'Momentum k'
    """
    spectra, omegas = checks.real_array(spectra, "spectra"), checks.real_array(omegas, "omegas")
    if np.ndim(momenta) != 1 or omegas.ndim != 1 or spectra.shape != (len(momenta), len(omegas)):
        raise ValueError(
            f"spectra needs a row for each momentum and a column for each ω, but its shape is "
            f"{spectra.shape}. Give one number or one label for each momentum."
        )
    are_labels = all(isinstance(momentum, str) for momentum in momenta)
    places = np.arange(len(momenta)) if are_labels else checks.real_array(momenta, "momenta")
    ax, across, upwards = _axes(ax), places.argsort(), omegas.argsort()
    style = (
        {"cmap": "magma", "shading": "nearest"} | ({} if "norm" in style else {"vmin": 0}) | style
    )
    mesh = ax.pcolormesh(places[across], omegas[upwards], spectra[across].T[upwards], **style)
    ax.figure.colorbar(mesh, ax=ax, label="S(k, ω)")
    if are_labels:
        ax.set_xticks(places, momenta, parse_math=False)
    ax.set(xlabel="Momentum k", ylabel="Frequency ω")
    return ax


def plot_runs(fit: Fit, ax: Any = None) -> Any:
    """Draw the β that each run of a joint fit would prefer, as a multiple of the one it was given.

    The bars are two standard errors, and a run that is flagged stands out in red.

    Example:
        >>> runs = [vq.Snapshots({"0": 269, "1": 731}), vq.Snapshots({"0": 119, "1": 881}, beta=2)]
        >>> vq.plot_runs(vq.QBM(["Z"]).fit(runs, seed=0)).get_xlabel()
        'Run'
    """
    if not isinstance(fit, Fit) or not fit.runs:
        raise ValueError("plot_runs takes a fit to a list of runs whose sizes are known.")
    ax = _axes(ax)
    ax.axhline(1, color="gray", linewidth=0.8)
    for number, run in enumerate(fit.runs):
        if np.isfinite(run.beta_stderr):
            ratio, bar = run.fitted_beta / run.beta, 2 * run.beta_stderr / run.beta
            ax.errorbar(number, ratio, bar, fmt="o", color="C3" if run.is_flagged else "C0")
    labels = [f"{number}\nβ = {run.beta:.3g}" for number, run in enumerate(fit.runs)]
    ax.set_xticks(range(len(labels)), labels)
    ax.set(xlabel="Run", ylabel="Fitted β / given β", xlim=(-0.5, len(labels) - 0.5))
    return ax


def plot_history(fits: Any, ax: Any = None, **style: Any) -> Any:
    """Draw the mean loss over iterations, with a band from the lowest to the highest run.

    ``fits`` is a :class:`Fit`, whose restarts are the runs, or a list of fits or of sequences of
    numbers. A run that ended early keeps its last value. ``style`` goes to ``ax.plot``.

    Example:
        >>> fit = vq.QBM(["Z"]).fit([0.2, 0.8], seed=0)
        >>> vq.plot_history(fit).get_xlabel()
        'Iteration'
    """
    runs: list[Any] = []
    for fit in [fits] if isinstance(fits, Fit) else fits:
        runs += (
            fit.histories
            if isinstance(fit, Fit)
            else [checks.real_array(checks.detached(fit), "A history")]
        )
    if not runs or any(run.ndim != 1 or not run.size for run in runs):
        raise ValueError(
            "Give a fit, a list of fits, or a list of histories such as [fit.history]."
        )
    ax, length = _axes(ax), max(map(len, runs))
    table = np.array([np.pad(run, (0, length - len(run)), mode="edge") for run in runs])
    (line,) = ax.plot(table.mean(axis=0), **style)
    if len(runs) > 1:
        band = (np.arange(length), table.min(axis=0), table.max(axis=0))
        ax.fill_between(*band, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel="Iteration", ylabel="Loss")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def plot_distribution(probs: Any, data: Any = None, ax: Any = None, wires: Any = None) -> Any:
    """Draw a model's probabilities beside the data's, as bars.

    ``probs`` is a vector, or a dict of vectors by name. ``data`` has any form that ``fit`` takes.
    If it names its columns, pass the model's ``visible`` as ``wires``.

    Example:
        >>> len(vq.plot_distribution([0.3, 0.7], {"0": 1, "1": 3}).patches)
        4
    """
    named = probs if isinstance(probs, Mapping) else {"Model": probs}
    series = {
        name: checks.real_array(checks.detached(values), "probs") for name, values in named.items()
    }
    width = max((values.size for values in series.values()), default=1).bit_length() - 1
    if not width or any(values.shape != (1 << width,) for values in series.values()):
        raise ValueError("probs must be vectors of 2, 4, 8, … entries, like model.probs(theta).")
    if data is not None:
        target = read_data(data, _wires_of(data, width, wires))
        if isinstance(target, Rows) and target.has_gaps:
            raise ValueError("Rows with gaps have no bars. Pass only the rows that are complete.")
        bars = target.distribution() if isinstance(target, Rows) else target.diagonal().real
        series = {"Data": bars} | series
    ax, places, bar = _axes(ax), np.arange(1 << width), 0.8 / len(series)
    for k, (name, values) in enumerate(series.items()):
        color = "0.35" if data is not None and k == 0 else None
        ax.bar(places - 0.4 + (k + 0.5) * bar, values, bar, label=name, color=color)
    ax.set_xticks(*_ticks(width), rotation=90 if width > 3 else 0)
    ax.set(xlabel="Outcome", ylabel="Probability")
    ax.margins(y=0.1 + 0.1 * math.ceil(len(series) / _LEGEND_COLUMNS))  # Room above the bars.
    # Matplotlib would hide a name that begins with _, and read one with $ as a formula.
    style = {"loc": "upper center", "ncols": _LEGEND_COLUMNS, "frameon": False, "columnspacing": 1}
    legend = ax.legend(ax.containers[-len(series) :], ["name"] * len(series), **style)
    for text, name in zip(legend.get_texts(), series, strict=True):
        text.set(text=str(name), parse_math=False)
    return ax


def plot_density_matrix(state: Any, part: str = "real", ax: Any = None) -> Any:
    """Draw the ``"real"`` or ``"imag"`` part, or the ``"abs"`` value, of a state or a matrix.

    Example:
        >>> len(vq.plot_density_matrix(vq.Exact().gibbs(qp.X(0))).images)
        1
    """
    parts = {"real": (np.real, "Re ρ"), "imag": (np.imag, "Im ρ"), "abs": (np.abs, "|ρ|")}
    function, label = parts[checks.choice(part, parts, "part")]
    rho = (
        state.density_matrix()
        if isinstance(state, State)
        else checks.to_numpy(checks.detached(state))
    )
    width = len(np.atleast_1d(rho)).bit_length() - 1
    if width < 1 or rho.shape != (1 << width, 1 << width):
        raise ValueError(f"A density matrix has 2, 4, 8, … rows and columns, not {rho.shape}.")
    ax, values, limit = _axes(ax), function(rho), np.abs(rho).max()  # type: ignore[operator]
    image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    ax.set_xticks(*_ticks(width), rotation=90 if width > 2 else 0)
    ax.set_yticks(*_ticks(width))
    if width <= 2:
        for (row, column), value in np.ndenumerate(values):
            color = "white" if abs(value) > 0.6 * limit else "black"
            ax.text(column, row, f"{value:z.2f}", ha="center", va="center", color=color)
    return ax


def _wires_of(data: Any, width: int, wires: Any) -> Labels:
    """Probabilities do not tell their wires, so the order of named columns is in doubt."""
    if wires is not None:
        if len(labels := wire_labels(wires)) != width:
            raise ValueError(f"probs has {width} wires, but wires names {len(labels)}.")
        return labels
    with contextlib.suppress(ValueError):  # The property itself reports what is wrong.
        names = read_rows(data).labels if hasattr(data, "columns") or is_pandas(data) else None
        if names and width > 1 and [*map(str, names)] != [*map(str, range(width))]:
            warn(
                f"The data's columns {list(names)!r:.80} were drawn in that order, which may not "
                "be the order of the model's wires. Pass wires=model.visible."
            )
    return tuple(range(width))


def _ticks(width: int) -> tuple[range, list[str]]:
    places = range(0, 1 << width, max(1, (1 << width) // _MOST_LABELS))
    return places, [f"{place:0{width}b}" for place in places]


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


@contextlib.contextmanager
def _one_warning() -> Iterator[None]:
    """Give only the last of the warnings about many points."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for each in caught[-1:]:
        warn(str(each.message), each.category)
