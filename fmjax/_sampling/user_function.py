"""A caller's function of one measure, parted into a program and the arrays that it closes over.

The arrays are then arguments, so new data of the same shape compile nothing, and vmap can map them.
"""

import hashlib
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, jaxpr_as_fun

from fmjax._measures.space import MeasureSpace
from fmjax._runtime.checks import Array, Tree
from fmjax._runtime.placement import varying_like


def _varying_steps(jaxpr: Any, varies: list[bool], times: int = 1) -> Iterator[tuple[JaxprEqn, int]]:
    """Those that depend on the measure, also inside a jit, a loop or a branch, and how often each is known to run.

    `varies` marks the last inputs.
    """
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    varying = {id(own) for own, marked in zip(jaxpr.invars[::-1], varies[::-1], strict=False) if marked}
    for step in jaxpr.eqns:
        if any(marks := [id(own) in varying for own in step.invars]):
            varying.update(map(id, step.outvars))
            yield step, times
            for inner in (own for own in jax.tree.leaves(step.params) if hasattr(own, "eqns")):
                yield from _varying_steps(inner, marks, times * step.params.get("length", 1))


def _largest(values: Iterable[Any]) -> int:
    return max((getattr(own.aval, "size", 0) for own in values), default=0)


class _Dependence(IntEnum):
    """How a value can depend on the measure."""

    # Constants: one from 0 to 1, and any other.
    SHARE = 0
    CONSTANT = 1
    # It varies, from 0 to 1.
    EVENT = 2
    POLYNOMIAL = 3
    ANY = 4


_REARRANGING = re.compile(
    "mul|select_n|convert_element_type|broadcast_in_dim|reshape|squeeze|concatenate|stack|split|tile|transpose|rev|"
    "slice|copy|stop_gradient|optimization_barrier|layout_constraint"
)
_ARITHMETIC = re.compile("add|sub|neg|div|square|dot_general|reduce_sum|cumsum|pad|gather|scatter(-add)?|dynamic_.*")


def _dependence_of_step(step: Any, inputs: list[_Dependence]) -> list[_Dependence]:
    name, most, count = step.primitive.name, max(inputs, default=_Dependence.CONSTANT), len(step.outvars)
    if name == "while":
        carried = _dependences(step.params["body_jaxpr"], inputs, is_loop=True)
        (goes_on,) = _dependences(step.params["cond_jaxpr"], inputs[: step.params["cond_nconsts"]] + carried)
        return carried if goes_on <= _Dependence.CONSTANT else [_Dependence.ANY] * count
    if inner := [own for own in jax.tree.leaves(step.params) if hasattr(own, "eqns")]:
        found = [_dependences(own, inputs, is_loop=name == "scan") for own in inner]
        if (name == "cond" and inputs[0] > _Dependence.CONSTANT) or any(len(own) != count for own in found):
            return [_Dependence.ANY if most > _Dependence.CONSTANT else _Dependence.CONSTANT] * count
        return list(map(max, zip(*found, strict=True)))
    if most > _Dependence.CONSTANT and count and step.outvars[0].aval.dtype == bool:
        return [_Dependence.EVENT] * count
    is_whole = bool(count) and not jnp.issubdtype(step.outvars[0].aval.dtype, jnp.inexact)
    if _REARRANGING.fullmatch(name) and set(inputs) <= {_Dependence.SHARE, _Dependence.EVENT}:
        return [most] * count
    if most <= _Dependence.CONSTANT:
        return [_Dependence.CONSTANT] * count
    # A high power is all but 0 on most of a family.
    is_arithmetic = _REARRANGING.fullmatch(name) or _ARITHMETIC.fullmatch(name) or 0 <= step.params.get("y", -1) <= 4
    return [most if is_arithmetic and not is_whole and _Dependence.EVENT not in inputs else _Dependence.ANY] * count


def _dependences(jaxpr: Any, inputs: list[_Dependence], is_loop: bool = False) -> list[_Dependence]:
    """Of a program's results, from those of its last inputs."""
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    given = {id(own): kind for own, kind in zip(jaxpr.invars[::-1], inputs[::-1], strict=False)}

    def of(value: Any) -> _Dependence:
        is_share = hasattr(value, "val") and np.all((np.asarray(value.val) >= 0) & (np.asarray(value.val) <= 1))
        return known.get(id(value), _Dependence.SHARE if is_share else _Dependence.CONSTANT)

    while True:
        known, before = dict(given), dict(given)
        for step in jaxpr.eqns:
            known |= zip(map(id, step.outvars), _dependence_of_step(step, list(map(of, step.invars))), strict=True)
        # A loop may feed any result back into an input of its type.
        for result, own in product(jaxpr.outvars if is_loop else (), jaxpr.invars):
            if (own.aval.shape, own.aval.dtype) == (result.aval.shape, result.aval.dtype) and of(
                result
            ) > _Dependence.CONSTANT:
                given[id(own)] = max(given.get(id(own), _Dependence.CONSTANT), of(result))
        if given == before:
            return list(map(of, jaxpr.outvars))


@dataclass(frozen=True)
class Traced:
    """It gives the leaves of the function's result, and is equal to another just when both compute the same."""

    jaxpr: Any = field(compare=False)
    identity: Hashable

    def __call__(self, data: list[Array], row: jax.Array) -> list[jax.Array]:
        return jaxpr_as_fun(ClosedJaxpr(self.jaxpr, data))(row)

    def on_columns(self, data: list[Array], mu: jax.Array) -> list[jax.Array]:
        """Each leaf gains a last axis, for the measures."""
        return jax.vmap(self, (None, 1), -1)(data, mu)

    @property
    def footprint(self) -> int:
        return _largest(own for step, _ in _varying_steps(self.jaxpr, [True]) for own in step.outvars)

    @property
    def work(self) -> int:
        """Roughly how many numbers it reads or writes for one measure."""
        return sum(times * _largest(step.invars + step.outvars) for step, times in _varying_steps(self.jaxpr, [True]))

    @property
    def are_polynomials(self) -> list[bool]:
        """By leaf, whether an entry that never varied is a constant."""
        found = _dependences(self.jaxpr, [_Dependence.POLYNOMIAL])
        return [own not in (_Dependence.EVENT, _Dependence.ANY) for own in found]

    @property
    def may_hide_jumps(self) -> list[bool]:
        """By leaf, whether an entry that never varied could still do so by any amount.

        A polynomial could not vary at all, and an event only by 1.
        """
        return [own == _Dependence.ANY for own in _dependences(self.jaxpr, [_Dependence.POLYNOMIAL])]


class Parted(NamedTuple):
    program: Traced
    data: list[Array]
    # The function's result, with a shape and a dtype for each array.
    like: Tree


def parted(
    function: Callable[[Any], Any], name: str, space: MeasureSpace, dtype: np.dtype, beside: Tree = ()
) -> Parted:
    """`name` is the argument's, for errors. `beside` is whatever else the measures will depend on."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of one measure, but got {function!r}.")

    def traced(row: jax.Array) -> tuple[ClosedJaxpr, Tree]:
        def of_row(row: jax.Array) -> Tree:
            return varying_like(row, jax.tree.map(jnp.asarray, function(space.wrap(row))))

        try:
            return jax.make_jaxpr(of_row, return_shape=True)(row)
        except jax.errors.JAXTypeError as error:
            raise TypeError(f"{name} must be one that JAX can trace. Use jax.numpy, and no Python `if`.") from error

    row = varying_like(beside, jnp.zeros(space.size, dtype))
    closed, like = traced(row)
    if jax.typeof(wider := varying_like(closed.consts, row)) != jax.typeof(row):
        closed, like = traced(wider)
    program, data = Traced(closed.jaxpr, object()), list(closed.consts)
    if jax.sharding.get_abstract_mesh().empty:
        # The function itself would not do as an identity: it may read a list that has grown since the last call.
        text = jax.jit(program.__call__, keep_unused=True).lower(*jax.eval_shape(lambda: (data, row))).as_text()
        if "callback" not in text:
            program = Traced(closed.jaxpr, hashlib.sha256(text.encode()).digest())
    return Parted(program, data, like)
