"""Results that have gained an attribute since their length as a tuple was released."""

from typing import Any, ClassVar, Self


class WithExtras:
    """A base, listed before a named tuple, for attributes that are no items of the tuple.

    `_extras` names them, and class attributes give their defaults. They are passed by keyword and survive `_replace`,
    copying and pickling. Unpacking, comparison, `_fields` and `_asdict` see the items alone.
    """

    _extras: ClassVar[tuple[str, ...]]

    def __new__(cls, *items: Any, **named: Any) -> Self:
        extras = {name: named.pop(name) for name in cls._extras if name in named}
        result = super().__new__(cls, *items, **named)
        vars(result).update(extras)
        return result

    def _replace(self, /, **changes: Any) -> Any:
        extras = {name: changes.pop(name, getattr(self, name)) for name in self._extras}
        return type(self)(*super()._replace(**changes), **extras)  # type: ignore[misc]

    __replace__ = _replace
