"""The order kernel under a few rows that are no comparisons, such as statements. They are carried as slacks."""

from dataclasses import replace
from itertools import accumulate
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import factor_count, factors
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, static, tables
from fmjax._numerics.fusion import natively
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.order import OrderKernel, order_kernel
from fmjax._sampling.kernels.slacks import Slacks, Visits, fewest_chains, row_at, slacks_of, with_more_rows
from fmjax._spaces.base import MeasureSpace

_LONGEST_FIXED_ORDER = 128


@tables
class ClippedOrder(Kernel):
    unclipped: OrderKernel
    # Layers with no comparison among them. The slacks list the coordinates group by group.
    groups: tuple[tuple[int, ...], ...] = static()
    slacks: Slacks
    # For each group, its order of visits in each pass, or None.
    visiting_orders: tuple[Table, ...]

    @property
    def cost(self) -> Cost:
        own, dimension = self.unclipped.cost, sum(self.unclipped.widths)
        clipping = self.slacks.work * dimension * own.passes
        return own._replace(work=own.work + clipping, fewest_chains=fewest_chains(dimension))

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.unclipped.enter(keys, mu, space)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.unclipped.leave(keys, state, space)

    def _in_groups(self, state: jax.Array) -> list[jax.Array]:
        layers = self.unclipped.split(state)
        return [jnp.concatenate([layers[layer] for layer in group]) for group in self.groups]

    def within(self, rows: jax.Array) -> Self:
        weights, constants = self.unclipped.embedding.on_state(rows)
        return replace(self, slacks=with_more_rows(self.slacks, jnp.concatenate(self._in_groups(weights)).T, constants))

    @natively
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        threaded = self.unclipped.threaded(sum(self.groups, ()), self.slacks)
        if all(order is None for order in self.visiting_orders) and threaded.suits(state):
            return threaded.advance(keys, state, sweeps)
        widths = [[self.unclipped.widths[layer] for layer in group] for group in self.groups]
        firsts = list(accumulate(map(sum, widths), initial=0))

        def parted(groups: list[jax.Array]) -> list[jax.Array]:
            pieces = (jnp.split(values, np.cumsum(own[:-1])) for values, own in zip(groups, widths, strict=True))
            by_layer = dict(zip(sum(self.groups, ()), (piece for own in pieces for piece in own), strict=True))
            return [by_layer[layer] for layer in sorted(by_layer)]

        def sweep(step: jax.Array, groups: list[jax.Array]) -> list[jax.Array]:
            random = factors(keys, step, factor_count(len(state)), state.dtype)

            def one_pass(number: jax.Array, carry: Any) -> Any:
                groups, slack = list(carry[0]), carry[1]
                for g, group in enumerate(self.groups):
                    layers = parted(groups)
                    ends = zip(*(self.unclipped.range_of(layer, layers) for layer in group), strict=True)
                    shapes = [layers[layer].shape for layer in group]
                    low, high = (jnp.concatenate(list(map(jnp.broadcast_to, side, shapes))) for side in ends)
                    order = None if self.visiting_orders[g] is None else row_at(self.visiting_orders[g], number)
                    visits, coordinates = Visits(firsts[g], len(low), order), firsts[g] + lax.iota(np.int32, len(low))
                    shares = self.unclipped.overrelaxation.shares(random, coordinates, number)
                    slack, groups[g] = self.slacks.move(slack, groups[g], (low, high, shares), visits)
                return groups, slack

            slack = self.slacks.at(jnp.concatenate(groups))
            return lax.fori_loop(0, self.cost.passes, one_pass, (groups, slack))[0]

        return jnp.concatenate(parted(lax.fori_loop(0, sweeps, sweep, self._in_groups(state))))


def _visiting_orders(count: int, passes: int) -> np.ndarray | None:
    """In one fixed order, mass would creep along a long group, as `weights_layout` explains.

    A short group mixes a little better in one order, in which reflections carry a motion further.
    """
    if count <= _LONGEST_FIXED_ORDER:
        return None
    return np.random.default_rng(count).permuted(np.tile(np.arange(count), (passes, 1)), axis=1)


def clipped_order(polytope: Polytope) -> ClippedOrder:
    kernel, long = order_kernel(polytope.with_rows(polytope.comparisons)), polytope.with_rows(~polytope.comparisons)
    groups: list[list[int]] = []
    for layer, below in enumerate(kernel.below):
        if unrelated := [group for group in groups if set(group).isdisjoint(below.sources)]:
            unrelated[0].append(layer)
        else:
            groups.append([layer])
    places = np.split(polytope.basis[kernel.embedding.subset_of].indices, np.cumsum(kernel.widths[:-1]))
    by_group = [np.concatenate([places[layer] for layer in group]) for group in groups]
    slacks = slacks_of(long.rows[:, np.concatenate(by_group)].toarray(), long.constants)
    orders = tuple(_visiting_orders(len(coordinates), kernel.cost.passes) for coordinates in by_group)
    return ClippedOrder(kernel, tuple(map(tuple, groups)), slacks, orders)
