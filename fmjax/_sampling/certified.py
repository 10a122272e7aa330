"""Draws with a certificate, by coupling from the past (Propp and Wilson, 1996)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.family import Family, as_family, normal_form
from fmjax._families.structure import polytope_of, result_space
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import as_tables
from fmjax._runtime.bits import key_words, uniforms
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import DTypeLike, Shape, as_dtype, as_key, as_real, as_shape, is_traced, or_nan
from fmjax._runtime.fusion import in_turn, steps_to_fuse
from fmjax._runtime.limits import MOST_DENSE_CRITERIA
from fmjax._runtime.memory import require_room
from fmjax._runtime.messages import showing_progress
from fmjax._runtime.placement import device_of
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function, outside_any_trace
from fmjax._runtime.task import Draws, bind
from fmjax._sampling.choice import closed_form, maxitive_chain, order_chain
from fmjax._sampling.kernels.base import Chain, Kernel, trial_draws
from fmjax._sampling.kernels.order import OrderKernel
from fmjax._sampling.kernels.relabelled import order_kernel_of
from fmjax._sampling.kernels.values import Layers

_LONGEST_HORIZON = 1 << 22
_SHORTEST_HORIZON = 8
# An accelerator waits on the host after each turn of a loop whose length it does not know.
_SWEEPS_PER_TURN = 4
_TRIAL_NUMBERS = 1 << 17
_MOST_TRIAL_DRAWS = 1024


class _Enclosure(NamedTuple):
    """Per chain: the middle of the bounding chains, their gap, and how far back they had to start."""

    state: jax.Array
    gap: jax.Array
    horizon: jax.Array


def _enclose(kernel: OrderKernel, keys: jax.Array, tolerance: jax.Array, first_horizon: jax.Array) -> _Enclosure:
    dimension, chains, dtype = sum(kernel.widths), keys.shape[1], tolerance.dtype

    def look_further_back(carry: tuple[_Enclosure, jax.Array]) -> tuple[_Enclosure, jax.Array]:
        found, turns = carry[0], -(-carry[1] // _SWEEPS_PER_TURN)
        horizon = turns * _SWEEPS_PER_TURN

        def redraw(both: list[Layers], fractions: jax.Array) -> tuple[list[Layers], None]:
            return [kernel.redraw(layers, fractions) for layers in both], None

        def one_turn(turn: jax.Array, both: list[Layers]) -> list[Layers]:
            # A turn's numbers depend on its distance from the present, so every attempt reuses them.
            fractions = uniforms(keys, turns - 1 - turn, _SWEEPS_PER_TURN * dimension, dtype)
            by_sweep = fractions.reshape(_SWEEPS_PER_TURN, dimension, chains)
            return in_turn(redraw, both, by_sweep, steps_to_fuse(_SWEEPS_PER_TURN))

        extremes = [kernel.split(jnp.full_like(keys, value, dtype, (dimension, chains))) for value in (0, 1)]
        low, high = map(jnp.concatenate, lax.fori_loop(np.int32(0), turns, one_turn, extremes))
        attempt = _Enclosure((low + high) / 2, (high - low).max(axis=0), jnp.zeros_like(found.horizon) + horizon)
        # A chain keeps its first success, so that it does not depend on the others in its block.
        done = found.gap <= tolerance
        found = jax.tree.map(lambda old, new: jnp.where(jnp.broadcast_to(done, old.shape), old, new), found, attempt)
        return found, horizon + horizon // 2

    def unfinished(carry: tuple[_Enclosure, jax.Array]) -> jax.Array:
        return (carry[0].gap > tolerance).any() & (carry[1] <= _LONGEST_HORIZON)

    nothing = _Enclosure(
        jnp.zeros_like(keys, dtype, (dimension, chains)),
        jnp.full_like(keys[0], 2, dtype),
        jnp.zeros_like(keys[0], np.int32),
    )
    return lax.while_loop(unfinished, look_further_back, (nothing, first_horizon))[0]


def _certified(
    kernel: Kernel, tolerance: jax.Array, first_horizon: jax.Array, keys: jax.Array, space: MeasureSpace
) -> tuple[jax.Array, ...]:
    if moving := order_kernel_of(kernel):
        found = _enclose(moving, keys, tolerance, first_horizon)
    else:
        exact = jnp.zeros_like(keys[0], tolerance.dtype)
        found = _Enclosure(exact[None][:0], exact, exact.astype(np.int32))
    return kernel.leave(keys, found.state, space).T, found.gap, found.horizon


class Certifier(NamedTuple):
    chain: Chain
    space: MeasureSpace
    tolerance: np.ndarray
    # One that a trial block needed. It affects speed only, never the bound.
    first_horizon: int

    def __call__(self, draws: Draws) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Measures, their bounds, and how far back each had to start."""
        task = self.chain.task(bind(_certified, space=self.space), self.first_horizon // 4, output=self.space.size)
        shared = {
            "kernel": self.chain.kernel,
            "tolerance": self.tolerance,
            "first_horizon": np.int32(self.first_horizon),
        }
        return run(task, shared=shared, draws=draws)


def as_tolerance(tolerance: float, dtype: np.dtype) -> float:
    tolerance, finest = as_real(tolerance, "tolerance"), 2 * float(np.finfo(dtype).eps)
    if not finest <= tolerance <= 1:
        hint = " Use float64 for less." if dtype == np.float32 and 0 < tolerance < finest else ""
        raise ValueError(f"tolerance must be from {finest:.2g} to 1 in {dtype}, but got {tolerance:g}.{hint}")
    return tolerance


@cached
def certifier_of(family: Family, dtype: np.dtype, tolerance: float) -> Certifier:
    form, space = normal_form(family), result_space(family, False)
    chain = closed_form(form) or maxitive_chain(form)
    if chain is None:
        is_too_large = form.games and family.n > MOST_DENSE_CRITERIA
        if is_too_large or not polytope_of(family).is_order_polytope:
            raise ValueError(
                f"A certificate needs an order polytope or a closed form, and {family} is neither. "
                "Use sample, and diagnose to check it."
            )
        chain = order_chain(polytope_of(family))
    rounded = np.asarray(tolerance, dtype)
    rounded = np.asarray(np.nextafter(rounded, dtype.type(0)) if float(rounded) > tolerance else rounded)
    trial = Certifier(chain._replace(kernel=as_tables(chain.kernel, dtype)), space, rounded, _SHORTEST_HORIZON)
    cost = chain.kernel.cost
    count = min(max(_TRIAL_NUMBERS // cost.footprint, cost.fewest_chains), _MOST_TRIAL_DRAWS)

    def longest_horizon() -> int:
        _, _, horizons = trial(trial_draws(count))
        return int(np.asarray(horizons).max())

    return trial._replace(first_horizon=outside_any_trace(longest_horizon))


def require_certified(bound: jax.Array, tolerance: float) -> None:
    if not is_traced(bound) and (worst := float(np.asarray(bound).max(initial=0))) > tolerance:
        raise ValueError(
            f"The bounding chains were still {worst:g} apart after {_LONGEST_HORIZON:,} sweeps. "
            f"Ask for a tolerance larger than {tolerance:g}, or use float64."
        )


@array_function
def sample_certified(
    key: jax.Array,
    family: Family,
    shape: Shape = (),
    *,
    tolerance: float = 1e-6,
    dtype: DTypeLike = None,
    progress: bool = False,
) -> tuple[jax.Array, jax.Array]:
    r"""Draw independent fuzzy measures, each with a proved bound on its distance from an exactly uniform draw.

    For each measure $\mu$ there is an exactly uniform draw $\nu$ such that, rounding aside,

    $$\max_A |\mu(A) - \nu(A)| \le \text{bound} \le \text{tolerance}$$

    The method is coupling from the past. Use it where a measured guarantee is not enough, or to test another sampler.
    It is slower than `sample`. It covers the order polytopes, the k-maxitive pair, and closed forms, whose bound is 0.

    Args:
        key: A JAX PRNG key, typed or legacy.
        family: A family of one of those kinds. It is static under `jit`.
        shape: The batch shape, an int or a tuple.
        tolerance: The largest bound to accept, from two units of rounding to 1.
        dtype: float32 or float64. The default follows `jax_enable_x64`.
        progress: Whether to show a bar on standard error.

    Returns:
        The measures, of shape `shape + (2**n,)`, and their bounds, of shape `shape`.

    Raises:
        ValueError: If the family is of another kind, or the bounding chains do not meet. Under `jit` the latter
            gives NaN measures instead.

    Examples:
        >>> import fmjax, jax
        >>> mu, bound = fmjax.sample_certified(jax.random.key(0), fmjax.Monotone(3), 10, tolerance=1e-4)
        >>> mu.shape, bool(bound.max() <= 1e-4)
        ((10, 8), True)
    """
    key, family, shape, dtype = as_key(key), as_family(family), as_shape(shape), as_dtype(dtype)
    tolerance = as_tolerance(tolerance, dtype)
    require_room(shape, result_space(family, False).size, dtype, device_of(key))
    with showing_progress(progress):
        measures, bound, _ = certifier_of(family, dtype, tolerance)(Draws(key_words(key), shape))
    require_certified(bound, tolerance)
    return or_nan(measures, bound[..., None] <= tolerance) if is_traced(bound) else measures, bound
