"""How public objects are pickled: by the spec that describes them, and never by their internals."""

import functools
from typing import Any, ClassVar, Self

from .earlier import pickles as earlier
from .files import require_known
from .specs import VERSION

_KEY = "_spec"


class Pickled:
    """A class whose pickles hold a format version, a spec, and its remaining attributes.

    Unlike that of a file, the spec of a pickle may hold public objects, devices and functions.
    Attributes that a subclass or a user has added are kept. Private cached values are left out.

    Attributes:
        _DESCRIBED: The attributes that the spec stands for, beside those that base classes list.
    """

    _DESCRIBED: ClassVar[tuple[str, ...]] = ()

    def _pickled_spec(self) -> dict[str, Any]:
        """The spec for a pickle of this object."""
        return {}

    @classmethod
    def _attributes_from(cls, spec: dict[str, Any]) -> dict[str, Any]:
        """The attributes of the object that :meth:`_pickled_spec` has described."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return self._not_described(vars(self)) | {_KEY: (VERSION, self._pickled_spec())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        if _KEY in attributes:
            version, spec = attributes.pop(_KEY)
            require_known(version, "This pickle")
        else:
            spec = earlier.take_spec(type(self), attributes)
        vars(self).update(self._attributes_from(spec) | self._not_described(attributes))

    def __copy__(self) -> Self:
        """A shallow copy, without the detour through a spec."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    @classmethod
    def _not_described(cls, attributes: dict[str, Any]) -> dict[str, Any]:
        described = {name for base in cls.__mro__ for name in getattr(base, "_DESCRIBED", ())}

        def is_kept(name: str) -> bool:
            is_cached = isinstance(getattr(cls, name, None), functools.cached_property)
            return name not in described and not (is_cached and name.startswith("_"))

        return {name: value for name, value in attributes.items() if is_kept(name)}
