"""Time one contestant in a process of its own, so that its peak memory is its own."""

import argparse
import contextlib
import io
import multiprocessing
import resource
import subprocess
import sys
import tarfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

LAST_RELEASE = "13b919c"  # Version 0.5.0.
_PATIENCE = 3.0  # Seconds of repeats.


class Result(NamedTuple):
    seconds: float
    megabytes: float
    score: float | None
    slowest: float

    def __str__(self):
        took = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1e3 * self.seconds:.3g} ms"
        score = "" if self.score is None else f", {self.score:.4g}"
        return f"{took} (+{self.slowest / self.seconds - 1:.0%}), {self.megabytes:.0f} MB{score}"


def measure(contestant, *args):
    """``contestant(*args)`` returns a function to time, and one that scores its result or None."""
    return apart(_measure, contestant, args)


@contextlib.contextmanager
def release():
    """Contestants that start in this block import the last release, from the git history."""
    folder = Path(sys.prefix) / LAST_RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", folder.name, "pennylane_varqbm"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    with mock.patch.object(sys, "path", [str(folder), *sys.path]):
        yield


def run_sections(description, sections, seeds):
    """Call the sections that the command line names, or all, each with the seeds."""
    known = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=", ".join(known))
    parser.add_argument("--seeds", type=int, default=seeds)
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    for name in arguments.sections or known:
        known[name](range(arguments.seeds))


def warned(call, *arguments):
    """The result of a call, and whether it gave a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(*arguments), bool(caught)


def timed(call, *arguments, **options):
    """The result of a call, and its seconds."""
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def forget_set_up():
    """Empty this package's caches, so that the next call pays for its set-up again."""
    for name, module in list(sys.modules.items()):
        if name.startswith("pennylane_varqbm"):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def apart(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def _time(work):
    forget_set_up()
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _measure(contestant, args):
    """The fastest of several calls. The first loads code, and counts only if it is very long."""
    warnings.simplefilter("ignore")
    work, score = contestant(*args)
    times = []
    while sum(times[1:]) < _PATIENCE and sum(times) < 10 * _PATIENCE:
        seconds, result = _time(work)
        times.append(seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Result(min(times), megabytes, score and float(score(result)), max(times[1:] or times))
