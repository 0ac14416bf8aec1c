"""Say early that an evolution will not finish, or will take long."""

import math
import time

from ....errors import warn

_LONG = 3600.0  # Seconds.
_SETTLED = 60.0  # Seconds after which compiling no longer distorts the pace.
_LEAST_LOAD = 2e-3  # Below this share of a backend's limit, the growth of its work says little.


class Outlook:
    """Follows one evolution to ``beta``, and warns at most once."""

    def __init__(self, beta: float) -> None:
        self._beta, self._began, self._has_warned = beta, time.monotonic(), False
        self._before = 0.0, 0.0

    def __call__(self, share: float, load: float) -> None:
        """Note that this share is done, with the backend at this share of its limit on work."""
        if self._has_warned or share <= self._before[0]:
            return
        earlier_share, earlier_load = self._before
        self._before = share, load
        spent = time.monotonic() - self._began
        if earlier_share and earlier_load and load > max(earlier_load, _LEAST_LOAD):
            # The work grows as β to this power.
            power = math.log(load / earlier_load) / math.log(share / earlier_share)
            if math.log(load) > power * math.log(share):
                self._warn(
                    f"This evolution may not finish: its Pauli sums grow so fast that they would "
                    f"explode near β = {self._beta * share * load ** (-1 / power):.2g}. Use a β "
                    "below that."
                )
        elif not load and spent > _SETTLED and spent / share > _LONG:
            self._warn(
                f"This evolution may take {spent / share / 3600:.1f} hours. Fewer layers or a "
                "lower β take less. Ctrl-C gives the warmer state so far, and checkpoint=... keeps "
                "the work."
            )

    def _warn(self, message: str) -> None:
        self._has_warned = True
        warn(message)
