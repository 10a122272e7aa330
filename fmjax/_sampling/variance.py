"""Ways to spend one row of `estimate` on many measures, whose mean varies less than independent draws for that work.

Each measure of a row is uniform by itself, and the rows are independent. So the mean stays unbiased, and its error
comes from the spread of the rows, with no theory of the method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.family import Family, normal_form
from fmjax._families.structure import interchangeable_classes
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, added_exactly, static, tables
from fmjax._runtime.bits import Step, fraction_of_word, threefry, uniforms
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import computed_once
from fmjax._sampling.corners import ranks
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.kernels.closed_forms import Mixture
from fmjax._sampling.sampler import Sampler, chain_ends

_SOBOL_BITS, _MOST_SOBOL_DIMENSIONS = 16, 1024
MOST_STEPS = 1 << _SOBOL_BITS
# Work for each number of a measure, in the units of a kernel's cost.
_TO_LEAVE, _TO_RELABEL = 8, 80


class Series(ABC):
    """A series of measures for each key, as columns."""

    @abstractmethod
    def first(self, keys: jax.Array, sweeps: ArrayLike) -> jax.Array:
        """The state before the first step."""

    @abstractmethod
    def step(self, keys: jax.Array, number: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The next state, and a measure."""

    def mean(
        self,
        function: Callable[[jax.Array], jax.Array],
        keys: jax.Array,
        sweeps: ArrayLike,
        steps: ArrayLike,
        zeros: jax.Array,
    ) -> jax.Array:
        """Of a function whose results are like `zeros`, added up by Kahan's method."""

        def add(number: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            state, total, lost = carry
            state, mu = self.step(keys, number, state)
            total, lost = added_exactly(total, lost, computed_once(lambda: function(mu)))
            # An infinity stays one, for the sums to find.
            return state, total, jnp.nan_to_num(lost)

        return lax.fori_loop(0, steps, add, (self.first(keys, sweeps), zeros, zeros))[1] / jnp.asarray(
            steps, zeros.dtype
        )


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

    def first(self, keys: jax.Array, sweeps: ArrayLike) -> jax.Array:
        coordinates = jnp.arange(self.directions.shape[1], dtype=np.uint32)[:, None]
        return jnp.stack(threefry(keys[:, None], Step.SERIES, coordinates))

    def step(self, keys: jax.Array, number: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        def fractions() -> jax.Array:
            is_set = (number ^ number >> 1) >> np.arange(_SOBOL_BITS, dtype=np.int32)[:, None] & 1
            word = computed_once(lambda: jnp.bitwise_xor.reduce(jnp.where(is_set, self.directions, 0), axis=0))[:, None]
            # Every line lets a bit change only those above it. The sum makes each point exactly uniform.
            word = ((word ^ word * np.uint32(0x3D20ADEA)) + state[0]) * (state[1] | 1)
            for factor in (0x05526C56, 0x53A22864):
                word ^= word * np.uint32(factor)
            word = _reversed_bits(word)
            return fraction_of_word(word) if self.dtype == np.float32 else (word.astype(self.dtype) + 0.5) * 2.0**-32

        return state, computed_once(lambda: self.mixture.leave(keys, computed_once(fractions), self.space))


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
    """From the end of a chain, each step may sweep once more, and may relabel interchangeable criteria at random."""

    kernel: Kernel
    pool: Table
    # Per criterion, its class of interchangeable ones, and the criteria by class. None if each is alone.
    classes: Table
    by_class: Table
    # Arrays, so that one program serves every choice.
    sweeps_per_step: Table
    relabels: Table
    space: MeasureSpace = static()

    def first(self, keys: jax.Array, sweeps: ArrayLike) -> jax.Array:
        return chain_ends(self.kernel, self.pool, keys, sweeps)

    def step(self, keys: jax.Array, number: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        own = computed_once(lambda: jnp.stack(threefry(keys, Step.SERIES, number)))
        state = computed_once(lambda: self.kernel.advance(own, state, self.sweeps_per_step))
        mu = computed_once(lambda: self.kernel.leave(own, state, self.space))
        if self.classes is None:
            return state, mu

        def relabelled() -> jax.Array:
            numbers = uniforms(own, Step.SYMMETRY, self.space.n, mu.dtype)
            # `ranks` counts within the line of criteria by class, so each is sent to one of its own class.
            return self.space.relabelled(mu, computed_once(lambda: self.by_class[ranks(numbers, self.classes)]))

        return state, lax.cond(self.relabels, relabelled, lambda: mu)


class Design(NamedTuple):
    method: str
    series: Series
    # The measures in a row, and the work of each but for the function.
    steps: int
    work_per_step: int


def designs_for(family: Family, sampler: Sampler, space: MeasureSpace) -> Iterator[Design]:
    """Those that apply to a sampler of the uniform law."""
    kernel, leaving = sampler.chain.kernel, _TO_LEAVE * space.size
    if isinstance(kernel, Mixture) and (dimension := kernel.games.layout.count) <= _MOST_SOBOL_DIMENSIONS:
        points = SobolPoints(
            _OfFractions(kernel.games), _sobol_directions(dimension), space, np.dtype(sampler.pool.dtype)
        )
        yield Design("Sobol points", points, 1024, kernel.cost.work + leaving)
    if not sampler.pool.size:
        return
    classes = interchangeable_classes(normal_form(family)).astype(np.int32)
    are_alone = len(set(classes)) == len(classes)
    labels, by_class = (None, None) if are_alone else (classes, np.argsort(classes, kind="stable").astype(np.int32))
    choices = {"every sweep": (1, False), "relabelling": (0, True), "every sweep, with relabelling": (1, True)}
    for method, (sweeps, relabels) in choices.items():
        if not (relabels and are_alone):
            series = Reuse(kernel, sampler.pool, labels, by_class, np.int32(sweeps), np.bool(relabels), space)
            yield Design(method, series, 32, sweeps * kernel.cost.work + relabels * _TO_RELABEL * space.size + leaving)
