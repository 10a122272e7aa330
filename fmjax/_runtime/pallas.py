"""One GPU kernel that gives each column a thread, and keeps it in shared memory from start to finish.

XLA would write every column back to the card's memory after each pass. The kernel is Pallas's, through Mosaic GPU.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._runtime.checks import Tree
from fmjax._runtime.fusion import known_backend
from fmjax._runtime.settings import as_accelerator, in_one_kernel

# A Pallas reference: a table in the card's memory that is read by number, or rows that hold a number for each thread.
Ref = Any
_THREADS = 128
# A block of an H100 may have 227 kB of shared memory.
_MOST_ROWS = 440
_FIRST_COMPUTE_CAPABILITY = 9.0


def device_runs_kernels() -> bool:
    """Mosaic GPU needs an H100 or later."""
    device = jax.local_devices()[0]
    is_nvidia = "cuda" in device.client.platform_version.lower()
    return is_nvidia and float(device.compute_capability) >= _FIRST_COMPUTE_CAPABILITY


def takes_one_kernel(rows: int, dtype: np.dtype) -> bool:
    """Whether the kernels are switched on, and a thread has room for so many numbers."""
    return bool(in_one_kernel.value) and known_backend() != "cpu" and rows <= _MOST_ROWS and dtype == np.float32


def has_kernel(function: Callable[..., object], *arguments: Tree) -> bool:
    """Whether its program holds one, under the present settings."""
    return "smem" in str(jax.make_jaxpr(function)(*arguments))


def carried(count: int | jax.Array, step: Callable[[jax.Array, Tree], Tree], start: Tree) -> Tree:
    """`lax.fori_loop` from 0, which counts in int32 under any setting."""
    return lax.fori_loop(np.int32(0), np.int32(count) if isinstance(count, int) else count, step, start)


def repeat(count: int | jax.Array, step: Callable[[jax.Array], None]) -> None:
    """A loop that works only on references."""
    carried(count, lambda number, _: step(number), None)


def by_thread(
    work: Callable[..., None],
    columns: jax.Array,
    inputs: Sequence[jax.Array],
    tables: Tree,
    *,
    spare_rows: int = 0,
    integer_rows: int = 1,
) -> jax.Array:
    """The columns after `work(values, integers, inputs, tables)` has changed them in place.

    `values` holds a thread's column and then the spare rows. `inputs` have a column for each thread too.
    """
    from jax.experimental import pallas  # Slow to import, and no other route needs it.
    from jax.experimental.pallas import mosaic_gpu

    (height, count), (leaves, structure) = columns.shape, jax.tree.flatten(tables)
    # An empty table is no array on the card, and only its shape is read.
    filled = [leaf for leaf in leaves if leaf.size]
    padded = [jnp.pad(array, ((0, 0), (0, -count % _THREADS)), "edge") for array in (columns, *inputs)]

    def kernel(*refs: Ref) -> None:
        own = pallas.ds(lax.axis_index("block") * _THREADS, _THREADS)
        (before, *given), (*read, after, values, integers) = refs[: len(padded)], refs[len(padded) :]
        repeat(height, lambda row: values.__setitem__(row, before[row, own]))
        remaining = iter(read)
        read = [next(remaining) if leaf.size else jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        work(values, integers, [ref.at[:, own] for ref in given], jax.tree.unflatten(structure, read))
        repeat(height, lambda row: after.__setitem__((row, own), values[row]))

    # A thread touches only its own column, so no barrier is needed.
    options = mosaic_gpu.CompilerParams(
        lowering_semantics=mosaic_gpu.LoweringSemantics.Lane, unsafe_no_auto_barriers=True
    )
    return mosaic_gpu.kernel(
        kernel,
        out_type=jax.ShapeDtypeStruct(padded[0].shape, columns.dtype),
        scratch_types=[
            mosaic_gpu.SMEM((height + spare_rows, _THREADS), columns.dtype),
            mosaic_gpu.SMEM((integer_rows, _THREADS), np.int32),
        ],
        grid=(padded[0].shape[1] // _THREADS,),
        grid_names=("block",),
        compiler_params=options,
        interpret=_interpreter() if as_accelerator.value else None,
    )(*padded, *filled)[:, :count]


def _interpreter() -> Any:
    """For a CPU that stands in. It has a public name only from jax 0.11."""
    from jax._src.pallas.mosaic_gpu.interpret.params import InterpretGPUParams

    return InterpretGPUParams()
