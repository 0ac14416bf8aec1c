"""Time one contestant in a process of its own, so that its peak memory is its own."""

import argparse
import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

_PATIENCE = 3.0  # Seconds of repeats.
_LEAST_PAIRS = 15


class Result(NamedTuple):
    seconds: float
    megabytes: float
    score: float | None

    def __str__(self):
        took = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1e3 * self.seconds:.3g} ms"
        score = "" if self.score is None else f", {self.score:.1e}"
        return f"{took}, {self.megabytes:.0f} MB{score}"


def measure(contestant, *args):
    """``contestant(*args)`` returns a function to time, and one that scores its result or None."""
    return _apart(_measure, contestant, args)


def paired_ratio(contestant, first, second):
    """The median ratio of the times for two tuples of arguments, called in turn in one process.

    A ratio near 1 is otherwise lost in the drift of the machine's speed.
    """
    return _apart(_paired_ratio, contestant, first, second)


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


def forget_set_up():
    """Empty this package's caches, so that the next call pays for its set-up again."""
    for name, module in list(sys.modules.items()):
        if name.startswith("pennylane_varqbm"):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def _apart(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def _time(work):
    forget_set_up()
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _paired_ratio(contestant, first, second):
    works = [contestant(*args)[0] for args in (first, second)]
    pairs = []
    while len(pairs) <= _LEAST_PAIRS or sum(map(sum, pairs[1:])) < _PATIENCE:
        pairs.append([_time(work)[0] for work in works])
    return statistics.median(a / b for a, b in pairs[1:])


def _measure(contestant, args):
    """The fastest of several calls. The first loads code, and counts only if it is very long."""
    work, score = contestant(*args)
    times = []
    while sum(times[1:]) < _PATIENCE and sum(times) < 10 * _PATIENCE:
        seconds, result = _time(work)
        times.append(seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Result(min(times), megabytes, score and float(score(result)))
