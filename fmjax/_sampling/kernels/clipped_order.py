"""The order kernel under a few rows that are no comparisons, such as statements. They are carried as slacks."""

from functools import partial
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import uniforms
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, static, tables
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.kernels.order import OrderKernel, order_kernel
from fmjax._sampling.kernels.slacks import Slacks, Visits, fewest_chains, row_at, slacks_of
from fmjax._spaces.base import MeasureSpace

_LONGEST_FIXED_ORDER = 128


@tables
class ClippedOrder(Kernel):
    order: OrderKernel
    # Layers with no comparison among them. The slacks list the coordinates group by group.
    groups: tuple[tuple[int, ...], ...] = static()
    slacks: Slacks
    # For each group, its order of visits in each pass, or None.
    orders: tuple[Table, ...]

    @property
    def footprint(self) -> int:
        return self.order.footprint

    @property
    def work(self) -> int:
        return self.order.work + self.slacks.work * sum(self.order.widths) * self.passes

    @property
    def fewest(self) -> int:
        return fewest_chains(sum(self.order.widths))

    @property
    def passes(self) -> int:
        return self.order.passes

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.order.enter(keys, mu, space)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.order.leave(keys, state, space)

    @jax.jit
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        widths = [[self.order.widths[layer] for layer in group] for group in self.groups]
        firsts = list(accumulate(map(sum, widths), initial=0))

        def joined(layers: list[jax.Array]) -> list[jax.Array]:
            return [jnp.concatenate([layers[layer] for layer in group]) for group in self.groups]

        def parted(groups: list[jax.Array]) -> list[jax.Array]:
            pieces = (jnp.split(values, np.cumsum(own[:-1])) for values, own in zip(groups, widths, strict=True))
            by_layer = dict(zip(sum(self.groups, ()), (piece for own in pieces for piece in own), strict=True))
            return [by_layer[layer] for layer in sorted(by_layer)]

        def sweep(step: jax.Array, groups: list[jax.Array]) -> list[jax.Array]:
            fractions = jnp.split(uniforms(keys, step, len(state), state.dtype), firsts[1:-1])

            def one_pass(number: jax.Array, carry: Any) -> Any:
                groups, slack = list(carry[0]), carry[1]
                for g, group in enumerate(self.groups):
                    layers = parted(groups)
                    ends = zip(*(self.order.range_of(layer, layers) for layer in group), strict=True)
                    shapes = [layers[layer].shape for layer in group]
                    low, high = (jnp.concatenate(list(map(jnp.broadcast_to, side, shapes))) for side in ends)
                    order = None if self.orders[g] is None else row_at(self.orders[g], number)
                    rule, visits = partial(self.order.rhythm.moved, number=number), Visits(firsts[g], len(low), order)
                    slack, groups[g] = self.slacks.move(slack, groups[g], (low, high, fractions[g]), rule, visits)
                return groups, slack

            return lax.fori_loop(0, self.passes, one_pass, (groups, self.slacks.at(jnp.concatenate(groups))))[0]

        return jnp.concatenate(parted(lax.fori_loop(0, sweeps, sweep, joined(self.order.split(state)))))


def _orders_of_visits(count: int, passes: int) -> np.ndarray | None:
    """In one fixed order, mass would creep along a long group, as `weights_layout` explains.

    A short group mixes a little better in one order, in which reflections carry a motion further.
    """
    if count <= _LONGEST_FIXED_ORDER:
        return None
    return np.random.default_rng(count).permuted(np.tile(np.arange(count), (passes, 1)), axis=1)


def clipped_order(polytope: Polytope) -> ClippedOrder:
    order, long = order_kernel(polytope.with_rows(polytope.comparisons)), polytope.with_rows(~polytope.comparisons)
    groups: list[list[int]] = []
    for layer, below in enumerate(order.below):
        free = next((group for group in groups if not set(group) & set(below.sources)), None)
        groups.append([layer]) if free is None else free.append(layer)
    places = np.split(polytope.basis[order.copies.subset_of].indices, np.cumsum(order.widths[:-1]))
    coordinates = np.concatenate([places[layer] for group in groups for layer in group])
    slacks = slacks_of(long.rows[:, coordinates].toarray(), long.constants)
    assert slacks is not None
    orders = tuple(_orders_of_visits(sum(order.widths[layer] for layer in group), order.passes) for group in groups)
    return ClippedOrder(order, tuple(map(tuple, groups)), slacks, orders)
