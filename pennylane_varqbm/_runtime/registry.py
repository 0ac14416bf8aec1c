"""Look things up in the tables under whose keys they are saved."""

from collections.abc import Mapping
from typing import Any, TypeVar

from ..errors import MissingPartError

T = TypeVar("T")


def registered(table: Mapping[str, T], name: str, what: str) -> T:
    """The entry that a file names."""
    if name not in table:
        raise MissingPartError(
            f"The file names the {what} {name!r:.60}, which is not registered in this program. "
            "Import the code that registers it first."
        )
    return table[name]


def name_in(table: Mapping[str, type], thing: Any) -> str | None:
    """The key of the thing's class, or else of its nearest base class that has one."""
    names = {kind: name for name, kind in table.items()}
    return next((names[kind] for kind in type(thing).__mro__ if kind in names), None)
