"""What it takes to read the checkpoint of an earlier release as one of today.

Its settings and results are kept, and today's code goes on from them.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..defaults import Defaults

# Version 0.1.0 stored no defaults. These of its settings have other values today.
_FIRST_RELEASE = {
    "noisy_gradient": "auto",
    "noisy_optimizer": "amsgrad",
    "restart_scale": 0.3,
    "coupling_scale": 0.3,
}
# The shift and the tolerance of each attempt after the first, when 0.2.0 sought an infidelity.
EARLIER_ATTEMPTS = [(1e-5, 5e-4), (3e-6, 3e-4), (1e-6, 1e-4), (1e-6, 1e-4), (1e-8, 3e-5)]
EARLIER_THINNING = 1500  # From these inputs on, its natural steps began on a part of them.


@dataclass(frozen=True)
class Respelled:
    """A part of a problem's description that earlier releases wrote in other ways.

    Attributes:
        today: Its present spelling.
        earlier: Gives the other spellings. It is called only for an earlier release's file.
    """

    today: Any
    earlier: Callable[[], Iterable[Any]]


def spellings(problem: Any, earlier: bool) -> list[Any]:
    """The problem as plain JSON: as it is written today, and then as ``earlier`` releases did."""
    if isinstance(problem, Respelled):
        forms = [problem.today, *(problem.earlier() if earlier else ())]
        return [each for form in forms for each in spellings(form, earlier)]
    if not isinstance(problem, list):
        return [problem]
    return [list(parts) for parts in itertools.product(*(spellings(p, earlier) for p in problem))]


def is_first_release(header: dict[str, Any]) -> bool:
    """Whether 0.1.0 began the run. Its format version does not tell, since 0.2.0 raised that."""
    return "defaults" not in header


def earlier_tols(rows: int, n_params: int) -> list[float]:
    """Each ``tol`` that earlier releases may have chosen for this many labelled rows."""
    plain = [1e-9, 1e-6, 3e-4, min(2 / rows, 2e-4), min(2 / rows, 5e-3)]
    return [*plain, min(n_params / (8 * rows), 2e-3)]


def stored_defaults(header: dict[str, Any], entries: list[Any]) -> Defaults:
    """The settings that a run began with. Those that no longer exist are left out.

    Earlier releases chose the optimizer by other rules. Only natural steps stored a curvature.
    """
    stored, usual = header.get("defaults", _FIRST_RELEASE), vars(Defaults())
    if "evolving_optimizer" not in stored:
        is_natural = any(len(entry) > 5 and entry[4] for entry in entries[-1:])
        name = "natural" if is_natural else "l-bfgs-b"
        stored = stored | {"optimizer": name, "evolving_optimizer": name}
    return Defaults(**{k: type(usual[k])(value) for k, value in stored.items() if k in usual})
