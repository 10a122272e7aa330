"""Gibbs sampling on an order polytope: each value is redrawn between its neighbours below and above."""

from collections.abc import Callable, Iterable
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._core.lattice import subset_sizes
from fmjax._engine.bits import factor_count, factors
from fmjax._engine.task import LANES
from fmjax._geometry.order import order_of
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import larger, smaller, static, tables
from fmjax._numerics.fusion import natively_unless
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.bounds import Bounds, Layers, bounds_of
from fmjax._sampling.kernels.slacks import Slacks
from fmjax._sampling.kernels.threaded import LayerTour, Threaded
from fmjax._sampling.kernels.values import Embedding, Overrelaxation, embedding_of, moved
from fmjax._spaces.base import MeasureSpace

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
