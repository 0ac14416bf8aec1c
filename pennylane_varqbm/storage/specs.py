"""Look things up in the tables under whose keys they are saved."""

from collections.abc import Mapping
from typing import Any, TypeVar

from ..errors import MissingPartError, warn

T = TypeVar("T")


def registered(table: Mapping[str, T], name: str, what: str) -> T:
    """The entry that a file names."""
    if name not in table:
        raise MissingPartError(
            f"The file names the {what} {name!r:.60}, which is not registered in this program. "
            "Import the code that registers it first."
        )
    return table[name]


def saved_name(table: Mapping[str, type], thing: Any, table_name: str) -> str | None:
    """The key of the thing's class. That of a base class may stand in, with a warning."""
    names = {kind: name for name, kind in table.items()}
    listed = next((kind for kind in type(thing).__mro__ if kind in names), None)
    if listed is None:
        return None
    if listed is not type(thing):
        warn(
            f"{type(thing).__name__} is not listed in {table_name}, so it is saved as a plain "
            f"{listed.__name__}, and loads without the methods that it overrides. To keep its "
            f"class, set {table_name}['a name'] = {type(thing).__name__} before saving and loading."
        )
    return names[listed]
