"""Ways to spend one row of `estimate` on many measures, whose mean varies less than independent draws for that work.

Each measure of a row is uniform by itself, and the rows are independent. So the mean stays unbiased, and its error
comes from the spread of the rows, with no theory of the method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.family import Family, normal_form
from fmjax._families.structure import interchangeable_classes
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, added_exactly, rows_at, static, tables
from fmjax._runtime.bits import Step, fraction_of_word, threefry
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike, Tree
from fmjax._runtime.fusion import computed_once
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.kernels.closed_forms import Mixture
from fmjax._sampling.kernels.values import row_at
from fmjax._sampling.sampler import Sampler, starts_from

_SOBOL_BITS, _MOST_SOBOL_DIMENSIONS = 16, 1024
# Fixed permutations, which a row goes through in turn.
_RELABELLINGS = 64
# Work for each number of a measure, in the units of a kernel's cost.
TO_LEAVE, _TO_RELABEL = 8, 3
# The relabellings in a step, and a design's two lengths.
_REUSES = {
    "every sweep": (1, 32, 128),
    "relabelling": (_RELABELLINGS, _RELABELLINGS, _RELABELLINGS),
    "every sweep, with relabelling": (16, 128, 1024),
}
# Of a block of measures as columns, the function's departures.
Integrand = Callable[[jax.Array], jax.Array]


class Series(ABC):
    """A series of measures for each key."""

    @abstractmethod
    def mean(
        self, function: Integrand, keys: jax.Array, sweeps: ArrayLike, steps: ArrayLike, zeros: jax.Array
    ) -> jax.Array:
        """Over so many measures, of a function whose results are like `zeros`."""


def _mean_over(
    step: Callable[[jax.Array, Tree], tuple[Tree, jax.Array]], state: Tree, steps: ArrayLike, zeros: jax.Array
) -> jax.Array:
    """Of the values that `step(number, state)` gives beside the next state, added up by Kahan's method."""

    def add(number: jax.Array, carry: tuple) -> tuple:
        state, values = step(number, carry[0])
        total, lost = added_exactly(carry[1], carry[2], values)
        # An infinity stays one, for the sums to find.
        return state, total, jnp.nan_to_num(lost)

    return lax.fori_loop(0, steps, add, (state, zeros, zeros))[1] / jnp.asarray(steps, zeros.dtype)


@tables
class _OfFractions(Mixture):
    """Its state is the fractions that a `Mixture` would draw."""

    def fractions(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return state


def _reversed_bits(word: jax.Array) -> jax.Array:
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF)):
        word = (word >> width) & np.uint32(mask) | (word & np.uint32(mask)) << width
    return word


@tables
class SobolPoints(Series):
    """Each key scrambles the points anew, in Owen's nested way, by a hash (Burley, 2020; Vegdahl, 2021)."""

    mixture: _OfFractions
    # By bit of the Gray code and by coordinate, with the bits of each reversed.
    directions: Table
    space: MeasureSpace = static()
    dtype: np.dtype = static()

    def _point(self, number: jax.Array, scramble: tuple[jax.Array, jax.Array]) -> jax.Array:
        is_set = (number ^ number >> 1) >> np.arange(_SOBOL_BITS, dtype=np.int32)[:, None] & 1
        word = computed_once(lambda: jnp.bitwise_xor.reduce(jnp.where(is_set, self.directions, 0), axis=0))[:, None]
        # Every line lets a bit change only those above it. The sum makes each point exactly uniform.
        word = ((word ^ word * np.uint32(0x3D20ADEA)) + scramble[0]) * (scramble[1] | 1)
        for factor in (0x05526C56, 0x53A22864):
            word ^= word * np.uint32(factor)
        word = _reversed_bits(word)
        return fraction_of_word(word) if self.dtype == np.float32 else (word.astype(self.dtype) + 0.5) * 2.0**-32

    def mean(
        self, function: Integrand, keys: jax.Array, sweeps: ArrayLike, steps: ArrayLike, zeros: jax.Array
    ) -> jax.Array:
        coordinates = jnp.arange(self.directions.shape[1], dtype=np.uint32)[:, None]
        scramble = computed_once(lambda: threefry(keys[:, None], Step.SERIES, coordinates))

        def at_point(number: jax.Array, _: None) -> tuple[None, jax.Array]:
            fractions = computed_once(lambda: self._point(number, scramble))
            mu = computed_once(lambda: self.mixture.leave(keys, fractions, self.space))
            return None, computed_once(lambda: function(mu))

        return _mean_over(at_point, None, steps, zeros)


@cached
def _sobol_directions(dimension: int) -> np.ndarray:
    from scipy.stats import qmc  # Slow to import.

    # In the order of the Gray code, point 2**(b + 1) - 1 is direction b alone.
    points = (
        qmc.Sobol(dimension, scramble=False, bits=32).fast_forward((2 << b) - 1).random(1)[0]
        for b in range(_SOBOL_BITS)
    )
    return np.asarray(_reversed_bits((np.array(list(points)) * 2.0**32).astype(np.uint32)))


@tables
class Reuse(Series):
    """From the end of a chain, each further step is one sweep. A step may relabel like criteria several ways.

    A uniform measure stays uniform under any fixed relabelling. So all chains share them, and each is a plain copy.
    """

    kernel: Kernel
    pool: Table
    # A permutation of the criteria in each column, the first of which moves none. None if no two are alike.
    images: Table
    # An array, so that one program serves every choice.
    relabellings_per_step: Table
    space: MeasureSpace = static()

    def mean(
        self, function: Integrand, keys: jax.Array, sweeps: ArrayLike, steps: ArrayLike, zeros: jax.Array
    ) -> jax.Array:
        ways, space = self.relabellings_per_step, self.space
        if self.images is not None:
            places = lax.broadcasted_iota(np.int32, (space.size, _RELABELLINGS), 0)
            places = computed_once(lambda: space.relabelled(places, self.images).T)

        def relabelled(first: jax.Array, way: jax.Array, mu: jax.Array) -> tuple[jax.Array, jax.Array]:
            own = row_at(places, jnp.where(ways > 1, (first + way) % _RELABELLINGS, 0))
            return mu, computed_once(lambda: function(rows_at(mu, own)))

        def after_sweep(number: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
            own = computed_once(lambda: jnp.stack(threefry(keys, Step.SERIES, number)))
            # The first step runs the whole chain, so that the kernel is compiled only once.
            state = computed_once(lambda: self.kernel.advance(own, state, jnp.where(number == 0, sweeps, 1)))
            mu = computed_once(lambda: self.kernel.leave(own, state, space))
            if self.images is None:
                return state, computed_once(lambda: function(mu))
            return state, _mean_over(partial(relabelled, number * ways), mu, ways, zeros)

        return _mean_over(after_sweep, starts_from(self.pool, keys).T, steps // ways, zeros)


def _permutations_within(classes: np.ndarray) -> np.ndarray | None:
    if len(set(classes)) == len(classes):
        return None
    shuffled = np.argsort(classes[:, None] + np.random.default_rng(0).random((len(classes), _RELABELLINGS)), axis=0)
    images = shuffled[np.argsort(np.argsort(classes, kind="stable"))]
    images[:, 0] = np.arange(len(classes))
    return images.astype(np.int32)


class Design(NamedTuple):
    method: str
    series: Series
    # The measures in a row, the most that a long run may take, and the work of each but for the function.
    steps: int
    most_steps: int
    work_per_step: int


def designs_for(family: Family, sampler: Sampler, space: MeasureSpace) -> Iterator[Design]:
    """Those that apply to a sampler of the uniform law."""
    kernel, leaving = sampler.chain.kernel, TO_LEAVE * space.size
    if isinstance(kernel, Mixture) and (dimension := kernel.games.layout.count) <= _MOST_SOBOL_DIMENSIONS:
        directions, dtype = _sobol_directions(dimension), np.dtype(sampler.pool.dtype)
        points = SobolPoints(_OfFractions(kernel.games), directions, space, dtype)
        yield Design("Sobol points", points, 1024, 1 << _SOBOL_BITS, kernel.cost.work + leaving)
    if not sampler.pool.size:
        return
    images = _permutations_within(interchangeable_classes(normal_form(family)))
    for method, (ways, steps, most_steps) in _REUSES.items():
        if ways == 1 or images is not None:
            series = Reuse(kernel, sampler.pool, images, np.int32(ways), space)
            work = (kernel.cost.work + leaving) // ways + (images is not None) * _TO_RELABEL * space.size
            yield Design(method, series, steps, most_steps, work)
