"""Everything public in fmjax, found by looking. The site's reference and the tests share it."""

import inspect
import typing
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import fmjax
import fmjax.sklearn

# JAX calls these, and users do not.
PYTREE_METHODS = {"tree_flatten", "tree_unflatten"}


def is_ours(value: Any) -> bool:
    return getattr(value, "__module__", "").partition(".")[0] == "fmjax"


def exported(module: Any = fmjax) -> dict[str, Any]:
    """The functions and classes of a public module and of the modules it exports, by dotted name."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            found |= exported(value)
        elif callable(value):
            found[f"{module.__name__}.{name}"] = value
    return found


EXPORTED = exported() | exported(fmjax.sklearn)


def _classes_in(annotation: Any) -> Iterator[type]:
    if inspect.isclass(annotation) and is_ours(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _classes_in(argument)


def returned_by(function: Any) -> list[type]:
    """The classes of fmjax that a function's annotation says it returns."""
    if inspect.isclass(function):
        return []
    return list(_classes_in(typing.get_type_hints(function).get("return")))


# Users meet these as results, and cannot import them.
RESULT_TYPES = {
    f"fmjax.{result.__name__}": result
    for function in EXPORTED.values()
    for result in returned_by(function)
    if result not in EXPORTED.values()
}
PUBLIC = EXPORTED | RESULT_TYPES


def members_of(owner: Any) -> dict[str, Any]:
    """A class's public methods and properties, less those that a public base class already has."""
    if not inspect.isclass(owner):
        return {}
    public_bases = [base for base in owner.__mro__[1:] if base in PUBLIC.values()]
    return {
        name: getattr(owner, name)
        for base in reversed(owner.__mro__)
        if is_ours(base)
        for name, member in vars(base).items()
        if inspect.isfunction(member) or isinstance(member, property | cached_property | classmethod | staticmethod)
        if not name.startswith("_") and name not in PYTREE_METHODS
        if not any(hasattr(public, name) for public in public_bases)
    }


MEMBERS = {f"{path}.{name}": member for path, owner in PUBLIC.items() for name, member in members_of(owner).items()}
