"""A caller's function of one measure, parted into a program and the arrays that it closes over.

The arrays are then arguments, so new data of the same shape compile nothing, and vmap can map them.
"""

import hashlib
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from fmjax._engine.placement import varying_like
from fmjax._spaces.base import MeasureSpace


def _largest_array(jaxpr: Any, varies: list[bool]) -> int:
    """Among those that depend on the measure, also inside a jit, a loop or a branch. `varies` marks the last inputs."""
    jaxpr, largest = getattr(jaxpr, "jaxpr", jaxpr), 0
    varying = {id(own) for own, marked in zip(jaxpr.invars[::-1], varies[::-1], strict=False) if marked}
    for step in jaxpr.eqns:
        if any(marks := [id(own) in varying for own in step.invars]):
            varying.update(map(id, step.outvars))
            inner = (_largest_array(own, marks) for own in jax.tree.leaves(step.params) if hasattr(own, "eqns"))
            largest = max([largest, *inner, *(getattr(own.aval, "size", 0) for own in step.outvars)])
    return largest


# Of a measure, these can only make a polynomial.
_POLYNOMIAL = re.compile(
    "add|sub|neg|mul|div|integer_pow|square|dot_general|reduce_sum|cumsum|slice|dynamic_slice|dynamic_update_slice|"
    "gather|scatter|scatter-add|concatenate|stack|split|tile|pad|reshape|squeeze|broadcast_in_dim|transpose|rev|copy|"
    "select_n|convert_element_type|stop_gradient|optimization_barrier|layout_constraint"
)


_REARRANGING = ("convert_element_type", "mul", "broadcast_in_dim", "reshape", "concatenate", "stack", "transpose")


def _may_jump(step: Any) -> bool:
    """Whether a step on values that vary can be constant on most of a family, yet not on all of it."""
    if inner := [own for own in jax.tree.leaves(step.params) if hasattr(own, "eqns")]:
        return any(_may_jump(own) for jaxpr in inner for own in jaxpr.eqns)
    are_real = [jnp.issubdtype(own.aval.dtype, jnp.inexact) for own in (*step.invars, *step.outvars[:1])]
    return any(are_real[: len(step.invars)]) and not (_POLYNOMIAL.fullmatch(step.primitive.name) and are_real[-1])


def _keeps_events(step: Any, events: set[int]) -> bool:
    """Whether a step only turns events into numbers, as in `(x > 0) * 1.0`, or rearranges those."""
    are_events = (
        id(own) in events or own.aval.dtype == bool or np.all(getattr(own, "val", 2) == 1) for own in step.invars
    )
    return step.primitive.name in _REARRANGING and all(are_events)


@dataclass(frozen=True)
class Program:
    """It gives the leaves of the function's result, and is equal to another just when both compute the same."""

    jaxpr: Any = field(compare=False)
    identity: Hashable

    def __call__(self, data: list[Any], row: jax.Array) -> list[jax.Array]:
        return jaxpr_as_fun(ClosedJaxpr(self.jaxpr, data))(row)

    def on_columns(self, data: list[Any], mu: jax.Array) -> list[jax.Array]:
        """Each leaf gains a last axis, for the measures."""
        return jax.vmap(self, (None, 1), -1)(data, mu)

    @property
    def footprint(self) -> int:
        return _largest_array(self.jaxpr, [True])

    @property
    def may_hide_jumps(self) -> list[bool]:
        """By leaf, whether an entry that never varied could still do so by any amount.

        A polynomial could not vary at all, and an event only by 1.
        """
        varying, jumping, events = {id(self.jaxpr.invars[-1])}, set[int](), set[int]()
        for step in self.jaxpr.eqns:
            inputs, outputs = set(map(id, step.invars)), set(map(id, step.outvars))
            if inputs & varying:
                varying |= outputs
                jumping |= outputs if inputs & jumping or _may_jump(step) else set()
            if _keeps_events(step, events):
                events |= outputs
        return [id(own) in jumping - events and own.aval.dtype != bool for own in self.jaxpr.outvars]


class Parted(NamedTuple):
    program: Program
    data: list[Any]
    # The function's result, with a shape and a dtype for each array.
    like: Any


def parted(function: Callable[[Any], Any], name: str, space: MeasureSpace, dtype: Any, beside: Any = ()) -> Parted:
    """`name` is the argument's, for errors. `beside` is whatever else the measures will depend on."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of one measure, but got {function!r}.")

    def traced(row: jax.Array) -> tuple[ClosedJaxpr, Any]:
        def of_row(row: jax.Array) -> Any:
            return varying_like(row, jax.tree.map(jnp.asarray, function(space.wrap(row))))

        try:
            return jax.make_jaxpr(of_row, return_shape=True)(row)
        except jax.errors.JAXTypeError as error:
            raise TypeError(f"{name} must be one that JAX can trace. Use jax.numpy, and no Python `if`.") from error

    row = varying_like(beside, jnp.zeros(space.size, dtype))
    closed, like = traced(row)
    if jax.typeof(wider := varying_like(closed.consts, row)) != jax.typeof(row):
        closed, like = traced(wider)
    program, data = Program(closed.jaxpr, object()), list(closed.consts)
    if jax.sharding.get_abstract_mesh().empty:
        # The function itself would not do as an identity: it may read a list that has grown since the last call.
        text = jax.jit(program.__call__, keep_unused=True).lower(*jax.eval_shape(lambda: (data, row))).as_text()
        if "callback" not in text:
            program = Program(closed.jaxpr, hashlib.sha256(text.encode()).digest())
    return Parted(program, data, like)
