"""Make the header of an earlier release's checkpoint one of today.

What its entries need is in ``earlier_checkpoints.py``, beside the evolution and the training loop.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from . import files
from .journal import Journal


class Origin(NamedTuple):
    """Where the entries of a checkpoint come from.

    Attributes:
        version: The format in which the run began.
        inherited: How many of the first entries earlier releases wrote.
    """

    version: int
    inherited: int


def is_outdated(journal: Journal) -> bool:
    """Whether the file has an earlier format."""
    return journal.log.version < files.VERSION


def is_first_release(journal: Journal) -> bool:
    """Whether its entries are those of 0.1.0. The version does not tell, since 0.2.0 raised it."""
    return "defaults" not in journal.log.header


def origin_of(journal: Journal) -> Origin:
    """Of a checkpoint whose header is one of today, or of the file's own format."""
    header = journal.log.header
    with journal.reading():
        inherited = min(int(header.get("inherited", 0)), len(journal.entries))
        version = header.get("begun_in", 2 if "inherited" in header else journal.log.version)
        return Origin(int(version), inherited)


def adopt(journal: Journal, problem: Any, spellings: Iterable[Any]) -> None:
    """Give an outdated file today's header, if it names one of the problem's earlier spellings."""
    digests = map(files.digest, itertools.chain([problem], spellings))
    if journal.log.header.get("problem") in digests:
        origin = {"begun_in": origin_of(journal).version, "inherited": len(journal.entries)}
        journal.log.header = journal.header_for(problem) | origin


def respelled(problem: Any, part: Any, spellings: list[Any]) -> Iterator[Any]:
    """The problem, which is nested lists, with ``part`` written in each of these ways."""

    def replaced(value: Any, spelling: Any) -> Any:
        if not isinstance(value, list):
            return value
        return spelling if value == part else [replaced(each, spelling) for each in value]

    return (replaced(problem, spelling) for spelling in spellings)
