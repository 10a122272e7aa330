"""Run per-row work in blocks that suit the backend, inside any JAX transformation."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._engine.bits import row_keys
from fmjax._engine.fusion import ACCELERATED_NUMBERS, CACHED_NUMBERS, fill_by_blocks
from fmjax._sampling.kernels.base import Kernel

# One vector register of float32. Every block is a multiple of it, so each chain meets the same instructions.
FEWEST_CHAINS = 16


class Job(NamedTuple):
    """The arrays that all rows share."""

    kernel: Kernel
    settings: Any


# (job, keys of shape (2, chains), inputs with a row per chain or None) -> arrays with a row per chain
Work = Callable[[Job, jax.Array, Any], Any]


class Blocking(NamedTuple):
    """How many numbers a block may keep in use, and how many chains it may hold."""

    numbers: int
    chains: int

    def length(self, kernel: Kernel) -> int:
        fitting = 1 << max(1, self.numbers // kernel.footprint).bit_length() - 1
        return min(max(fitting, FEWEST_CHAINS), self.chains)


# A CPU works from one core's cache. An accelerator wants everything at once, up to a gigabyte of float32.
CPU = Blocking(CACHED_NUMBERS // 2, 1 << 10)
ACCELERATOR = Blocking(ACCELERATED_NUMBERS, 1 << 24)


def run_blocks(work: Work, length: int, job: Job, keys: jax.Array, inputs: Any, blocks: Any) -> Any:
    return fill_by_blocks(lambda keys, inputs: work(job, keys.T, inputs), length, blocks, keys, inputs)


def run_rows(blocking: Blocking, work: Work, job: Job, keys: jax.Array, inputs: Any) -> Any:
    """All rows, in as few equal blocks as `blocking` allows."""
    count = len(keys)
    blocks = max(1, -(-count // blocking.length(job.kernel)))
    length = max(1, -(-count // (blocks * FEWEST_CHAINS))) * FEWEST_CHAINS
    if count < length:
        spare = np.minimum(np.arange(length), count - 1)
        keys, inputs = jax.tree.map(
            lambda a: a[spare] if count else jnp.zeros((length, *a.shape[1:]), a.dtype), (keys, inputs)
        )
    results = work(job, keys.T, inputs) if blocks == 1 else run_blocks(work, length, job, keys, inputs, blocks)
    return jax.tree.map(lambda a: a[:count], results)


@cache
def over_rows(work: Work) -> Callable[[Job, jax.Array, Any], Any]:
    """`work` for any number of rows. Under vmap, the mapped axis joins the rows and costs no more."""

    @jax.custom_batching.custom_vmap
    def run(job: Job, keys: jax.Array, inputs: Any) -> Any:
        on_cpu, elsewhere = (partial(run_rows, blocking, work) for blocking in (CPU, ACCELERATOR))
        return lax.platform_dependent(job, keys, inputs, cpu=on_cpu, default=elsewhere)

    @run.def_vmap
    def join_rows(size: int, batched: list[Any], job: Job, keys: jax.Array, inputs: Any) -> tuple[Any, Any]:
        count = keys.shape[-2]

        def flatten(array: jax.Array, is_batched: bool) -> jax.Array:
            array = array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(size * count, *array.shape[2:])

        results = run(job, *jax.tree.map(flatten, (keys, inputs), tuple(batched[1:])))
        results = jax.tree.map(lambda a: a.reshape(size, count, *a.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return run


@jax.jit(static_argnums=(0, 1))
def traced_rows(work: Work, shape: tuple[int, ...], job: Job, words: jax.Array, first_row: Any, inputs: Any) -> Any:
    """One result per position of `shape`, as a single JAX program."""
    keys = row_keys(words, first_row, jnp.arange(math.prod(shape), dtype=np.uint32))
    return jax.tree.map(lambda a: a.reshape(shape + a.shape[1:]), over_rows(work)(job, keys, inputs))
