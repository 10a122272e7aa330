"""Draws with a certificate, by coupling from the past (Propp and Wilson, 1996)."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import DTypeLike, Shape, as_dtype, as_key, as_real, as_shape, is_traced
from fmjax._engine.bits import key_words, uniforms
from fmjax._engine.memory import require_room
from fmjax._families.base import Family, as_family, description_of, polytope_of
from fmjax._sampling.blocks import CPU, Job
from fmjax._sampling.chain import chain_of, outside_any_trace
from fmjax._sampling.dispatch import map_rows
from fmjax._sampling.kernels.maxitive import order_kernel_of
from fmjax._sampling.kernels.order import Layers, OrderKernel

_LONGEST_HORIZON = 1 << 22
_SHORTEST_HORIZON = 8


class _Enclosure(NamedTuple):
    """Per chain: the middle of the bounding chains, their gap, and how far back they had to start."""

    state: jax.Array
    gap: jax.Array
    horizon: jax.Array


def _enclose(kernel: OrderKernel, keys: jax.Array, tolerance: jax.Array, first_horizon: jax.Array) -> _Enclosure:
    dimension, chains, dtype = sum(kernel.widths), keys.shape[1], tolerance.dtype

    def look_further_back(carry: tuple[_Enclosure, jax.Array]) -> tuple[_Enclosure, jax.Array]:
        found, horizon = carry

        def redraw(elapsed: jax.Array, both: tuple[Layers, Layers]) -> tuple[Layers, Layers]:
            # A step's numbers depend on its distance from the present, so every attempt reuses them.
            fractions = uniforms(keys, horizon - 1 - elapsed, dimension, dtype)
            return kernel.redraw(both[0], fractions), kernel.redraw(both[1], fractions)

        bottom, top = (kernel.split(jnp.full((dimension, chains), value, dtype)) for value in (0, 1))
        low, high = map(jnp.concatenate, lax.fori_loop(np.int32(0), horizon, redraw, (bottom, top)))
        attempt = _Enclosure((low + high) / 2, (high - low).max(axis=0), jnp.full(chains, horizon))
        # A chain keeps its first success, so that it does not depend on the others in its block.
        done = found.gap <= tolerance
        found = jax.tree.map(lambda old, new: jnp.where(jnp.broadcast_to(done, old.shape), old, new), found, attempt)
        return found, horizon + horizon // 2

    def unfinished(carry: tuple[_Enclosure, jax.Array]) -> jax.Array:
        return (carry[0].gap > tolerance).any() & (carry[1] <= _LONGEST_HORIZON)

    nothing = _Enclosure(
        jnp.zeros((dimension, chains), dtype), jnp.full(chains, jnp.inf, dtype), jnp.zeros(chains, np.int32)
    )
    return lax.while_loop(unfinished, look_further_back, (nothing, first_horizon))[0]


def certified_rows(job: Job, keys: jax.Array, _: None) -> tuple[jax.Array, jax.Array, jax.Array]:
    tolerance, first_horizon = job.settings
    moving, chains = order_kernel_of(job.kernel), keys.shape[1]
    if moving is None:
        exact = jnp.zeros(chains, tolerance.dtype)
        found = _Enclosure(jnp.zeros((0, chains), tolerance.dtype), exact, jnp.zeros(chains, np.int32))
    else:
        found = _enclose(moving, keys, tolerance, first_horizon)
    return job.kernel.leave(keys, found.state).T, found.gap, found.horizon


def as_tolerance(tolerance: float, dtype: np.dtype) -> float:
    tolerance, finest = as_real(tolerance, "tolerance"), 2 * float(np.finfo(dtype).eps)
    if not finest <= tolerance <= 1:
        hint = " Use float64 for less." if dtype == np.float32 and 0 < tolerance < finest else ""
        raise ValueError(f"tolerance must be from {finest:.2g} to 1 in {dtype}, but got {tolerance:g}.{hint}")
    return tolerance


@lru_cache(maxsize=32)
def certifying_job(family: Family, dtype: np.dtype, tolerance: float) -> Job:
    """The first horizon is one that a trial block needed. It affects speed only, never the bound."""
    if description_of(family).construction is None and not polytope_of(family).is_order_polytope:
        raise ValueError(
            f"A certificate needs an order polytope or a closed form, and {family} is neither. "
            "Use sample, and diagnose to check it."
        )
    kernel = chain_of(family, dtype).kernel
    rounded = np.asarray(tolerance, dtype)
    rounded = np.asarray(np.nextafter(rounded, dtype.type(0)) if float(rounded) > tolerance else rounded)

    def trial() -> int:
        job, words = (Job(kernel, (rounded, np.int32(_SHORTEST_HORIZON))), jax.device_put(np.zeros(2, np.uint32)))
        return int(np.asarray(map_rows(certified_rows, (CPU.length(kernel),), job, words)[2]).max())

    return Job(kernel, (rounded, np.int32(outside_any_trace(trial))))


def require_certified(bound: jax.Array, tolerance: float) -> None:
    if not is_traced(bound) and (worst := float(np.asarray(bound).max(initial=0))) > tolerance:
        raise ValueError(
            f"The bounding chains were still {worst:g} apart after {_LONGEST_HORIZON:,} sweeps. "
            f"Ask for a tolerance larger than {tolerance:g}, or use float64."
        )


def sample_certified(
    key: jax.Array, family: Family, shape: Shape = (), *, tolerance: float = 1e-6, dtype: DTypeLike = None
) -> tuple[jax.Array, jax.Array]:
    """Independent draws, each with a bound on its distance from an exactly uniform draw.

    Returns `(measures, bound)`, of shapes `shape + (2**n,)` and `shape`. For each measure there is an exactly
    uniform draw from which no value differs by more than its bound, rounding aside, and no bound exceeds
    `tolerance`. It covers the order polytopes, the k-maxitive pair, and closed forms, whose bound is 0.
    """
    key, family, shape, dtype = as_key(key), as_family(family), as_shape(shape), as_dtype(dtype)
    tolerance = as_tolerance(tolerance, dtype)
    require_room(family.n, shape, dtype)
    measures, bound, _ = map_rows(certified_rows, shape, certifying_job(family, dtype, tolerance), key_words(key))
    require_certified(bound, tolerance)
    return measures, bound
