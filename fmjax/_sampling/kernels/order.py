"""Gibbs sampling with overrelaxation (Adler, 1981) on an order polytope, alone or under a few further rows such as
statements.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import accumulate
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.polytope import Polytope, order_of
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, larger, smaller, static, tables
from fmjax._runtime.bits import factor_count, factors
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import natively, natively_unless
from fmjax._runtime.subsets import subset_sizes
from fmjax._runtime.task import LANES
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.threaded import LayerTour, Threaded
from fmjax._sampling.kernels.values import (
    Bounds,
    Embedding,
    Layers,
    Overrelaxation,
    Slacks,
    Visits,
    bounds_of,
    embedding_of,
    fewest_chains,
    moved,
    row_at,
    slacks_of,
    with_more_rows,
)

# Gibbs sampling on an order polytope: each value is redrawn between its neighbours below and above.

_MOST_NUMBERS_IN_A_BLOCK = 1 << 18
_MOST_NATIVE_VALUES = 1 << 11


@tables
class OrderKernel(Kernel):
    """The values fall into layers with no comparison inside, so a whole layer moves at once."""

    widths: tuple[int, ...] = static()
    below: tuple[Bounds, ...]
    above: tuple[Bounds, ...]
    embedding: Embedding
    overrelaxation: Overrelaxation = static()

    @property
    def cost(self) -> Cost:
        dimension, values, passes = sum(self.widths), len(self.embedding.offset), self.overrelaxation.passes
        work = dimension * (len(self.widths) + 1) * (passes + 3)
        return Cost(3 * dimension + values, work, min(8 * LANES, _MOST_NUMBERS_IN_A_BLOCK // values), passes)

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.embedding.state(space.to_values(mu))

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return space.from_values(self.embedding.measures(state))

    def threaded(self, layers: Iterable[int], slacks: Slacks | None) -> Threaded:
        """For passes that take the layers in that order."""
        return Threaded(LayerTour(self.widths, self.below, self.above, tuple(layers)), self.overrelaxation, slacks)

    @natively_unless(lambda kernel: sum(kernel.widths) > _MOST_NATIVE_VALUES)
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        if (threaded := self.threaded(range(len(self.widths)), None)).suits(state):
            return threaded.advance(keys, state, sweeps)

        def sweep(step: jax.Array, layers: Layers) -> Layers:
            own = factors(keys, step, factor_count(len(state)), state.dtype)

            def one_pass(number: jax.Array, layers: Layers) -> Layers:
                shares = self.split(self.overrelaxation.shares(own, lax.iota(np.int32, len(state)), number))
                return self._update(layers, lambda i, low, high: moved(layers[i], low, high, shares[i]))

            return self.overrelaxation.through_passes(one_pass, layers)

        return jnp.concatenate(lax.fori_loop(0, sweeps, sweep, self.split(state)))

    def split(self, state: jax.Array) -> Layers:
        return jnp.split(state, list(accumulate(self.widths[:-1])))

    def redraw(self, layers: Layers, fractions: jax.Array) -> Layers:
        """One Gibbs pass. It is monotone in `layers`, rounding included, which the certificate rests on."""
        u = self.split(fractions)

        def between(i: int, low: jax.Array, high: jax.Array) -> jax.Array:
            # A compiler may fuse either product with the sum, and the two round differently. `larger` leaves it one.
            return smaller(larger((1 - u[i]) * low + larger(u[i] * high, jnp.zeros_like(high)), low), high)

        return self._update(layers, between)

    def range_of(self, index: int, layers: Layers) -> tuple[jax.Array, jax.Array]:
        return self.below[index].bound(larger, layers, 0), self.above[index].bound(smaller, layers, 1)

    def _update(self, layers: Layers, rule: Callable[[int, jax.Array, jax.Array], jax.Array]) -> Layers:
        layers = list(layers)
        # From the bottom up, a change reaches the top in one pass. Odd layers and then even ones mix more slowly.
        for index in range(len(layers)):
            layers[index] = rule(index, *self.range_of(index, layers))
        return layers


def _overrelaxation(n: int) -> Overrelaxation:
    """Found by trial to forget in the fewest passes. The slowest motion swings back after about n of them."""
    return Overrelaxation(max(1, (n - 1) // 2), min(0.25, 5 / n**2))


def order_kernel(polytope: Polytope) -> OrderKernel:
    lower, upper, floor, ceiling = order_of(polytope)
    height = subset_sizes(polytope.n)[polytope.free]
    while (height[upper] <= height[lower]).any():
        np.maximum.at(height, upper, height[lower] + 1)
    by_height = np.argsort(height, kind="stable")
    place, floor, ceiling = np.argsort(by_height), floor[by_height], ceiling[by_height]
    _, layer, widths = np.unique(height[by_height], return_inverse=True, return_counts=True)
    lower, upper = place[lower], place[upper]
    return OrderKernel(
        tuple(widths.tolist()),
        tuple(bounds_of(layer, number, upper, lower, floor) for number in range(len(widths))),
        tuple(bounds_of(layer, number, lower, upper, ceiling) for number in range(len(widths))),
        embedding_of(polytope, by_height, np.zeros(polytope.dimension)),
        _overrelaxation(polytope.n),
    )


# The order kernel under a few rows that are no comparisons, such as statements. They are carried as slacks.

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

            def one_pass(number: jax.Array, carry: tuple) -> tuple:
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
