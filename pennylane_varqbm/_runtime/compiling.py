"""How loops are compiled. Importing this module imports numba."""

import contextlib
import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event
from numba.extending import intrinsic

from . import progress

_PACKAGE = __name__.partition(".")[0]
# numba crashes on a cache that names a class which no longer exists, and an upgrade leaves the old
# cache in place. So raise this when a class that compiled code takes is renamed or moved.
_CACHE_VERSION = 4
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
inlined = numba.njit(inline="always")
# Reference counts, and the way in from Python, take longer to compile than most loops do. This is
# for loops that need neither: they make no array, and only compiled code calls them.
inner = numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


class _OptionalCache(caching.FunctionCache):
    """A disk that is full or unreadable costs only the time to compile again."""

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(OSError):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the interpreter's lock, and cache where a folder allows it."""
    function.__qualname__ = f"{function.__name__}_{_CACHE_VERSION}"  # It names the cache's files.
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's can be written.
        return numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = _OptionalCache(function)  # noqa: SLF001
    return dispatcher


def entry(function: Any) -> Any:
    """Compile a loop that makes no array, or Python's way into an inner loop, and cache it."""
    return compiled(getattr(function, "py_func", function), _nrt=False)


@intrinsic
def bit_count(_: Any, bits: Any) -> Any:
    """The number of set bits of an integer, in compiled code."""
    return bits(bits), lambda context, builder, signature, values: builder.ctpop(values[0])


class _Compilation(event.Listener):
    """Says in a terminal or notebook why the first call takes long.

    It also holds the garbage collector, which would search all of PennyLane again and again.
    """

    depth, bar, holds = 0, None, False

    def on_start(self, started: Any) -> None:
        if not self.depth and started.data["dispatcher"].__module__.startswith(_PACKAGE):
            self.bar = progress.bar("Compiling, once", None, "{desc}: {elapsed}")
            self.holds = gc.isenabled()
            gc.disable()
        if self.bar is not None:
            self.bar.update(0)
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if self.depth:
            return
        if self.holds:
            gc.enable()
        if self.bar is not None:
            self.bar.close()
        self.bar, self.holds = None, False


event.register("numba:compile", _Compilation())
