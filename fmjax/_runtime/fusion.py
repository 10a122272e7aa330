"""Control over what XLA fuses on a CPU, and the order in which it adds."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.layout import Layout, with_layout_constraint
from jax.experimental.xla_metadata import set_xla_metadata

from fmjax._runtime.checks import Tree
from fmjax._runtime.settings import as_accelerator, in_own_program, jit, traced_for

_Result = TypeVar("_Result")
# A CPU adds from its registers, and an accelerator wants few launches. XLA would not fuse 64 terms for a GPU.
_TERMS_PER_PASS = {"cpu": 8, "accelerator": 32}
_MOST_PASSES_WRITTEN_OUT = 3
_NARROWEST_VECTOR = 8
# `natively` borrows the attributes of XLA's own small loops. They only add speed, and are no public interface.
_FIRST_UNTRIED_JAX = (0, 13)


def known_backend() -> str | None:
    return "accelerator" if as_accelerator.value else "cpu" if in_own_program.value else traced_for.value


def by_backend(*arguments: Tree, cpu: Callable[..., _Result], accelerator: Callable[..., _Result]) -> _Result:
    """One of two functions of the arguments, chosen when the program is compiled. No other code may branch so."""
    ways = {"cpu": cpu, "accelerator": accelerator}
    if known := known_backend():
        return ways[known](*arguments)

    def branch(backend: str, *arguments: Tree) -> _Result:
        # A choice inside this one is then made already, and only one of its ways is traced.
        with traced_for(backend):
            return ways[backend](*arguments)

    return lax.platform_dependent(*arguments, cpu=partial(branch, "cpu"), default=partial(branch, "accelerator"))


def natively(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, but a CPU runs the whole function, loops and all, as one piece of machine code on one core.

    XLA otherwise dispatches every fusion from its interpreter, and inside a caller's program splits each between
    threads, which costs more than a small one takes. The function must not sort, scatter, reduce or multiply matrices.
    """

    def on_cpu(*arguments: Tree) -> Tree:
        leaves, structure = jax.tree.flatten(arguments)

        # XLA aborts on such a function if one of its arguments is unused. So it takes no empty one and returns all the
        # others, and barriers keep JAX from pruning those results and XLA from putting a constant in their place.
        @jax.jit
        def called(filled: list[jax.Array | None]) -> Tree:
            own = [
                jnp.zeros(leaf.shape, leaf.dtype) if given is None else given
                for leaf, given in zip(leaves, filled, strict=True)
            ]
            return lax.optimization_barrier((function(*jax.tree.unflatten(structure, own)), filled))

        results = called(lax.optimization_barrier([leaf if leaf.size else None for leaf in leaves]))
        return lax.optimization_barrier(set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false"))[0]

    @wraps(function)
    def chosen(*arguments: Tree) -> Tree:
        return by_backend(
            *arguments, cpu=on_cpu if jax.__version_info__ < _FIRST_UNTRIED_JAX else function, accelerator=function
        )

    return jit(chosen)


def natively_unless(has_long_loops: Callable[[Any], bool]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a method. Where each of its loops lasts long enough, XLA's threads gain more than they cost."""

    def decorated(method: Callable[..., Any]) -> Callable[..., Any]:
        in_loops, native = jit(method), natively(method)
        return wraps(method)(lambda own, *arguments: (in_loops if has_long_loops(own) else native)(own, *arguments))

    return decorated


def computed_once(compute: Callable[[], _Result]) -> _Result:
    """`compute()`, written to memory and not recomputed inside each reader.

    The CPU compiler drops optimisation barriers before it fuses, but it cannot fuse across a branch. The
    branch is always taken; a barrier keeps the compiler from seeing that until it is too late to remove it.
    """
    traced_once = jax.jit(compute)

    def never() -> _Result:
        # The compiler drops the call, of which only the types are used.
        return jax.tree.map(jnp.zeros_like, traced_once())

    def in_a_branch() -> _Result:
        return lax.cond(lax.optimization_barrier(jnp.array(True)), traced_once, never)

    return by_backend(cpu=in_a_branch, accelerator=traced_once)


def product(left: jax.Array, right: jax.Array) -> jax.Array:
    """`left @ right`, added up in one order whatever the shapes and the number of threads.

    A library product may round differently from one batch size to the next, and a Markov chain would turn
    that last bit into another measure.
    """
    if right.shape[1] < _NARROWEST_VECTOR <= len(left):
        # Rows too short for a vector are rounded in a way that depends on the compiler's options.
        return product(right.T, left.T).T

    def in_order(terms: int) -> jax.Array:
        padding = ((0, -len(right) % terms), (0, 0))
        columns, rows = jnp.pad(left.T, padding), jnp.pad(right, padding)

        def add_terms(number: jax.Array, total: jax.Array) -> jax.Array:
            # Each term is sliced straight from its array. A slice of a slice is not vectorised.
            for term in (number * terms + i for i in range(terms)):
                column, row = (
                    lax.dynamic_slice_in_dim(a, term, 1, allow_negative_indices=False) for a in (columns, rows)
                )
                total = total + column.reshape(-1, 1) * row
            return total

        return lax.fori_loop(0, len(rows) // terms, add_terms, jnp.zeros_like(left[:, :1] * right[:1]))

    def in_few_launches(terms: int) -> jax.Array:
        """A short loop would spend more launches on its padding and its counter than on its sums."""
        if len(right) > _MOST_PASSES_WRITTEN_OUT * terms:
            return in_order(terms)
        # The barriers make one launch of each pass. Without them, each slice of a table can become one.
        total, columns = jnp.zeros_like(left[:, :1] * right[:1]), lax.optimization_barrier(left.T)
        for first in range(0, len(right), terms):
            for term in range(first, min(first + terms, len(right))):
                total = total + columns[term, :, None] * right[term : term + 1]
            total = lax.optimization_barrier(total)
        return total

    on_cpu, elsewhere = _TERMS_PER_PASS["cpu"], _TERMS_PER_PASS["accelerator"]
    return by_backend(cpu=partial(in_order, on_cpu), accelerator=partial(in_few_launches, elsewhere))


def in_row_order(compute: Callable[[], jax.Array]) -> jax.Array:
    """`computed_once` for a block, laid out in memory as its shape says. The compiler might choose the other way."""
    if not in_own_program.value:
        return computed_once(compute)
    traced_once = jax.jit(compute)

    def laid_out() -> jax.Array:
        return computed_once(lambda: with_layout_constraint(traced_once(), Layout((0, 1))))

    return by_backend(cpu=laid_out, accelerator=traced_once)


def transposed(block: jax.Array) -> jax.Array:
    """`block.T`, written to memory. Fused into its readers, it would make each of them stride."""
    if in_own_program.value:
        return in_row_order(lambda: block.T)

    def on_cpu() -> jax.Array:
        # With a branch on either side, the copy that a flat result needs is left to XLA's tiled transposition.
        turned = computed_once(lambda: block.T)
        return computed_once(turned.ravel).reshape(turned.shape)

    return by_backend(cpu=on_cpu, accelerator=lambda: block.T)


def repeat_while(
    unfinished: Callable[[_Result], jax.Array], step: Callable[[_Result], _Result], state: _Result, steps: int
) -> _Result:
    """A while loop whose step does no harm once the work is finished.

    An accelerator must ask the host after every turn whether to go on, so there a turn is so many steps.
    """

    def several(state: _Result) -> _Result:
        return lax.fori_loop(0, steps, lambda _, state: step(state), state, unroll=steps_to_fuse(steps))

    on_cpu, elsewhere = (partial(lax.while_loop, unfinished, turn) for turn in (step, several))
    return by_backend(state, cpu=on_cpu, accelerator=elsewhere)


def steps_to_fuse(steps: int) -> int:
    """For a scan's `unroll`, which changes no result. A CPU that stands in would redo each step inside the next."""
    return 1 if as_accelerator.value else steps


def in_turn(step: Callable[[Any, Any], tuple[Any, None]], state: _Result, items: Tree, steps: int) -> _Result:
    """A scan. Counting a turn costs an accelerator a launch, so there a turn is so many steps."""

    def scanned(unroll: int, state: _Result) -> _Result:
        return lax.scan(step, state, items, unroll=unroll)[0]

    return by_backend(state, cpu=partial(scanned, 1), accelerator=partial(scanned, steps))
