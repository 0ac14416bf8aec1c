"""Convert the checkpoints of earlier formats.

Up to version 5, a checkpoint held only a hash of its problem. So today's problem is spelled in each
way that a release may have spelled it, until the hash matches. Until then the header has no
``problem``. What its conversion needs to know stands in the header under ``earlier``.

Some spellings depend on the run that opens the file. A ``setup`` is that of VarQITE, and ``plan``
and ``options`` are those of a fit. They come from higher layers, so they are not annotated.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.checks import Array
from ..specs import as_json, digest

Header = dict[str, Any]
Records = list[dict[str, Any]]
# Version 0.1.0 stored no defaults. These of its settings have other values today.
_FIRST_DEFAULTS = {
    "noisy_gradient": "auto",
    "noisy_optimizer": "amsgrad",
    "restart_scale": 0.3,
    "coupling_scale": 0.3,
}
_UNLIMITED = {"most_summed_work": 1 << 39, "most_row_weight": 1 << 39}  # Up to version 0.3.0.
_UNTIL_VERSION_5 = {"promises": False, "noise_share": 1e-300}
# The shift and the tolerance of each attempt after the first, when 0.2.0 sought an infidelity.
_ATTEMPTS = [(1e-5, 5e-4), (3e-6, 3e-4), (1e-6, 1e-4), (1e-6, 1e-4), (1e-8, 3e-5)]
_GRADIENTS = ["analytic", "finite-diff", "thermofield"]
# The power of the unit of energy in the energy, its slope, the residual, the speed, the step's
# error and the spread of H, which are the numbers that a step records.
_POWERS = np.array([1, 2, 1, 1, 0, 1])
_POOR = 0.02
_TRUNCATION = 1e-5  # The share of a loss by which two releases that truncate otherwise may differ.


class Inherited(NamedTuple):
    """Evaluations that another release's optimizer has left in the checkpoint of a fit.

    Attributes:
        entries: The numbers of those that were made on the model's own solver.
        start: The θ at which they begin, or ``None`` for the fit's own start.
    """

    entries: range
    start: Array | None


def upgraded(version: int, header: Header, records: Records) -> tuple[Header, Records]:
    """The header and the records of a file in today's form, as far as that needs no problem."""
    if version >= 6:
        return header, records
    if version == 1:
        records = [{"entry": entry} for entry in header["entries"]]
    entries = _entries(records)
    begun_in = header.get("begun_in", 2 if "inherited" in header else version)
    inherited = min(int(header.get("inherited", 0)), len(entries))
    earlier = {
        "hash": header["problem"],
        "version": version,
        "begun_in": int(begun_in),
        # Version 5 has today's optimizers, so its own entries are read back like today's.
        "inherited": inherited if version == 5 else len(entries),
        # The entries that versions 1 and 2 wrote.
        "oldest": len(entries) if version < 3 else inherited * (begun_in < 3),
        "is_first_release": "defaults" not in header,  # 0.2.0 raised the version of such a file.
    }
    stored = _UNLIMITED | header.get("defaults", _FIRST_DEFAULTS) | _UNTIL_VERSION_5
    if "evolving_optimizer" not in stored:  # Only natural steps stored a curvature.
        is_natural = any(len(entry) > 5 and entry[4] for entry in entries[-1:])
        name = "natural" if is_natural else "l-bfgs-b"
        stored |= {"optimizer": name, "evolving_optimizer": name}
    return {"problem": None, "defaults": stored, "earlier": earlier}, records


def adopt(header: Header, records: Records, problem: dict[str, Any], **run: Any) -> bool:
    """Whether an earlier release wrote this file for this problem. If so, it becomes today's."""
    earlier = header.get("earlier", {})
    if problem["kind"] == "spelled":  # All that an earlier release's pickled state knows of it.
        if earlier.get("hash") == digest(problem["spelling"]):
            header["key"] = problem["spelling"]
        return header.get("key") == problem["spelling"]
    if "hash" not in earlier:
        return False
    if problem["kind"] == "fit":
        spellings = _fits(problem, _entries(records), **run)
    elif problem["kind"] == "evolution":
        spellings = _evolutions(problem, run.get("setup"))
    else:
        spellings = _measurements(problem)
    latest, older = next(spellings), spellings if earlier["version"] < 5 else ()
    if earlier["hash"] not in map(digest, itertools.chain([latest], older)):
        return False
    if problem["kind"] == "fit":
        _drop_lone_evaluation(earlier, records, run["plan"].guides(run["restart"]))
    else:
        header["key"] = latest  # The names of its paid batches hold this.
    if problem["kind"] == "evolution":
        _convert_steps(earlier, records, problem, run.get("layers") or 1)
    header["problem"] = as_json(problem)
    header["earlier"] = {name: earlier[name] for name in ("begun_in", "inherited")}
    return True


def quality_numbers(numbers: list[float]) -> list[float]:
    """The quality of an evaluation in today's form. Up to version 5 it had at most eight figures.

    Its 1 - F becomes its finding, with the limit that it had then.
    """
    if len(numbers) > 8:
        return numbers
    residual, infidelity, _, gradient_error, *_ = *numbers, 0.0, 0.0, 0.0
    return [residual, infidelity, gradient_error, 0, infidelity, _POOR, 0, 1.0, 0]


def count_inherited(header: Header) -> int:
    """The number of first entries that the optimizer of an earlier release has written."""
    return int(header.get("earlier", {}).get("inherited", 0))


def inherited(header: Header, entries: list[Any], plan: Any, options: Any) -> Inherited | None:
    """What a fit must go on from, if an earlier optimizer has made any evaluation in its file."""
    count = min(count_inherited(header), len(entries))
    if count <= 1:  # The first entry is the start.
        return None
    objective = plan.objective
    for k in range(count):
        if len(entries[k]) == 4:  # Version 1 kept no curvature, noise or cost.
            entries[k] = [*entries[k], [], 0.0, 0.0, dataclasses.astuple(objective.cost(1))]
    # Natural steps began on cheaper solvers, and in version 2 on a part of the inputs.
    has_rough_stages = plan.rule.order > 1 and not objective.cost(0).circuits
    has_rough_stages &= header["earlier"]["begun_in"] > 2 or objective.sample is not None
    if not (options.warm_up or has_rough_stages):
        return Inherited(range(1, count), None)
    thetas = {k: np.array(entries[k][0], float) for k in range(1, count)}
    later_stages = _later_stages(thetas)
    if options.warm_up:
        first = later_stages[0] if later_stages else 1
        is_on_the_solver = bool(later_stages)
    else:  # Whether the last stage was still a rough one shows only in its loss, which is free.
        first = later_stages[-1] if later_stages else 1
        share = _TRUNCATION if objective.solver and objective.solver.truncates else 0.0
        today = objective.evaluate(thetas[first], 0).loss
        is_on_the_solver = math.isclose(today, entries[first][1], rel_tol=share, abs_tol=1e-7)
    if is_on_the_solver:
        return Inherited(range(first, count), thetas[first])
    best = min(range(first, count), key=lambda k: entries[k][1])
    return Inherited(range(count, count), thetas[best])


def _entries(records: Records) -> list[Any]:
    return [record["entry"] for record in records if "entry" in record]


def _later_stages(thetas: dict[int, Array]) -> list[int]:
    """The entries at which a further stage has begun, always at a point of the stage before."""
    beginnings: list[int] = []
    seen: set[bytes] = set()
    for number, theta in thetas.items():
        if theta.tobytes() in seen:
            beginnings.append(number)
            seen.clear()
        seen.add(theta.tobytes())
    return beginnings


def _drop_lone_evaluation(earlier: dict[str, Any], records: Records, guide: Any) -> None:
    """With ``max_iter=0``, version 5 wrote an evaluation where a guide's first start belongs."""
    entries = _entries(records)
    is_lone = len(entries) == 2 and len(entries[1]) > 3 and not earlier["inherited"]
    if is_lone and guide and guide.starts:
        records.remove({"entry": entries[1]})


def _convert_steps(earlier: dict[str, Any], records: Records, problem: Any, layers: int) -> None:
    entries = _entries(records)
    if earlier["is_first_release"]:  # It evolved H itself, where later releases evolve βH.
        unit = 2 * problem["times"][-1] or 1.0
        for entry in entries:
            size, params, velocity, numbers = (np.array(part, float) for part in entry)
            parts = size / unit, params, velocity * unit, numbers * unit**_POWERS
            entry[:] = [part.tolist() for part in parts]
    is_recorded = any(str(record.get("receipt")).startswith("attempt") for record in records)
    is_known = is_recorded or problem["solver"]["infidelity"]  # Today's search chooses alike.
    if not (count := earlier["oldest"] or len(entries) * (not is_known)):
        return
    # Before they were recorded, the entries only implied the settings of each further attempt.
    (whole_time, start, *_), *later = entries[:count]
    sizes = [
        np.size(params)
        for step, params, *_ in later
        if step == whole_time and (params == start or not np.any(params))
    ]
    for number, n_params, (shift, tolerance) in zip(itertools.count(2), sizes, _ATTEMPTS):
        depth = n_params * layers // max(np.size(start), 1)
        choice = {"family": None, "layers": depth, "shift": shift, "tolerance": tolerance}
        records.append({"receipt": f"attempt {number}", "choice": choice})


def _evolutions(problem: Any, setup: Any) -> Iterator[Any]:
    *earlier_times, time = problem["times"]
    for solver in _solvers(problem["solver"], setup):
        yield [problem["words"], problem["coeffs"], time, solver, *earlier_times]


def _measurements(problem: Any) -> Iterator[Any]:
    """The problem of ``state.on`` was hashed twice."""
    circuit = [problem["gates"], problem["params"]]
    mitigation = [problem["readout_mitigation"], problem["noise_scales"]]
    yield digest([circuit, mitigation, _devices(problem["device"])[0], problem["backend"]])


def _fits(problem: Any, entries: list[Any], plan: Any, options: Any, restart: int) -> Iterator[Any]:
    objective, start = plan.objective, problem["start"] or False
    rules, starts, tols = [problem["optimizer"]], [start], [problem["tol"]]
    if options.optimizer is None and not objective.shots:
        rules += ["l-bfgs-b", "natural"]
    is_given = options.theta is not None and not restart
    # They drew the same random numbers, and scaled them otherwise.
    stored = entries[0][-1] if entries else []
    if start and not is_given and np.array_equal(np.sign(stored), np.sign(start)):
        starts.append([*map(float, stored)])
    if options.tol is None:
        rows = objective.sample.rows if objective.sample else 1
        tols += [1e-9, 1e-6, 3e-4, min(2 / rows, 2e-4), min(2 / rows, 5e-3)]
        tols.append(min(len(objective.scales) / (8 * rows), 2e-3))
    warm_up = [problem["warm_up"]] if problem["warm_up"] else []
    endings = [warm_up] if problem["guide"] is None else [[*warm_up, problem["guide"]], warm_up]
    objectives = _objectives(problem, objective)
    for *parts, ending in itertools.product(objectives, rules, starts, tols, endings):
        yield [*parts, *ending]


def _objectives(problem: Any, objective: Any) -> Iterator[Any]:
    """The objective's identity, with each model as a list and VarQITE in each of its spellings."""
    has_circuit = hasattr(objective.solver, "setup") and objective.terms
    setup = objective.solver.setup(objective.terms) if has_circuit else None

    def spelled(part: Any, number: int) -> Any:
        if isinstance(part, list):
            return [spelled(each, number) for each in part]
        if not (isinstance(part, dict) and "weights_and_data" in part):
            return part
        solver = part["solver"]
        if isinstance(solver, dict) and "gates" in solver:
            spellings = _solvers(solver, setup)
            solver = spellings[number % len(spellings)]
        return [part["words"], part["visible"], part["beta"], part["weights_and_data"], solver]

    count = len(_solvers(objective.solver.describe(setup), setup)) if setup else 1
    return (spelled(problem["objective"], number) for number in range(count))


def _solvers(solver: dict[str, Any], setup: Any) -> list[Any]:
    """The spellings of VarQITE's settings. That of version 5 comes first."""
    gradients, backends = [solver["gradient"]], [solver["backend"]]
    if setup and not setup.partners:  # They named a gradient also for evolve(), which uses none.
        gradients += _GRADIENTS
    if setup and hasattr(setup.backend, "bell"):  # 0.1.0 left the Bell circuit where it stood.
        program = setup.layout.program.in_angles
        backends.append(dataclasses.replace(setup.backend, program=program, bell=None).identity())
    steps = [repr(solver["steps"]), repr(solver["integrator"])]
    steps += [solver["regularization"], repr(solver["tolerance"])]
    start = [solver["gates"], solver["initial_params"], steps]
    execution = [solver[name] for name in ("shots", "method", "readout_mitigation", "seed")]
    request = [solver["infidelity"]] if solver["infidelity"] else []
    choices = itertools.product(gradients, _devices(solver["device"]), backends)
    return [
        [*start, [gradient, *execution], device, backend, *request]
        for gradient, device, backend in choices
    ]


def _devices(device: dict[str, Any] | None) -> list[Any]:
    """No spelling has the noise model, and the earliest have no layout."""
    if device is None:
        return [False]
    names = [device["name"], device["backend"]]
    return [[*names, device["layout"]], names] if device["layout"] else [names]
