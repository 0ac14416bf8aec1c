"""How much memory this process may use, and the refusal of work that needs more."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import SizeError

_SMALL = 1 << 24  # Bytes that are granted without a look.


def require_memory(size: int, what: str, cure: str = "Use fewer qubits.") -> None:
    """Refuse work that needs ``size`` bytes if this process cannot have them."""
    if size > _SMALL and size > (limit := memory_limit()):
        need = f"{size / 2**30:,.1f} GiB" if size < 1 << 60 else f"2^{math.log2(size):.0f} bytes"
        raise SizeError(
            f"{what} needs about {need} of memory, but this process may use "
            f"{limit / 2**30:.1f} GiB.",
            cure,
        )


def memory_limit() -> int:
    """The least of the machine's memory, its control groups' limits, and what ulimit leaves."""
    return min([_installed(), *_address_space_left()])


def group_limits(root: Path = Path("/")) -> Iterator[int]:
    """The limits of this process's control groups and of all above them, in both versions."""
    lines = ["0::/"]
    with contextlib.suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        leaf = Path(group.lstrip("/"))
        for level in (leaf, *leaf.parents):
            with contextlib.suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / folder / level / name).read_text())


@functools.cache
def _installed() -> int:
    limit = 16 << 30  # Where the system does not tell.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([limit, *group_limits()])


def _address_space_left() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    for kind, column in [(resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)]:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[column])
                limit -= pages * resource.getpagesize()
            yield max(limit, 0)
