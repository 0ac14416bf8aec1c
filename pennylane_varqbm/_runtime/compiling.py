"""How loops are compiled. Importing this module imports numba."""

import contextlib
import functools
import gc
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event
from numba.extending import intrinsic

from . import progress

_PACKAGE = __name__.partition(".")[0]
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
    """A full or unreadable disk, or a damaged file, costs only the time to compile again."""

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(OSError):
            try:
                return super().load_overload(*arguments)
            except (EOFError, pickle.UnpicklingError):
                self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*arguments)


@functools.cache
def _source_digest(folder: Path) -> str:
    """Of all code that a loop in this folder may call. numba heeds only the loop's own file."""
    paths = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the interpreter's lock, and cache where a folder allows it."""
    # This names the cache's files. An upgrade leaves the old ones, and numba may crash on those.
    folder = Path(function.__code__.co_filename).parent
    function.__qualname__ = f"{function.__name__}_{_source_digest(folder)}"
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
